"""DISROPT's gradient tracking, given a NumPy gradient so that only its communication counts."""

import sys
from collections import deque
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
from mpi4py import MPI

from benchmarks.loops.problems import Array
from benchmarks.loops.task import Task, hand_in, timed


class _Objective:
    """DISROPT asks twice for the gradient at each x. The second answer is the first, kept.

    That halves its work, and a second sample would break the tracking.
    """

    def __init__(self, task: Task, index: int) -> None:
        self._problem, self._rng = task.problem(index), np.random.default_rng(index)
        self._answers: deque[tuple[Array, Array]] = deque(maxlen=2)
        self.initial = self._problem.initial(self._rng)

    def subgradient(self, x: Array) -> Array:
        for asked, answer in self._answers:
            if asked is x:
                return answer
        self._answers.append((x, self._problem.gradient(x, self._rng)))
        return self._answers[-1][1]


def main() -> None:
    # Most of each rank's start-up would go on this import, which gradient tracking does not use.
    sys.modules["scipy.stats"] = Mock()
    from disropt.agents import Agent
    from disropt.algorithms import GradientTracking

    world, task = MPI.COMM_WORLD, Task.load()
    index, neighbours = world.rank, task.neighbours(world.rank)
    agent = Agent(neighbours, neighbours, in_weights=task.weights[index].tolist())
    objective = _Objective(task, index)
    agent.problem = SimpleNamespace(objective_function=objective)
    method = GradientTracking(agent, objective.initial)
    agent.neighbors_exchange(objective.initial)  # TCP connections open on first use.
    world.Barrier()
    with timed(index):
        method.run(task.rounds, task.step)
    world.Barrier()
    hand_in(index, method.get_result())


if __name__ == "__main__":
    main()
