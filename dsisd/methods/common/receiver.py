"""The root's detection step: from the pooled G and Z to decisions, allowing for distortion and drifting phases."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, diagonal, plus_diagonal
from dsisd.detection.detectors import Detector, equalise
from dsisd.detection.distortion import allow_for, estimate_distortion, is_distorted
from dsisd.frame import FrameLayout
from dsisd.methods.common.decisions import turned
from dsisd.protocol.solution import Decoding
from dsisd.radio.phase import follow_phase

DISTORTION_PASSES = 2
TRACKING_PASSES = 3


@dataclass(frozen=True, eq=False)
class Reception:
    labels: Array  # (frames, data tones, user antennas, symbols)
    phases: Array | None  # (frames, user antennas, symbols), under [ofdm]
    decoding: Decoding | None  # with soft values, where they were asked for


def receive(layout: FrameLayout, detector: Detector, gram: Array, matched: Array, soft: bool) -> Reception:
    """`gram` is (frames, tones, user antennas, user antennas), `matched` (frames, tones, user antennas, symbols)."""
    if layout.drifts:
        return _receive_tracking(layout, detector, gram, matched, soft)
    points = layout.constellation
    labels, llr = detector.detect(gram, matched, points, soft)
    distortion = np.zeros((len(gram), gram.shape[-1]))
    # Distortion hardly moves BPSK decisions, so there it is looked for only when it would spoil soft bits.
    if soft or not points.is_real:
        values = (points.points if np.iscomplexobj(matched) else points.points.real).astype(matched.dtype)
        frames = np.flatnonzero(is_distorted(gram, matched - gram @ values.take(labels)))
        for _ in range(DISTORTION_PASSES if len(frames) else 0):
            residual = matched[frames] - gram[frames] @ values.take(labels[frames])
            distortion[frames] = estimate_distortion(gram[frames], residual)
            labels[frames], again = detector.detect(
                *allow_for(distortion[frames], gram[frames], matched[frames]), points, soft
            )
            if llr is not None:
                llr[frames] = again
    return Reception(labels, None, Decoding(labels, equalise(gram, matched), llr, distortion) if soft else None)


def _receive_tracking(layout: FrameLayout, detector: Detector, gram: Array, matched: Array, soft: bool) -> Reception:
    points, data = layout.constellation, layout.data_tones
    equalised = equalise(gram[:, data], matched[:, data])
    silent = np.zeros_like(equalised)
    phases = user_phases(gram, matched, layout.with_tracking(silent))
    # The pilots have just fixed the phases. An offset here is the few tracking tones' own channel error.
    phases -= phases[..., :1]
    # Linear decisions start the loop, because ML is misled by distortion that has not been measured yet.
    labels = points.nearest(turned(equalised, -phases))
    for remaining in reversed(range(TRACKING_PASSES)):
        symbols = layout.with_tracking(points.symbols(labels))
        distortion = estimate_distortion(gram, matched - gram @ turned(symbols, phases))
        clean_gram, clean = allow_for(distortion, gram, matched)
        phases = user_phases(clean_gram, clean, symbols)
        # Each symbol now has its own G, so symbols become blocks of one.
        turns = np.exp(1j * phases).astype(np.complex64).swapaxes(1, 2)[:, None]
        grams = turns.conj()[..., None] * clean_gram[:, data, None] * turns[..., None, :]
        columns = turned(clean[:, data], -phases).swapaxes(2, 3)[..., None]
        labels, llr = detector.detect(grams, columns, points, soft and not remaining)
        labels = labels[..., 0].swapaxes(2, 3)
    llr = None if llr is None else llr[..., 0, :].swapaxes(2, 3)
    return Reception(labels, phases, Decoding(labels, turned(equalised, -phases), llr, distortion) if soft else None)


def user_phases(gram: Array, matched: Array, symbols: Array) -> Array:
    """Each user antenna's phase through the frame, from least-squares gains on the symbols that are not zero."""
    normal = np.einsum("fskt,fskl,fslt->ftkl", symbols.conj(), gram, symbols, dtype=complex)
    inverse = np.linalg.inv(plus_diagonal(normal, 1e-6 * diagonal(normal).max(axis=-1, keepdims=True) + 1e-6))
    gains = np.einsum("ftkl,flt->fkt", inverse, (symbols.conj() * matched).sum(axis=1))
    return follow_phase(gains / diagonal(inverse).swapaxes(1, 2), np.arange(symbols.shape[-1])).astype(np.float32)
