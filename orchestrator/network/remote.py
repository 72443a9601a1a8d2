"""The gRPC network. Its event loop has a thread of its own, so nodes are watched while the driver draws or writes."""

import asyncio
import logging
import threading
import time
from collections.abc import Collection, Coroutine, Mapping
from dataclasses import dataclass
from types import TracebackType
from typing import Any, TypeVar

from dsisd.errors import RunError
from dsisd.protocol.control import Finished, Start, WatchRequest
from dsisd.protocol.program import Plan
from dsisd.telemetry import Metrics, log
from dsisd.wire.tls import Tls
from orchestrator.network.base import Interrupted
from orchestrator.network.control import ControlSession, Fault
from orchestrator.network.watch import Watch
from orchestrator.pacing import Pacer

T = TypeVar("T")

LONGEST_REST = 30.0  # seconds before a link that keeps failing is tried again
VERDICT_SECONDS = 0.05  # a heartbeat this long after a fault shows that its sender outlived it


@dataclass
class Strikes:
    """A link, or a node's control stream, that has failed while its nodes lived on."""

    count: int
    reason: str
    resting_until: float


class GrpcNetwork:
    def __init__(
        self,
        requests: Collection[WatchRequest],
        addresses: Mapping[str, str],
        local: Collection[str] = (),
        tls: Tls | None = None,
        metrics: Metrics | None = None,
    ) -> None:
        self.metrics = metrics or Metrics("orchestrator")
        self.changed = threading.Event()
        self.watches = {
            request.node: Watch(request, addresses[request.node], tls, self.metrics, self._on_change)
            for request in requests
        }
        self._local = local
        self._strikes: dict[frozenset[str], Strikes] = {}
        self._session: ControlSession | None = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="network", daemon=True)

    def __enter__(self) -> "GrpcNetwork":
        self._thread.start()
        for watch in self.watches.values():
            asyncio.run_coroutine_threadsafe(watch.run(), self._loop)
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        async def end() -> None:
            await self._drop_session()
            while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

        self._wait(end())
        # The loop stays open: gRPC may still hand it the last events of closed channels.
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def connect(self, plans: Mapping[str, Plan]) -> None:
        async def open_session() -> None:
            await self._drop_session()
            self._session = ControlSession(plans, self.watches, self._local)
            self._on_change()
            await self._session.open()

        if self._session is None or self._session.plans is not plans or self._session.failure is not None:
            self._attempt(open_session())

    def solve(self, start: Start, pacer: Pacer) -> dict[str, Finished]:
        session = self._session
        assert session is not None
        finished = self._attempt(session.solve(start, pacer))
        for name, plan in session.plans.items():
            for other in (name, *plan.place.neighbours):
                self._strikes.pop(frozenset((name, other)), None)
        return finished

    def release(self, solved_before: int) -> None:
        """Let live stations forget the frames before this one."""
        for watch in self.watches.values():
            self._loop.call_soon_threadsafe(watch.release, solved_before)

    def resting(self) -> dict[frozenset[str], str]:
        """The links, and the lone nodes, that are not to be used for now, and why."""
        now = time.monotonic()
        return {nodes: strikes.reason for nodes, strikes in self._strikes.items() if now < strikes.resting_until}

    def _wait(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def _attempt(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return self._wait(work)
        except Fault as fault:
            self._wait(self._drop_session())
            self._session_failed(fault)
            raise Interrupted from None

    def _session_failed(self, fault: Fault) -> None:
        """A link also breaks when a node dies. It is blamed only if both its ends are heard from afterwards."""
        if not set(fault.nodes) <= set(self.watches):
            raise RunError(f"{fault.nodes[0]} reported a link to a node that is not in the run")
        log("batch interrupted", logging.WARNING, between=fault.nodes, reason=fault.reason)
        since = time.monotonic() + VERDICT_SECONDS
        ends = [self.watches[name] for name in fault.nodes]
        while not all(end.seen.heard_at > since for end in ends):
            if not all(end.seen.up for end in ends):
                return
            time.sleep(0.01)
        key = frozenset(fault.nodes)
        count = self._strikes[key].count + 1 if key in self._strikes else 1
        # The first failure may be a blip, and is tried again at once.
        rest = 0 if count == 1 else min(2.0 ** min(count, 8), LONGEST_REST)
        self._strikes[key] = Strikes(count, fault.reason, time.monotonic() + rest)

    async def _drop_session(self) -> None:
        if self._session is not None:
            self._session.close()
            self._session = None

    def _on_change(self) -> None:
        if (session := self._session) is not None and session.failure is None:
            for name in session.plans:
                if not (seen := self.watches[name].seen).up:
                    session.fail(Fault((name,), seen.reason or "it was lost"))
        self.changed.set()
