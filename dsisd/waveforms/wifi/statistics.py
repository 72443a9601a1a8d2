"""Matched-filter outputs for packets, as they cross a link."""

from collections.abc import Mapping

import numpy as np

from dsisd.arrays import Array
from dsisd.phy.codec import quantise, restore
from dsisd.protocol.messages import PacketOutputs, Signal
from dsisd.protocol.program import ProtocolError
from dsisd.waveforms.wifi import kernels, root_kernels
from dsisd.waveforms.wifi.combining import MrcOutput
from dsisd.waveforms.wifi.demodulation import Demodulated, Rows

MOST_SYMBOLS = 2**13  # that one Ask is for
LARGEST_PART = 4.0  # an impulse in the middle of a packet should cost it a symbol, and not outweigh all the others
_GAINS = (10 ** (np.arange(256) / 20 - 4)).astype(np.float32)


def no_outputs(station: str) -> PacketOutputs:
    return PacketOutputs(station, np.zeros(0, np.int64), np.zeros((0, 0), np.uint8), Signal())


def scaled(found: Demodulated, rows: Rows) -> tuple[Array, Array]:
    """G's codes, and Z at unit power, on the data tones."""
    data = found.channel.tones.data
    gains = np.maximum(found.channel.gains[:, data], _GAINS[0])
    codes = np.rint(20 * (np.log10(gains) + 4)).clip(0, 255).astype(np.uint8)
    scales = (np.sqrt(_GAINS[codes] / (_GAINS[codes] + 1)) / gains).astype(np.float32, order="C")
    values = np.empty((len(found.matched), len(data)), np.complex64)
    kernels.scale_data(found.matched, data.astype(np.uint64), scales, rows.owners, LARGEST_PART, values)
    return codes, values


def as_signal(values: Array, bits: int | None) -> Signal:
    return Signal(values) if bits is None else Signal(change=quantise(values, bits, 1))


def read_outputs(entry: PacketOutputs, station: int, symbols: Mapping[int, int], tones: int) -> dict[int, MrcOutput]:
    """By burst. `symbols` is how many were asked of each."""
    bursts, signal = entry.bursts.reshape(-1).tolist(), entry.outputs
    if not bursts:
        return {}
    counts, carried = [symbols.get(burst, 0) for burst in bursts], signal.change or signal.values
    asked = all(counts) and len(set(bursts)) == len(bursts) and entry.gains.shape == (len(bursts), tones)
    if not asked or entry.gains.dtype != np.uint8 or carried is None or carried.shape != (sum(counts), tones):
        raise ProtocolError(f"outputs from {entry.station}: expected those that were asked for, found others")
    values = np.ascontiguousarray(signal.values if signal.change is None else restore(signal.change), np.complex64)
    errors = np.zeros(len(values), np.float32)
    if signal.change is not None:
        errors += signal.change.steps**2 / 6
    matched, gains, stops = np.empty_like(values), np.empty(values.shape, np.float32), np.cumsum(counts).tolist()
    root_kernels.weigh(values, _GAINS[entry.gains], errors, np.repeat(np.arange(len(counts)), counts), matched, gains)
    spans = zip(bursts, map(slice, [0, *stops], stops), strict=True)
    return {burst: MrcOutput((station,), matched[rows], gains[rows]) for burst, rows in spans}
