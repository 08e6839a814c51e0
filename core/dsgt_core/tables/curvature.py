"""The greatest and least eigenvalue of a site's Hessian, at a bounded cost."""

from collections.abc import Callable

import numpy as np

from dsgt_core.arrays import Floats
from dsgt_core.streams import Purpose, stream
from dsgt_core.tables.losses import Squared
from dsgt_core.tables.objective import Objective

_MOST_STEPS = 64  # Each costs about one gradient.
_MOST_BASIS_CELLS = 2**24


def curvature(objective: Objective, weights: Floats) -> tuple[float, float]:
    """The extreme eigenvalues at `weights`; the least is 0 unless the steps sufficed to find it.

    With many classes, adding one vector to all classes' weights changes no probability. Iterates
    never move that way, so those directions are left out.
    """
    hessian = objective.hessian(weights)

    def restrict(direction: Floats) -> Floats:
        shaped = direction.reshape(weights.shape)
        return shaped - shaped.mean(axis=0) if len(weights) > 1 else shaped

    dimension = max(len(weights) - 1, 1) * weights.shape[1]
    steps = min(dimension, _MOST_STEPS, max(_MOST_BASIS_CELLS // weights.size, 8))
    eigenvalues = _ritz_values(hessian, restrict, weights.size, steps)
    return float(eigenvalues[-1]), max(float(eigenvalues[0]), 0.0) if steps == dimension else 0.0


def row_curvature(objective: Objective) -> float:
    """The curvature of an estimate from one row. A batch of b adds 1/b of it to the site's own.

    Under the squared error one long row, such as the only one of its category, can undo a run. The
    log loss has a bounded slope, so there the typical row counts.
    """
    lengths = objective.design.squared_lengths()
    steepest = 2 * lengths.max() if isinstance(objective.loss, Squared) else lengths.mean() / 2
    return float(objective.weight * len(lengths) * steepest)


def _ritz_values(
    hessian: Callable[[Floats], Floats], restrict: Callable[[Floats], Floats], size: int, steps: int
) -> Floats:
    """Lanczos's method: the eigenvalues of the Hessian within a Krylov space, ascending."""
    rng = stream(0, Purpose.PROBLEM)
    basis, projected = np.zeros((steps, size)), np.zeros((steps, steps))
    vector: Floats = rng.standard_normal(size)
    for step in range(steps):
        # A trace of noise carries on where the space closes early, as repeated eigenvalues make it.
        vector = vector / (np.linalg.norm(vector) or 1.0) + 1e-9 * rng.standard_normal(size)
        for _ in range(2):
            vector = restrict(vector - (basis[:step] @ vector) @ basis[:step]).ravel()
        basis[step] = vector / np.linalg.norm(vector)
        vector = hessian(restrict(basis[step])).ravel()
        projected[step] = basis @ vector
    return np.linalg.eigvalsh(projected, UPLO="L")
