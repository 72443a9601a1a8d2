"""A station's part in tracking: from its channel estimates to a map in each step of time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, adjoint, phasors, squared
from dsisd.model import Model
from dsisd.phy.delay import scaled_offsets
from dsisd.tracking.background import DirectPath, aligned, self_reference
from dsisd.tracking.beams import Beams
from dsisd.tracking.maps import RATES, STEP_S, STILL, Map, Maps

MEMORY_S, MOST_WEIGHT = 2.0, 0.3  # of the background's running mean
# The Doppler window lasts as long as 1 m/s takes to cover so many wavelengths, but has limits in time and in packets.
WINDOW_WAVELENGTHS, LONGEST_WINDOW_S = 3.4, 0.35
FEWEST_PACKETS, MOST_PACKETS, LONGEST_SPAN_S = 4, 1024, 1.5
# The usual interval between packets is measured over the first time, in which one gap counts as the second at most.
GAPS_OVER_S, LONGEST_GAP_S = 2.0, 0.3
NOISE_QUANTILE, NOISE_DEVIATIONS = 0.2, -0.84  # The second is where the first lies in a normal distribution.
PASSED = 0.7  # Removing the mean notches the low rates, so noise is measured only where the gain is over this.
SPARE_NOISE = 1.5  # The noise is taken to be at most so many times what the delays with no echo hold.
ROUNDING = 1e-11  # the least noise, as a share of the background's power


@dataclass(eq=False)
class _State:
    """The packets of the Doppler window. The first `taken` are aligned, and the rest wait for the next map."""

    packets: Array
    times: Array
    background: Array  # It has the phase and the delay of the first packet, and unit power.
    gaps: Array  # between the packets of the last few seconds
    taken: int = 0
    blocks: int = 0  # how many times the background has been updated
    step: float = -1e18  # the time of the last map, in whole steps

    def keep_last(self, count: int) -> None:
        self.taken = max(self.taken - max(len(self.times) - count, 0), 0)
        self.packets, self.times = self.packets[-count:], self.times[-count:]


class Mapper:
    """It keeps no state of its own, so batches can be repeated, and their size does not change a map."""

    def __init__(self, model: Model, name: str, frequencies: Array) -> None:
        self._beams, self._offsets = Beams(model, name, frequencies), scaled_offsets(frequencies)
        self._seconds_per_delay = 0.5 / np.pi / (np.ptp(frequencies) or 1.0)
        self._own_frequencies = frequencies[:0] if frequencies is model.frequencies else frequencies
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
        held = _restored(state, channels.shape[1:])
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
        held.keep_last(MOST_PACKETS)
        after = {key: np.asarray(value) for key, value in vars(held).items()}
        return Maps(by_frame, drifts, self._beams.centres, self._own_frequencies).packed(), after

    def _align(self, held: _State, keeps: bool) -> Array:
        """Return the drift of the waiting packets. If it `keeps` them, they also update the background."""
        waiting, background = held.packets[held.taken :], held.background
        if not held.blocks:
            background = waiting[0] / np.sqrt(squared(waiting[0].astype(complex)).mean())
        packets, gains, delays = aligned(waiting, background.astype(np.complex64), self._offsets)
        if keeps:
            seconds = held.times[-1] - held.times[max(held.taken - 1, 0)]
            weight = max(1 / (held.blocks + 1), min(seconds / MEMORY_S, MOST_WEIGHT))
            held.background = (background + weight * (packets.mean(axis=0) - background)).astype(np.complex64)
            held.packets = np.concatenate([held.packets[: held.taken], packets])
            gaps = np.append(held.gaps, np.diff(held.times[max(held.taken - 1, 0) :]))[-MOST_PACKETS:]
            held.gaps = gaps[np.cumsum(gaps.clip(max=LONGEST_GAP_S)[::-1])[::-1] <= GAPS_OVER_S].astype(np.float32)
            held.taken, held.blocks = len(held.times), held.blocks + 1
        return np.column_stack([np.angle(gains), 20 * np.log10(abs(gains)), delays * self._seconds_per_delay])

    def _map(self, held: _State, now: float) -> Map | None:
        """Drop the packets that have left the window, and map the rest, unless they are too few or too old."""
        recent = int(np.count_nonzero(now - held.times < self._window))
        held.keep_last(min(max(recent, FEWEST_PACKETS), MOST_PACKETS))
        ages, wavelength = now - held.times, self._beams.wavelength
        if len(ages) < FEWEST_PACKETS or ages[-1] > self._window / 2 or ages[0] == ages[-1]:
            return None
        interval = _usual_gap(held.gaps)
        reference, share = self._reference(held.background)
        if ages[0] > LONGEST_SPAN_S:  # An empty map still reports the interval, for `slow_packets`.
            blank = np.zeros((len(RATES), len(self._beams.centres)))
            return Map(blank, np.ones(len(RATES)), 1, 0.0, wavelength, interval, 0.0, share)
        # The sine window is a little wider than the packets' span, so that the first and the last still count.
        span = max(self._window, ages[0] + (ages[0] - ages[-1]) / len(ages) / 2)
        taper = np.sin(np.pi * (0.04 + ages / span) / 1.08).astype(np.float32)
        taper /= taper.sum()
        echoes = ((held.packets - held.background) * reference).reshape(len(ages), len(self._offsets), -1)
        by_delay = adjoint(self._beams.delay_basis) @ echoes
        transform = _doppler_transform(ages, taper, wavelength)
        spectrum = np.tensordot(transform, by_delay, 1).reshape(len(RATES), -1, *held.background.shape[1:])
        powers = squared(spectrum).mean(axis=(2, 3))
        gains = np.delete(squared(transform).sum(axis=1), STILL)
        noise = _noise(np.delete(powers, STILL, axis=0)[gains >= PASSED * gains.max()], echoes.shape[2])
        if self._direct and (spare := echoes[0].size - by_delay[0].size):
            # An echo may fill all rates, but not the delays that no path in the room has.
            outside = np.var(echoes - self._beams.delay_basis @ by_delay, axis=0).sum() / spare
            noise = min(noise, SPARE_NOISE * float(outside * (taper @ taper)))
        noise, (power, looks) = max(noise, ROUNDING), self._beams.power(spectrum)
        change = float(np.var(by_delay, axis=0).sum() / squared(held.background).sum())
        age = float(taper @ ages)
        return Map(power / noise, powers.mean(axis=1) / noise, looks, age, wavelength, interval, change, share)

    def _reference(self, background: Array) -> tuple[Array, float]:
        """The factors that calibrate an echo, and the direct path's share of the background."""
        factors, share = self._direct.reference(background) if self._direct else (self_reference(background), 1.0)
        return factors.astype(np.complex64), share


