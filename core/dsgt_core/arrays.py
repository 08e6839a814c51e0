"""Names for the kinds of data that pass between modules."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.int64]
Json: TypeAlias = dict[str, Any]


def all_finite(array: Array) -> bool:
    """Whether it holds no infinity and no NaN. On a short array `.all()` takes twice as long."""
    return b"\0" not in np.isfinite(array).tobytes()
