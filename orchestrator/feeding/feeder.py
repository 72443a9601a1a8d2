"""Numbers the frames, and holds the rate."""

import asyncio
import time
from collections.abc import Callable

from dsisd.errors import InputError, RunError
from dsisd.simulation.stage import refuse_cell
from dsisd.stopping import on_stop_signal
from dsisd.wire.tls import Tls
from orchestrator.feeding.outlet import Outlet
from orchestrator.feeding.sources import Source
from orchestrator.scenario import Scenario

CONTACT_SECONDS = 10.0  # how long to wait for a first station to answer
DRAIN_SECONDS = 5.0  # how long to wait for each of the last answers
CATCH_UP_SECONDS = 1.0  # time lost beyond this is given up, so that a stall does not end in a flood
POLL_SECONDS = 0.01
LEAST_GAP = 0.015  # seconds; small frames that fall due within it go together
MOST_TOGETHER, TOGETHER_BYTES = 64, 2**20


class Feeder:
    def __init__(self, scenario: Scenario, tls: Tls | None, note: Callable[[str], None]) -> None:
        refuse_cell(model := scenario.model, "Copy each recording into the pipe of `dsisd station --stream` instead")
        if local := [name for name in model.names if name not in scenario.addresses]:
            raise InputError(
                f"{scenario.path}: expected every station's address, found a file for {', '.join(local)};"
                " `dsisd simulate --live` writes a scenario with addresses, and --replay sends one's files"
            )
        kind = "samples" if model.spec.holds_samples else "channels"
        self.outlets = [Outlet(name, scenario.addresses[name], kind, tls, note) for name in model.names]
        self.sent = 0
        self.numbers = range(0)  # from the first frame sent to the last
        self.seconds = 0.0  # from the first frame sent to the last

    async def run(self, source: Source, rate: float, frames: int | None = None, first: int | None = None) -> None:
        """Send until the frames run out, or until SIGINT or SIGTERM. A station's refusal is raised."""
        limit = min((count for count in (frames, source.length) if count is not None), default=None)
        streams = [asyncio.create_task(outlet.run()) for outlet in self.outlets]
        sending = asyncio.create_task(self._send(source, rate, limit, first))
        on_stop_signal(sending.cancel)
        try:
            await asyncio.wait([sending, *streams], return_when=asyncio.FIRST_COMPLETED)
            sending.cancel()
            await self._drain()
        finally:
            for task in streams:
                task.cancel()
            ends = await asyncio.gather(*streams, sending, return_exceptions=True)
        for end in ends:
            if isinstance(end, Exception):
                raise end

    async def _drain(self) -> None:
        """Wait for the last answers, for as long as they keep coming over a slow link."""

        def unanswered() -> int:
            return sum(outlet.unanswered for outlet in self.outlets)

        while (left := unanswered()) and await _until(lambda: unanswered() < left, DRAIN_SECONDS):
            pass

    async def _send(self, source: Source, rate: float, limit: int | None, first: int | None) -> None:
        await self._await_contact()
        number, most = first or 0, 1
        began = origin = time.monotonic()
        while self.sent != limit:
            # Each frame's time is reckoned from the first's, so errors do not add up.
            wait = origin + self.sent / rate - time.monotonic()
            origin += max(-wait - CATCH_UP_SECONDS, 0)
            gap = min(LEAST_GAP, (most - 1) / rate / 2)
            await asyncio.sleep(max(wait, began + self.seconds + gap - time.monotonic()))
            while self._outrunning():
                await asyncio.sleep(POLL_SECONDS)
            if first is None:
                # This is checked for every frame, since a resumed run tells restarted stations how far it had got.
                number = max(number, *(outlet.next_number for outlet in self.outlets))
            self.seconds = time.monotonic() - began
            due = int((began + self.seconds - origin) * rate) + 1 - self.sent
            numbers = range(number, number + max(min(due, most, most if limit is None else limit - self.sent), 1))
            starts = [None] * len(self.outlets) if source.starts is None else source.starts(number)
            times, shares = [source.time(each, self.sent + each - number) for each in numbers], source.take(numbers)
            for outlet, share, start in zip(self.outlets, shares, starts, strict=True):
                outlet.offer(number, share, times, start)
            self.numbers = range(self.numbers.start if self.sent else number, numbers.stop)
            self.sent, number = self.sent + len(numbers), numbers.stop
            if source.starts is None:
                most = min(TOGETHER_BYTES // max(share[0].nbytes for share in shares), MOST_TOGETHER) or 1

    def _outrunning(self) -> bool:
        """Whether the rate is too high even for the quickest station."""
        crowded = [outlet.crowded for outlet in self.outlets if outlet.up]
        return bool(crowded) and all(crowded)

    async def _await_contact(self) -> None:
        outlets = self.outlets

        def settled() -> bool:
            return any(outlet.up for outlet in outlets) and all(outlet.up or outlet.reason for outlet in outlets)

        if not await _until(settled, CONTACT_SECONDS):
            reasons = "; ".join(f"{outlet.name} at {outlet.address}: {outlet.reason}" for outlet in outlets)
            raise RunError(f"no station answered within {CONTACT_SECONDS:g} s. {reasons}")


async def _until(holds: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not holds() and time.monotonic() < deadline:
        await asyncio.sleep(POLL_SECONDS)
    return holds()
