"""Share a job's agents among the processes of `dsgt run`."""

import os

from dsgt_core.errors import InputError
from dsgt_core.job.schema import Job
from dsgt_core.job.sources import local_sources
from dsgt_core.limits import MAX_AGENTS_PER_PROCESS
from dsgt_core.network.build import build_network
from dsgt_core.network.placement import place
from dsgt_core.problems.base import Source

MOST_AGENTS_UNPACKED = 16


def pack(job: Job, processes: int | None) -> list[dict[str, Source]]:
    """Each process's agents. By default a process an agent, or else a process a core."""
    fewest = -(-job.agents // MAX_AGENTS_PER_PROCESS)
    if processes is None:
        processes = job.agents if job.agents <= MOST_AGENTS_UNPACKED else max(_cores(), fewest)
    if processes < fewest:
        raise InputError(
            f"{job.agents:,} agents need at least {fewest} process(es): each hosts at most "
            f"{MAX_AGENTS_PER_PROCESS:,}."
        )
    sources = local_sources(job)
    names = list(sources)
    blocks = place(build_network(job.topology, job.seed, names), processes)
    return [{names[row]: sources[names[row]] for row in block} for block in blocks]


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
