"""decent-bench's ATC-Tracking, which is DSGT's recursion, given a NumPy gradient."""

from typing import Any

import networkx as nx
import numpy as np
from decent_array import interoperability as iop
from decent_bench.agents import Agent
from decent_bench.algorithms.p2p import ATC_Tracking
from decent_bench.costs import ZeroCost
from decent_bench.networks import P2PNetwork

from benchmarks.loops.task import Task, hand_in, timed

_BARRIER_EVERY = 20


class _Cost(ZeroCost):  # type: ignore[misc]
    """The method asks for nothing but gradients."""

    def __init__(self, task: Task, index: int) -> None:
        super().__init__(task.points[index].shape)
        self._problem, self._rng = task.problem(index), np.random.default_rng(index)
        self.initial = iop.from_numpy(self._problem.initial(self._rng))

    def gradient(self, x: Any) -> Any:
        return iop.from_numpy(self._problem.gradient(iop.to_numpy(x), self._rng))


def main() -> None:
    iop.set_backend("numpy")
    task = Task.load()
    indices = range(len(task.weights))
    agents = [Agent(_Cost(task, i), state_snapshot_period=_BARRIER_EVERY) for i in indices]
    network = P2PNetwork(nx.from_dict_of_lists({i: task.neighbours(i) for i in indices}), agents)
    network.weights = iop.from_numpy(task.weights)
    method = ATC_Tracking(task.step, {agent: agent.cost.initial for agent in agents})
    with timed(0):
        method.run(network, task.rounds)
    hand_in(0, np.array([iop.to_numpy(agent.x) for agent in agents]))


if __name__ == "__main__":
    main()
