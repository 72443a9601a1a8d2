"""A segment's matched filter Z and Gram matrix G at one station, from its measured pilots."""

import numpy as np

from dsisd.arrays import Array
from dsisd.phy.matched_filter import packed_gram
from dsisd.simd.lanes import WIDE, aligned
from dsisd.waveforms.nr import lattice
from dsisd.waveforms.nr.station import kernels
from dsisd.waveforms.nr.station.pilots import Measurement, Pilots
from dsisd.waveforms.nr.station.windows import padded


def z_and_g(pilots: Pilots, found: Measurement, symbol_bits: int, erased: tuple[int, ...]) -> tuple[Array, Array]:
    """Z (slots, layers, elements), and G on its lattice, (slots, layers, layers, symbols, subcarriers).

    Both are whitened by the noise and the estimate's error together. The `erased` symbols add nothing to either.
    """
    places, chosen, (slots, _, antennas, held) = pilots.places, found.filter, pilots.grids.shape
    segment, windows, layers = places.segment, places.windows, len(chosen.edges) - 1
    whitening = [(reading.noise * (1 + chosen.error)) ** -0.5 for reading in found.readings]
    scales = np.array([(each, each * scale) for each, scale in zip(whitening, pilots.scales, strict=True)])

    first, span = segment.symbols[0], segment.span
    times, tones = chosen.nodes(symbol_bits, segment.subcarriers)
    node_symbols = tuple((first + lattice.nodes(span, span if erased else min(times, span))).tolist())
    in_time = chosen.in_time(segment.symbols, node_symbols)
    if erased:
        kept = [~np.isin(np.resize(each, kernels.SYMBOLS), erased) for each in (segment.symbols, node_symbols)]
        in_time = in_time * np.array(kept)[:, None]

    matched = np.empty((slots, layers, len(segment.symbols), segment.subcarriers), np.complex64)
    nodes = np.empty((slots, len(node_symbols), layers, antennas, tones), np.complex64)
    kernels.match(
        *(pilots.grids, places.rows.start, places.symbols, found.weights, scales),
        *(chosen.shapes, chosen.spans, chosen.edges, windows.shares, windows.starts),
        *(in_time, lattice.nodes(segment.subcarriers, tones)),
        aligned(np.float32, len(chosen.spans), antennas, 2, padded(segment.subcarriers) + WIDE),
        aligned(np.float32, padded(2 * antennas * held), WIDE),
        *(matched, nodes),
    )
    packed = packed_gram(nodes.reshape(-1, *nodes.shape[2:])).reshape(slots, -1, layers, layers, tones)
    return matched.reshape(slots, layers, -1), packed.transpose(0, 2, 3, 1, 4)
