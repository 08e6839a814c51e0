"""DSGT on bare grpc.aio: a process an agent, a stream a link, raw bytes, and nothing else."""

import asyncio
import sys
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

import grpc
import numpy as np

from benchmarks.loops.task import Task, hand_in, timed


async def _port_of(index: int) -> str:
    path = Path(f"port-{index}")
    while not (path.exists() and (port := path.read_text())):
        await asyncio.sleep(0.02)
    return port


async def _connect(index: int, neighbours: list[int], stack: AsyncExitStack) -> list[Any]:
    """A stream to each neighbour. The end with the greater index dials."""
    loop, over = asyncio.get_running_loop(), asyncio.Event()
    streams: dict[int, asyncio.Future[Any]] = {other: loop.create_future() for other in neighbours}

    async def accept(requests: object, context: Any) -> None:
        streams[int(await context.read())].set_result(context)
        await over.wait()

    methods: Any = {"Link": grpc.stream_stream_rpc_method_handler(accept)}
    server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("Bare", methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    Path(f"port-{index}").write_text(str(port))
    for other in (other for other in neighbours if other < index):
        address = f"127.0.0.1:{await _port_of(other)}"
        channel = grpc.aio.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
        await stack.enter_async_context(channel)
        call: Any = channel.stream_stream("/Bare/Link")()
        await call.write(str(index).encode())
        streams[other].set_result(call)
        stack.push_async_callback(call.code)
    stack.push_async_callback(server.stop, 10)
    stack.callback(over.set)
    return [await stream for stream in streams.values()]


async def _exchange(streams: list[Any], frame: bytes) -> list[bytes]:
    async def swap(stream: Any) -> bytes:
        await stream.write(frame)
        return bytes(await stream.read())

    return await asyncio.gather(*map(swap, streams))


async def main(index: int) -> None:
    task = Task.load()
    problem, rng = task.problem(index), np.random.default_rng(index)
    x = problem.initial(rng)
    y = g = problem.gradient(x, rng)
    neighbours = task.neighbours(index)
    weights = task.weights[index, [index, *neighbours]]
    async with AsyncExitStack() as stack:
        streams = await _connect(index, neighbours, stack)

        async def barrier() -> None:
            for _ in task.weights:  # No path has more links than there are agents.
                await _exchange(streams, b".")

        await barrier()
        with timed(index):
            for _ in range(task.rounds):
                own = np.concatenate([x - task.step * y, y]).tobytes()
                frames = np.frombuffer(b"".join([own, *await _exchange(streams, own)]))
                x, y = (weights @ frames.reshape(len(weights), -1)).reshape(2, -1)
                fresh = problem.gradient(x, rng)
                y, g = y + fresh - g, fresh
        await barrier()
    hand_in(index, x)


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))
