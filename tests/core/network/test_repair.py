from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsgt_core.errors import LostError
from tests.core.network.matrices import arcs, assert_sound, build, pairs, pull

RING = np.roll(np.eye(8), 1, axis=0)
FILES = {
    "ring.txt": RING,
    "star.txt": nx.to_numpy_array(nx.star_graph(7)),
    "symmetric.csv": 0.6 * np.eye(8) + 0.2 * (RING + RING.T),
    "one-way.csv": 0.7 * np.eye(8) + 0.3 * RING,
}
TOPOLOGIES = [
    *({"graph": g} for g in ("ring", "star", "complete", "torus", "hypercube", "random-regular")),
    {"probability": 0.2},
    {"graph": "path", "weights": "paper"},
    {"directed": True},
    {"directed": True, "graph": "ring"},
    {"schedule": "gossip", "graph": "ring"},
    {"schedule": "one-peer-exponential"},
    {"graph_file": "star.txt"},
    {"graph_file": "ring.txt", "directed": True},
    {"weights_file": "symmetric.csv"},
    {"weights_file": "one-way.csv"},
    {"weights_file": "one-way.csv", "directed": True},
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, matrix in FILES.items():
        np.savetxt(name, np.argwhere(matrix.T) if name.endswith("txt") else matrix, "%g")


@st.composite
def misfortunes(draw):
    present = sorted(draw(st.sets(st.integers(0, 11), min_size=1)))
    candidates = list(combinations(sorted({*present, 0, 1}), 2))
    return present, draw(st.sets(st.sampled_from(candidates)))


@pytest.mark.parametrize("keys", TOPOLOGIES, ids=str)
@settings(max_examples=30)
@given(misfortunes())
def test_whoever_is_present_gets_a_sound_network_if_there_is_one(keys, misfortune):
    present, banned = misfortune
    allowed = nx.complete_graph(present)
    allowed.remove_edges_from(banned)
    if not nx.is_connected(allowed):
        with pytest.raises(LostError, match="is down"):
            build(8, present, banned, **keys)
        return
    network = build(8, present, banned, **keys)
    assert network.size == len(present)
    assert_sound(network, doubly_stochastic=not keys.get("directed"))
    assert not {(present[low], present[high]) for low, high in pairs(network)} & banned
    assert arcs(build(8, present, sorted(banned, reverse=True), **keys)) == arcs(network)


def test_a_built_in_ring_closes_over_a_gap():
    assert pairs(build(5, [0, 1, 3, 4], graph="ring")) == {(0, 1), (1, 2), (2, 3), (0, 3)}


def test_a_link_that_can_be_spared_is_only_dropped():
    assert pairs(build(5, banned=[(0, 4)], graph="ring")) == pairs(build(5, graph="path"))


def test_a_leaf_cut_from_the_hub_goes_through_another_leaf():
    assert pairs(build(4, banned=[(0, 3)], graph="star")) == {(0, 1), (0, 2), (1, 3)}


def test_a_users_graph_gains_no_link_while_it_holds_together():
    assert pairs(build(8, range(1, 8), graph_file="ring.txt")) == pairs(build(7, graph="path"))


def test_a_users_star_finds_a_new_hub():
    assert pairs(build(8, range(1, 8), graph_file="star.txt")) == pairs(build(7, graph="star"))


def test_a_users_directed_ring_stays_one():
    network = build(8, [0, 1, 2, 5, 7], graph_file="ring.txt", directed=True)
    assert arcs(network) == arcs(build(5, graph="ring", directed=True))


def test_a_newcomer_links_to_the_two_least_busy():
    added = pairs(build(8, range(9), graph_file="star.txt")) - pairs(build(8, graph="star"))
    assert added == {(1, 8), (2, 8)}


def test_a_users_weights_survive_a_ban_on_a_link_they_do_not_use():
    network = build(8, banned=[(0, 4)], weights_file="symmetric.csv")
    np.testing.assert_array_equal(pull(network), FILES["symmetric.csv"])


def test_the_papers_rule_gives_way_when_an_odd_ring_turns_even():
    network = build(7, range(6), graph="ring", weights="paper")
    np.testing.assert_array_equal(pull(network), pull(build(6, graph="ring")))


def test_an_agent_cut_off_from_all_is_named():
    with pytest.raises(LostError, match=r"between site-2 and the rest \(site-0, site-1\)"):
        build(3, banned=[(0, 2), (1, 2)], graph="ring")
