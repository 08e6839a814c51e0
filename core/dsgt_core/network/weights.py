"""The rules that turn a graph into mixing matrices."""

from collections.abc import Callable

import numpy as np

from dsgt_core.arrays import Floats, Indices
from dsgt_core.network.graph import Graph
from dsgt_core.network.model import Phase

# Each link's weight, from the greater of the degrees at its two ends.
_RULES: dict[str, Callable[[Indices], Floats]] = {
    "metropolis": lambda degrees: 1 / (1.0 + degrees),
    "lazy-metropolis": lambda degrees: 0.5 / (1.0 + degrees),
    "max-degree": lambda degrees: np.full(len(degrees), 1 / (1 + degrees.max(initial=0))),
    "paper": lambda degrees: 1.0 / degrees,
}


def by_rule(graph: Graph, rule: str) -> Phase:
    """Symmetric weights on two-way links. An agent keeps for itself what its links leave over."""
    degrees = graph.in_degrees
    given = _RULES[rule](np.maximum(degrees[graph.senders], degrees[graph.listeners]))
    kept = 1.0 - np.bincount(graph.listeners, given, graph.size)
    starts, sources, order = _pattern(graph)
    weights = np.concatenate([given, kept.clip(min=0)])[order]
    return Phase(starts, sources, weights, weights)


def push_pull(graph: Graph) -> Phase:
    """Each agent averages the iterates it hears, and shares its tracker equally among listeners."""
    starts, sources, _ = _pattern(graph)
    heard = graph.in_degrees + 1
    return Phase(starts, sources, np.repeat(1 / heard, heard), 1 / (graph.out_degrees + 1)[sources])


def from_matrix(matrix: Floats) -> Phase:
    """The phase that mixes by a doubly stochastic matrix."""
    starts, sources, _ = _pattern(graph_of(matrix))
    weights = matrix[np.repeat(np.arange(len(matrix)), np.diff(starts)), sources]
    return Phase(starts, sources, weights, weights)


def graph_of(matrix: Floats) -> Graph:
    """Agent i hears agent j where row i, column j is not zero."""
    listeners, senders = np.nonzero(matrix)
    return Graph.of(len(matrix), senders, listeners, directed=True)


def _pattern(graph: Graph) -> tuple[Indices, Indices, Indices]:
    """A phase's `starts` and `sources`, and the order they give to the arcs, then the diagonal."""
    agents = np.arange(graph.size)
    sources = np.concatenate([graph.senders, agents])
    order = np.argsort(np.concatenate([graph.listeners, agents]) * graph.size + sources)
    return np.concatenate([[0], np.cumsum(graph.in_degrees + 1)]), sources[order], order
