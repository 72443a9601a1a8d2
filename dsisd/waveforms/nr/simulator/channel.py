"""A simulated station's continuous recording: fading, its own oscillator and start, a DC offset and noise.

Times are seconds from the start of the run's first slot. CFO is carrier frequency offset.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from dsisd.arrays import Array, phasors
from dsisd.errors import require
from dsisd.geometry import LIGHT_SPEED
from dsisd.simulation.draws import Stream
from dsisd.simulation.fading import Fading, Rays
from dsisd.waveforms.nr.tables import PREFIX

USER_ANTENNAS = 4
USER_PPM = 0.03  # the largest error of a user's carrier
TIMING_ERROR = 0.1  # the largest, in cyclic prefixes
DC_OFFSET_DB = -15.0  # against a user who fills the carrier
INTERPOLATION_ERROR = 3e-3  # of the channel's amplitude within a slot
FILTER_TAIL = 0.25  # symbols
BLOCK = 2**15  # samples that are made at a time


class Carrier(NamedTuple):
    centre_hz: float
    band_hz: float
    spacing_hz: float
    rate: float  # samples a second, as senders make them


class Burst(NamedTuple):
    """One sender's samples in one slot."""

    sender: int  # its index among the cell's
    samples: Array  # (layers, time)


class Air(Protocol):
    """What the cell sends."""

    def slots(self, start_s: float, stop_s: float) -> range:
        """The slots that lie in this time, wholly or in part."""

    def start_s(self, slot: int) -> float: ...

    def bursts(self, slot: int) -> Sequence[Burst]: ...


@dataclass(frozen=True)
class Radio:
    """One station. `noise_power` is that of a resource element, where a user's power is 1."""

    index: int
    antennas: int
    noise_power: float
    rate: float  # samples a second, by its own clock
    ppm: float  # its oscillator's error, which moves its carrier and its sample clock
    early_s: float

    def sample_at(self, seconds: Array | float) -> Array:
        return np.asarray((seconds + self.early_s) * self.rate * (1 + 1e-6 * self.ppm))

    def time_at(self, sample: int) -> float:
        return sample / (self.rate * (1 + 1e-6 * self.ppm)) - self.early_s

    def cfo_hz(self, carrier: Carrier) -> float:
        return -1e-6 * self.ppm * carrier.centre_hz


class CellChannel:
    """The paths from every sender to one station."""

    def __init__(self, seed: int, carrier: Carrier, fading: Fading, radio: Radio) -> None:
        self._seed, self._carrier, self._fading, self.radio = seed, carrier, fading, radio
        self._path = lru_cache(256)(self._draw_path)
        self._doppler_hz = carrier.centre_hz * (max(fading.speed_m_s) / LIGHT_SPEED + 1e-6 * USER_PPM)
        expected = f"speeds whose Doppler shift is below the subcarrier spacing, {carrier.spacing_hz:,.0f} Hz"
        require(self._doppler_hz < carrier.spacing_hz, "", expected, f"{self._doppler_hz:,.0f} Hz")
        self._delays = self._path(0)[0].delays  # They are the same for every sender.
        # A slot's echoes and the filter's tails last this long, on either side.
        self.reach_s = abs(self._delays).max() + (TIMING_ERROR * PREFIX + FILTER_TAIL) / carrier.spacing_hz
        self._waves = lru_cache(2)(self._filtered_waves)

    def response(self, sender: int, layers: int, seconds: float, tones: Array) -> Array:
        """The channel (tones, layers, antennas) at one instant, without the sender's timing error."""
        taps = self._taps(sender, layers, np.array([seconds]))[0]
        return np.tensordot(phasors(np.outer(-tones, self._delays)), taps, 1)

    def receive(self, start_s: float, bursts: Sequence[Burst]) -> tuple[int, Array]:
        """One slot's first index in the recording, and its samples (antennas, time), which overlap its neighbours'.

        The channel is a polynomial in time through its true values at a few instants, which include the slot's ends.
        Each term is one convolution, by FFTs whose sizes convert the sample rate. The clock's error is a moving delay.
        """
        radio, rate, length = self.radio, self._carrier.rate, bursts[0].samples.shape[1]
        size = 128 * fft.next_fast_len(math.ceil((length + 2 * self.reach_s * rate) / 128), real=True)
        out_size, first = round(size * radio.rate / rate), int(radio.sample_at(start_s - self.reach_s))

        def lags(at: Array) -> Array:
            """The seconds by which the FFTs would put these samples of the slot too early."""
            return (radio.sample_at(start_s + at / rate) - first - at * out_size / size) * size / (out_size * rate)

        drift = self._carrier.band_hz / 2 * np.ptp(lags(np.array([0, length])))
        nodes, weights = _interpolation(length, _nodes_for(self._doppler_hz * length / rate + drift))
        bins, waves = self._waves(size, out_size)
        spectrum = np.zeros((radio.antennas, len(bins)), np.complex64)
        for sender, samples in bursts:
            terms = fft.fft(samples * weights[:, None], size)[..., bins]
            terms *= phasors(np.outer(lags(nodes) + self._path(sender)[1], -rate / size * bins))[:, None]
            taps = self._taps(sender, len(samples), start_s + nodes / rate).transpose(0, 2, 3, 1)
            for term, own in zip(terms.reshape(-1, len(bins)), taps.reshape(-1, *taps.shape[2:]), strict=True):
                spectrum += own @ waves * term
        whole = np.zeros((radio.antennas, out_size), np.complex64)
        whole[:, bins] = spectrum
        return first, fft.ifft(whole, overwrite_x=True)

    def _draw_path(self, sender: int) -> tuple[Rays, float, float]:
        """The rays, the timing error in seconds, and the CFO in hertz, which is the same at every station."""
        random, carrier = np.random.default_rng([self._seed, Stream.FADING, sender, self.radio.index]), self._carrier
        rays = self._fading.rays(random, (self.radio.index, sender), (USER_ANTENNAS, self.radio.antennas))
        ppm = np.random.default_rng([self._seed, Stream.CLOCK, sender]).uniform(-USER_PPM, USER_PPM)
        return rays, random.uniform(-1, 1) * TIMING_ERROR * PREFIX / carrier.spacing_hz, 1e-6 * ppm * carrier.centre_hz

    def _taps(self, sender: int, layers: int, seconds: Array) -> Array:
        """(times, taps, layers, antennas), for layers that share unit power."""
        rays, _, cfo_hz = self._path(sender)
        taps = rays.taps(seconds * self._carrier.centre_hz / LIGHT_SPEED, "f8")[:, :, :layers]
        gains = np.outer(phasors(cfo_hz * seconds), (rays.powers * USER_ANTENNAS / layers) ** 0.5)
        return (taps * gains[..., None, None]).astype(np.complex64)

    def _filtered_waves(self, size: int, out_size: int) -> tuple[Array, Array]:
        """The bins that both FFTs have, and each tap's response (taps, bins) behind the station's low-pass filter."""
        bins, step = np.arange(min(size, out_size)) - min(size, out_size) // 2, self._carrier.rate / size
        transition = max(len(bins) - self._carrier.band_hz / step, 1) / 2
        taper = np.sin(np.pi / 2 * np.minimum((len(bins) / 2 + 0.5 - abs(bins)) / transition, 1)) ** 2
        return bins, phasors(np.outer(self._delays, -step * bins)) * (taper * out_size / size).astype(np.float32)


