"""The coordinator on a network: gRPC, HTTP and a real clock around its state machine."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from dsgt_coordinator import metrics
from dsgt_coordinator.machine import Coordinator
from dsgt_coordinator.sameness import file_digests
from dsgt_coordinator.shell import Archive
from dsgt_coordinator.status import status
from dsgt_coordinator.timeouts import Timeouts
from dsgt_core.errors import InputError
from dsgt_core.job.schema import Job
from dsgt_core.limits import MAX_AGENTS_PER_PROCESS
from dsgt_core.methods import make_method
from dsgt_core.names import listing
from dsgt_proto.access import Access, Context
from dsgt_proto.address import Address
from dsgt_proto.driver import Driver
from dsgt_proto.exposition import exposing, json_page, metrics_page
from dsgt_proto.tls import Role, may_use_name
from dsgt_proto.transport import serving
from dsgt_proto.v1 import dsgt_pb2 as pb
from dsgt_proto.v1.dsgt_pb2_grpc import add_CoordinatorServiceServicer_to_server

_HELLO_SECONDS = 30.0


class Server(Driver):
    """The shell of a `Coordinator`. `done` is settled once the run has an outcome."""

    def __init__(
        self, job: Job, archive: Archive, access: Access, notify: Callable[[str], None]
    ) -> None:
        if not make_method(job.method.name).mixed:
            raise InputError(
                f"Method {job.method.name} pools the agents' gradients, which a cluster never "
                "does. Use `dsgt simulate` for it."
            )
        super().__init__(lambda: self.coordinator.tick())
        self.notify, self.secret, self._access = notify, secrets.token_bytes, access
        self.coordinator = Coordinator(job, file_digests(job), archive, self)

    def feed(self, event: Callable[..., Any], *arguments: Any) -> None:
        """Call into the state machine, and see whether that has ended the run."""
        super().feed(event, *arguments)
        if self.coordinator.outcome is not None:
            self.end()

    @contextlib.asynccontextmanager
    async def open(
        self, listen: Address, expose: Address
    ) -> AsyncIterator[tuple[Address, Address]]:
        """Listen for agents and for Prometheus. Yields both addresses."""
        coordinator = self.coordinator
        pages = {
            "/metrics": metrics_page(partial(metrics.families, coordinator)),
            "/discovery": json_page(partial(metrics.discovery, coordinator)),
        }
        register = partial(add_CoordinatorServiceServicer_to_server, self)
        keepalive = Timeouts(coordinator.job.run).keepalive_seconds
        service = "dsgt.v1.CoordinatorService"
        async with (
            exposing(expose, pages) as exposed,
            serving(service, register, listen, self._access, keepalive) as bound,
        ):
            self.loop.call_soon(self.feed, coordinator.tick)
            yield bound, exposed

    async def Join(self, _: object, context: Context) -> None:
        """One process's stream."""
        common_name = await self._access.admit(context, Role.AGENT)
        first = await _first_message(context)
        if refusal := _refusal(first.hello, common_name):
            self.notify(f"Refused a process. {refusal}")
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, refusal)
        line = _Line()
        self.feed(self.coordinator.receive, line, first)
        listener = asyncio.create_task(self._listen(line, context))
        try:
            while command := await line.queue.get():
                await context.write(command)
                if command.HasField("finish"):
                    break
        finally:
            listener.cancel()
            self.feed(self.coordinator.closed, line)

    async def _listen(self, line: "_Line", context: Context) -> None:
        with contextlib.suppress(DecodeError, grpc.aio.BaseError):
            while isinstance(reply := await context.read(), pb.Reply):
                self.feed(self.coordinator.receive, line, reply)
        line.queue.put_nowait(None)

    async def Status(self, _: pb.StatusRequest, context: Context) -> pb.StatusResponse:
        """The state of the run. It shows each site's loss, so it is for operators alone."""
        await self._access.admit(context, Role.OPERATOR)
        return status(self.coordinator)

    async def Stop(self, _: pb.StopRequest, context: Context) -> pb.StopResponse:
        """Stop at the next barrier."""
        await self._access.admit(context, Role.OPERATOR)
        self.feed(self.coordinator.stop)
        return pb.StopResponse(round=self.coordinator.logbook.position.round)


class _Line:
    """Commands on their way to one stream. None ends it."""

    def __init__(self) -> None:
        self.queue: asyncio.Queue[pb.Command | None] = asyncio.Queue()

    def send(self, command: pb.Command) -> None:
        self.queue.put_nowait(command)


async def _first_message(context: Context) -> pb.Reply:
    first = None
    with contextlib.suppress(DecodeError, TimeoutError):
        first = await asyncio.wait_for(context.read(), _HELLO_SECONDS)
    if not (isinstance(first, pb.Reply) and first.HasField("hello")):
        await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "A stream must begin with a Hello.")
    return first


def _refusal(hello: pb.Hello, common_name: str | None) -> str | None:
    """The checks that only a process on a network needs."""
    if len(hello.agents) > MAX_AGENTS_PER_PROCESS:
        return f"A process hosts at most {MAX_AGENTS_PER_PROCESS:,} agents. Use more processes."
    if not hello.address:
        return "A process must give an address for its neighbours to dial."
    if common_name is None:
        return None
    if barred := [name[:128] for name in hello.agents if not may_use_name(common_name, name)]:
        return (
            f"The certificate is for {common_name!r}, not for {listing(barred, most=3)}. Use that "
            "as --name, or have one made with `dsgt certs DIR --agent NAME`."
        )
    return None
