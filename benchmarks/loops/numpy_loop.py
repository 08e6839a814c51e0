"""DSGT as anyone would write it: every agent a row of one array."""

import numpy as np

from benchmarks.loops.problems import Array
from benchmarks.loops.task import Task, hand_in, timed


def iterate(task: Task, mix_first: bool = False) -> Array:
    """The last iterates. `mix_first` steps by WX − αY, as DISROPT does, and not W(X − αY)."""
    problem, rng = task.problem(slice(None)), np.random.default_rng(0)
    weights, step, x = task.weights, task.step, problem.initial(rng)
    y = g = problem.gradient(x, rng)
    for _ in range(task.rounds):
        x = weights @ x - step * y if mix_first else weights @ (x - step * y)
        fresh = problem.gradient(x, rng)
        y, g = weights @ y + fresh - g, fresh
    return x


def main() -> None:
    task = Task.load()
    with timed(0):
        x = iterate(task)
    hand_in(0, x)


if __name__ == "__main__":
    main()
