"""The orchestrator's end of one session: a control stream to each node of a graph."""

import asyncio
import secrets
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import grpc

from dsisd.errors import DsisdError, RunError
from dsisd.model import FUSION
from dsisd.protocol.control import (
    ControlRequest,
    Dial,
    Finished,
    Grant,
    LinkBroken,
    Open,
    Ready,
    RoundReports,
    Start,
    Wire,
)
from dsisd.protocol.program import Plan
from dsisd.wire.codec import decode, encode
from dsisd.wire.status import STREAM_ERRORS, as_error, reason_for
from dsisd.wire.stream import Stream
from dsisd.wire.v1 import node_pb2
from orchestrator.network.pacing import Pacer
from orchestrator.network.watch import Watch


@dataclass(eq=False)
class Fault(Exception):
    """The control stream to one node, or the link between two, has failed."""

    nodes: tuple[str, ...]
    reason: str


class ControlSession:
    """`local` are the nodes that listen on this host's loopback only because this run started them."""

    def __init__(self, plans: Mapping[str, Plan], watches: Mapping[str, Watch], local: Collection[str]) -> None:
        self.plans = plans
        self._watches, self._local = watches, local
        self._streams = {name: watches[name].control() for name in plans}
        self._write_locks = {name: asyncio.Lock() for name in plans}  # The pieces of two messages must not mix.
        self._inbox: asyncio.Queue[tuple[str, Any]] = asyncio.Queue()
        self._tasks = {asyncio.create_task(self._read(name, stream)) for name, stream in self._streams.items()}
        self.failures: list[Exception] = []

    async def open(self) -> None:
        key = secrets.token_hex(8)
        self._send_all({name: Open(key, plan) for name, plan in self.plans.items()})
        for _ in self.plans:
            await self._next()
        # Nodes hold their messages until their links are up, so the first batch need not wait for that.
        self._send_all({name: Wire(self._dials(name)) for name in self.plans})

    async def solve(self, start: Start, pacer: Pacer) -> dict[str, Finished]:
        self._send_all({name: start.for_node(plan.place) for name, plan in self.plans.items()})
        finished: dict[str, Finished] = {}
        waiting: set[str] = set()
        while len(finished) < len(self.plans):
            name, response = await self._next()
            if isinstance(response, Ready):  # the answer to Wire
                continue
            if not isinstance(response, RoundReports | Finished):
                raise RunError(f"{self._watches[name].label}: expected a report, found {type(response).__name__}")
            pacer.add_reports(name, response.reports)
            if isinstance(response, Finished):
                finished[name] = response
            elif response.reports and response.reports[-1].checkpoint:
                waiting.add(name)
                if len(waiting) == len(self.plans):
                    self._send_all(dict.fromkeys(self.plans, Grant(pacer.grant())))
                    waiting.clear()
        return finished

    def fail(self, failure: Exception) -> None:
        self.failures.append(failure)
        self._inbox.put_nowait(("", None))

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        for stream in self._streams.values():
            stream.cancel()

    def _dials(self, name: str) -> tuple[Dial, ...]:
        """The neighbours that this node dials. Local nodes dial first, as others cannot reach them, and then fusion."""

        def rank(node: str) -> tuple[bool, bool, str]:
            return node not in self._local, node != FUSION, node

        peers = self.plans[name].place.neighbours
        return tuple(Dial(peer, self._watches[peer].address) for peer in peers if rank(name) < rank(peer))

    def _send_all(self, requests: Mapping[str, Open | Wire | Start | Grant]) -> None:
        """Each write is its own task, so that a frozen node holds up no other."""
        for name, request in requests.items():
            self._tasks.add(task := asyncio.create_task(self._write(name, request)))
            task.add_done_callback(self._tasks.discard)

    async def _next(self) -> tuple[str, Any]:
        response = await self._inbox.get()
        if self.failures:
            raise self.failures[0]
        return response

    async def _write(self, name: str, request: Open | Wire | Start | Grant) -> None:
        async with self._write_locks[name]:
            with suppress(*STREAM_ERRORS):  # `_read` reports the call's status
                await self._streams[name].write(encode(ControlRequest(request), node_pb2.ControlRequest()))

    async def _read(self, name: str, stream: Stream) -> None:
        label, failure = self._watches[name].label, None
        try:
            async with stream.running():
                while (message := await stream.read()) is not grpc.aio.EOF:
                    if isinstance(response := decode(message).body, LinkBroken):
                        self.fail(Fault((name, response.peer), response.reason))
                    self._inbox.put_nowait((name, response))
        except STREAM_ERRORS as error:
            failure = as_error(label, error) or Fault((name,), reason_for(error))
        except DsisdError as error:
            failure = RunError(f"{label} sent a result that cannot be used: {error}")
        finally:
            self.fail(failure or Fault((name,), "it closed the session"))
