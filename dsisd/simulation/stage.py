"""Simulation in a user's own geometry and signal."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.imaging.basis import antenna_slices
from dsisd.model import Model
from dsisd.simulation.frames import Link
from dsisd.simulation.layout import dft_pilots
from dsisd.simulation.scene import OwnScene
from dsisd.simulation.setup import Setup


def setup_for(model: Model, counts: tuple[int, ...], symbols: int | None, **rest: Any) -> Setup:
    """The setup whose sizes are a model's. `counts` are the stations' antennas, and `symbols` counts the pilots."""
    output = "channels" if model.pilots is None else "symbols" if model.ofdm is None else "time"
    if symbols is not None and output != "symbols":
        raise InputError("--symbols: expected a scenario with pilots and no [ofdm], since any other sets its own size")
    pilots = None
    if model.ofdm is not None:
        # A setup assumes two pilots for each antenna. Only the count of data symbols is taken from it.
        symbols = 2 * model.user_antennas + model.ofdm.data_symbols
    elif model.pilots is not None:
        pilots = model.pilots.shape[-1]
    return Setup(
        output=output,
        modulation=model.modulation or Setup.modulation,
        symbols=Setup.symbols if symbols is None else symbols,
        pilots=pilots,
        stations=len(counts),
        antennas=counts,
        user_antennas=model.user_antennas,
        **rest,
    )


def walking(model: Model) -> dict[str, Any]:
    """The fields of a setup for a scenario that follows people, or its user."""
    interval = model.frame_interval or Setup.interval_s
    return {"scene": "roaming" if model.user_moves else "walkers", "interval_s": interval}


@dataclass(frozen=True, eq=False)
class Stage:
    """The model says where everything is and what is sent. Of the setup, only the sizes, noise and faults count."""

    setup: Setup
    model: Model
    scene: OwnScene = field(default_factory=OwnScene)

    @property
    def length(self) -> int:
        """A frame's symbols, with the pilots."""
        return self.setup.symbols if self.model.ofdm is None else len(self.model.ofdm.windows)

    def link(self) -> Link:
        if self.model.frequencies is None:
            assert self.scene.channels is not None
            return Link(self.setup, self.model, np.zeros(self.scene.channels.shape[1]), self.scene)
        return Link(self.setup, self.model, _tone_frequencies(self.model), self.scene)

    def with_signal(self, modulation: str, pilots: int, symbols: int) -> "Stage":
        """Another number of pilots makes them a DFT's."""
        model, setup = replace(self.model, modulation=modulation), replace(self.setup, modulation=modulation)
        have = model.tone_pilots.shape[-1]
        if model.ofdm is None:
            model = model if pilots == have else replace(model, pilots=dft_pilots(model.user_antennas, pilots))
            return Stage(replace(setup, pilots=pilots, symbols=symbols), model, self.scene)
        if pilots != have:
            raise InputError(f"pilots: expected the {have} of the scenario's [ofdm] burst, found {pilots}")
        model = replace(model, ofdm=replace(model.ofdm, data_symbols=symbols - pilots))
        return Stage(replace(setup, symbols=setup.pilot_symbols + symbols - pilots), model, self.scene)

    def with_first(self, stations: int, antennas: int | None) -> "Stage":
        """Only the first stations, and the first antennas of each."""
        counts = self.setup.antenna_counts
        if stations > len(counts):
            raise InputError(f"stations: expected at most the scenario's {len(counts)}, found {stations}")
        if (antennas or 0) > (fewest := min(counts[:stations])):
            raise InputError(f"antennas: expected at most the {fewest} of the smallest station, found {antennas}")
        kept = [np.arange(own.start, own.stop)[:antennas] for own in antenna_slices(list(counts))[:stations]]
        placed = (
            each if each.antennas is None else replace(each, antennas=each.antennas[:antennas])
            for each in self.model.stations[:stations]
        )
        parts = {"channels": self.scene.channels, "backgrounds": self.scene.backgrounds}
        rows = {key: part[..., np.concatenate(kept), :] for key, part in parts.items() if part is not None}
        sizes = tuple(map(len, kept))
        setup = replace(
            self.setup, stations=stations, antennas=sizes, extra_noise_db=self.setup.extra_noise_db[:stations]
        )
        return Stage(setup, replace(self.model, stations=tuple(placed)), replace(self.scene, **rows))


def _tone_frequencies(model: Model) -> Array:
    """A scenario lists only the data tones. The tracking tones lie on the same line."""
    listed = model.frequencies
    assert listed is not None
    if model.ofdm is None:
        return listed
    bins = model.ofdm.bins
    line = np.polyfit(bins[: len(listed)], listed, min(1, len(listed) - 1))
    return np.concatenate([listed, np.polyval(line, bins[len(listed) :])])
