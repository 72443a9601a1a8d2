"""Ctrl-C and SIGTERM, which must end a run whatever its main thread is doing."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

INTERRUPTED = 130
GRACE_SECONDS = 1.5
_ENDING = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def interruptible(gentle: bool, last_words: str) -> Iterator[threading.Event]:
    """A signal raises KeyboardInterrupt. If `gentle`, the first only sets the event that is given.

    Python runs a handler only on the main thread, and only when that next runs. So a signal is lost if it meets a
    thread that is about to block, or a destructor, which swallows the exception. A second thread therefore hears every
    signal too, and ends the process if the block has not ended in time. Files are written atomically, and local nodes
    end with their parent, so nothing is lost by that.
    """
    stopping, handled, ended = threading.Event(), threading.Event(), threading.Event()

    def handle(number: int, frame: FrameType | None) -> None:
        if handled.is_set() or not gentle:
            raise KeyboardInterrupt
        handled.set()
        stopping.set()

    def enforce() -> None:
        with receiver:
            for _ in range(1 + gentle):
                while (heard := receiver.recv(1)) and heard[0] not in _ENDING:
                    pass
                if gentle and heard:
                    stopping.set()  # the main thread may be in one long call, and other threads watch this too
        if not ended.wait(GRACE_SECONDS):
            os.write(2, f"\x1b[?25h\n{last_words}\n".encode() if os.isatty(2) else f"{last_words}\n".encode())
            os._exit(INTERRUPTED)

    receiver, sender = socket.socketpair()
    with sender:
        sender.setblocking(False)
        threading.Thread(target=enforce, name="signals", daemon=True).start()
        before = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
        try:
            for number in _ENDING:
                signal.signal(number, handle)
            yield stopping
        finally:
            ended.set()
            signal.set_wakeup_fd(before)
