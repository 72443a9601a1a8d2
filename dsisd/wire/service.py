"""NodeService, which stations and fusion share. It checks each request, and leaves the work to a session."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any

import grpc
from grpc import StatusCode

from dsisd import __version__, limits
from dsisd.errors import InputError
from dsisd.methods.common.live_states import LiveStates
from dsisd.methods.common.method import Program
from dsisd.methods.common.node import Node
from dsisd.methods.table import open_node
from dsisd.protocol.control import (
    ControlResponse,
    Grant,
    Open,
    Ready,
    Start,
    WatchRequest,
    WatchResponse,
    Wire,
    protocol_mismatch,
)
from dsisd.protocol.program import ProtocolError
from dsisd.protocol.validation import check_plan
from dsisd.telemetry import Metrics, log
from dsisd.wire import options
from dsisd.wire.codec import decode, encode
from dsisd.wire.session import Reader, Session
from dsisd.wire.status import Refusal, refusing, require_caller
from dsisd.wire.stream import Stream
from dsisd.wire.tls import Tls
from dsisd.wire.v1 import node_pb2, node_pb2_grpc


class NodeService(node_pb2_grpc.NodeServiceServicer, ABC):
    def __init__(self, name: str, admm: Program, tls: Tls | None = None) -> None:
        self.name, self._admm, self.tls = name, admm, tls
        self.metrics = Metrics(name)
        self.sessions: dict[str, Session] = {}
        self._controls = 0
        self._live_states = LiveStates()

    @abstractmethod
    def reader(self, node: Node) -> Reader:
        """How a session gets this node's data for a batch. It may block, and may refuse the plan."""

    async def heartbeats(self, request: WatchRequest, stream: Stream) -> AsyncGenerator[WatchResponse]:
        while True:
            yield self.heartbeat()
            await asyncio.sleep(options.HEARTBEAT_SECONDS)

    def heartbeat(self, **fields: Any) -> WatchResponse:
        return WatchResponse(__version__, len(self.sessions), **fields)

    def register(self, server: grpc.aio.Server) -> list[str]:
        """Add this node's services to a server, and return their names."""
        node_pb2_grpc.add_NodeServiceServicer_to_server(self, server)
        return [node_pb2.DESCRIPTOR.services_by_name["NodeService"].full_name]

    def require_name(self, expected: str) -> None:
        if expected != self.name:
            found = options.node_identity(self.name)
            raise Refusal(StatusCode.FAILED_PRECONDITION, f"expected it at this address, found {found}")

    async def Watch(self, _: Any, context: Any) -> None:
        async with refusing(context, self.metrics):
            require_caller(context, "orchestrator")
            stream = await Stream.accept(context, node_pb2.WatchResponse)
            async with stream.running():
                if (first := await stream.read()) is grpc.aio.EOF:
                    return
                request = decode(first)
                self.require_name(request.node)
                async with aclosing(self.heartbeats(request, stream)) as beats:
                    async for beat in beats:
                        await stream.write(encode(beat, node_pb2.WatchResponse()))

    async def Control(self, _: Any, context: Any) -> None:
        async with refusing(context, self.metrics):
            require_caller(context, "orchestrator")
            limits.require_within("runs at once", self._controls + 1, limits.RUNS_AT_ONCE)
            self._controls += 1
            try:
                stream = await Stream.accept(context, node_pb2.ControlResponse)
                async with stream.running():
                    if (first := await stream.read()) is not grpc.aio.EOF:
                        await self._serve_session(await self._open(decode(first).body, stream.lost_after), stream)
            finally:
                self._controls -= 1

    async def Link(self, _: Any, context: Any) -> None:
        async with refusing(context, self.metrics):
            metadata = dict(context.invocation_metadata())
            sender = options.node_identity(metadata.get(options.SENDER_KEY, b"").decode(errors="replace"))
            require_caller(context, sender.role, sender.name)
            if (session := self.sessions.get(metadata.get(options.SESSION_KEY, ""))) is None:
                raise Refusal(StatusCode.NOT_FOUND, f"{self.name} has no such session")
            if sender.name not in session.plan.place.neighbours:
                raise Refusal(StatusCode.PERMISSION_DENIED, f"{sender} is not a neighbour of {self.name}")
            if sender.name in session.linked:
                raise Refusal(StatusCode.ALREADY_EXISTS, f"{sender} has a link to {self.name} already")
            session.linked.add(sender.name)
            stream = await Stream.accept(context, node_pb2.LinkResponse, (options.SESSION_KEY, session.key))
            await session.carry(sender.name, stream)

    async def _open(self, request: Any, lost_after: float) -> Session:
        if not isinstance(request, Open):
            raise ProtocolError(f"expected Open first, found {type(request).__name__}")
        if error := protocol_mismatch("the orchestrator", request.protocol):
            raise error
        if not (request.session.isascii() and request.session.isalnum() and len(request.session) <= 64):
            raise InputError("Open.session: expected 1 to 64 letters and digits")
        self.require_name(request.plan.place.name)
        check_plan(request.plan)
        node = await asyncio.to_thread(open_node, request.plan, self._admm)
        node.live_states = self._live_states
        read = await asyncio.to_thread(self.reader, node)
        if request.session in self.sessions:
            raise Refusal(StatusCode.ALREADY_EXISTS, f"the session {request.session} is open already")
        return Session(request.session, node, read, self.tls, self.metrics, lost_after)

    async def _serve_session(self, session: Session, stream: Stream) -> None:
        """Send the session's responses until the orchestrator leaves, and then free the session's state."""
        self.sessions[session.key] = session
        self.metrics.runs.inc()
        log("session opened", session=session.key, method=session.plan.settings.method)
        session.outbox.put_nowait(Ready())
        session.spawn(self._handle_requests(session, stream))
        try:
            while not isinstance(response := await session.outbox.get(), BaseException):
                await stream.write(encode(ControlResponse(response), node_pb2.ControlResponse()))
                session.outbox.task_done()
            if not isinstance(response, EOFError):
                raise response
        finally:
            session.close()
            del self.sessions[session.key]
            self.metrics.runs.dec()
            log("session closed", session=session.key)

    async def _handle_requests(self, session: Session, stream: Stream) -> None:
        while (message := await stream.read()) is not grpc.aio.EOF:
            match request := decode(message).body:
                case Wire(dials):
                    session.wire(dials)
                case Start():
                    session.start(request)
                case Grant(running):
                    session.grant(running)
                case _:
                    raise ProtocolError("the session is open already")
        raise EOFError
