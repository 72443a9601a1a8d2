"""Where experiments run: on local processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from multiprocessing.connection import Connection

from dsisd.errors import InputError, RunError
from dsisd.threads import use_one_thread

CONNECT_SECONDS = 10
MOST_WORKERS = 1024


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: Callable[[], int]  # tasks that can run at once; a cluster's may change


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def this_process() -> Iterator[Workers]:
    """One thread, which can run a function that no other process could import."""
    with ThreadPoolExecutor(1) as executor:
        yield Workers(executor, lambda: 1)


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Spawned processes, which end at once when the block does or when this process is killed."""
    use_one_thread()
    context = multiprocessing.get_context("spawn")
    lifeline, parent_end = context.Pipe(duplex=False)
    with lifeline, ProcessPoolExecutor(count, context, _serve, (lifeline,)) as executor, parent_end:
        # Workers inherit this, so Ctrl-C cannot reach one even while it is still importing.
        with _ignoring_ctrl_c():
            for _ in range(count):
                executor.submit(int)
        try:
            yield Workers(executor, lambda: count)
        except BrokenExecutor:
            raise RunError("a worker process died, perhaps for lack of memory") from None


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _serve(lifeline: Connection) -> None:
    def leave_when_cut() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_when_cut, daemon=True).start()


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
        from distributed.client import ClosedClientError
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask, which is not installed: pip install 'dsisd[dask]'") from None

    # Dask logs a lost connection with a traceback, and it is reported below in one line.
    logging.getLogger("distributed").handlers = [logging.NullHandler()]
    try:
        get_address_host_port(address)  # a client that refuses its address hangs when it is collected
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError):
        raise InputError(f"--scheduler: expected an address such as tcp://host:8786, found {address!r}") from None
    except OSError:
        raise RunError(f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s") from None

    def threads() -> int:
        if client.status != "running":
            raise ConnectionError
        return sum(client.nthreads().values())

    try:
        _require_same_release(client.run(metadata.version, "dsisd", on_error="return"))
        yield Workers(client.get_executor(pure=False), threads)
    except KilledWorker:
        raise RunError("Dask workers kept dying on one block of frames, perhaps for lack of memory") from None
    except (CancelledError, ClosedClientError, OSError):
        raise RunError(f"lost the Dask scheduler at {address}") from None
    finally:
        with suppress(OSError):
            client.close(timeout=CONNECT_SECONDS)


def _require_same_release(found: dict[str, object]) -> None:
    ours = metadata.version("dsisd")
    for worker, version in found.items():
        if version != ours:
            theirs = version if isinstance(version, str) else "none"
            raise RunError(f"Dask worker {worker}: expected dsisd {ours} to be installed, found {theirs}")
