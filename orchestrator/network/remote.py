"""The gRPC network. Its event loop has a thread of its own, so nodes are watched while the driver draws or writes."""

import asyncio
import atexit
import logging
import threading
import time
from collections.abc import Collection, Coroutine, Mapping
from concurrent.futures import wait
from dataclasses import dataclass
from types import TracebackType
from typing import Any, TypeVar

from dsisd.errors import RunError
from dsisd.model import FUSION
from dsisd.protocol.control import Finished, Start, WatchRequest
from dsisd.protocol.program import Plan
from dsisd.telemetry import Metrics, log
from dsisd.wire.options import LOST_AFTER
from dsisd.wire.tls import Tls
from orchestrator.network.base import Interrupted
from orchestrator.network.control import ControlSession, Fault
from orchestrator.network.pacing import Pacer
from orchestrator.network.watch import Watch

T = TypeVar("T")

LONGEST_BACKOFF = 30.0  # seconds before a link that keeps failing is tried again
VERDICT_SECONDS = 0.1  # for which further faults are collected after the first, before any is blamed
STALL_SECONDS = 1.0  # a gap this long in the event loop's own ticks means that this process was frozen
SIGNAL_SECONDS = 0.2  # an endless wait would sleep through a signal that another thread received
WAKING_SECONDS = 3.0  # after this process was frozen, for which no node or link is blamed


@dataclass
class Backoff:
    """The failures of a link or a node since it last completed a batch, and until when it is suspended."""

    count: int
    reason: str
    until: float


class GrpcNetwork:
    def __init__(
        self,
        requests: Collection[WatchRequest],
        addresses: Mapping[str, str],
        local: Collection[str] = (),
        tls: Tls | None = None,
        metrics: Metrics | None = None,
        lost_after: float = LOST_AFTER,
    ) -> None:
        self.metrics = metrics or Metrics("orchestrator")
        self.changed = threading.Event()
        self.watches = {
            request.node: Watch(request, addresses[request.node], tls, self.metrics, self._on_change, lost_after)
            for request in requests
        }
        self._local = local
        self._backoffs: dict[frozenset[str], Backoff] = {}
        self._session: ControlSession | None = None
        self._ticked_at, self._woke_at = time.monotonic(), -WAKING_SECONDS
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="network", daemon=True)

    def __enter__(self) -> "GrpcNetwork":
        self._thread.start()
        for work in (self._tick(), *(watch.run() for watch in self.watches.values())):
            asyncio.run_coroutine_threadsafe(work, self._loop)
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        async def end() -> None:
            await self._drop_session()
            while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

        self._wait(end())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        atexit.register(self._loop.close)  # Until then, gRPC may hand the loop the last events of closed channels.

    def connect(self, plans: Mapping[str, Plan]) -> None:
        async def open_session() -> None:
            await self._drop_session()
            if lost := self._lost(plans):
                raise lost[0]
            self._session = ControlSession(plans, self.watches, self._local)
            await self._session.open()

        if self._session is None or self._session.plans is not plans or self._session.failures:
            self._attempt(open_session())

    def solve(self, start: Start, pacer: Pacer) -> dict[str, Finished]:
        session = self._session
        assert session is not None
        finished = self._attempt(session.solve(start, pacer))
        for name, plan in session.plans.items():
            for other in (name, *plan.place.neighbours):
                self._backoffs.pop(frozenset((name, other)), None)
        return finished

    def release(self, solved_before: int) -> None:
        """Let live stations forget the frames before this one."""
        for name, watch in self.watches.items():
            if name != FUSION:
                self._loop.call_soon_threadsafe(watch.release, solved_before)

    def suspended(self) -> dict[frozenset[str], str]:
        """The links, and the lone nodes, that are not to be used for now, and why."""
        now = time.monotonic()
        return {nodes: backoff.reason for nodes, backoff in self._backoffs.items() if now < backoff.until}

    @property
    def waking(self) -> bool:
        """Whether this process was frozen just now. Its nodes will have hung up, through no fault of theirs."""
        now = time.monotonic()
        return now - self._ticked_at > STALL_SECONDS or now - self._woke_at < WAKING_SECONDS

    async def _tick(self) -> None:
        while True:
            if (now := time.monotonic()) - self._ticked_at > STALL_SECONDS:
                self._woke_at = now
            self._ticked_at = now
            await asyncio.sleep(STALL_SECONDS / 10)

    def _wait(self, work: Coroutine[Any, Any, T]) -> T:
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        while not wait([future], SIGNAL_SECONDS).done:
            pass
        return future.result()

    def _attempt(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return self._wait(work)
        except Fault as fault:
            log("batch interrupted", logging.WARNING, between=fault.nodes, reason=fault.reason)
            time.sleep(VERDICT_SECONDS)  # links that fail together are judged together
            failures = [fault, *(self._session.failures if self._session else ())]
            self._wait(self._drop_session())
            for failure in failures:
                if not isinstance(failure, Fault):
                    # A node that refuses a batch also drops its links, and that may be reported first.
                    raise failure from None
            self._blame([failure for failure in failures if isinstance(failure, Fault)])
            raise Interrupted from None

    def _blame(self, faults: list[Fault]) -> None:
        """A link also breaks when a node dies. It is blamed only if both its ends send a heartbeat afterwards."""
        since = time.monotonic()
        blamed: dict[frozenset[str], str] = {}
        for fault in faults:
            if not set(fault.nodes) <= set(self.watches):
                raise RunError(f"{fault.nodes[0]} reported a link to a node that is not in the run")
            ends = [self.watches[name] for name in fault.nodes]
            while not (lost := self._lost(fault.nodes)) and not all(end.status.heartbeat_at > since for end in ends):
                time.sleep(0.01)
            blamed |= {frozenset(culprit.nodes): culprit.reason for culprit in lost or [fault]}
        for nodes, reason in () if self.waking else blamed.items():
            count = self._backoffs[nodes].count + 1 if nodes in self._backoffs else 1
            # A first failure may be a blip. But a node that dies of every batch must not hold the run up for ever.
            seconds = 0 if count == 1 else min(2.0 ** min(count, 8), LONGEST_BACKOFF)
            self._backoffs[nodes] = Backoff(count, reason, time.monotonic() + seconds)

    def _lost(self, names: Collection[str]) -> list[Fault]:
        statuses = {name: self.watches[name].status for name in names}
        return [Fault((name,), each.reason or "it was lost") for name, each in statuses.items() if not each.up]

    async def _drop_session(self) -> None:
        if self._session is not None:
            self._session.close()
            self._session = None

    def _on_change(self) -> None:
        if (session := self._session) is not None and not session.failures:
            for fault in self._lost(session.plans):
                session.fail(fault)
        self.changed.set()
