"""One session at one node: its links to its neighbours, and the batches that it works through."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc

from dsisd.address import Address
from dsisd.arrays import Array
from dsisd.methods.common.node import Node
from dsisd.protocol.control import Dial, Finished, LinkBroken, Ready, RoundReports, Start, Traffic
from dsisd.protocol.mailbox import Mailbox
from dsisd.protocol.program import ProtocolError, Report
from dsisd.protocol.runner import Output, Runner
from dsisd.protocol.validation import Shapes
from dsisd.recording import Recording
from dsisd.telemetry import Metrics, log
from dsisd.wire import options
from dsisd.wire.codec import decode, encode
from dsisd.wire.status import STREAM_ERRORS, reason_for
from dsisd.wire.stream import Stream, race
from dsisd.wire.tls import Tls
from dsisd.wire.v1 import node_pb2, node_pb2_grpc

PROGRESS_SECONDS = 0.5
FEW_FRAMES, BRIEF_SECONDS = 8, 0.03
MOST_UNSENT = 2  # messages that may wait for one link, before the solve waits too
LINK_PIECE = 2**20  # Large pieces keep a fast link fast, and an overdue one costs only a batch.

Reader = Callable[[Start], Recording | None]


class Session:
    """`outbox` holds the responses for the orchestrator, or an error that ends the session."""

    def __init__(
        self, key: str, node: Node, read: Reader, tls: Tls | None, metrics: Metrics, lost_after: float
    ) -> None:
        self.key, self.plan = key, node.plan
        self.outbox: asyncio.Queue[Ready | RoundReports | Finished | LinkBroken | BaseException] = asyncio.Queue()
        self._node, self._read, self._tls, self._metrics = node, read, tls, metrics
        self._lost_after = lost_after
        self._mailbox = Mailbox(node.place.neighbours)
        self._queues = {name: asyncio.Queue[Any](MOST_UNSENT) for name in node.place.neighbours}
        self._dialled: set[str] = set()
        self._wired = False
        self.linked: set[str] = set()
        self._wake, self._closed = asyncio.Event(), asyncio.Event()
        self.idle = asyncio.Event()
        self.idle.set()
        self._last_cost = math.inf  # the seconds that the latest batch's steps took
        self._batch: Runner | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="solve")

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        def done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()) is not None:
                self.outbox.put_nowait(error)

        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(done)

    def close(self) -> None:
        self._closed.set()
        self.idle.set()
        for task in self._tasks:
            task.cancel()
        self._worker.shutdown(wait=False, cancel_futures=True)

    def wire(self, dials: tuple[Dial, ...]) -> None:
        """Dial the named neighbours, and say Ready once all have accepted."""
        if self._wired:
            raise ProtocolError("the session is wired already")
        self._wired = True
        accepted = [asyncio.Event() for _ in dials]
        for dial, event in zip(dials, accepted, strict=True):
            Address.parse(dial.address, f"the address of {dial.name}")
            if dial.name not in self._queues or dial.name in self.linked:
                raise ProtocolError(f"expected a neighbour with no link yet, found {dial.name!r}")
            self.linked.add(dial.name)
            self._dialled.add(dial.name)
            self.spawn(self._dial(dial, event))
        self.spawn(self._announce(accepted))

    async def _announce(self, accepted: list[asyncio.Event]) -> None:
        for event in accepted:
            await event.wait()
        self.outbox.put_nowait(Ready())

    async def _dial(self, dial: Dial, accepted: asyncio.Event) -> None:
        metadata = ((options.SESSION_KEY, self.key), (options.SENDER_KEY, self.plan.place.name.encode()))
        async with options.dial(dial.address, dial.name, self._tls) as channel:
            call = node_pb2_grpc.NodeServiceStub(channel).Link(metadata=metadata + options.offer(self._lost_after))
            try:
                async with asyncio.timeout(self._lost_after):
                    if not await call.initial_metadata():
                        await call.read()  # raises the status with which the link was refused
            except (*STREAM_ERRORS, TimeoutError) as error:
                self.outbox.put_nowait(LinkBroken(dial.name, reason_for(error)))
                return
            accepted.set()
            await self.carry(dial.name, Stream(call, node_pb2.LinkRequest, self._lost_after))

    async def carry(self, peer: str, stream: Stream) -> None:
        """Move messages both ways until the link or the session ends. A bad message ends it with its own error."""

        async def read() -> None:
            async with stream.running():
                while (message := await stream.read()) is not grpc.aio.EOF:
                    self._mailbox.put(peer, decode(message.envelope))
                    self._wake.set()

        async def write() -> None:
            while True:
                await stream.write(await self._queues[peer].get(), LINK_PIECE)

        reason = "the connection closed"
        try:
            for error in await race(read(), write(), self._closed.wait()):
                reason = reason_for(error)
                if peer not in self._dialled and not isinstance(error, STREAM_ERRORS):
                    raise error
        finally:
            self.outbox.put_nowait(LinkBroken(peer, reason))

    def start(self, start: Start) -> None:
        if self._batch is not None:
            raise ProtocolError("a batch was started while another was under way")
        shapes = Shapes(self.plan, start)

        def steps() -> Any:
            # Reading the frames is the program's first step, so that it too is off the event loop.
            return (yield from self._node.solve(start, self._read(start), shapes.set_frames))

        self._batch = Runner(steps(), self._mailbox)
        self.idle.clear()
        self.spawn(self._solve(self._batch, shapes, start))

    def grant(self, running: Array) -> None:
        if self._batch is None:
            raise ProtocolError("rounds were granted with no batch under way")
        self._batch.grant(running)
        self._wake.set()

    async def _solve(self, runner: Runner, shapes: Shapes, start: Start) -> None:
        frames, last_cost = len(start.frames), self._last_cost
        # A step on a few frames runs on the event loop: it is cheaper than a thread switch, and delays no heartbeat.
        is_brief = self._node.is_steady and last_cost < BRIEF_SECONDS and frames <= FEW_FRAMES and not start.diagnose
        self._last_cost = 0.0
        loop, sent = asyncio.get_running_loop(), Counter[str]()
        reports: list[Report] = []
        began = told = time.monotonic()
        while True:
            while not runner.ready:
                self._wake.clear()
                await self._wake.wait()
            await self.outbox.join()  # Responses must not pile up for an orchestrator that does not read.
            if isinstance(reply := runner.take(), dict):
                for sender, received in reply.items():
                    shapes.check(sender, received)
            if is_brief and 0 < self._last_cost < BRIEF_SECONDS:  # never the first step, which may read a file
                output, messages = self._step(runner, reply)
            else:
                output, messages = await loop.run_in_executor(self._worker, self._step, runner, reply)
            for peer, message, size in messages:
                await self._queues[peer].put(message)
                sent[peer] += size
            reports += output.reports
            if output.finished:
                break
            if runner.at_checkpoint or (reports and time.monotonic() - told > PROGRESS_SECONDS):
                self.outbox.put_nowait(RoundReports(tuple(reports)))
                reports, told = [], time.monotonic()
        self._mailbox.next_batch()
        self._batch = None
        self.idle.set()
        self.outbox.put_nowait(Finished(tuple(reports), tuple(map(Traffic, sent, sent.values())), output.solution))
        self._count(frames, sent, time.monotonic() - began)

    def _step(self, runner: Runner, reply: Any) -> tuple[Output, list[tuple[str, Any, int]]]:
        began = time.perf_counter()
        output, messages = runner.step(reply), []
        for peer, envelope in output.sends:
            message = node_pb2.LinkRequest() if peer in self._dialled else node_pb2.LinkResponse()
            encode(envelope, message.envelope)
            messages.append((peer, message, message.ByteSize()))
        self._last_cost += time.perf_counter() - began
        return output, messages

    def _count(self, frames: int, sent: Counter[str], seconds: float) -> None:
        self._metrics.count_batch(frames, seconds)
        for peer, size in sent.items():
            self._metrics.link_bytes.labels(peer).inc(size)
        log("batch solved", logging.DEBUG, session=self.key, frames=frames, seconds=seconds)
