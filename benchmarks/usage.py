"""What a process or the machine has used, as Linux counts it."""

import re
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    cpu_seconds: float  # Of all its threads.
    resident_bytes: int
    peak_bytes: int


class Ticks(NamedTuple):
    """The time of all cores since boot."""

    stolen: int  # A core had work, and the host of this virtual machine ran something else.
    total: int

    def stolen_since(self, before: "Ticks") -> float:
        """The share of the time in between."""
        return (self.stolen - before.stolen) / max(self.total - before.total, 1)


def ticks(stat: Path = Path("/proc/stat")) -> Ticks:
    """Steal is the eighth column. The later ones repeat time that the first two hold."""
    columns = [int(column) for column in stat.read_text().split()[1:9]]
    return Ticks(columns[-1], sum(columns))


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
