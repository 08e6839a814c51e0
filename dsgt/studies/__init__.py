"""What `dsgt plan`, `dsgt paper` and `dsgt compare` work out. None of them starts a cluster."""
