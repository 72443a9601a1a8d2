"""The root's detection step: from the combined G and Z to decisions, allowing for distortion and phase drift."""

from dataclasses import dataclass

import numpy as np

from dsisd import linear
from dsisd.arrays import Array, phasors
from dsisd.detection.detectors import Detector
from dsisd.detection.distortion import allow_for, estimate_distortion, is_distorted
from dsisd.frame import FrameLayout
from dsisd.methods.common.decisions import rotate
from dsisd.phy.equaliser import block_equalise
from dsisd.phy.phase import user_phases
from dsisd.protocol.solution import Decoding

DISTORTION_PASSES = 2
TRACKING_PASSES = 3
SETTLED = 1e-3  # a frame has settled once a pass changes less than this share of its decisions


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
        frames = np.flatnonzero(is_distorted(gram, matched - linear.product(gram, values.take(labels))))
        for _ in range(DISTORTION_PASSES if len(frames) else 0):
            residual = matched[frames] - linear.product(gram[frames], values.take(labels[frames]))
            distortion[frames] = estimate_distortion(gram[frames], residual)
            whitened = allow_for(distortion[frames], gram[frames], matched[frames])
            labels[frames], again = detector.detect(*whitened, points, soft)
            if llr is not None:
                llr[frames] = again
    return Reception(labels, None, Decoding(labels, block_equalise(gram, matched), llr, distortion) if soft else None)


def _receive_tracking(layout: FrameLayout, detector: Detector, gram: Array, matched: Array, soft: bool) -> Reception:
    points, data = layout.constellation, layout.data_tones
    equalised = block_equalise(gram[:, data], matched[:, data])
    silent = np.zeros_like(equalised)
    phases = user_phases(gram, matched, layout.with_tracking(silent))
    # The pilots have just fixed the phases. An offset here is the few tracking tones' own channel error.
    phases -= phases[..., :1]
    # Linear decisions start the loop, because ML is misled by distortion that has not been measured yet.
    labels = points.nearest(rotate(equalised, -phases))
    phases = user_phases(gram, matched, layout.with_tracking(points.symbols(labels)))
    distortion = np.zeros((len(gram), gram.shape[-1]))
    llr = None
    some: Array | slice = slice(None)
    for _ in range(TRACKING_PASSES):
        symbols = layout.with_tracking(points.symbols(labels[some]))
        g, z = gram[some], matched[some]
        residual = z - linear.product(g, rotate(symbols, phases[some]))
        distortion[some] = estimate_distortion(g, residual)
        clean_gram, clean = allow_for(distortion[some], g, z)
        phases[some] = user_phases(clean_gram, clean, symbols)
        found, llrs = detector.detect(*_blocks_of_one(clean_gram[:, data], clean[:, data], phases[some]), points, soft)
        found = found[..., 0].swapaxes(2, 3)
        unsettled = np.array([np.count_nonzero(each) for each in found != labels[some]]) > SETTLED * found[0].size
        labels[some] = found
        if llrs is not None:
            llr = np.empty((*labels.shape, points.bits_per_symbol), np.float32) if llr is None else llr
            llr[some] = llrs[..., 0, :].swapaxes(2, 3)
        if not len(some := np.arange(len(gram))[some][unsettled]):
            break
    return Reception(labels, phases, Decoding(labels, rotate(equalised, -phases), llr, distortion) if soft else None)


def _blocks_of_one(gram: Array, matched: Array, phases: Array) -> tuple[Array, Array]:
    """G and Z with the phases taken out, which gives each symbol its own G, as (frames, tones, symbols, streams, ...).

    In memory the symbols come last, which is how the search reads them.
    """
    back = phasors(phases / (-2 * np.pi)).swapaxes(0, 1)[:, :, None]
    grams = np.multiply(gram.transpose(2, 3, 0, 1)[..., None], back[:, None] * back.conj(), order="C")
    columns = np.multiply(matched.transpose(2, 0, 1, 3), back, order="C")
    return grams.transpose(2, 3, 4, 0, 1), columns.transpose(1, 2, 3, 0)[..., None]
