"""Differential coding on a link: both ends keep the same state, so `weighted` quantises only changes."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from dsisd import linear
from dsisd.arrays import Array, diagonal, each, energy, plus_diagonal
from dsisd.methods.common.station import StationFrames
from dsisd.phy.codec import Signal
from dsisd.protocol.messages import ChannelEstimate


class DifferentialCodec:
    """Keeps each station's channel as last sent in either direction, its noise, and the last decisions."""

    def __init__(self, bits: int | None, real: bool, precise: bool) -> None:
        self._bits, self._channel_bits = (max(bits, 8), None) if precise and bits else (bits, bits)
        self._clips = not precise  # A wrong decision leaves a large value, which the detector needs whole.
        self._real = real
        self.channels: dict[str, Array] = {}
        self.noise: dict[str, Array] = {}
        self.symbols: Array | None = None

    def write_channel(self, station: str, channel: Array, exact: bool = False) -> Signal:
        if self._channel_bits is None or exact:
            return Signal(channel)
        return Signal.encode(channel - self.channels.get(station, 0), self._channel_bits, scaled_axes=1)

    def read_channel(self, station: str, signal: Signal) -> Array:
        self.channels[station] = self._value(station, signal)
        return self.channels[station]

    def write_estimate(self, estimate: ChannelEstimate) -> ChannelEstimate:
        """Quantise a channel estimate, and add the quantiser's error to its variance."""
        if self._channel_bits is None:
            return estimate
        exact = np.asarray(estimate.channel.values)
        signal, levels = self.write_channel(estimate.station, exact), estimate.levels.copy()
        levels[:, 2] += energy(self._value(estimate.station, signal) - exact) / exact[0].size
        return replace(estimate, channel=signal, levels=levels)

    def read_estimate(self, estimate: ChannelEstimate) -> ChannelEstimate:
        self.noise[estimate.station] = estimate.levels[:, 1]
        return replace(estimate, channel=Signal(self.read_channel(estimate.station, estimate.channel)))

    def matched_filter(self, station: StationFrames) -> Array:
        """Z_n = H_n^H Y_n / σ_n²."""
        channel = self.channels[station.name]
        return station.matched(channel * each(1 / self.noise[station.name], channel), self._real)

    def gram(self, stations: Iterable[str]) -> Array:
        """G = Σ H_n^H H_n / σ_n²."""
        parts = [self.channels[name] * each(self.noise[name] ** -0.5, self.channels[name]) for name in stations]
        return linear.gram(np.concatenate(parts, axis=2), self._real)

    def write_matched(self, stations: Iterable[str], matched: Array) -> Signal:
        """Quantise Z as L⁻¹(Z − GX), with G = L L^H. Once X is decided, that is little more than white noise."""
        if self._bits is None:
            return Signal(matched)
        factor, expected = self._prediction(stations)
        return Signal.encode(linear.product(np.linalg.inv(factor), matched - expected), self._bits, 3, self._clips)

    def read_matched(self, stations: Iterable[str], signal: Signal) -> Array:
        if signal.change is None:
            return signal.decode()
        factor, expected = self._prediction(stations)
        change = signal.decode()
        return (linear.product(factor, change) + expected).astype(change.dtype)

    def _prediction(self, stations: Iterable[str]) -> tuple[Array, Array | int]:
        # Cholesky's factor is unique, so two hosts agree on it; eigenvectors might differ in sign.
        gram = self.gram(sorted(stations))
        factor = np.linalg.cholesky(plus_diagonal(gram, 1e-4 * diagonal(gram).max(axis=-1, keepdims=True) + 1e-12))
        if self.symbols is None:
            return factor, 0
        return factor, linear.product(gram, self.symbols)

    def _value(self, station: str, signal: Signal) -> Array:
        return signal.decode() if signal.change is None else self.channels.get(station, 0) + signal.decode()