class Recorder:
    """Makes any stretch of a station's recording, so that none has to be held whole."""

    def __init__(self, seed: int, carrier: Carrier, channel: CellChannel, air: Air, gain: float) -> None:
        radio = channel.radio
        self._seed, self._radio, self._air, self._gain = seed, radio, air, np.float32(gain)
        self._reach_s, self._cycles = channel.reach_s, radio.cfo_hz(carrier) / radio.rate / (1 + 1e-6 * radio.ppm)
        self._turns = phasors(self._cycles * np.arange(BLOCK))
        self._deviation = np.float32((radio.noise_power * radio.rate / carrier.rate / 2) ** 0.5)
        phases = np.random.default_rng([seed, Stream.CHAINS, radio.index]).random((radio.antennas, 1))
        self._dc_offset = phasors(phases) * (10 ** (DC_OFFSET_DB / 10) * carrier.band_hz / carrier.rate) ** 0.5
        self._channel, self._slot, self._block = channel, lru_cache(4)(self._make_slot), lru_cache(1)(self._make_block)

    def read(self, start: int, stop: int) -> Array:
        """The samples (time, antennas)."""
        blocks = [self._block(number) for number in range(start // BLOCK, (stop - 1) // BLOCK + 1)]
        return np.concatenate(blocks)[start % BLOCK :][: stop - start]

    def _make_slot(self, slot: int) -> tuple[int, Array] | None:
        return self._channel.receive(self._air.start_s(slot), bursts) if (bursts := self._air.bursts(slot)) else None

    def _make_block(self, number: int) -> Array:
        radio, start = self._radio, number * BLOCK
        samples = np.zeros((radio.antennas, BLOCK), np.complex64)
        slots = self._air.slots(radio.time_at(start) - self._reach_s, radio.time_at(start + BLOCK) + self._reach_s)
        for first, heard in filter(None, map(self._slot, slots)):
            part = heard[:, max(start - first, 0) : max(start + BLOCK - first, 0)]
            samples[:, max(first - start, 0) :][:, : part.shape[1]] += part
        samples *= self._turns * phasors(np.array([self._cycles * start]))
        random = np.random.default_rng([self._seed, Stream.NOISE, radio.index, number])
        samples += random.standard_normal((radio.antennas, 2 * BLOCK), np.float32).view(np.complex64) * self._deviation
        return ((samples + self._dc_offset) * self._gain).T


def _nodes_for(cycles: float) -> int:
    """How many Chebyshev nodes interpolate a phasor that turns by this much."""
    return next(n for n in count(2) if 4 * (np.pi * cycles / 2) ** n / math.factorial(n) < INTERPOLATION_ERROR)


@lru_cache(8)
def _interpolation(length: int, nodes: int) -> tuple[Array, Array]:
    """Chebyshev nodes from 0 to `length`, and each one's Lagrange polynomial at the samples, (nodes, length)."""
    places, basis = np.polynomial.chebyshev.chebpts2(nodes), np.polynomial.chebyshev.chebvander
    weights = basis(np.linspace(-1, 1, length, endpoint=False), nodes - 1) @ np.linalg.inv(basis(places, nodes - 1))
    return (places + 1) * length / 2, np.ascontiguousarray(weights.T, np.float32)
