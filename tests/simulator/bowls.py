"""Quadratics that differ from agent to agent, so that a lost tracker shows in the answer."""

import numpy as np


class Bowl:
    """f(x) = ½ Σ curvature · (x − centre)². It is the same whatever index its agent is given."""

    def __init__(self, name, dimension, noise):
        rng = np.random.default_rng(list(name.encode()))
        self.curvature, self.centre = rng.uniform(1, 1.5, dimension), rng.normal(size=dimension)
        self.smoothness, self._noise = float(self.curvature.max()), noise

    def initial(self, rng):
        return rng.normal(size=len(self.centre))

    def gradient(self, x, rng):
        exact = self.curvature * (x - self.centre)
        return exact + rng.normal(0, self._noise, len(x)) if self._noise else exact


def optimum(names, dimension):
    bowls = [Bowl(name, dimension, 0) for name in names]
    return sum(b.curvature * b.centre for b in bowls) / sum(b.curvature for b in bowls)
