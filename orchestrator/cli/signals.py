"""Ctrl-C, SIGTERM and SIGHUP, which must end a run whatever its main thread is doing."""

import math
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from types import FrameType

from dsisd.stopping import stop_signals

INTERRUPTED = 130
GRACE_SECONDS = 1.5
REPEAT_SECONDS = 0.1  # a terminal that closes, `timeout` and systemd each send two signals at once


@dataclass(frozen=True)
class Stop:
    asked: threading.Event = field(default_factory=threading.Event)  # set by the first signal to a live run
    saving: threading.Event = field(default_factory=threading.Event)  # set once the run is writing its result


class _Count:
    """Counts requests to stop. Signals that come together count once, but each Ctrl-C counts, as a person typed it."""

    def __init__(self) -> None:
        self.requests, self._last = 0, -math.inf

    def is_new(self, number: int) -> bool:
        if number != signal.SIGINT and time.monotonic() - self._last < REPEAT_SECONDS:
            return False
        self.requests, self._last = self.requests + 1, time.monotonic()
        return True


@contextmanager
def interruptible(gentle: bool, last_words: str) -> Iterator[Stop]:
    """A signal raises KeyboardInterrupt. If `gentle`, the first only sets `Stop.asked`.

    Python runs a handler only on the main thread, and only when that next runs. So a signal is lost if it meets a
    thread that is about to block, or a destructor, which swallows the exception. A second thread therefore hears every
    signal too, and ends the process if the block has not ended in time. Files are written atomically, and local nodes
    end with their parent, so nothing is lost by that.
    """
    stop, ended, numbers, handled = Stop(), threading.Event(), stop_signals(), _Count()

    def handle(number: int, frame: FrameType | None) -> None:
        if handled.is_new(number) and handled.requests > gentle:
            raise KeyboardInterrupt
        stop.asked.set()

    def enforce() -> None:
        count = _Count()
        with receiver:
            while heard := receiver.recv(1):
                if heard[0] not in numbers or not count.is_new(heard[0]):
                    continue
                if gentle and count.requests == 1:
                    stop.asked.set()  # the main thread may be in one long call, and other threads watch this too
                elif not ended.wait(GRACE_SECONDS) and (count.requests > 2 or not stop.saving.is_set()):
                    with suppress(OSError):
                        os.write(2, ("\x1b[?25h\n" * os.isatty(2) + f"{last_words}\n").encode())
                    os._exit(INTERRUPTED)

    receiver, sender = socket.socketpair()
    with sender:
        sender.setblocking(False)
        threading.Thread(target=enforce, name="signals", daemon=True).start()
        before = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
        try:
            for number in numbers:
                signal.signal(number, handle)
            yield stop
        finally:
            ended.set()
            signal.set_wakeup_fd(before)
