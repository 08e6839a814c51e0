"""Choose `step_size = "auto"` from the agents' curvature and the network's spectrum."""

import math
from typing import TYPE_CHECKING

from dsgt_core.arrays import Floats
from dsgt_core.network.model import Network

if TYPE_CHECKING:
    from dsgt_core.job.schema import Job

_FIRST_TUNING_ROUND = 20


def next_tuning_round(after: int) -> int:
    """The next round at which agents measure their curvature. It does not depend on barriers."""
    tuning = _FIRST_TUNING_ROUND
    while tuning <= after:
        tuning *= 2
    return tuning


def choose_step(job: "Job", network: Network, curvature: Floats, previous: float | None) -> float:
    """The step until the next tuning round.

    `curvature` is agents × (greatest, least) at the current iterates. `previous` is None at the
    start and after a change of membership.
    """
    greatest, least = float(curvature[:, 0].max()), float(curvature[:, 1].mean())
    gap = 1 - network.rho
    step = min(1 / greatest, gap / math.sqrt(greatest * max(least, greatest * 1e-4)))
    # Three digits keep the last bits of an eigenvalue out of the run.
    return float(f"{step / job.method.local_steps:.3g}")
