"""Lines for the person at the terminal."""

import contextlib
import sys

from dsgt_core.names import printable


def say(message: str) -> None:
    """Write a line to standard error. A reader that has gone away does not end the run."""
    with contextlib.suppress(OSError):
        sys.stderr.write(printable(message) + "\n")
        sys.stderr.flush()
