import math

import networkx as nx
import numpy as np
import pytest

from dsgt_core.errors import InputError
from dsgt_core.network.spectrum import dense
from tests.core.network.matrices import arcs, assert_sound, build


@pytest.mark.parametrize("graph", ["ring", "star", "random", "complete", "grid"])
@pytest.mark.parametrize("size", [1, 2, 3, 10, 60])
def test_gossip_averages_pairs_and_gives_every_link_a_turn(graph, size):
    network = build(size, graph=graph, schedule="gossip")
    assert_sound(network)
    assert arcs(network) == arcs(build(size, graph=graph))
    assert all(set(phase.pull) <= {0.5, 1.0} for phase in network.phases)
    assert len(network.phases) < 128


def test_gossip_follows_the_seed():
    first, again, other = (
        [
            phase.sources.tolist()
            for phase in build(9, seed=s, graph="ring", schedule="gossip").phases
        ]
        for s in (1, 1, 2)
    )
    assert first == again != other


def test_gossip_on_a_dense_graph_still_uses_its_only_bridge(tmp_path):
    nx.write_edgelist(nx.barbell_graph(90, 0), tmp_path / "edges.txt")
    for seed in range(3):
        network = build(180, seed=seed, graph_file=str(tmp_path / "edges.txt"), schedule="gossip")
        assert {(89, 90), (90, 89)} <= arcs(network)
        assert len(network.phases) <= 49


def test_gossip_reaches_every_leaf_of_a_large_star_or_says_why_not():
    assert len(build(100, graph="star", schedule="gossip").links()) == 2 * 99
    with pytest.raises(InputError, match=r"hub.*600 rounds"):
        build(10_000, graph="star", schedule="gossip")


@pytest.mark.parametrize("size", [2, 3, 5, 8, 13, 16])
def test_one_peer_hears_the_agent_a_power_of_two_away(size):
    network = build(size, schedule="one-peer-exponential")
    assert_sound(network)
    assert len(network.phases) == math.ceil(math.log2(size))
    for k, phase in enumerate(network.phases):
        expected = (np.eye(size) + np.roll(np.eye(size), 2**k, axis=0)) / 2
        np.testing.assert_array_equal(dense(phase, phase.pull), expected)


def test_one_peer_averages_exactly_when_the_size_is_a_power_of_two():
    rhos = [build(size, schedule="one-peer-exponential").rho for size in (1, 2, 64, 65)]
    assert [rho == 0 for rho in rhos] == [True, True, True, False]
