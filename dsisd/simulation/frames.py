"""Frames of Y_n = H_n X + N_n, as symbols, channel estimates or time samples."""

from dataclasses import dataclass, replace

import numpy as np

from dsisd.arrays import Array, each, energy
from dsisd.errors import InputError, LimitError
from dsisd.frame import FrameLayout
from dsisd.geometry import path_matrix
from dsisd.imaging.basis import antenna_slices
from dsisd.model import Model, Station
from dsisd.recording import Recording
from dsisd.simulation import faults, scene
from dsisd.simulation.draws import Stream, complex_normal, draw
from dsisd.simulation.room import Room
from dsisd.simulation.scene import OwnScene
from dsisd.simulation.setup import WALLED_SCENES, Setup
from dsisd.waveforms.ofdm import transmitter as burst

BLOCK_VALUES = 2**18  # frames are made this many samples at a time, which keeps the working arrays in cache
MOST_BYTES = 8 * 2**30  # of one call's frames


@dataclass(frozen=True, eq=False)
class Simulation:
    """A scenario, and its `truth`, with frames first:

    symbols         (frames, subcarriers, user antennas, data symbols); absent for channel estimates
    targets         (frames, scatterers, 2)
    amplitudes      (frames, scatterers)
    channels        (frames, subcarriers, all antennas, user antennas), with the direct path, faults and chains
    echo            as channels, of the scatterers alone; absent where channels were given
    paths, user     (frames, people, 2) and (frames, 2), in place of targets, in a room with walls
    noise_power     (frames, stations)
    phase, gain_db, delay_s        (frames, stations), if any of the three is simulated
    burst_start, carrier_offset    (frames, stations), in samples and tone spacings, for time samples
    times_s, packets               (frames), for Wi-Fi, with each packet's bytes in hexadecimal
    transport_blocks               (frames, users, bytes), for NR
    """

    model: Model
    recordings: dict[str, Recording]
    truth: dict[str, Array]

    @property
    def stored_truth(self) -> dict[str, Array]:
        """What goes in truth.npz: not the bulky channels, and no targets where there is no image of them to score."""
        left_out = {"channels", "echo"}
        if self.model.grid is None or np.size(self.truth.get("targets", ())) == 0:
            left_out |= {"targets", "amplitudes"}
        return {key: values for key, values in self.truth.items() if key not in left_out}


def _power(values: Array) -> Array:
    """The mean of |v|² in each frame."""
    return energy(values).astype(float) / values[0].size


