"""What a run shows in the terminal."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from dsisd.telemetry import log
from orchestrator.results.summary import coded_warnings, headlines
from orchestrator.running.run import Listener

# Users' names and paths are printed as they are, never read as markup.
errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class Terminal(Listener):
    """With `logs`, stderr holds only JSON lines."""

    def __init__(self, bar: Progress, logs: bool, stopping: Event, unit: str) -> None:
        self._bar, self._logs, self._stopping, self._unit = bar, logs, stopping, unit
        self._task = bar.add_task("starting", total=None)

    def note(self, sentence: str) -> None:
        if self._logs:
            log("note", text=sentence)
        else:
            errors.print(sentence)

    def progress(self, frames: float, total: int | None) -> None:
        counted = f"{frames:,.0f}" + (f" of {total:,}" if total else "")
        self._bar.update(self._task, description=f"{counted} {self._unit}", completed=frames, total=total)

    def wants_to_stop(self) -> bool:
        return self._stopping.is_set()


@contextmanager
def terminal(logs: bool, stopping: Event, unit: str) -> Iterator[Terminal]:
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=errors, transient=True, disable=logs or not errors.is_terminal) as bar:
        yield Terminal(bar, logs, stopping, unit)


def show_summary(summary: Mapping[str, Any], out: Path) -> None:
    for label, text in (headlines(summary) | {"result": str(out)}).items():
        print(f"{label:<16}{text}", flush=True)
    for sentence in coded_warnings(summary):
        errors.print(f"warning: {sentence}", style="yellow")
