"""One BLAS thread per process: agents share cores, and the count changes a sum's last bit."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def one_thread_environment() -> dict[str, str]:
    """The variables to add to a process's environment; none if the user has chosen a count."""
    if any(name in os.environ for name in _VARIABLES):
        return {}
    return dict.fromkeys(_VARIABLES, "1")


def prefer_one_thread() -> None:
    """Set the count for this process and its children. Call it before NumPy is imported."""
    os.environ.update(one_thread_environment())


@contextmanager
def one_thread() -> Iterator[None]:
    """Set the count for a while, in a process that has NumPy loaded already."""
    if not one_thread_environment():
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield
