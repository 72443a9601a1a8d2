"""One station's detections that wait to be matched, and the evidence that two detections are of one burst."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from operator import itemgetter
from typing import NamedTuple

from dsisd.streams.clock import Clock
from dsisd.streams.search import Detections

LEAST_ERROR = 0.04  # the least probability that a sketch's sign is wrong, however strong the burst
# One pair's log-likelihood ratio (LLR) is clipped, since packets repeat and a collision can spoil a sketch.
LEAST_LLR, MOST_LLR = -3.0, 12.0
LARGEST_CAP = math.log(127)  # a sender's Wi-Fi packets may open alike but for their scrambler, which has so many states
NOWHERE = -(2**62)


class Detection(NamedTuple):
    start: int  # a sample index
    signs: int  # the sketch's signs, as bits
    sure: int  # a mask of the reliable signs
    error: float  # the probability that a reliable sign is wrong
    gap: int  # samples since the station's previous detection
    listed_at: float  # on the orchestrator's clock


def match_llr(first: Detection, second: Detection) -> float:
    """The LLR that two sketches are of one burst, against two unrelated bursts."""
    sure = first.sure & second.sure
    differing = ((first.signs ^ second.signs) & sure).bit_count()
    error = min(max(first.error + second.error - 2 * first.error * second.error, LEAST_ERROR), 0.5)
    evidence = (sure.bit_count() - differing) * math.log(2 - 2 * error) + differing * math.log(2 * error)
    return min(max(evidence, LEAST_LLR), MOST_LLR)


def llr_caps(detections: Sequence[Detection]) -> list[float]:
    """The most that each detection's sketch may count. It is less where others look alike, as acknowledgements do."""
    similar = [0] * len(detections)
    for first, second in combinations(range(len(detections)), 2):
        if match_llr(detections[first], detections[second]) > MOST_LLR / 2:
            similar[first], similar[second] = similar[first] + 1, similar[second] + 1
    return [math.log((len(detections) - 1) / count) if count else LARGEST_CAP for count in similar]


@dataclass
class StationState:
    """What a resumed run needs of a station. The fields are stored as JSON under these names."""

    group: int  # stations whose clocks have been related share one
    epoch: int = 0
    taken: int = NOWHERE  # the start of its last detection that was used
    passed: int = NOWHERE  # the sample index up to which the other stations went on without it
    misses: dict[str, int] = field(default_factory=dict)  # failed matches in a row, against each other station
    sighted: int = 0  # bursts that it detected
    shared: int = 0  # bursts that another station detected too
    jumps: int = 0
    jumped: int = 0  # the samples that were lost in all those jumps
    late: int = 0
    guessed: bool = False  # its clock was set by the least of several shifts that fitted as well


class Queue:
    def __init__(self, name: str, state: StationState, clock: Clock | None = None) -> None:
        self.name, self.state = name, state
        self.clock, self.is_timed = clock or Clock(0, 0.0), clock is not None
        self.until = state.taken + 1  # every burst before this sample index has been listed
        self.ended = False
        self.caught_up_at = -math.inf  # when it last had nothing more to list
        self._waiting: list[Detection] = []
        self._first = 0

    def __len__(self) -> int:
        return len(self._waiting) - self._first

    def __getitem__(self, position: int) -> Detection:
        return self._waiting[self._first + position]

    def add(self, listing: Detections, now: float) -> None:
        del self._waiting[: self._first]
        self._first, last = 0, self._waiting[-1].start if self._waiting else self.state.taken
        data, size = listing.sketches.tobytes(), listing.sketches.shape[2]
        for row, (start, error) in enumerate(zip(listing.starts.tolist(), listing.sign_errors.tolist(), strict=True)):
            at = 2 * size * row
            signs, sure = int.from_bytes(data[at : at + size]), int.from_bytes(data[at + size : at + 2 * size])
            self._waiting.append(Detection(start, signs, sure, error, start - last, now))
            last = start
        self.until, self.ended = listing.until, listing.caught_up and listing.extent.ended
        self.caught_up_at = now if listing.caught_up else -math.inf

    def pop(self) -> Detection:
        detection, self._first = self[0], self._first + 1
        self.state.taken = detection.start
        return detection

    def position_of(self, index: int) -> int:
        """The position in the queue of the first detection at or after this sample index."""
        return bisect_left(self._waiting, index, self._first, key=itemgetter(0)) - self._first
