"""Decided symbols, as they travel down the tree and as they multiply a channel."""

import numpy as np

from dsisd.arrays import Array
from dsisd.constellation import constellation
from dsisd.model import Model
from dsisd.protocol.messages import Decisions
from dsisd.protocol.quantise import pack, unpack


def announce(model: Model, labels: Array, phases: Array | None) -> Decisions:
    return Decisions(pack(labels, constellation(model.modulation).bits_per_symbol), phases)


def sent_symbols(model: Model, decisions: Decisions, shape: tuple[int, ...]) -> Array:
    """What the user is taken to have sent after the pilots, `shape` = (frames, tones, user antennas, symbols)."""
    points = constellation(model.modulation)
    frames, tones, users, symbols = shape
    tones -= len(model.ofdm.tracking_tones) if model.ofdm else 0
    labels = unpack(decisions.bits, points.bits_per_symbol, tones * users * symbols)
    return turned(with_tracking(model, points.symbols(labels.reshape(frames, tones, users, symbols))), decisions.phases)


def with_tracking(model: Model, symbols: Array) -> Array:
    """Data tones, followed by the tracking tones' known values."""
    if model.ofdm is None or model.ofdm.tracking_values is None:
        return symbols
    values = model.ofdm.tracking_values.astype(np.complex64)
    known = np.broadcast_to(values[:, None, None], (len(symbols), len(values), *symbols.shape[2:]))
    return np.concatenate([symbols, known], axis=1)


def turned(symbols: Array, phases: Array | None) -> Array:
    """Symbols times each user antenna's phase, which is (frames, user antennas, symbols)."""
    return symbols if phases is None else symbols * np.exp(1j * phases).astype(np.complex64)[:, None]
