import tracemalloc

import numpy as np
import pytest

from dsgt_core.network import spectrum
from dsgt_core.network.spectrum import dense
from tests.core.network.matrices import build, pull, push


@pytest.fixture(params=["dense", "sparse"])
def either_way(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(spectrum, "DENSE_AGENTS", 0)


@pytest.mark.parametrize("graph", ["random", "ring", "path", "star", "grid", "random-regular"])
@pytest.mark.parametrize("weights", ["metropolis", "lazy-metropolis"])
def test_rho_is_the_papers_spectral_norm(either_way, graph, weights):
    network = build(70, graph=graph, weights=weights)
    matrix = pull(network)
    assert 1 - network.rho == pytest.approx(1 - np.linalg.norm(matrix - 1 / 70, 2), rel=1e-6)
    assert network.lowest_eigenvalue == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"schedule": "gossip"},
        {"schedule": "gossip", "graph": "ring"},
        {"schedule": "one-peer-exponential"},
        {"directed": True, "graph": "ring"},
    ],
)
def test_rho_of_a_cycle_is_its_norm_per_round(either_way, keys):
    network = build(40, **keys)
    product = np.eye(40)
    for phase in network.phases:
        product = dense(phase, phase.pull) @ product
    expected = np.linalg.norm(product - 1 / 40, 2) ** (1 / len(network.phases))
    assert 1 - network.rho == pytest.approx(1 - expected, rel=1e-5)
    assert network.lowest_eigenvalue is None


@pytest.mark.parametrize("keys", [{"probability": 0.04}, {"graph": "ring", "banned": [(0, 1)]}])
def test_rho_of_push_pull_is_the_slower_second_eigenvalue(either_way, keys):
    network = build(120, directed=True, **keys)
    expected = max(np.sort(abs(np.linalg.eigvals(m)))[-2] for m in (pull(network), push(network)))
    assert 1 - network.rho == pytest.approx(1 - expected, rel=0.02)


@pytest.mark.parametrize("size", [1, 2, 7, 100])
def test_a_complete_graph_has_a_rho_of_exactly_zero(size):
    assert build(size, graph="complete").rho == 0


@pytest.mark.parametrize(("graph", "size", "period"), [("ring", 10_000, 1), ("path", 4_000, 2)])
def test_a_tiny_gap_keeps_its_digits(graph, size, period):
    expected = 4 / 3 * np.sin(np.pi / (period * size)) ** 2
    assert 1 - build(size, graph=graph).rho == pytest.approx(expected, rel=1e-6)


def test_a_large_network_takes_memory_in_proportion():
    build(500, graph="grid")  # Imports are not the network's memory.
    tracemalloc.start()
    try:
        build(10_000, graph="grid")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1_000 * 10_000
