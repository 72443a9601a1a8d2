"""The orchestrator's end of one session: a control stream to each node of a graph."""

import asyncio
import secrets
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import grpc

from dsisd.errors import DsisdError, RunError
from dsisd.model import FUSION
from dsisd.protocol.control import ControlRequest, Dial, Finished, Grant, LinkBroken, Open, Progress, Start, Wire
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
        self._turns = {name: asyncio.Lock() for name in plans}  # the pieces of two messages must not mix
        self._inbox: asyncio.Queue[tuple[str, Any]] = asyncio.Queue()
        self._tasks = {asyncio.create_task(self._read(name, stream)) for name, stream in self._streams.items()}
        self.failures: list[Exception] = []

    async def open(self) -> None:
        key = secrets.token_hex(8)
        await self._ask(lambda name: Open(key, self.plans[name]))
        await self._ask(lambda name: Wire(tuple(Dial(peer, self._watches[peer].address) for peer in self._dials(name))))

    async def solve(self, start: Start, pacer: Pacer) -> dict[str, Finished]:
        self._tell(lambda name: start.for_node(self.plans[name].place))
        finished: dict[str, Finished] = {}
        waiting: set[str] = set()
        while len(finished) < len(self.plans):
            name, news = await self._next()
            if not isinstance(news, Progress | Finished):
                raise RunError(f"{self._watches[name].label}: expected a report, found {type(news).__name__}")
            pacer.hear(name, news.reports)
            if isinstance(news, Finished):
                finished[name] = news
            elif news.reports and news.reports[-1].checkpoint:
                waiting.add(name)
                if len(waiting) == len(self.plans):
                    self._grant(Grant(pacer.grant()))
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

    def _dials(self, name: str) -> list[str]:
        """Fusion dials stations and the lower name dials among peers, but nobody else can reach a local node."""

        def rank(node: str) -> tuple[bool, bool, str]:
            return node not in self._local, node != FUSION, node

        return [peer for peer in self.plans[name].place.neighbours if rank(name) < rank(peer)]

    def _grant(self, grant: Grant) -> None:
        self._tell(lambda name: grant)

    def _tell(self, request: Callable[[str], Open | Wire | Start | Grant]) -> None:
        """Each write is its own task, so that a frozen node holds up nothing."""
        for name, stream in self._streams.items():
            self._tasks.add(task := asyncio.create_task(self._write(name, stream, request(name))))
            task.add_done_callback(self._tasks.discard)

    async def _ask(self, request: Callable[[str], Open | Wire]) -> None:
        self._tell(request)
        for _ in self.plans:
            await self._next()

    async def _next(self) -> tuple[str, Any]:
        news = await self._inbox.get()
        if self.failures:
            raise self.failures[0]
        return news

    async def _write(self, name: str, stream: Stream, request: Open | Wire | Start | Grant) -> None:
        async with self._turns[name]:
            with suppress(*STREAM_ERRORS):  # the reader gets the status
                await stream.write(encode(ControlRequest(request), node_pb2.ControlRequest()))

    async def _read(self, name: str, stream: Stream) -> None:
        label, failure = self._watches[name].label, None
        try:
            async with stream.running():
                while (message := await stream.read()) is not grpc.aio.EOF:
                    if isinstance(news := decode(message).body, LinkBroken):
                        self.fail(Fault((name, news.peer), news.reason))
                    self._inbox.put_nowait((name, news))
        except STREAM_ERRORS as error:
            failure = as_error(label, error) or Fault((name,), reason_for(error))
        except DsisdError as error:
            failure = RunError(f"{label} sent a result that cannot be used: {error}")
        finally:
            self.fail(failure or Fault((name,), "it closed the session"))
