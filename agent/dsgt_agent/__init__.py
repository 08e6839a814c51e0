"""The agent: runs rounds with its neighbours."""
