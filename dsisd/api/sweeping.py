"""Monte Carlo sweeps from Python."""

import pickle
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import numpy as np

from dsisd import validation
from dsisd.api.simulating import Simulation
from dsisd.errors import InputError
from dsisd.files.outputs import Guard
from dsisd.keywords import public
from dsisd.memory import refusing_memory_errors
from dsisd.registry import Plugin
from dsisd.schema import Within, checked, one_of
from dsisd.waveforms.interface import as_plain


@public
@refusing_memory_errors()
def sweep(
    scenario: Simulation | str | Path | None = None,
    vary: Mapping[str, Any] | None = None,
    *,
    stop: Mapping[str, int] | None = None,
    seed: int | np.random.Generator = 0,
    out: str | Path | None = None,
    workers: int = 1,
    force: bool = False,
    plot_format: str = "png",
) -> list[dict[str, Any]]:
    """Measure each combination of the values in `vary`, and return the rows of results.csv.

    scenario    a simulation to make more frames of, a scenario file to simulate random scatterers in, or the paper's
    vary, stop  the tables of a study file; a method, detector or prior may also be a function, and a topology
                a list of pairs or a NetworkX graph
    seed        a whole number, or a NumPy Generator to draw one from
    out         a folder to write the results and their plots to, or to resume
    workers     1 runs in this process, and more start that many processes
    force       move aside, and do not refuse, a file in `out` that is someone else's
    plot_format png, pdf or svg
    """
    from orchestrator.experiments.sweep.run import PLOT_FORMATS, Sweep
    from orchestrator.experiments.sweep.scenario import open_scenario, read_stage
    from orchestrator.experiments.sweep.store import counts_symbols
    from orchestrator.experiments.sweep.study import make_study
    from orchestrator.experiments.workers import MOST_WORKERS, local_workers, this_process

    stage: Any = scenario._stage if isinstance(scenario, Simulation) else None
    if stage is None and scenario is not None:
        uncoded = out is not None and counts_symbols(validation.path("out", out))
        stage = read_stage(open_scenario(validation.path("scenario", scenario), uncoded), {}, Path())
    checked("plot_format", plot_format, Annotated[str, one_of(PLOT_FORMATS)])
    seed = validation.seed(seed)
    study = make_study(
        as_plain({} if vary is None else vary), as_plain({} if stop is None else stop), as_plain(seed), stage
    )
    workers = checked("workers", validation.number("workers", workers, int), Annotated[int, Within(1, MOST_WORKERS)])
    for (key, name), function in study.trial.plugins.items():
        if workers > 1 and not _is_importable(function):
            raise InputError(f"vary.{key}: other processes cannot import {name}; put it in a module, or use workers=1")
    with TemporaryDirectory() if out is None else nullcontext(out) as folder:
        job = Sweep(study, validation.path("out", folder), Guard(force), plot_format)
        job.count(this_process() if workers == 1 else local_workers(workers), lambda _: None)
        if out is not None:
            job.draw()
        return job.rows()


def _is_importable(function: Plugin) -> bool:
    try:
        pickled = pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return b"__main__" not in pickled or hasattr(sys.modules["__main__"], "__file__")  # a notebook has no file
