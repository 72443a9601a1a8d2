"""A station's part in tracking: from its channel estimates to small maps of the echo's power.

A map's axes are the rate at which an echo's path grows, which is the Doppler shift in metres a second, and the beams.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from dsisd.arrays import Array, adjoint, phasors, squared
from dsisd.errors import require
from dsisd.geometry import LIGHT_SPEED
from dsisd.model import Model
from dsisd.tracking.background import DirectPath, aligned, self_reference
from dsisd.tracking.beams import MOST_BEAMS, Beams

STEP_S = 0.05  # between maps
RATES = np.linspace(-3.5, 3.5, 29)  # metres a second
STILL = len(RATES) // 2  # This row would be empty, so it holds what has come to rest in the last seconds.
MOVING_DB = 4.0  # A level of motion above this is more than noise gives.
MEMORY_S, MOST_WEIGHT = 2.0, 0.3  # of the background's running mean
# The Doppler window lasts as long as 1 m/s takes to cover so many wavelengths, but has limits in time and in packets.
WINDOW_WAVELENGTHS, LONGEST_WINDOW_S = 2.6, 0.4
FEWEST_PACKETS, MOST_PACKETS, LONGEST_SPAN_S = 4, 1024, 1.5
NOISE_QUANTILE, NOISE_DEVIATIONS = 0.2, -0.84  # The second is where the first lies in a normal distribution.
TAPER = 1.0
SPARE = 1.5
ROUNDING = 1e-11  # the least noise, as a share of the background's power
STEPS_PER_DB, RANGE_DB = 1.5, 25.0  # Powers are sent in whole steps, and no further below each rate's peak.


def doppler_hz(carrier_hz: float) -> Array:
    """The spectrogram's Doppler shifts, rising. A path that shrinks has a positive shift."""
    return RATES * carrier_hz / LIGHT_SPEED


@dataclass(frozen=True, eq=False)
class Map:
    """What one station sees at one time. Powers are over the noise's."""

    power: Array  # (rates, beams)
    spectrum: Array  # (rates,), as a mean over delays and antennas
    looks: float  # how many independent powers each value of `power` is the mean of
    age: float  # seconds since the middle of the window
    wavelength: float
    interval: float  # seconds between its packets
    change: float  # the power of the moving echo over that of the background
    direct_share: float  # the direct path's share of the background's power, or 1 where the array is unknown


def motion_db(seen: Map) -> float:
    """The level of motion: the mean power at all rates but zero, over the noise's."""
    return float(10 * np.log10((seen.spectrum.sum() - seen.spectrum[STILL]) / (len(RATES) - 1) + 1e-3))


_NUMBERS = [each.name for each in fields(Map)][2:]


@dataclass(frozen=True, eq=False)
class Maps:
    """One station's maps for a batch."""

    by_frame: dict[int, Map]  # by the frame's row in the batch
    drifts: Array  # (frames, 3): the phase, the gain in decibels and the delay in seconds of each frame's last packet
    centres: Array  # of the beams
    frequencies: Array  # empty where the scenario lists them

    def packed(self) -> dict[str, Array]:
        maps = self.by_frame.values()
        shape = len(maps), len(RATES), len(self.centres) + 1
        powers = np.reshape([np.column_stack([each.spectrum, each.power]) for each in maps], shape)
        decibels = 10 * np.log10(powers.clip(0.1)) + 10
        decibels[..., 1:] = np.maximum(decibels[..., 1:], decibels[..., 1:].max(axis=2, keepdims=True) - RANGE_DB)
        steps = np.rint(STEPS_PER_DB * decibels).clip(0, 255).astype(np.uint8)
        numbers = [[getattr(each, name) for name in _NUMBERS] for each in maps]
        return {
            "rows": np.array(list(self.by_frame), np.int64),
            "power": np.frombuffer(zlib.compress(steps.tobytes(), 1), np.uint8),
            "numbers": np.array(numbers, np.float32).reshape(-1, len(_NUMBERS)),
            "drifts": self.drifts.astype(np.float32),
            "centres": self.centres.astype(np.uint16),
            "frequencies": self.frequencies,
        }

    @classmethod
    def unpacked(cls, arrays: Mapping[str, Array]) -> "Maps":
        rows, centres = arrays["rows"].tolist(), arrays["centres"].astype(int)
        require(0 < len(centres) <= MOST_BEAMS, "maps", f"1 to {MOST_BEAMS} beams", len(centres))
        shape = len(rows), len(RATES), len(centres) + 1
        steps = zlib.decompressobj().decompress(arrays["power"].tobytes(), int(np.prod(shape)) + 1)
        require(len(steps) == np.prod(shape), "maps", f"powers of the shape {shape}", f"{len(steps)} of them")
        levels = (10 ** (np.arange(256) / STEPS_PER_DB / 10 - 1)).astype(np.float32)
        powers = levels[np.frombuffer(steps, np.uint8).reshape(shape)]
        parts = zip(rows, powers, arrays["numbers"].tolist(), strict=True)
        by_frame = {row: Map(power[:, 1:], power[:, 0], *numbers) for row, power, numbers in parts}
        return cls(by_frame, arrays["drifts"], centres, arrays["frequencies"])


