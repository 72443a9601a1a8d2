"""Runs the sections in turn, and writes the report."""

import time
from collections.abc import Callable
from pathlib import Path

from dsisd import __version__
from dsisd.files.atomic import make_folder
from dsisd.files.outputs import DEFAULT_GUARD, Guard
from orchestrator.experiments.reproduce import convergence, cost, error_rates, layout, pilots, point_spread, repair
from orchestrator.experiments.reproduce.report import report_files, write_report
from orchestrator.experiments.reproduce.section import SEED, Claim, Effort, Lab
from orchestrator.experiments.sweep.engine import Stop
from orchestrator.experiments.workers import available_cores, local_workers

FULL = Effort("full", frames=100, stop=Stop(10_000, 2000), snr_step=2, stations=(2, 3, 4, 8, 16, 32, 64))
QUICK = Effort("quick", frames=16, stop=Stop(2000, 200), snr_step=4, stations=(2, 3, 4, 8))
MOST_WORKERS = 16  # more would take longer to start than they save

# With each one's rough share of the time, for the progress bar.
SECTIONS = (
    ("The layout", layout.section, 0.01),
    ("Convergence", convergence.section, 0.04),
    ("Bit error rate", error_rates.section, 0.25),
    ("Point spread", point_spread.section, 0.03),
    ("Cost", cost.section, 0.2),
    ("Pilots", pilots.section, 0.04),
    ("Algorithm 1 and the projections", repair.section, 0.4),
)


def reproduce(
    folder: Path, effort: Effort, show: Callable[[float, str], None], guard: Guard = DEFAULT_GUARD
) -> list[Claim]:
    """`show` is given the share that is done, and what is under way."""
    guard.check(report_files(folder))
    make_folder(folder)
    began, cores = time.monotonic(), min(available_cores(), MOST_WORKERS)
    sections, done, weight, name = [], 0.0, 0.0, ""
    with local_workers(cores) as workers:
        lab = Lab(effort, workers, lambda share: show(done + share * weight, name))
        for name, section, weight in SECTIONS:
            show(done, name)
            sections.append(section(lab))
            done += weight
    show(done, "Writing the report")
    provenance = (
        f"From a {effort.name} run of dsisd {__version__} with seed {SEED}, which took {time.monotonic() - began:.0f} s"
        f" on {cores} core{'s' * (cores != 1)}."
    )
    if effort is not FULL:
        provenance += " It has few frames, so a verdict near its threshold may differ in the full run."
    write_report(folder, sections, provenance, guard)
    return [claim for section in sections for claim in section.claims]
