"""What the stations of a scheduled stream have said of their samples and their synchronisation."""

import json
import time
from collections.abc import Collection, Mapping
from copy import deepcopy
from typing import Any

from dsisd.model import Model
from dsisd.streams.search import Reception
from dsisd.waveforms.report import SlotClock
from orchestrator.running.bursts import count_samples

MARGIN_SECONDS = 0.02  # by which a first slot may lie before a stream's start
_COUNTS = ("seconds", "samples", "shed_samples", "bytes", "late_slots")


class Receptions:
    """`state` is the JSON of an earlier run."""

    def __init__(self, model: Model, slot_seconds: float, is_live: bool, state: Mapping[str, Any]) -> None:
        self._slot_seconds, self._is_live = slot_seconds, is_live
        self._stations = state.get("stations") or {name: dict.fromkeys(_COUNTS, 0) for name in model.names}
        self._seen: dict[str, list[int]] = state.get("seen", {})
        self._origin: list[Any] | None = state.get("origin")  # a slot, its seconds, and the time 0 since 1970
        self._latest: Mapping[str, Reception] = {}

    def state(self) -> dict[str, Any]:
        return deepcopy({"stations": self._stations, "seen": self._seen, "origin": self._origin})

    def add(self, receptions: Mapping[str, Reception]) -> None:
        self._latest = receptions
        for name, each in receptions.items():
            count_samples(own := self._stations[name], self._seen.get(name), extent := each.extent)
            self._seen[name] = [extent.epoch, extent.held, extent.shed]
            own |= json.loads(each.figures) | {"seconds": own["samples"] / each.rate}
        locked = [name for name, own in self._stations.items() if name in receptions and own["locked"]]
        if self._origin is None and locked:
            # Packets are timed by the station that locked in the earliest slot, which no batch size changes.
            name = min(locked, key=lambda name: self._stations[name]["first_slot"])
            own, each = self._stations[name], receptions[name]
            began = time.time() - self._seconds(each) if self._is_live else each.extent.began
            self._origin = [own["first_slot"], own["first_slot_s"], began]

    def count_late(self, names: Collection[str], slots: int) -> None:
        for name in names:
            self._stations[name]["late_slots"] += slots

    def clock(self) -> SlotClock:
        return SlotClock(self._slot_seconds, *self._origin or ())

    def have_ended_within(self, slots: int) -> bool:
        """Whether every stream has ended, and none lasted for so many slots."""
        seconds, latest = slots * self._slot_seconds - MARGIN_SECONDS, self._latest.values()
        return bool(latest) and all(each.extent.ended and self._seconds(each) < seconds for each in latest)

    def seconds_from(self, slot: int) -> float:
        """The most seconds of samples that a live station holds from this slot on."""
        left = [0.0]
        for name, each in self._latest.items():
            if (own := self._stations[name])["locked"]:
                start = own["first_slot_s"] + (slot - own["first_slot"]) * self._slot_seconds
                left.append(self._seconds(each) - start)
        return max(left)

    def report(self) -> dict[str, Any]:
        return {"stations": deepcopy(self._stations), "began": self.clock().began}

    def _seconds(self, reception: Reception) -> float:
        """How long a stream has lasted. A live one began at its sample 0, though it may no longer hold that."""
        return (reception.extent.end - reception.extent.first * (not self._is_live)) / reception.rate
