"""Has the stations list their bursts, matches those, and keeps count of what became of each stream."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from dsisd.model import Model
from dsisd.protocol.control import Finished, Start
from dsisd.streams.matching import Burst, Matcher
from dsisd.streams.samples import Extent
from dsisd.streams.search import ENOUGH, BurstRequest, Detections

IN_TRANSIT = 2**21  # samples that may wait in a pipe, while its station has no room for them
_COUNTS = ("samples", "shed_samples", "bad_samples", "clipped_bursts", "bytes")


class Bursts:
    """A run's matcher and counts. With `patience` the streams are live. `state` is the JSON of an earlier run."""

    def __init__(self, model: Model, patience: float | None, state: Mapping[str, Any]) -> None:
        assert model.stream is not None
        self._names, self._rate = model.names, model.stream.rate
        self.matcher = Matcher(model.names, self._rate, model.stream.tolerance, patience, state.get("matcher", {}))
        self._counts = {name: dict.fromkeys(_COUNTS, 0) | state.get("counts", {}).get(name, {}) for name in model.names}
        self._seen: dict[str, list[int]] = state.get("seen", {})  # each station's last epoch, held, shed and until
        self.caught_up = False
        self._ends: dict[str, Extent] | None = None  # once the run is stopping: how far each stream had got by then
        self._reached: dict[str, int] = {}  # the end of each stream, as last listed

    def stop(self) -> None:
        """Take each stream to end where it has got to now."""
        self._ends = {}

    def lacks_an_end(self, present: Collection[str]) -> bool:
        return self._ends is not None and not self._ends.keys() >= set(present)

    def seconds_left(self, pending: list[Burst]) -> float:
        """The most seconds of samples that any station holds, counted from the first burst that is not yet stored."""
        left = [0]
        for column, (name, queue) in enumerate(self.matcher.queues.items()):
            starts = [burst.starts[column] for burst in pending if burst.known[column]]
            first = min(starts, default=queue[0].start if len(queue) else queue.until)
            left.append(self._reached.get(name, first) - first)
        return max(left) / self._rate

    def state(self) -> dict[str, Any]:
        return deepcopy({"matcher": self.matcher.state(), "counts": self._counts, "seen": self._seen})

    def search(self, present: Collection[str], step: Callable[[Start], Mapping[str, Finished]]) -> None:
        """Have the stations list their next bursts. A station that is well ahead of the others is not asked."""
        requests = tuple(
            BurstRequest(name, queue.until, queue[0].start if len(queue) else queue.until, queue.state.epoch)
            for name, queue in self.matcher.queues.items()
            if name in present and self._is_due(name)
        )
        finished = step(Start(np.zeros(1, np.int64), 1, search=True, requests=requests))
        listings = {name: end.solution.detections for name, end in finished.items() if end.solution is not None}
        listed = {name: self._up_to_the_stop(name, each) for name in self._names if (each := listings.get(name))}
        self.matcher.add(listed, time.monotonic(), time.time())
        for name, listing in listed.items():
            self._count(name, listing)
            self._reached[name] = listing.extent.end
        self.caught_up = all(listing.caught_up for listing in listed.values())

    def _is_due(self, name: str) -> bool:
        queue = self.matcher.queues[name]
        if self._ends is not None and (name not in self._ends or queue.ended):
            return name not in self._ends
        return len(queue) < ENOUGH or name == self.matcher.awaited

    def _up_to_the_stop(self, name: str, listing: Detections) -> Detections:
        """The listing, marked as the stream's last once it has covered what the station held at the stop."""
        if self._ends is None:
            return listing
        held = self._ends.setdefault(name, listing.extent)
        if held.epoch == listing.extent.epoch and listing.until < held.end + IN_TRANSIT * (not listing.caught_up):
            return listing
        return replace(listing, caught_up=True, extent=replace(listing.extent, ended=True))

    def requests(self, bursts: list[Burst], epochs: Mapping[str, int]) -> tuple[BurstRequest, ...]:
        starts = np.array([burst.starts for burst in bursts], np.int64).T
        known = np.array([burst.known for burst in bursts], np.uint8).T
        return tuple(
            BurstRequest(name, 0, 0, epochs[name], *own) for name, *own in zip(self._names, starts, known, strict=True)
        )

    def epochs(self) -> dict[str, int]:
        return {name: queue.state.epoch for name, queue in self.matcher.queues.items()}

    def report(self) -> dict[str, dict[str, Any]]:
        """Each station's counts. Its clock error is against the first station that has shared a burst."""
        queues = self.matcher.queues
        first = next((queue for queue in queues.values() if queue.state.shared), None)
        report = {}
        for name, queue in queues.items():
            state, counts = queue.state, self._counts[name]
            ppm = None
            if first is not None and state.shared and state.group == first.state.group:
                ppm = round(1e6 * (first.clock.rate - queue.clock.rate), 2)
            report[name] = {"seconds": counts["samples"] / self._rate, **counts, "clock_ppm": ppm}
            report[name] |= {"bursts": state.sighted, "shared": state.shared, "late": state.late}
            report[name] |= {"gaps": state.jumps, "gap_samples": state.jumped, "guessed": state.guessed}
        return report

    def _count(self, name: str, listing: Detections) -> None:
        extent, counts = listing.extent, self._counts[name]
        count_samples(counts, seen := self._seen.get(name), extent)
        until = seen[3] if seen and seen[0] == extent.epoch else -(2**62)
        if listing.until > until:  # A resumed run lists some again.
            counts["bad_samples"] += listing.bad_samples
            counts["clipped_bursts"] += listing.clipped
        self._seen[name] = [extent.epoch, extent.held, extent.shed, max(listing.until, until)]


def count_samples(counts: dict[str, Any], seen: Sequence[int] | None, extent: Extent) -> None:
    """Count what a stream has gained since it was `seen` with an epoch, and with so many samples held and shed."""
    held, shed = seen[1:3] if seen and seen[0] == extent.epoch else (0, 0)
    counts["samples"] += extent.held - held
    counts["bytes"] += round((extent.held - held) * extent.sample_bytes)
    counts["shed_samples"] += extent.shed - shed
