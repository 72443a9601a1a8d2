"""The signals that ask a command to stop."""

import signal
from collections.abc import Callable


def stop_signals() -> list[signal.Signals]:
    """Ctrl-C, SIGTERM and SIGHUP. Windows has no SIGHUP, and a command that `nohup` started must go on ignoring it."""
    hangs_up = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if hangs_up else [])]


def on_stop_signal(stop: Callable[[], object]) -> None:
    import asyncio  # here, since `dsisd --help` imports this module

    loop = asyncio.get_running_loop()
    for number in stop_signals():
        try:
            loop.add_signal_handler(number, stop)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))
