"""One station's Z and G for some packets, as they cross a link.

G is (packets, data tones), in steps of 0.5 dB from −40 dB. Z is (all their symbols, data tones), and goes as
Z / √(G (G + 1)), which has unit power.
"""

from collections.abc import Mapping

import numpy as np

from dsisd.arrays import Array
from dsisd.protocol.messages import StationStatistics
from dsisd.protocol.program import ProtocolError
from dsisd.waveforms.wifi import kernels, root_kernels
from dsisd.waveforms.wifi.combining import MrcOutput
from dsisd.waveforms.wifi.demodulation import Rows
from dsisd.waveforms.wifi.preamble import Channel

MOST_SYMBOLS = 2**13  # symbols in one request
LARGEST_PART = 4.0  # An impulse in the middle of a packet should cost it a symbol, and not outweigh all the others.
_GAINS = (10 ** (np.arange(256) / 20 - 4)).astype(np.float32)


def normalise(matched: Array, channel: Channel, rows: Rows) -> tuple[Array, Array]:
    """G's codes, and Z at unit power, on the data tones."""
    data = channel.tones.data
    gains = np.maximum(channel.gains[:, data], _GAINS[0])
    codes = np.rint(20 * (np.log10(gains) + 4)).clip(0, 255).astype(np.uint8)
    scales = (np.sqrt(_GAINS[codes] / (_GAINS[codes] + 1)) / gains).astype(np.float32, order="C")
    values = np.empty((len(matched), len(data)), np.complex64)
    kernels.scale_data(matched, data.astype(np.uint64), scales, rows.owners, LARGEST_PART, values)
    return codes, values


def read_outputs(
    entry: StationStatistics, station: int, symbols: Mapping[int, int], tones: int
) -> dict[int, MrcOutput]:
    """A station's Z and G by burst. `symbols` is how many were asked of each."""
    if not (bursts := entry.rows.reshape(-1).tolist()):
        return {}
    counts = [symbols.get(burst, 0) for burst in bursts]
    shapes = [(part.gram.shape, part.matched.shape) for part in entry.parts]
    asked = all(counts) and len(set(bursts)) == len(bursts) and shapes == [((len(bursts), tones), (sum(counts), tones))]
    if not asked or (codes := entry.parts[0].gram.decode()).dtype != np.uint8:
        raise ProtocolError(f"Z and G from {entry.station}: expected those that were asked for, found others")
    signal = entry.parts[0].matched
    values, errors = np.ascontiguousarray(signal.decode(), np.complex64), np.zeros(sum(counts), np.float32)
    if (variance := signal.error_variance) is not None:
        errors += variance
    matched, gains, stops = np.empty_like(values), np.empty(values.shape, np.float32), np.cumsum(counts).tolist()
    root_kernels.weigh(values, _GAINS[codes], errors, np.repeat(np.arange(len(counts)), counts), matched, gains)
    spans = zip(bursts, map(slice, [0, *stops], stops), strict=True)
    return {burst: MrcOutput((station,), matched[rows], gains[rows]) for burst, rows in spans}
