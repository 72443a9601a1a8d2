"""A station's search for packets in its stream, and the sketches by which stations' detections are matched."""

from collections.abc import Callable

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.phy.matched_filter import matched_filter
from dsisd.streams.samples import Excerpt
from dsisd.streams.search import sketch
from dsisd.waveforms.wifi.cache import Preambles
from dsisd.waveforms.wifi.preamble import Channel, Preamble, delayed, lead
from dsisd.waveforms.wifi.standard import HEADER_START, LEGACY, LONGEST, PREFIX, SHORT_END, SYMBOL
from dsisd.waveforms.wifi.sync import BLOCK, find_starts

# The sketched symbols, counted from L-SIG. In an HT packet the first three are headers, and the last two are data.
SKETCHED = np.array([0, 1, 2, 5, 6])
AXES = np.array([1, (1 - 1j) / 2**0.5, (1 - 1j) / 2**0.5, 1, 1], np.complex64)  # HT-SIG lies on the imaginary axis


class PacketSearch:
    before, after, longest, grain = 1024, 1280, LONGEST, BLOCK
    steady = range(SHORT_END, HEADER_START + 3 * SYMBOL)  # An AGC may clip the L-STF as it settles, and do no harm.

    def __init__(self) -> None:
        self.preambles = Preambles()

    def __call__(self, excerpt: Excerpt, wanted: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        found = find_starts(excerpt.samples)
        gaps = np.diff(found, append=2 * len(excerpt.samples))[chosen := wanted(found)]
        preamble, count = self.preambles.at(excerpt, found[chosen]), len(gaps)
        self.preambles.trim()
        matched, gains = _sketched(preamble, preamble.channel, SKETCHED)
        headers = matched[:, 1:3]
        ht = (headers.imag**2).sum(axis=(1, 2)) > 0.75 * squared(headers).sum(axis=(1, 2))
        if ht.any():
            # An HT packet's data may be beamformed differently from its headers.
            steered = Channel(LEGACY, preamble.ht_ltf[..., 2:-2], 2 * preamble.noise)
            matched[ht, 3:], gains[ht, 3:] = (each[ht] for each in _sketched(preamble, steered, SKETCHED[3:]))
        within = gaps[:, None] >= HEADER_START + SYMBOL * (SKETCHED + 1)
        estimates = (matched * AXES[:, None]).real / gains * within[..., None]
        size = len(SKETCHED) * len(LEGACY.data)
        return found[chosen], *sketch(estimates.reshape(count, size), 0.5 / gains.reshape(count, size))


def _sketched(preamble: Preamble, channel: Channel, symbols: Array) -> tuple[Array, Array]:
    """Z and G, each (packets, symbols, data tones)."""
    count = len(preamble.noise)
    owners, numbers = np.repeat(np.arange(count), len(symbols)), np.tile(symbols, count)
    spectra = preamble.corrected.spectra(owners, HEADER_START + PREFIX + SYMBOL * numbers - lead(PREFIX), LEGACY.bins)
    shape = (count, len(symbols), len(LEGACY.data))
    gains = np.maximum(channel.gains[owners][:, LEGACY.data], 1e-6)
    matched = matched_filter(channel.weights, spectra, owners)[:, 0] * delayed(LEGACY, -lead(PREFIX))
    return matched[:, LEGACY.data].reshape(shape), gains.reshape(shape)
