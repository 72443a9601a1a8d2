"""Work on a live run's files that must neither hold the run up nor end it."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from dsisd.errors import DsisdError
from dsisd.telemetry import log


class BackgroundWorker:
    """Runs one task at a time on its own thread. An error is logged as the event `failure`, and is not raised."""

    def __init__(self, failure: str) -> None:
        self._failure = failure
        # One lasting thread: each new one could get a heap of its own, and leave its memory in it.
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="files")
        self._work: Future[None] | None = None

    @property
    def is_busy(self) -> bool:
        return self._work is not None and not self._work.done()

    def start(self, work: Callable[..., None], *arguments: Any) -> None:
        self._work = self._thread.submit(self._do, work, *arguments)

    def wait(self) -> None:
        wait(filter(None, [self._work]))

    def close(self) -> None:
        self._thread.shutdown()

    def _do(self, work: Callable[..., None], *arguments: Any) -> None:
        try:
            work(*arguments)
        except Exception as error:
            is_expected = isinstance(error, DsisdError | OSError)
            log(self._failure, logging.WARNING, reason=str(error), exc_info=None if is_expected else error)
