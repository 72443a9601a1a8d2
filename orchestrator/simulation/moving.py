"""A moving target in the geometry and signal of any scenario, for live frames."""

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.model import Model
from orchestrator.simulation.burst import signed_bins
from orchestrator.simulation.frames import Link
from orchestrator.simulation.setup import Setup


def moving_target(model: Model, snr_db: float = Setup.snr_db, seed: int = 0, symbols: int | None = None) -> Link:
    """Its `frames` are those of `--scene passing`. `symbols` counts the pilots, and only plain symbols need it."""
    if model.grid is None:
        raise InputError("expected a scenario with an [image] for the target to move in, found none; use --replay")
    output = "channels" if model.pilots is None else "symbols" if model.ofdm is None else "time"
    if symbols is not None and output != "symbols":
        raise InputError("--symbols: expected a scenario with pilots and no [ofdm], since any other sets its own size")
    pilots = None
    if model.ofdm is not None:
        # A setup assumes two pilots for each antenna. Only the count of data symbols is taken from it.
        symbols = 2 * model.user_antennas + model.ofdm.data_symbols
    elif model.pilots is not None:
        pilots = model.pilots.shape[-1]
    setup = Setup(
        snr_db=snr_db,
        seed=seed,
        output=output,
        modulation=model.modulation or Setup.modulation,
        symbols=Setup.symbols if symbols is None else symbols,
        pilots=pilots,
        stations=len(model.stations),
        antennas=tuple(len(station.antennas) for station in model.stations if station.antennas is not None),
        user_antennas=model.user_antennas,
        scene="passing",
    )
    return Link(setup, model, _tone_frequencies(model))


def _tone_frequencies(model: Model) -> Array:
    """A scenario lists only the data tones. The tracking tones lie on the same line."""
    listed = model.frequencies
    assert listed is not None
    if model.ofdm is None:
        return listed
    bins = signed_bins(model.ofdm)
    line = np.polyfit(bins[: len(listed)], listed, min(1, len(listed) - 1))
    return np.concatenate([listed, np.polyval(line, bins[len(listed) :])])
