"""The channel from the user to the stations in a scene, with the faults of their radios."""

import numpy as np

from dsisd.arrays import Array, each, energy
from dsisd.geometry import path_matrix
from dsisd.recording import Recording
from dsisd.simulation import faults, scene
from dsisd.simulation.cards import is_card
from dsisd.simulation.room import Room
from dsisd.simulation.setup import WALLED_SCENES
from dsisd.simulation.stage import Stage


def mean_power(values: Array) -> Array:
    """The mean of |v|² in each frame."""
    return energy(values).astype(float) / values[0].size


class Propagation:
    """The parts of a scene that all frames share. Every station's antennas are stacked on one axis."""

    def __init__(self, stage: Stage, frequencies: Array) -> None:
        """`frequencies` are those of every tone that is sent, with the result's subcarriers first."""
        setup, model = stage.setup, stage.model
        self.setup, self.model, self.frequencies, self.custom = setup, model, frequencies, stage.scene
        self.data_tones = slice(model.subcarriers or len(frequencies))
        self.detuning = frequencies - frequencies[self.data_tones].mean()
        unequal = np.repeat(is_card(model) | setup.calibration, setup.antenna_counts)
        self.chains = np.where(unequal, faults.receive_chains(setup), 1) if unequal.any() else None
        self.direct = self.custom.backgrounds
        self.room = Room(setup, model, frequencies) if setup.scene in WALLED_SCENES else None
        if self.room is None and self.custom.channels is None:
            self.user = np.asarray(model.user)
            self.receivers = np.concatenate([np.asarray(station.antennas) for station in model.stations])
            self.height = 0.0 if model.grid is None else model.grid.z
            scene.require_clear(setup, self.height, np.concatenate([self.receivers, self.user]))
            self.direct = None if setup.echo_db is None else path_matrix(self.receivers, self.user, frequencies)

    def extras(self, rows: slice) -> Recording:
        """The background and the calibration of the station with these antennas."""
        calibration = background = None
        if self.chains is not None and self.setup.calibration:
            calibration = self.chains[None, rows].astype(np.complex64)
        if self.direct is not None and self.setup.geometry and not self.model.tracking_key:
            chains = 1 if self.chains is None else self.chains[rows, None]
            background = (self.direct[self.data_tones, rows] * chains).astype(np.complex64)
        return Recording(background=background, calibration=calibration)

    def unit_echo(self) -> Array:
        """The channel that a unit scatterer at the origin would make."""
        origin = np.array([[[0.0, 0.0, self.height]]])
        return scene.echo(self.receivers, self.user, origin, np.ones((1, 1)), self.frequencies)

    def channels(self, numbers: range) -> tuple[Array, dict[str, Array]]:
        """Complex64 (frames, tones, all antennas, user antennas), and the truth of the scene and the faults."""
        setup = self.setup
        if self.room is not None:
            channels, truth = self.room.channels(numbers)
        elif self.custom.channels is None:
            channels, truth = self._paths(numbers)
        else:
            channels, truth = scene.repeating(self.custom.channels, numbers).astype(complex), {}
        if setup.random_phase or setup.gain_db or setup.delay_s:
            response, drawn = faults.station_faults(setup, self.detuning, numbers)
            channels *= np.repeat(response, setup.antenna_counts, axis=-1)[..., None]
            truth |= drawn
        if self.chains is not None:
            channels *= self.chains[:, None]
        return channels.astype(np.complex64), truth

    def _paths(self, numbers: range) -> tuple[Array, dict[str, Array]]:
        """The echo of the scatterers, with any direct path."""
        positions, amplitudes = self.custom.scatterers(self.setup, self.model.grid, numbers)
        echo = scene.echo(self.receivers, self.user, positions, amplitudes, self.frequencies)
        if self.direct is not None and self.setup.echo_db is not None and amplitudes.any():
            wanted = mean_power(self.direct[None, self.data_tones]) * 10 ** (self.setup.echo_db / 10)
            power = mean_power(echo[:, self.data_tones])
            scale = np.sqrt(wanted / np.where(power > 0, power, 1))
            amplitudes, echo = amplitudes * scale[:, None], echo * each(scale, echo)
        absent = (amplitudes == 0) & (self.setup.scene == "points")
        truth = {
            "targets": np.where(absent[..., None], np.nan, positions[..., :2]),
            "amplitudes": amplitudes,
            "echo": echo[:, self.data_tones].astype(np.complex64),
        }
        return echo if self.direct is None else echo + self.direct, truth
