"""The objectives, in plain NumPy: for one agent given a vector, or for all given a matrix."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
PENALTY = 0.01


class Ridge:
    """The paper's online ridge regression: a fresh sample for each gradient."""

    def __init__(self, parameters: Array) -> None:
        self._parameters = parameters

    def initial(self, rng: np.random.Generator) -> Array:
        return rng.uniform(5, 10, self._parameters.shape)

    def gradient(self, x: Array, rng: np.random.Generator) -> Array:
        u = rng.uniform(-1, 1, x.shape)
        misfit = np.vecdot(u, x - self._parameters) - rng.normal(0, 0.5, x.shape[:-1])
        return np.asarray(2 * misfit[..., None] * u + 2 * PENALTY * x)


class Bowl:
    """½‖x − centre‖²: one subtraction, so that a large model's time goes on communication."""

    def __init__(self, centre: Array) -> None:
        self._centre = centre

    def initial(self, rng: np.random.Generator) -> Array:
        return np.zeros_like(self._centre)

    def gradient(self, x: Array, rng: np.random.Generator) -> Array:
        return np.asarray(x - self._centre)


def centre(index: int, dimension: int, dtype: str) -> Array:
    """The lowest point of an agent's bowl."""
    rng = np.random.default_rng(index)
    return rng.random(dimension, np.float32) if dtype == "float32" else rng.random(dimension)


def make(index: int, agents: int, dimension: int, dtype: str) -> Bowl:
    """The factory that dsgt is given."""
    return Bowl(centre(index, dimension, dtype))
