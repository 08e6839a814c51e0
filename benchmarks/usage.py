"""What a process has used, as Linux counts it."""

import re
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    cpu_seconds: float  # Of all its threads.
    resident_bytes: int
    peak_bytes: int


def usage(pid: int) -> Usage | None:
    """None once the process has ended."""
    try:
        # The clock of clock_getcpuclockid(3). /proc counts in ticks, longer than many a barrier.
        seconds = time.clock_gettime(~pid << 3 | 2)
        sizes = dict(re.findall(r"Vm(\w+):\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text()))
        return Usage(seconds, 1024 * int(sizes["RSS"]), 1024 * int(sizes["HWM"]))
    except (OSError, KeyError):
        return None


def children(pid: int) -> list[int]:
    """The processes that any of its threads has started."""
    found: list[int] = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):  # The thread has ended.
            found += map(int, listing.read_text().split())
    return found
