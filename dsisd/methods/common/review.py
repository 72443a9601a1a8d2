"""Judges any method's decisions by their likelihood under the combined G and Z."""

from dataclasses import replace

import numpy as np

from dsisd.arrays import Array, energy
from dsisd.detection.detectors import ML
from dsisd.diagnostics.evidence import Review
from dsisd.diagnostics.verdict import departs_from_pilots, expected_errors, is_blurred, likelier_modulation
from dsisd.methods.common.receiver import receive
from dsisd.methods.common.reduction import TreeReduction
from dsisd.protocol.solution import Decoding

MOST_VECTORS = 256  # symbol vectors searched in a frame, so that a review costs less than a cheap detector saves
SUSPECT_FROM = 0.01  # the expected symbol error rate from which other modulations are tried
RESCALED = 0.1  # they are also tried if the decisions change the channel's energy by this share


def review(
    reduction: TreeReduction, statistics: tuple[Array, Array] | None, labels: Array, best: Decoding | None = None
) -> Review:
    """Review `labels` at the root, given G and Z from `TreeReduction.match`. `best` is any ML detection from those."""
    assert statistics is not None
    layout, (gram, matched) = reduction.batch.layout, statistics
    if best is None:
        if not layout.drifts:
            tones = slice(None, None, -(-matched.shape[1] * min(matched.shape[3], 32) // MOST_VECTORS))
            gram, matched, labels = gram[:, tones], matched[:, tones], labels[:, tones]
            symbols = slice(None, None, -(-matched.shape[1] * matched.shape[3] // MOST_VECTORS))
            matched, labels = matched[..., symbols], labels[..., symbols]
        best = receive(replace(layout, data_symbols=matched.shape[3]), ML, gram, matched, soft=True).decoding
    assert best is not None and best.llr is not None and best.distortion is not None
    expected = expected_errors(best.llr, layout.constellation.bits(labels))
    modulation = np.full(len(labels), "", "U8")
    # Decisions among the wrong points can also fit well, by giving the channel another gain than the pilots do.
    first, last = reduction.pilot_estimates.stacked, reduction.stacked
    rescaled = abs(energy(last.imaged) - energy(first.imaged)) > RESCALED * energy(first.imaged)
    suspects = ((expected > SUSPECT_FROM) | best.distortion.any(axis=1) | rescaled) & first.heard.any(axis=1)
    if suspects.any() and not layout.is_real:
        modulation[suspects] = likelier_modulation(best.soft[suspects] * layout.turn, str(layout.modulation))
    least = expected if labels is best.labels else expected_errors(best.llr, best.llr > 0)
    error = (first.variance * first.heard) @ first.counts * first.imaged[0, :, 0].size
    misfit = is_blurred(best.distortion, least, layout.constellation)
    misfit |= departs_from_pilots(first.imaged, last.imaged, error, layout.constellation)
    return Review(expected, least, misfit | (modulation != ""), modulation)
