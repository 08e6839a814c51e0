"""DSGT on mpi4py's buffer calls: a rank an agent, and one message each way on a link a round."""

import numpy as np
from mpi4py import MPI

from benchmarks.loops.task import Task, hand_in, timed


def main() -> None:
    world, task = MPI.COMM_WORLD, Task.load()
    index, neighbours = world.rank, task.neighbours(world.rank)
    problem, rng = task.problem(index), np.random.default_rng(index)
    x = problem.initial(rng)
    y = g = problem.gradient(x, rng)
    weights = task.weights[index, [index, *neighbours]]
    frames = np.zeros((len(weights), 2 * x.size))
    requests = [world.Recv_init(frames[row], other) for row, other in enumerate(neighbours, 1)]
    requests += [world.Send_init(frames[0], other) for other in neighbours]

    def exchange() -> None:
        MPI.Prequest.Startall(requests)
        MPI.Request.Waitall(requests)

    exchange()  # TCP connections open on first use.
    world.Barrier()
    with timed(index):
        for _ in range(task.rounds):
            np.concatenate([x - task.step * y, y], out=frames[0])
            exchange()
            x, y = (weights @ frames).reshape(2, -1)
            fresh = problem.gradient(x, rng)
            y, g = y + fresh - g, fresh
    world.Barrier()
    hand_in(index, x)


if __name__ == "__main__":
    main()
