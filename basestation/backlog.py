"""The live frames that wait at a station. It is bounded, and counts every frame that it does not keep."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.protocol.control import ADVERTISED, Backlog

MOST_BYTES = 2 * limits.BATCH_BYTES
REMEMBERED = 4096  # accepted numbers, by which a repeat is told from a late frame

FrameForm = tuple[str, tuple[int, ...]]  # a frame's kind and shape


@dataclass(eq=False)
class _Frame:
    values: Array
    arrived: float
    time: float | None
    used: bool = False


class LiveFrames:
    """A station's buffer of live frames.

    An attached run counts on every frame that it has been told of, so a full buffer drops new frames. With no run, it
    drops the oldest.
    """

    def __init__(self, capacity: int, on_outcome: Callable[[str], None] = lambda outcome: None) -> None:
        self.form: FrameForm | None = None
        self.run: str | None = None
        self._last_run: str | None = None
        self.next_number = 0
        self._capacity, self._on_outcome = capacity, on_outcome
        self._frames: dict[int, _Frame] = {}
        self._accepted: deque[int] = deque(maxlen=REMEMBERED)
        self._solved_before = 0
        self._counts = Counter[str]()
        self._lock = threading.Lock()  # sessions read from their own threads

    def __len__(self) -> int:
        return len(self._frames)

    def push(self, number: int, kind: str, values: Array, sent_at: float | None = None) -> str:
        """Returns "accepted", "late", "repeated" or "dropped"."""
        with self._lock:
            self._set_form((kind, values.shape))
            if number in self._frames or (number < self._solved_before and number in self._accepted):
                return self._count("repeated")
            if number < self._solved_before:
                return self._count("late")
            self.next_number = max(self.next_number, number + 1)
            if len(self._frames) >= self._room():
                if self.run is not None:
                    return self._count("dropped")
                del self._frames[next(iter(self._frames))]
                self._count("dropped")
            self._frames[number] = _Frame(values, time.monotonic(), sent_at)
            self._accepted.append(number)
            return self._count("accepted")

    def read(self, numbers: Array) -> tuple[str, Array]:
        """The frames' kind and values. They stay until `release`, so that a batch can be solved again."""
        with self._lock:
            if missing := [number for number in numbers.tolist() if number not in self._frames]:
                raise LookupError(f"frame {missing[0]} is not in the buffer")
            frames = [self._frames[number] for number in numbers.tolist()]
            for frame in frames:
                frame.used = True
            assert self.form is not None
            kind = self.form[0]
        return kind, np.stack([frame.values for frame in frames])

    def release(self, solved_before: int) -> None:
        with self._lock:
            self._solved_before = max(self._solved_before, solved_before)
            self.next_number = max(self.next_number, solved_before)
            for number in [number for number in self._frames if number < solved_before]:
                if not self._frames.pop(number).used:
                    self._count("late")

    def attach(self, run: str, solved_before: int) -> None:
        if run != self._last_run:
            self._accepted = deque(self._frames, REMEMBERED)  # or another run's numbers would pass for repeats
        self.run = self._last_run = run
        self.release(solved_before)

    def detach(self) -> None:
        """Forget the run's progress, since another run may number its frames from the start again."""
        self.run, self._solved_before = None, 0

    def advertise(self) -> Backlog:
        """What waits, and what has been turned away since the last call."""
        with self._lock:
            numbers, now = sorted(self._frames)[:ADVERTISED], time.monotonic()
            ages = np.array([now - self._frames[number].arrived for number in numbers], np.float32)
            times = [self._frames[number].time for number in numbers]
            counts, self._counts, waiting = self._counts, Counter(), len(self._frames)
        turned_away = counts["late"], counts["repeated"], counts["dropped"]
        timed = np.array(times, float) if times and None not in times else None
        return Backlog(np.array(numbers, np.int64), ages, *turned_away, self._room(), timed, waiting)

    def _room(self) -> int:
        size = 1 if self.form is None else 8 * math.prod(self.form[1])
        return min(self._capacity, max(MOST_BYTES // size, 1))

    def _set_form(self, form: FrameForm) -> None:
        if self.form not in (None, form):
            if self.run is not None:
                raise InputError("expected {} of shape {} like those before, found {} of {}".format(*self.form, *form))
            for _ in self._frames:
                self._count("dropped")
            self._frames.clear()
        self.form = form

    def _count(self, outcome: str) -> str:
        self._counts[outcome] += 1
        self._on_outcome(outcome)
        return outcome
