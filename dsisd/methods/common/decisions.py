"""Decided symbols, as they travel down the tree and as they multiply a channel."""

import math

import numpy as np

from dsisd.arrays import Array, phasors
from dsisd.frame import FrameLayout
from dsisd.phy.codec import pack, unpack
from dsisd.phy.phase import smooth_phase
from dsisd.protocol.messages import Decisions
from dsisd.protocol.solution import Decoding

TRACKING_PASSES = 2


def pack_decisions(layout: FrameLayout, labels: Array, phases: Array | None) -> Decisions:
    return Decisions(pack(labels, layout.constellation.bits_per_symbol), phases)


def decide(layout: FrameLayout, soft: Array) -> tuple[Decoding, Decisions]:
    """Decide the nearest points to soft symbols, (frames, tones, streams, data symbols)."""
    soft, phases = derotate(layout, soft)
    labels = layout.constellation.nearest(soft)
    return Decoding(labels, soft), pack_decisions(layout, labels, phases)


def nearest_labels(layout: FrameLayout, soft: Array) -> Array:
    return layout.constellation.nearest(derotate(layout, soft)[0])


def sent_symbols(layout: FrameLayout, decisions: Decisions, tones: int) -> Array:
    """The payload that the user is taken to have sent, (frames, tones, streams, data symbols). It may be real."""
    points, shape = layout.constellation, (tones - len(layout.tracking), layout.streams, layout.data_symbols)
    values = points.points.real.astype(np.float32) if layout.is_real else points.points.astype(np.complex64)
    symbols = unpack(decisions.bits, points.bits_per_symbol, math.prod(shape), values)
    return rotate(layout.with_tracking(symbols.reshape(-1, *shape)), decisions.phases)


def derotate(layout: FrameLayout, payload: Array) -> tuple[Array, Array | None]:
    """Return the data tones without each stream's phase drift, and those phases as (frames, streams, symbols)."""
    if not layout.drifts:
        return payload, None
    points, data = layout.constellation, payload[:, layout.data_tones]
    decided = np.zeros_like(data)
    for _ in range(TRACKING_PASSES):
        correlations = (layout.with_tracking(decided).conj() * payload).sum(axis=1)
        phases = smooth_phase(correlations, np.arange(layout.data_symbols)).astype(np.float32)
        derotated = rotate(data, -phases)
        decided = points.symbols(points.nearest(derotated))
    return derotated, phases


def rotate(symbols: Array, phases: Array | None) -> Array:
    """Rotate the symbols by each stream's phases, which are (frames, streams, symbols)."""
    return symbols if phases is None else symbols * phasors(phases / (2 * np.pi))[:, None]
