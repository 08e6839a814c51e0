"""Names for the kinds of data that pass between modules."""

from typing import Any, TypeAlias

import numpy as np

# Spelt out, since importing numpy.typing would slow every agent's start.
Array: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[Any]]
Floats: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.floating[Any]]]
Indices: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.int64]]
Json: TypeAlias = dict[str, Any]


def all_finite(array: Array) -> bool:
    """Whether it holds no infinity and no NaN. On a short array `.all()` takes twice as long."""
    return b"\0" not in np.isfinite(array).tobytes()
