"""What a run shows in the terminal."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from dsisd.errors import printable
from dsisd.telemetry import log
from orchestrator.cli.signals import Stop
from orchestrator.results.summary import coded_warnings, headlines
from orchestrator.running.run import Listener


class _Stderr:
    """A terminal that has closed, or a pipe whose reader got Ctrl-C too, must not keep a run from saving its result."""

    def write(self, text: str) -> None:
        with suppress(OSError):
            sys.stderr.write(text)
            sys.stderr.flush()

    def flush(self) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)


# Users' names and paths are printed as they are, never read as markup.
errors = Console(file=cast(IO[str], _Stderr()), markup=False, highlight=False, emoji=False, soft_wrap=True)


class Terminal(Listener):
    """With `logs`, stderr holds only JSON lines."""

    def __init__(self, bar: Progress, logs: bool, stop: Stop, unit: str) -> None:
        self._bar, self._logs, self._stop, self._unit = bar, logs, stop, unit
        self._task = bar.add_task("starting", total=None)

    def note(self, sentence: str) -> None:
        if self._logs:
            log("note", text=sentence)
        else:
            errors.print(printable(sentence))

    def progress(self, frames: float, total: int | None) -> None:
        counted = f"{frames:,.0f}" + (f" of {total:,}" if total else "")
        self._bar.update(self._task, description=f"{counted} {self._unit}", completed=frames, total=total)

    def wants_to_stop(self) -> bool:
        return self._stop.asked.is_set()

    def saving(self) -> None:
        self._stop.saving.set()


@contextmanager
def terminal(logs: bool, stop: Stop, unit: str) -> Iterator[Terminal]:
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    hidden = logs or not errors.is_terminal
    with Progress(*columns, console=errors, transient=True, disable=hidden, redirect_stderr=False) as bar:
        yield Terminal(bar, logs, stop, unit)


def show_summary(summary: Mapping[str, Any], out: Path) -> None:
    for label, text in (headlines(summary) | {"result": str(out)}).items():
        print(printable(f"{label:<16}{text}"), flush=True)
    for sentence in summary.get("notes", []):
        errors.print(printable(f"note: {sentence}"))
    for sentence in coded_warnings(summary):
        errors.print(printable(f"warning: {sentence}"), style="yellow")
