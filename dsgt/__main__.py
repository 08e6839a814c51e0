"""`python -m dsgt` is the `dsgt` program."""

from dsgt.cli import main

main()
