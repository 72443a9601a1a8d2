"""One station's sightings that wait to be matched, and what two sightings say of being one burst."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from operator import itemgetter
from typing import NamedTuple

from dsisd.streams.clock import Clock
from dsisd.streams.search import Detections

LEAST_DOUBT = 0.04  # in a sign, however strong the burst
# No one pair may settle much: packets repeat, and echoes or a collision can spoil a sketch.
LIKENESS = (-3.0, 12.0)
RAREST = math.log(127)  # a sender's Wi-Fi packets may open alike but for their scrambler, which has so many states
NOWHERE = -(2**62)


class Detection(NamedTuple):
    place: int
    signs: int
    sure: int
    doubt: float
    lull: int  # since the station's last one
    listed_at: float  # on the orchestrator's clock


def likeness(first: Detection, second: Detection) -> float:
    """The log-likelihood that two sketches are of one burst, against two unrelated ones."""
    sure = first.sure & second.sure
    differing = ((first.signs ^ second.signs) & sure).bit_count()
    doubt = min(max(first.doubt + second.doubt - 2 * first.doubt * second.doubt, LEAST_DOUBT), 0.5)
    evidence = (sure.bit_count() - differing) * math.log(2 - 2 * doubt) + differing * math.log(2 * doubt)
    return min(max(evidence, LIKENESS[0]), LIKENESS[1])


def rarities(detections: Sequence[Detection]) -> list[float]:
    """The most that each one's content can say. Acknowledgements, or a generator's loop, may all be alike."""
    twins = [0] * len(detections)
    for first, second in combinations(range(len(detections)), 2):
        if likeness(detections[first], detections[second]) > LIKENESS[1] / 2:
            twins[first], twins[second] = twins[first] + 1, twins[second] + 1
    return [math.log((len(detections) - 1) / count) if count else RAREST for count in twins]


@dataclass
class Standing:
    """What must be stored of a station, to go on after its last matched burst. It holds only what JSON can."""

    group: int  # stations whose clocks have been related share one
    epoch: int = 0
    taken: int = NOWHERE  # the place of its last sighting that was used
    passed: int = NOWHERE  # the place up to which the others went on without it
    misses: dict[str, int] = field(default_factory=dict)  # in a row, against each other station
    sighted: int = 0
    shared: int = 0  # of those, with another station
    jumps: int = 0
    jumped: int = 0  # samples
    late: int = 0
    guessed: bool = False  # its clock was set by the least of several shifts that fitted as well


class Queue:
    def __init__(self, name: str, standing: Standing, clock: Clock | None = None) -> None:
        self.name, self.standing = name, standing
        self.clock, self.is_timed = clock or Clock(0, 0.0), clock is not None
        self.until = standing.taken + 1  # all before this place has been listed
        self.ended = False
        self.caught_up_at = -math.inf  # when it last had nothing more to list
        self._waiting: list[Detection] = []
        self._first = 0

    def __len__(self) -> int:
        return len(self._waiting) - self._first

    def __getitem__(self, index: int) -> Detection:
        return self._waiting[self._first + index]

    def add(self, listing: Detections, now: float) -> None:
        del self._waiting[: self._first]
        self._first, last = 0, self._waiting[-1].place if self._waiting else self.standing.taken
        data, size = listing.sketches.tobytes(), listing.sketches.shape[2]
        for index, (place, doubt) in enumerate(zip(listing.places.tolist(), listing.doubts.tolist(), strict=True)):
            at = 2 * size * index
            signs, sure = int.from_bytes(data[at : at + size]), int.from_bytes(data[at + size : at + 2 * size])
            self._waiting.append(Detection(place, signs, sure, doubt, place - last, now))
            last = place
        self.until, self.ended = listing.until, listing.caught_up and listing.extent.ended
        self.caught_up_at = now if listing.caught_up else -math.inf

    def pop(self) -> Detection:
        detection, self._first = self[0], self._first + 1
        self.standing.taken = detection.place
        return detection

    def index(self, place: int) -> int:
        """Of the first that is at this place or after it."""
        return bisect_left(self._waiting, place, self._first, key=itemgetter(0)) - self._first