def _doppler_transform(ages: Array, taper: Array, wavelength: float) -> Array:
    """A Fourier transform at the packets' true times, (rates, packets). Only the row STILL keeps the window's mean."""
    transform = phasors(-np.outer(RATES, ages) / wavelength) * taper
    transform -= transform.sum(axis=1, keepdims=True) * taper
    transform[STILL] = taper
    return transform


def _usual_gap(gaps: Array) -> float:
    """The median over time, and not over packets. So bursts count as slow, and one long gap does not."""
    ordered = np.sort(gaps)
    passed = np.cumsum(ordered.clip(max=LONGEST_GAP_S))
    return float(ordered[np.searchsorted(passed, passed[-1] / 2)])


def _restored(state: Mapping[str, Array], shape: tuple[int, ...]) -> _State:
    if not state or state["packets"].shape[1:] != shape:
        return _State(np.zeros((0, *shape), np.complex64), np.zeros(0), np.zeros(shape, np.complex64), np.zeros(0))
    counts = int(state["taken"]), int(state["blocks"])
    return _State(state["packets"], state["times"], state["background"], state["gaps"], *counts, float(state["step"]))


def _noise(powers: Array, looks: int) -> float:
    """The noise's power from a low quantile of means of so many looks, by the Wilson-Hilferty approximation."""
    quantile = np.partition(powers.ravel(), rank := int(NOISE_QUANTILE * powers.size))[rank]
    return float(quantile / (1 - 1 / (9 * looks) + NOISE_DEVIATIONS / (3 * looks**0.5)) ** 3)
