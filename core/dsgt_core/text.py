"""Turn a user's small file into text."""

from pathlib import Path

from dsgt_core.errors import InputError


def read_text(path: Path, limit_bytes: int) -> str:
    """The text of a job, graph or weights file of at most `limit_bytes`."""
    try:
        with path.open("rb") as file:
            content = file.read(limit_bytes + 1)
        if len(content) > limit_bytes:
            raise InputError(f"{path} is larger than the limit of {limit_bytes:,} bytes.")
        return content.decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
