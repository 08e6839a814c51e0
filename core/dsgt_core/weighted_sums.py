"""Multiply by a block of a mixing matrix, to the same bits however agents are packed.

Each row's sum starts from zero and adds one rounded product per source, in index order.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from dsgt_core.arrays import Floats, Indices

WeightedSums: TypeAlias = Callable[[Sequence[Floats]], Floats]
"""Takes blocks of parts × rows × columns, whose rows are the inputs; returns the hosted rows."""


def weighted_sums(
    starts: Indices, slots: Indices, weights: Floats, block_rows: Sequence[int]
) -> WeightedSums:
    """Row r sums inputs `slots[starts[r]:starts[r + 1]]`; `weights` is parts × entries."""
    # A lone agent has no use for a sparse product, and starts sooner without SciPy.
    if len(starts) > 2 and _sparse_product_rounds_twice():
        return _as_sparse_product(starts, slots, weights, sum(block_rows))
    return _term_by_term(starts, slots, weights, block_rows)


def _term_by_term(
    starts: Indices, slots: Indices, weights: Floats, block_rows: Sequence[int]
) -> WeightedSums:
    places = [(block, row) for block, count in enumerate(block_rows) for row in range(count)]
    terms = [
        [(weights[:, entry, None].copy(), places[slots[entry]]) for entry in range(start, stop)]
        for start, stop in pairwise(starts)
    ]

    def sums(blocks: Sequence[Floats]) -> Floats:
        totals = np.zeros(blocks[0].shape, dtype=weights.dtype)
        product = np.empty_like(totals[:, 0])
        for listener, row_terms in enumerate(terms):
            total = totals[:, listener]
            for weight, (block, row) in row_terms:
                total += np.multiply(blocks[block][:, row], weight, out=product)
        return totals

    return sums


def _as_sparse_product(
    starts: Indices, slots: Indices, weights: Floats, inputs: int
) -> WeightedSums:
    from scipy.sparse import csr_array

    parts, rows = len(weights), len(starts) - 1
    part = np.arange(parts)[:, None]
    # Block diagonal, a block per part. The columns stay unsorted: their order is the sum's.
    matrix = csr_array(
        (
            weights.ravel(),
            (slots + part * inputs).ravel(),
            np.append((starts[:-1] + part * len(slots)).ravel(), weights.size),
        ),
        shape=(parts * rows, parts * inputs),
    )

    def sums(blocks: Sequence[Floats]) -> Floats:
        stacked = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
        totals: Floats = matrix @ stacked.reshape(parts * inputs, -1)
        return totals.reshape(parts, rows, -1)

    return sums


@cache
def _sparse_product_rounds_twice() -> bool:
    """False where SciPy is built to fuse multiply and add, as on ARM, which NumPy never does."""
    starts, slots = np.array([0, 2, 4]), np.array([1, 0, 0, 1])
    weights = np.array([[1 / 3, 2 / 3, 0.1, 0.9]])
    blocks = [np.sqrt(np.arange(2.0, 130.0)).reshape(1, 2, -1)]
    sparse = _as_sparse_product(starts, slots, weights, 2)(blocks)
    return np.array_equal(sparse, _term_by_term(starts, slots, weights, [2])(blocks))
