"""The programs that dsgt is measured against. None imports dsgt."""
