"""A segment's matched filter Z and Gram matrix G at one station, from its measured pilots."""

import numpy as np

from dsisd.arrays import Array
from dsisd.phy.matched_filter import packed_gram
from dsisd.simd.lanes import WIDE, aligned
from dsisd.waveforms.nr import kernels, lattice
from dsisd.waveforms.nr.pilots import Measurement, Pilots
from dsisd.waveforms.nr.windows import padded


def z_and_g(pilots: Pilots, found: Measurement, symbol_bits: int, erased: tuple[int, ...]) -> tuple[Array, Array]:
    """Z (layers, elements), and G on its lattice, (layers, layers, symbols, subcarriers).

    Both are whitened by the noise and the estimate's error together. The `erased` symbols add nothing to either.
    """
    places, chosen, antennas = pilots.places, found.filter, pilots.samples.shape[1]
    segment, windows, layers = places.segment, places.windows, len(chosen.edges) - 1
    scale = (found.noise * (1 + chosen.error)) ** -0.5
    channel = aligned(np.float32, chosen.edges[-1], antennas, 2, padded(segment.subcarriers) + WIDE)
    channel.fill(0)
    for own, weights in zip(chosen.groups, found.weights, strict=True):
        kernels.expand(weights, own.shapes, own.edges, own.terms, windows.shares, windows.starts, scale, channel)

    first, span = segment.symbols[0], segment.symbols[-1] - segment.symbols[0] + 1
    times, tones = chosen.nodes(symbol_bits, segment.subcarriers)
    node_symbols = tuple((first + lattice.nodes(span, span if erased else min(times, span))).tolist())
    in_time, node_time = (_erase(chosen.in_time(each), each, erased) for each in (segment.symbols, node_symbols))

    matched = np.empty((layers, len(segment.symbols), segment.subcarriers), np.complex64)
    work = np.zeros((antennas, kernels.SYMBOLS, 2, WIDE), np.float32)
    kernels.match(pilots.samples, places.symbols, channel, chosen.edges, in_time, pilots.scale * scale, work, matched)
    nodes = np.empty((len(node_symbols), layers, antennas, tones), np.complex64)
    kernels.at_nodes(
        channel,
        chosen.edges,
        node_time,
        lattice.nodes(segment.subcarriers, tones),
        np.empty(tones, np.complex64),
        nodes,
    )
    return matched.reshape(layers, -1), packed_gram(nodes).transpose(1, 2, 0, 3)


def _erase(in_time: Array, symbols: tuple[int, ...], erased: tuple[int, ...]) -> Array:
    if erased:
        in_time = in_time.copy()
        in_time[:, : len(symbols)] *= ~np.isin(symbols, erased)
    return in_time
