"""What a loop is given, and what it hands back, through files in its working folder."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from benchmarks.loops.problems import Array, Bowl, Ridge


@dataclass(frozen=True)
class Task:
    """`points` has a row an agent: its x̃ in the paper's problem, or else its bowl's centre."""

    weights: Array
    points: Array
    stochastic: bool
    step: float
    rounds: int

    def save(self, folder: Path) -> None:
        np.savez(folder / "task.npz", **vars(self))

    @classmethod
    def load(cls) -> Self:
        with np.load("task.npz") as file:
            return cls(**{k: v if v.ndim else v.item() for k, v in file.items()})

    def problem(self, rows: int | slice) -> Ridge | Bowl:
        return (Ridge if self.stochastic else Bowl)(self.points[rows])

    def neighbours(self, index: int) -> list[int]:
        return [int(other) for other in np.flatnonzero(self.weights[index]) if other != index]


@contextmanager
def timed(index: int) -> Iterator[None]:
    """Note when the rounds begin and end, on the clock that all processes share."""
    began = time.monotonic()
    yield
    np.save(f"times-{index}.npy", [began, time.monotonic()])


def hand_in(index: int, x: Array) -> None:
    """Leave this process's final iterates."""
    np.save(f"x-{index}.npy", x)