class Link:
    """The parts of a setup that all frames share. Every station's antennas are stacked on one axis."""

    def __init__(self, setup: Setup, model: Model, frequencies: Array, own: OwnScene | None = None) -> None:
        """`frequencies` are those of every tone that is sent: under OFDM, data and then tracking."""
        self.setup, self.model, self.frequencies, self.own = setup, model, frequencies, own or OwnScene()
        self.rows = antenna_slices(list(setup.antenna_counts))
        self.data_tones = slice(model.subcarriers or len(frequencies))
        self.detuning = frequencies - frequencies[self.data_tones].mean()
        self.chains = faults.receive_chains(setup) if setup.calibration else None
        self.direct = self.own.backgrounds
        self.room = Room(setup, model, frequencies) if setup.scene in WALLED_SCENES else None
        if self.own.channels is None:
            self.user, self.receivers = (
                np.asarray(model.user),
                np.concatenate([np.asarray(node.antennas) for node in model.stations]),
            )
            self.height = 0.0 if model.grid is None else model.grid.z
            scene.require_clear(setup, self.height, np.concatenate([self.receivers, self.user]))
            self.direct = None if setup.echo_db is None else path_matrix(self.receivers, self.user, frequencies)

    def simulate(self, first_frame: int = 0) -> Simulation:
        if first_frame < 0:
            raise InputError(f"first_frame: expected a whole number of at least 0, found {first_frame}")
        setup = self.setup
        numbers = range(first_frame, first_frame + setup.frames)
        links = len(self.frequencies) * sum(setup.antenna_counts)
        columns = setup.user_antennas if setup.output == "channels" else setup.symbols
        size = 8 * (setup.frames * (links * (columns + 2 * setup.user_antennas) + 4 * setup.scatterers))
        size += 64 * links * setup.scatterers  # the path matrices of one frame
        if size > MOST_BYTES:
            raise LimitError(
                f"--frames: the limit is {MOST_BYTES / 2**30:g} GiB at a time, found {size / 2**30:,.1f} GiB; "
                "ask for fewer frames, symbols, subcarriers, antennas or scatterers"
            )
        step = max(1, BLOCK_VALUES // (links * max(columns, setup.scatterers)))
        received: list[Array] = []
        truths = []
        for start in range(0, setup.frames, step):
            stations, truth = self.frames(numbers[start : start + step])
            received = received or [np.empty((setup.frames, *values.shape[1:]), np.complex64) for values in stations]
            for whole, values in zip(received, stations, strict=True):
                whole[start : start + step] = values
            truths.append(truth)
        return Simulation(
            self.revealed_model(),
            {name: self.recording(index, received[index]) for index, name in enumerate(self.model.names)},
            {key: np.concatenate([truth[key] for truth in truths]) for key in truths[0]},
        )

    def as_symbols(self) -> "Link":
        """The same frames as clean tones, with no burst to find."""
        return Link(replace(self.setup, output="symbols"), self.model, self.frequencies, self.own)

    def revealed_model(self) -> Model:
        model = self.model if self.setup.output == "time" else self._without_burst()
        if self.setup.geometry:
            return model
        return replace(model, stations=tuple(map(Station, model.names)), user=None, grid=None)

    def recording(self, station: int, frames: Array) -> Recording:
        rows = self.rows[station]
        calibration = None if self.chains is None else self.chains[None, rows].astype(np.complex64)
        background = None
        if self.direct is not None and self.setup.geometry and not self.model.follows:
            chains = 1 if self.chains is None else self.chains[rows, None]
            background = (self.direct[self.data_tones, rows] * chains).astype(np.complex64)
        if self.setup.output == "channels":
            return Recording(channels=frames, background=background, calibration=calibration)
        return Recording(samples=frames, background=background, calibration=calibration)

    def frames(self, numbers: range) -> tuple[list[Array], dict[str, Array]]:
        """Each station's frames, and their truth."""
        setup, ofdm = self.setup, self.model.ofdm
        channels, truth = self.channels(numbers)
        truth["channels"] = channels[:, self.data_tones]
        if setup.output == "channels":
            clean = truth["channels"]
        else:
            sent, truth["symbols"] = self._symbols(numbers)
            clean = truth["channels"] @ sent[:, self.data_tones]
        truth["noise_power"] = self._noise_power(clean)
        if setup.output == "time":
            assert ofdm is not None
            turning = np.exp(1j * burst.drift(setup, ofdm, numbers)).astype(np.complex64)
            clean, arrivals = burst.time_samples(setup, ofdm, channels @ (sent * turning[:, None]), numbers)
            truth |= arrivals
        if setup.snr_db != np.inf:
            deviation = np.sqrt(np.repeat(truth["noise_power"], setup.antenna_counts, axis=1)).astype(np.float32)
            noise = complex_normal(setup.seed, Stream.NOISE, numbers, clean.shape[1:])
            noise *= deviation[:, :, None] if setup.output == "time" else deviation[:, None, :, None]
            clean = np.add(clean, noise, out=noise)
        return [clean[..., rows, :] for rows in self.rows], truth

    def _without_burst(self) -> Model:
        if self.model.ofdm is None:
            return self.model
        pilots = None if self.model.pilots is None else self.model.tone_pilots[self.data_tones]
        return replace(self.model, pilots=pilots, ofdm=None)

    def channels(self, numbers: range) -> tuple[Array, dict[str, Array]]:
        """Complex64 (frames, tones, all antennas, user antennas), and the truth of the scene and the faults."""
        setup = self.setup
        if self.room is not None:
            channels, truth = self.room.channels(numbers)
        elif self.own.channels is None:
            channels, truth = self._paths(numbers)
        else:
            channels, truth = scene.repeating(self.own.channels, numbers).astype(complex), {}
        if setup.random_phase or setup.gain_db or setup.delay_s:
            response, drawn = faults.station_faults(setup, self.detuning, numbers)
            channels *= np.repeat(response, setup.antenna_counts, axis=-1)[..., None]
            truth |= drawn
        if self.chains is not None:
            channels *= self.chains[:, None]
        return channels.astype(np.complex64), truth

    def _paths(self, numbers: range) -> tuple[Array, dict[str, Array]]:
        """The echo of the scatterers, with any direct path."""
        positions, amplitudes = self.own.scatterers(self.setup, self.model.grid, numbers)
        echo = scene.echo(self.receivers, self.user, positions, amplitudes, self.frequencies)
        if self.direct is not None and self.setup.echo_db is not None and amplitudes.any():
            wanted = _power(self.direct[None, self.data_tones]) * 10 ** (self.setup.echo_db / 10)
            power = _power(echo[:, self.data_tones])
            scale = np.sqrt(wanted / np.where(power > 0, power, 1))
            amplitudes, echo = amplitudes * scale[:, None], echo * each(scale, echo)
        absent = (amplitudes == 0) & (self.setup.scene == "points")
        truth = {
            "targets": np.where(absent[..., None], np.nan, positions[..., :2]),
            "amplitudes": amplitudes,
            "echo": echo[:, self.data_tones].astype(np.complex64),
        }
        return echo if self.direct is None else echo + self.direct, truth

    def _symbols(self, numbers: range) -> tuple[Array, Array]:
        """What leaves the antennas, (frames, tones, user antennas, symbols), and the data symbols within it."""
        setup, data_symbols = self.setup, self.setup.symbols - self.setup.pilot_symbols
        layout = FrameLayout.of(self.model, self.model.tone_pilots.shape[-1] + data_symbols)
        points = layout.constellation
        shape = (self.data_tones.stop, layout.streams, data_symbols)
        labels = draw(setup.seed, Stream.SYMBOLS, numbers, lambda rng: rng.random(shape, np.float32))
        data = points.symbols((labels * len(points.points)).astype(np.uint8))
        sent, data = layout.with_pilots(layout.with_tracking(data) * layout.turn), data * layout.turn
        if setup.distortion_db is not None:
            error = complex_normal(setup.seed, Stream.DISTORTION, numbers, sent.shape[1:])
            sent += 10 ** (setup.distortion_db / 20) * error * (sent != 0)  # a silent antenna adds none
        return sent, data

    def _noise_power(self, clean: Array) -> Array:
        """(frames, stations): the frame's mean signal power over the SNR, and then each station's extra."""
        setup = self.setup
        power = _power(clean)
        if setup.scene in ("empty", "points") and self.direct is None:
            # Nothing is received, so the level comes from what a unit scatterer at the origin would give.
            origin = np.array([[[0.0, 0.0, self.height]]])
            reference = scene.echo(self.receivers, self.user, origin, np.ones((1, 1)), self.frequencies)
            level = _power(reference) * (1 if setup.output == "channels" else setup.user_antennas)
            power = np.where(power > 0, power, level)
        extra_db = np.zeros(setup.stations)
        extra_db[: len(setup.extra_noise_db)] = setup.extra_noise_db
        return power[:, None] * 10 ** ((extra_db - setup.snr_db) / 10)
