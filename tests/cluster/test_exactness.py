"""A cluster of real processes computes the paper's two equations, and the simulator's bits."""

import networkx as nx
import numpy as np
import pytest

import dsgt
from tests import bowls


def transcription(graph, step, rounds, dimension=5):
    n = len(graph)
    w = np.zeros((n, n))
    for i, j in graph.edges:
        w[i, j] = w[j, i] = 1 / (1 + max(graph.degree[i], graph.degree[j]))
    w += np.diag(1 - w.sum(axis=1))
    curvatures, centres = np.transpose([bowls.terms(i, dimension) for i in range(n)], (1, 0, 2))
    x = np.repeat(centres[:, :1], dimension, axis=1)
    y = g = curvatures * (x - centres)
    for _ in range(rounds):
        x = w @ (x - step * y)
        fresh = curvatures * (x - centres)
        y, g = w @ y + fresh - g, fresh
    return x


@pytest.mark.parametrize(
    ("name", "graph"),
    [
        ("ring", nx.empty_graph(1)),
        ("ring", nx.path_graph(2)),
        ("ring", nx.cycle_graph(4)),
        ("complete", nx.complete_graph(3)),
        ("star", nx.star_graph(3)),
    ],
    ids=["one agent", "two agents", "even ring", "complete", "star"],
)
def test_a_cluster_matches_plain_numpy(name, graph):
    result = dsgt.run(bowls.job(len(graph), topology={"graph": name}, rounds=30))
    np.testing.assert_allclose(result.x, transcription(graph, 0.05, 30), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("barrier_every", "order"), [(1, "10 coordinator 2 1"), (20, "2 1 10 coordinator")]
)
def test_neither_barriers_nor_the_order_of_starting_change_a_bit(lab, barrier_every, order):
    job = {"agents": 3, "problem": {"kind": "online-ridge"}, "topology": {"graph": "path"}}
    lab.job(job | {"run": {"rounds": 90, "barrier_every": barrier_every}})
    processes = []
    for name in order.split():
        processes.append(lab.coordinator() if name == "coordinator" else lab.agent(f"site-{name}"))
        processes[-1].wait_for("Listening" if name == "coordinator" else " at 127.0.0.1")
    for process in processes:
        process.finish()
    assert lab.results.summary["members"] == ["site-1", "site-2", "site-10"]
    assert lab.results.x.tobytes() == dsgt.simulate(job | {"run": {"rounds": 90}}).x.tobytes()
    assert [int(row["round"]) for row in lab.results.rows] == [*range(0, 90, barrier_every), 90]


def test_agents_packed_with_count_give_the_same_bits(lab):
    job = {"agents": 7, "problem": {"kind": "online-ridge"}, "run": {"rounds": 50}}
    lab.job(job)
    hosts = [lab.agent("a", "--count=4"), lab.agent("b"), lab.agent("c", "--count=2")]
    for process in [lab.coordinator(), *hosts]:
        process.finish()
    assert lab.results.x.tobytes() == dsgt.simulate(job).x.tobytes()


@pytest.mark.parametrize(("dtype", "compression"), [("float32", "none"), ("float64", "int8")])
def test_a_model_of_many_chunks_gives_the_same_bits(dtype, compression):
    params = {"dimension": 700_001, "dtype": dtype}
    job = bowls.job(3, params, method={"compression": compression}, rounds=4)
    real, simulated = dsgt.run(job), dsgt.simulate(job)
    assert real.x.dtype == dtype
    assert real.x.tobytes() == simulated.x.tobytes()
    assert real.summary["estimated"]
    spread = np.square(real.x - real.mean).sum(axis=1).mean()
    assert real.metrics["consensus_error"] == pytest.approx(spread, rel=0.2)
