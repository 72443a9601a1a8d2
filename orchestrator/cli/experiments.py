"""`dsisd sweep` and `dsisd reproduce`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from dsisd import __version__
from dsisd.errors import require
from orchestrator.cli.flags import Force, ScenarioPath, command_guard

app = typer.Typer()

LOG_SECONDS = 10.0  # between lines of progress, where there is no terminal to draw a bar on


@app.command()
def sweep(
    study: Annotated[Path, Argument(metavar="STUDY.toml", help="What to vary, and when to stop.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write, or to resume.")],
    workers: Annotated[int | None, Option(help="Local processes.  [default: one for each core]")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")] = None,
    plot_format: Annotated[str, Option(metavar="FORMAT", help="png, pdf or svg.")] = "png",
    force: Force = False,
) -> None:
    """Measure error rates, image error, bytes and time over a product of settings, by Monte Carlo."""
    from dsisd.schema import Within, checked, one_of
    from orchestrator.experiments.sweep.run import PLOT_FORMATS, Sweep
    from orchestrator.experiments.sweep.store import counts_symbols
    from orchestrator.experiments.sweep.study import load_study
    from orchestrator.experiments.workers import MOST_WORKERS, available_cores, dask_workers, local_workers
    from orchestrator.scenario.inputs import input_files

    require(workers is None or scheduler is None, "--workers", "this or --scheduler", "both")
    checked("--workers", workers, Annotated[int, Within(1, MOST_WORKERS)] | None)
    require(scheduler is None or scheduler.strip(), "--scheduler", "an address such as tcp://host:8786", "empty text")
    checked("--plot-format", plot_format, Annotated[str, one_of(PLOT_FORMATS)])
    job = Sweep(load_study(study, counts_symbols(out)), out, command_guard(force, input_files(study)), plot_format)
    points = len(job.study.points)
    for note in job.study.notes:
        typer.echo(f"note: {note}", err=True)
    if job.store.frames:
        done = f"{job.finished_points} of {points} points"
        typer.echo(f"Resuming with {job.store.frames:,} frames, and {done}.", err=True)
    if others := ", ".join(version for version in job.store.versions if version != __version__):
        typer.echo(f"warning: dsisd {others} counted the stored frames, and this is {__version__}.", err=True)

    with _progress("Stopped. The same command goes on from here.") as show:

        def counted(count: int) -> None:
            text = f"{job.finished_points} of {points} points, {job.store.frames:,} frames"
            show(job.progress, text if count else f"{text}; waiting for a worker")

        job.count(dask_workers(scheduler) if scheduler else local_workers(workers or available_cores()), counted)
        show(1, "Drawing")
        job.draw()
    typer.echo(
        f"Wrote {out / 'results.csv'} and its plots: {points} point{'s' * (points != 1)}, {job.store.frames:,} frames."
    )


@app.command()
def reproduce(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    quick: Annotated[bool, Option("--quick", help="Fewer frames and stations, so rougher numbers.")] = False,
    force: Force = False,
) -> None:
    """Check each claim of the paper, and write report.html with every figure as PNG and CSV."""
    from orchestrator.experiments.reproduce.run import FULL, QUICK, reproduce

    with _progress("Stopped, with no report written.") as show:
        claims = reproduce(out, QUICK if quick else FULL, show, command_guard(force))
    for claim in claims:
        typer.echo(f"{claim.verdict:<6} {claim.name}")
    typer.echo(f"Wrote {out / 'report.html'}")


@app.command()
def bound(
    scenario: ScenarioPath,
    out: Annotated[Path, Option(metavar="DIR", help="For bound.npz and bound.png.")] = Path("dsisd-bound"),
    snr: Annotated[float, Option(metavar="DB", help="The SNR of a target in the middle of the image.")] = 15.0,
    incoherent: Annotated[bool, Option("--incoherent", help="Stations share no phase.")] = False,
    force: Force = False,
) -> None:
    """Map the Cramér-Rao bound on a point's position over the image. Stations need only their antennas."""
    import numpy as np

    from dsisd.checks import check_arrays
    from dsisd.imaging.bound import bound_map
    from orchestrator.scenario import load_scenario
    from orchestrator.scenario.inputs import input_files
    from orchestrator.tools.bounding import FILES, write_bound

    loaded = load_scenario(scenario, needs_data=False)
    guard = command_guard(force, input_files(loaded.path))
    guard.check([out / name for name in FILES])
    check_arrays(loaded.model)
    bounds = bound_map(loaded.model, snr, not incoherent)
    write_bound(out, loaded.model, bounds, snr, not incoherent, guard)
    best, median, worst = 1e3 * np.percentile(bounds, [0, 50, 100], method="nearest")
    typer.echo(f"At {snr:g} dB, the least rms error is {best:.3g} to {worst:.3g} mm, with a median of {median:.3g}.")
    typer.echo(f"Wrote {' and '.join(str(out / name) for name in FILES)}")


@contextmanager
def _progress(interrupted: str) -> Iterator[Callable[[float, str], None]]:
    """Yield a function that shows the share done and a description. Ctrl-C ends the command with `interrupted`."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    console = Console(stderr=True)
    bar = Progress(BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), "{task.description}", console=console)
    bar.live.transient = True
    task, due = bar.add_task("Starting", total=1), 0.0

    def show(share: float, text: str) -> None:
        nonlocal due
        bar.update(task, completed=share, description=text)
        if not console.is_terminal and time.monotonic() >= due:
            typer.echo(f"{share:4.0%} {text}", err=True)
            due = time.monotonic() + LOG_SECONDS

    try:
        with bar if console.is_terminal else nullcontext():
            yield show
    except KeyboardInterrupt:
        typer.echo(interrupted, err=True)
        raise typer.Exit(130) from None
