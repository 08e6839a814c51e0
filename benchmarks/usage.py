"""What a process has used, as Linux counts it."""

import re
import time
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
    """The processes that its main thread has started."""
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
