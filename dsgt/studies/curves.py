"""One figure of several seeds' runs, as one curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsgt_core.arrays import Array, Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """The mean, the least and the greatest value over the seeds, by round."""

    rounds: Floats
    mean: Floats
    low: Floats
    high: Floats

    def rounds_to(self, target: float) -> int | None:
        """The first measured round at which the mean is at most `target`."""
        reached = self.rounds[self.mean <= target]
        return int(reached[0]) if len(reached) else None


def across_seeds(histories: Sequence[Mapping[str, Array]], column: str) -> Curve:
    """A run that stops early, at its tolerance, keeps its last value until the longest ends."""
    rounds = max((history["round"] for history in histories), key=lambda rounds: rounds[-1])
    values = np.array(
        [np.interp(rounds, history["round"], history[column]) for history in histories]
    )
    return Curve(rounds, values.mean(axis=0), values.min(axis=0), values.max(axis=0))
