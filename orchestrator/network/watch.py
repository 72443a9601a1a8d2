"""Follows one node's heartbeats for the whole run, and dials again whenever they stop."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import grpc

from dsisd.address import Address
from dsisd.errors import DsisdError
from dsisd.model import FUSION
from dsisd.protocol.control import WatchRequest, WatchResponse, protocol_mismatch
from dsisd.recording import Description
from dsisd.telemetry import Metrics, log
from dsisd.wire import options
from dsisd.wire.codec import decode, encode
from dsisd.wire.status import STREAM_ERRORS, as_error, reason_for
from dsisd.wire.stream import Stream, race
from dsisd.wire.tls import Tls
from dsisd.wire.v1 import node_pb2, node_pb2_grpc

TURNED_AWAY = ("late", "repeated", "dropped")
REDIAL_SECONDS = 0.25


@dataclass(frozen=True, eq=False)
class NodeStatus:
    """What is known of a node. It is replaced whole, so that another thread can read it."""

    up: bool = False
    reason: str | None = None  # why it is not up; None until the first attempt has ended
    refusal: DsisdError | None = None
    heartbeat_at: float = 0.0
    version: str = ""
    sessions: int = 0
    description: Description | None = None
    arrivals: dict[int, float] = field(default_factory=dict)  # of the live frames that wait, on this host's clock
    capacity: int = 0  # how many may wait
    times: dict[int, float] = field(default_factory=dict)  # at which they were sent, where the radio says
    unlisted: int = 0  # the frames that wait beyond those in `arrivals`


class Watch:
    def __init__(
        self,
        request: WatchRequest,
        address: str,
        tls: Tls | None,
        metrics: Metrics,
        on_change: Callable[[], None],
        lost_after: float,
    ) -> None:
        self.name = request.node
        self.label = FUSION if self.name == FUSION else f"station {self.name}"
        self.address = str(Address.parse(address, f"{self.label}: address"))
        self.status = NodeStatus()
        self.turned_away = Counter[str]()
        self.shed = 0  # the dropped frames that came while this run was taking them
        self._stub: Any = None
        self._stream: Stream
        self._request, self._tls, self._metrics, self._on_change = request, tls, metrics, on_change
        self._moved = asyncio.Event()
        self._lost_after = lost_after

    def control(self) -> Stream:
        """A new Control call. It shares the heartbeats' connection, so its traffic also shows that the node is up."""
        call = self._stub.Control(metadata=options.offer(self._lost_after))
        watched = self._stream
        return Stream(call, node_pb2.ControlRequest, self._lost_after, watched.in_pieces, on_alive=watched.mark_alive)

    def release(self, solved_before: int) -> None:
        self._request = replace(self._request, solved_before=solved_before)
        self._moved.set()

    async def run(self) -> None:
        while True:
            async with options.dial(self.address, self.name, self._tls) as channel:
                self._stub = node_pb2_grpc.NodeServiceStub(channel)
                call = self._stub.Watch(metadata=options.offer(self._lost_after))
                self._stream = Stream(call, node_pb2.WatchRequest, self._lost_after)
                errors = await race(self._read(self._stream), self._write(self._stream))
                self._lose(errors[0] if errors else EOFError())
            await asyncio.sleep(REDIAL_SECONDS)

    async def _read(self, stream: Stream) -> None:
        async with stream.running():
            while (message := await stream.read()) is not grpc.aio.EOF:
                self._on_heartbeat(decode(message))

    async def _write(self, stream: Stream) -> None:
        try:
            while True:
                self._moved.clear()
                await stream.write(encode(self._request, node_pb2.WatchRequest()))
                await self._moved.wait()
        except STREAM_ERRORS:
            await asyncio.Future()  # `_read` reports the call's status, which says more.

    def _on_heartbeat(self, beat: WatchResponse) -> None:
        if error := protocol_mismatch(f"{self.label}, with dsisd {beat.version},", beat.protocol):
            self.status = NodeStatus(reason=str(error), refusal=error, version=beat.version)
            self._on_change()
            return
        now, arrivals, times = time.monotonic(), {}, {}
        if not self.status.up:
            log("node up", peer=self.name, address=self.address)
            self._metrics.node_up.labels(self.name).set(1)
        if (backlog := beat.backlog) is not None:
            arrivals = dict(zip(backlog.numbers.tolist(), (now - backlog.ages.astype(float)).tolist(), strict=True))
            if backlog.times is not None:
                times = dict(zip(backlog.numbers.tolist(), backlog.times.tolist(), strict=True))
            self.shed += backlog.dropped * self.status.up
            for outcome in TURNED_AWAY:
                self.turned_away[outcome] += getattr(backlog, outcome)
                self._metrics.live_frames.labels(outcome).inc(getattr(backlog, outcome))
        description = beat.description or self.status.description
        capacity, unlisted = (0, 0) if backlog is None else (backlog.capacity, max(backlog.waiting - len(arrivals), 0))
        self.status = NodeStatus(
            True, None, None, now, beat.version, beat.sessions, description, arrivals, capacity, times, unlisted
        )
        self._on_change()

    def _lose(self, error: BaseException) -> None:
        reason = reason_for(error)
        if self.status.up or self.status.reason is None:
            log("node lost", logging.WARNING, peer=self.name, address=self.address, reason=reason)
            self._metrics.node_up.labels(self.name).set(0)
            self._metrics.nodes_lost.labels(self.name).inc()
        self.status = NodeStatus(reason=reason, refusal=as_error(self.label, error))
        self._on_change()