@dataclass(eq=False)
class _State:
    """The packets of the Doppler window. The first `taken` are aligned, and the rest wait for the next map."""

    packets: Array
    times: Array
    background: Array  # It has the phase and the delay of the first packet, and unit power.
    taken: int = 0
    blocks: int = 0  # how many times the background has been updated
    step: float = -1e18  # the time of the last map, in whole steps


class Mapper:
    """It keeps no state of its own, so batches can be repeated, and their size does not change a map."""

    def __init__(self, model: Model, name: str, frequencies: Array) -> None:
        self._beams, bandwidth = Beams(model, name, frequencies), np.ptp(frequencies) or 1.0
        self._offsets, self._seconds_per_delay = (frequencies - frequencies.mean()) / bandwidth, 0.5 / np.pi / bandwidth
        self._own_frequencies = frequencies[:0] if np.array_equal(frequencies, model.frequencies) else frequencies  # type: ignore[arg-type]
        self._window = min(WINDOW_WAVELENGTHS * self._beams.wavelength, LONGEST_WINDOW_S)
        self._direct = None
        if self._beams.has_angle:
            antennas = np.asarray(model.station(name).antennas)
            self._direct = DirectPath(antennas, np.asarray(model.user), frequencies, self._offsets)

    def maps(
        self, channels: Array, times: Array, frame_times: Array, state: Mapping[str, Array]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the packed `Maps` of a batch, and the state for the next. `state` is empty at first.

        `channels` is (packets, tones, antennas, user antennas), and a packet of zeros was not heard. A packet belongs
        to the first frame whose time is not before its own. A map is made at the first frame of each step.
        """
        heard = np.flatnonzero(channels.any(axis=(1, 2, 3)))
        owners = heard if np.array_equal(times, frame_times) else np.searchsorted(frame_times, times[heard])
        held = _restored(state, channels)
        steps = np.floor(frame_times / STEP_S + 1e-4)
        due = np.flatnonzero(np.diff(steps, prepend=held.step) > 0).tolist()
        by_frame, drifts, first = {}, np.zeros((len(frame_times), 3)), 0
        for row in [*due, len(frame_times)]:
            last = int(np.searchsorted(owners, row, "right"))
            if len(new := heard[first:last]):
                held.packets = np.concatenate([held.packets, channels[new].astype(np.complex64)])
                held.times = np.concatenate([held.times, times[new]])
            if len(held.times) > held.taken:
                drift = self._align(held, keeps=row < len(frame_times))
                drifts[owners[first:last].clip(None, len(drifts) - 1)] = drift[len(drift) - len(new) :]
            if row < len(frame_times):
                held.step = steps[row]
                if (made := self._map(held, frame_times[row])) is not None:
                    by_frame[row] = made
            first = last
        held.taken = max(held.taken - max(len(held.times) - MOST_PACKETS, 0), 0)
        held.packets, held.times = held.packets[-MOST_PACKETS:], held.times[-MOST_PACKETS:]
        after = {key: np.asarray(value) for key, value in vars(held).items()}
        return Maps(by_frame, drifts, self._beams.centres, self._own_frequencies).packed(), after

    def _align(self, held: _State, keeps: bool) -> Array:
        """Return the drift of the waiting packets. If it `keeps` them, they also update the background."""
        waiting = held.packets[held.taken :]
        background = (
            held.background if held.blocks else waiting[0] / np.sqrt(squared(waiting[0].astype(complex)).mean())
        )
        packets, gains, delays = aligned(waiting, background.astype(np.complex64), self._offsets)
        if keeps:
            seconds = held.times[-1] - held.times[max(held.taken - 1, 0)]
            weight = max(1 / (held.blocks + 1), min(seconds / MEMORY_S, MOST_WEIGHT))
            held.background = (background + weight * (packets.mean(axis=0) - background)).astype(np.complex64)
            held.packets = np.concatenate([held.packets[: held.taken], packets])
            held.taken, held.blocks = len(held.times), held.blocks + 1
        return np.column_stack([np.angle(gains), 20 * np.log10(abs(gains)), delays * self._seconds_per_delay])

    def _map(self, held: _State, now: float) -> Map | None:
        ages = now - held.times
        count = min(max(np.count_nonzero(ages < self._window), FEWEST_PACKETS), MOST_PACKETS, len(ages))
        held.packets, held.times, ages = (each[len(ages) - count :] for each in (held.packets, held.times, ages))
        held.taken = count
        if count < FEWEST_PACKETS or ages[-1] > self._window / 2 or not 0 < ages[0] - ages[-1] < LONGEST_SPAN_S:
            return None
        interval = (ages[0] - ages[-1]) / (count - 1)
        taper = np.sin(np.pi * (0.04 + ages / max(self._window, ages[0] + interval / 2)) / 1.08) ** TAPER
        taper /= taper.sum()
        # This is a Fourier transform at the packets' true times, with the window's mean taken out.
        transform = phasors(-np.outer(RATES, ages) / self._beams.wavelength) * taper
        transform -= transform.sum(axis=1, keepdims=True) * taper
        is_passed = squared(transform).sum(axis=1) >= 0.7 * squared(transform).sum(axis=1).max()
        transform[STILL] = taper
        reference, share = (
            self._direct.reference(held.background) if self._direct else (self_reference(held.background), 1)
        )
        echoes = (held.packets - held.background) * reference.astype(np.complex64)
        by_delay = adjoint(self._beams.delay_basis) @ echoes.reshape(count, len(self._offsets), -1)
        spectrum = transform.astype(np.complex64) @ by_delay.reshape(count, -1)
        spectrum = spectrum.reshape(len(RATES), -1, *echoes.shape[2:])
        powers = squared(spectrum).mean(axis=(2, 3))
        noise = _noise(powers[is_passed], echoes[0, 0].size)
        if (spare := echoes[0].size - by_delay[0].size) and self._direct:
            # An echo may fill all rates, but not the delays that no path in the room has.
            outside = echoes.reshape(count, len(self._offsets), -1) - self._beams.delay_basis @ by_delay
            noise = min(noise, SPARE * np.var(outside, axis=0).sum() / spare * (taper @ taper))
        noise = max(noise, ROUNDING)
        power, looks = self._beams.power(spectrum)
        moving = by_delay - np.tensordot(taper.astype(np.float32), by_delay, 1)
        change = squared(moving).sum() / count / squared(held.background).sum()
        return Map(
            power / noise,
            powers.mean(axis=1) / noise,
            looks,
            taper @ ages,
            self._beams.wavelength,
            interval,
            change,
            share,
        )


def _restored(state: Mapping[str, Array], channels: Array) -> _State:
    shape = channels.shape[1:]
    if not state or state["packets"].shape[1:] != shape:
        return _State(np.zeros((0, *shape), np.complex64), np.zeros(0), np.zeros(shape, np.complex64))
    return _State(
        **{key: values.item() if key in ("taken", "blocks", "step") else values for key, values in state.items()}
    )  # type: ignore[arg-type]


def _noise(powers: Array, looks: int) -> float:
    """The noise's power from a low quantile of means of so many looks, by the Wilson-Hilferty approximation."""
    quantile = np.partition(powers.ravel(), rank := int(NOISE_QUANTILE * powers.size))[rank]
    return float(quantile / (1 - 1 / (9 * looks) + NOISE_DEVIATIONS / (3 * looks**0.5)) ** 3)
