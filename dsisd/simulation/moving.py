"""A moving target in the geometry and signal of any scenario, for live frames."""

from dsisd.errors import InputError
from dsisd.imaging.basis import antenna_counts
from dsisd.model import Model
from dsisd.simulation.frames import Link
from dsisd.simulation.setup import Setup
from dsisd.simulation.stage import Stage, setup_for, walking


def moving_target(model: Model, snr_db: float = Setup.snr_db, seed: int = 0, symbols: int | None = None) -> Link:
    """Its `frames` are those of `--scene passing`, or of people or a user who walk. `symbols` counts the pilots."""
    if model.grid is None:
        raise InputError("expected a scenario with an [image] for the target to move in, found none; use --replay")
    counts = tuple(antenna_counts(model))
    scene = walking(model) if model.follows else {"scene": "passing"}
    return Stage(setup_for(model, counts, symbols, snr_db=snr_db, seed=seed, **scene), model).link()
