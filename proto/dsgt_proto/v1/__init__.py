"""Generated from dsgt/v1/dsgt.proto by `make proto`."""
