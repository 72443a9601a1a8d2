"""The root's view of a batch: every station's channel estimate in one scale, aligned and fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsisd.arrays import Array, each, squared, weighted_mean
from dsisd.detection.shrinkage import shrink
from dsisd.frame import FrameLayout
from dsisd.imaging.alignment import Alignment, align
from dsisd.imaging.basis import antenna_slices
from dsisd.imaging.fit import EchoFit, fit_echo
from dsisd.imaging.spectrum import MOST_EXPONENT
from dsisd.methods.common.node import Node
from dsisd.methods.common.station import NOISE_FLOOR, can_measure_noise
from dsisd.protocol.messages import ChannelEstimate
from dsisd.protocol.program import Batch, ProtocolError


def group_mean(values: Array, heard: Array, numbers: Array, size: int) -> Array:
    """Each frame's value replaced by the mean over the `heard` frames of its group: those that share `number // size`.

    `heard` covers the leading axes of `values`. A group in which nothing was heard keeps its plain mean.
    """
    if size == 1:
        return values
    _, starts, members = np.unique(numbers // size, return_index=True, return_counts=True)
    counted = heard | ~np.repeat(np.logical_or.reduceat(heard, starts), members, axis=0)
    sums = np.add.reduceat(values * each(counted, values), starts)
    return np.repeat(sums / each(np.add.reduceat(counted, starts, dtype=int), sums), members, axis=0)


@dataclass(frozen=True, eq=False)
class StackedChannels:
    """Arrays have frames first. `estimate` and `variance` are in units of `scale`, a sample's rms."""

    node: Node
    layout: FrameLayout
    numbers: Array  # of the frames
    counts: list[int]  # each station's antennas
    scale: Array
    rms: Array  # (frames, stations), in the samples' unit
    noise: Array  # (frames, stations), in units of `rms`
    estimate: Array  # (frames, subcarriers, all antennas, user antennas)
    variance: Array  # (frames, stations)
    backgrounds: Array | None  # (subcarriers, all antennas, user antennas), in the samples' unit

    @classmethod
    def of(
        cls, node: Node, batch: Batch, entries: Sequence[ChannelEstimate], before: "StackedChannels | None" = None
    ) -> "StackedChannels":
        """Stack the stations' estimates. Backgrounds travel only with the first, and later come from `before`."""
        named = {entry.station: entry for entry in entries}
        if set(named) != set(node.model.names):
            raise ProtocolError(f"expected estimates from {', '.join(node.model.names)}, found {', '.join(named)}")
        entries = [named[name] for name in node.model.names]
        channels = [np.asarray(entry.channel.values) for entry in entries]
        counts = [channel.shape[2] for channel in channels]
        rms, noise, variance = np.stack([entry.levels for entry in entries], axis=2).astype(float).swapaxes(0, 1)
        scale = np.sqrt(weighted_mean(rms**2, counts))
        scale = group_mean(scale, scale > 0, batch.numbers, node.settings.average)
        scale = np.where(scale > 0, scale, 1)
        ratio = rms / scale[:, None]
        estimate = np.concatenate([part * each(ratio[:, n], part) for n, part in enumerate(channels)], axis=2)
        # A silent station has no noise, yet must count for nothing.
        variance = np.where(rms > 0, variance * ratio**2, np.inf)
        quietest = variance.min(axis=1, keepdims=True)
        variance = np.minimum(variance, np.where(np.isfinite(quietest), quietest * 2.0**MOST_EXPONENT, 1))
        backgrounds = before.backgrounds if before else _stack_backgrounds(entries, counts)
        stacked = cls(node, batch.layout, batch.numbers, counts, scale, rms, noise, estimate, variance, backgrounds)
        return stacked._with_fitted_noise() if before is None and stacked._lacks_noise_estimates() else stacked

    def _lacks_noise_estimates(self) -> bool:
        """Whether no station could measure its noise before the first decisions."""
        if self.node.spectra is None or self.node.settings.noise_power is not None:
            return False
        if not self.layout.data_symbols:
            subcarriers, _, users = self.estimate.shape[1:]
            return not can_measure_noise(subcarriers, min(self.counts) * users)
        return max(*self.counts, self.layout.pilot_symbols) <= self.layout.streams

    def _with_fitted_noise(self) -> "StackedChannels":
        """Take the image's residual for the noise, which is assumed equal at every station."""
        heard = self.heard
        least = np.where(heard, 1.0, 2.0**MOST_EXPONENT) * NOISE_FLOOR / self.layout.streams
        fit = replace(self, variance=least).fit
        variance = least * (fit.floor / fit.noise)[:, None]
        return replace(self, variance=variance, noise=np.where(heard, self.noise * variance / self.variance, 1))

    def select(self, frames: Array) -> "StackedChannels":
        arrays = ("numbers", "scale", "rms", "noise", "estimate", "variance")
        return replace(self, **{name: getattr(self, name)[frames] for name in arrays})

    def without_gains(self, gains: Array, in_background: bool = False) -> "StackedChannels":
        """Divide out a complex gain at each antenna: (antennas,), or (frames, antennas) unless `in_background` too."""
        gains = gains.astype(np.complex64)[..., None, :, None]
        backgrounds = self.backgrounds / gains if in_background and self.backgrounds is not None else self.backgrounds
        return replace(self, estimate=self.estimate / gains, backgrounds=backgrounds)

    def averaged(self, values: Array, heard: Array) -> Array:
        return group_mean(values, heard, self.numbers, self.node.settings.average)

    @property
    def heard(self) -> Array:
        """Whether each station received a signal, (frames, stations)."""
        return self.rms > 0

    @property
    def antennas(self) -> dict[str, slice]:
        """Each station's rows on the antenna axis, by its name."""
        return dict(zip(self.node.model.names, antenna_slices(self.counts), strict=True))

    @property
    def imaged(self) -> Array:
        """The estimate without its tracking tones."""
        return self.estimate[:, self.layout.data_tones]

    @cached_property
    def whitened(self) -> Array:
        """The estimate, scaled to an error of variance 1."""
        return self.estimate * np.repeat(self.variance**-0.5, self.counts, axis=1).astype(np.float32)[:, None, :, None]

    @cached_property
    def background(self) -> Array | None:
        return None if self.backgrounds is None else (self.backgrounds / self.scale[:, None, None, None]).astype("c8")

    @cached_property
    def alignment(self) -> Alignment | None:
        spectra, frequencies = self.node.spectra, self.node.model.frequencies
        if self.background is None or spectra is None or frequencies is None:
            return None
        return align(spectra, frequencies, self.imaged, self.background, self.variance)

    @cached_property
    def _factors(self) -> Array:
        assert self.alignment is not None and self.node.model.frequencies is not None
        return self.alignment.factors(self.node.model.frequencies, self.counts)

    @cached_property
    def echo(self) -> tuple[Array, Array]:
        """The aligned estimate less the background, and its variance."""
        if self.alignment is None or self.background is None:
            return self.imaged, self.variance
        # A silent station says nothing of the scene, not that the background has gone.
        heard = np.repeat(self.heard, self.counts, axis=1)[:, None, :, None]
        return (self.imaged / self._factors - self.background) * heard, self.variance / squared(self.alignment.gain)

    @cached_property
    def fit(self) -> EchoFit:
        """The ridge fit of each frame on its own, with no averaging, as detection needs it."""
        assert self.node.spectra is not None
        return fit_echo(self.node.spectra, *self.echo)

    def smooth(self, with_prior: bool) -> tuple[Array, Array]:
        """Return the smoothed channel, and its leverage: how far it follows the noise in `estimate`.

        The first is shaped like `estimate`. The second is (frames, 1 or subcarriers, user antennas, user antennas).
        """
        if self.node.spectra is None:
            return self._shrunk(self.estimate)
        components, kept = self.node.imager.echo(self.fit) if with_prior else (self.fit.shrunk, self.fit.kept)
        channel, leverage = self.fit.smoothed(components), self.fit.leverage(kept)[:, None]
        if self.alignment is not None:
            channel = (channel + self.background) * self._factors
        if channel.shape == self.estimate.shape:
            return channel, leverage
        tracking, its_leverage = self._shrunk(self.estimate[:, channel.shape[1] :])
        leverage = np.concatenate([np.repeat(leverage, channel.shape[1], axis=1), its_leverage], axis=1)
        return np.concatenate([channel, tracking], axis=1), leverage

    def _shrunk(self, estimate: Array) -> tuple[Array, Array]:
        if self.node.detector.inverts:
            return estimate, np.tile(sum(self.counts) * np.eye(estimate.shape[-1]), (*estimate.shape[:2], 1, 1))
        channel, matrix = shrink(estimate, np.repeat(self.variance, self.counts, axis=1))
        return channel, matrix * sum(self.counts)

    def by_station(self, channel: Array) -> dict[str, Array]:
        """Split a channel in the common scale into the stations' parts, each in its station's own unit."""
        ratio = self.scale[:, None] / np.where(self.heard, self.rms, np.inf)
        parts = zip(self.antennas.items(), ratio.T, strict=True)
        return {name: channel[:, :, rows] * each(factor, channel) for (name, rows), factor in parts}


def _stack_backgrounds(entries: Sequence[ChannelEstimate], counts: list[int]) -> Array | None:
    given = [entry.background for entry in entries if entry.background is not None]
    if not given:
        return None
    subcarriers, _, users = given[0].shape
    parts = [
        np.zeros((subcarriers, count, users), np.complex64) if entry.background is None else entry.background
        for entry, count in zip(entries, counts, strict=True)
    ]
    return np.concatenate(parts, axis=1)
