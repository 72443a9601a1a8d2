"""Timing, memory and verdicts, for all the benchmarks."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from dsisd.simulation import Simulation
from orchestrator.network.processes import COMMAND
from orchestrator.scenario import write_scenario

REPEATS = 7
ORCHESTRATOR = "orchestrator"
missed: list[str] = []


def timed(work: Callable[[], object]) -> Callable[[], float]:
    def seconds() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return seconds


def in_turn(rivals: Mapping[str, Callable[[], float]], repeats: int = REPEATS) -> dict[str, np.ndarray]:
    """Each rival's figures after one warm-up. They take turns, so a machine that slows down slows them all."""
    rounds = [[measure() for measure in rivals.values()] for _ in range(repeats + 1)]
    return dict(zip(rivals, np.array(rounds[1:]).T, strict=True))


def spread(values: np.ndarray) -> str:
    """The median, then the least and the most."""

    def rounded(value: float) -> str:
        return f"{float(f'{value:.3g}'):,g}"

    return f"{rounded(np.median(values))} ({rounded(min(values))}–{rounded(max(values))})"


def show(label: str, values: Any, *, least: float | None = None, most: float | None = None) -> None:
    median, verdict = float(np.median(values)), ""
    if least is not None or most is not None:
        met = (least is None or median >= least) and (most is None or median <= most)
        target = f"≤ {most:.4g}" if least is None else f"≥ {least:.3g}"
        verdict = f"  target {target}: {'met' if met else 'MISSED'}"
        missed.extend([] if met else [label])
    print(f"{label:<76}{spread(values) if np.ndim(values) else f'{median:,.4g}'}{verdict}", flush=True)


def finish() -> None:
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)


def watch(*arguments: object) -> dict[str, Any]:
    """Run `dsisd`, and return the peak resident megabytes of the orchestrator and of the largest service.

    `peaks` has those of every node by name, and `cpu_s` has their CPU seconds.
    """
    process = psutil.Popen([sys.executable, "-m", "orchestrator", *map(str, arguments)], stdout=subprocess.DEVNULL)
    names, peaks, cpu_s = {process.pid: ORCHESTRATOR}, dict[str, float](), dict[str, float]()
    while process.poll() is None:
        with suppress(psutil.Error, OSError, LookupError):
            for each in (process, *process.children()):
                if each.pid not in names and (command := each.cmdline())[-2] == COMMAND[-1]:
                    names[each.pid] = json.loads(command[-1])
                status, name = Path(f"/proc/{each.pid}/status").read_text(), names[each.pid]
                peaks[name] = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
                cpu_s[name] = sum(each.cpu_times()[:2])
        time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"dsisd {arguments[0]} ended with code {process.returncode}")
    largest = max((peak for name, peak in peaks.items() if name != ORCHESTRATOR), default=0)
    return {ORCHESTRATOR: peaks[ORCHESTRATOR], "service": largest, "peaks": peaks, "cpu_s": cpu_s}


class Stored:
    """A simulation as a scenario folder, for runs through the command line."""

    def __init__(self, made: Simulation) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._path = write_scenario(Path(self._folder.name), made.model, made.recordings, grants=made.grants)

    def run(self, *flags: object) -> dict[str, Any]:
        """The summary, with the peaks of `watch` in it."""
        out = self._path.parent / "out"
        peaks = watch("run", self._path, "--out", out, *flags)
        return json.loads((out / "summary.json").read_text()) | peaks
