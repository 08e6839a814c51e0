"""Every expected failure. A message names the cause and the remedy; a class, the exit status."""

INTERRUPTED_EXIT_STATUS = 130


class DsgtError(Exception):
    """An expected failure, shown without a traceback."""

    exit_status = 2
    status = "failed"


class InputError(DsgtError):
    """A job, a file, an option or a user's problem is at fault."""


class StorageError(DsgtError):
    """A file of the run cannot be written, or cannot be read back."""


class DivergedError(DsgtError):
    """The iterates left the range of sensible numbers."""

    exit_status = 3
    status = "diverged"


class LostError(DsgtError):
    """An agent, a link or the coordinator is gone."""

    exit_status = 4
    status = "lost"


class ProtocolError(LostError):
    """A peer sent something that the protocol forbids."""
