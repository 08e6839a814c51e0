"""Quadratic bowls that differ from agent to agent, and whose common optimum is known."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Bowl:
    """f(x) = ½ Σ curvature · (x − centre)², with Gaussian noise on each gradient coordinate."""

    curvature: Vector
    centre: Vector
    noise: float
    optimum: Vector

    @property
    def smoothness(self) -> float:
        return float(self.curvature.max())

    def initial(self, rng: np.random.Generator) -> Vector:
        return np.zeros_like(self.centre)

    def gradient(self, x: Vector, rng: np.random.Generator) -> Vector:
        exact = self.curvature * (x - self.centre)
        return exact + rng.normal(0, self.noise, len(x)) if self.noise else exact


@cache
def _bowls(agents: int, dimension: int) -> tuple[Vector, Vector]:
    rng = np.random.default_rng(0)
    return rng.uniform(0.5, 2, (agents, dimension)), rng.normal(size=(agents, dimension))


def make(index: int, agents: int, dimension: int = 20, noise: float = 0.0) -> Bowl:
    """Agent `index`'s bowl. Curvatures lie between 0.5 and 2."""
    curvatures, centres = _bowls(agents, dimension)
    optimum = (curvatures * centres).sum(axis=0) / curvatures.sum(axis=0)
    return Bowl(curvatures[index], centres[index], noise, optimum)
