import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsgt_core.network.placement import place
from tests.core.network.matrices import arcs, build


def rows_sent(network, blocks):
    homes = {row: number for number, block in enumerate(blocks) for row in block}
    return len({(a, homes[b]) for a, b in arcs(network) if homes[a] != homes[b]})


@given(st.sampled_from(["random", "star", "grid"]), st.integers(1, 40), st.integers(1, 45))
def test_blocks_share_out_the_rows_evenly(graph, size, processes):
    network = build(size, graph=graph)
    blocks = place(network, processes)
    assert sorted(row for block in blocks for row in block) == list(range(size))
    assert len(blocks) == min(size, processes)
    assert np.ptp([len(block) for block in blocks]) <= 1
    assert all(block == sorted(block) for block in blocks)
    assert place(network, processes) == blocks


def test_a_shuffled_ring_is_cut_into_arcs():
    network = build(1000, graph="random-regular", degree=2)
    assert rows_sent(network, place(network, 5)) == 10


def test_shuffled_clusters_are_kept_whole(tmp_path):
    shuffled = dict(enumerate(np.random.default_rng(0).permutation(40)))
    nx.write_edgelist(nx.relabel_nodes(nx.ring_of_cliques(4, 10), shuffled), tmp_path / "g.txt")
    network = build(40, graph_file=str(tmp_path / "g.txt"))
    assert rows_sent(network, place(network, 4)) == 8


@pytest.mark.parametrize("graph", ["random-regular", "grid"])
def test_far_fewer_rows_cross_than_in_index_order(graph):
    network = build(900, graph=graph)
    in_order = np.array_split(np.arange(900), 8)
    assert rows_sent(network, place(network, 8)) < 0.7 * rows_sent(network, in_order)
