"""Judges any method's decisions by the likelihood of the pooled G and Z."""

from dataclasses import replace

import numpy as np

from dsisd.arrays import Array, energy
from dsisd.detection.detectors import ML
from dsisd.diagnostics.evidence import Review
from dsisd.diagnostics.verdict import expected_errors, likelier_modulation, scatters, strays
from dsisd.methods.common.receiver import receive
from dsisd.methods.common.reduction import TreeReduction
from dsisd.protocol.solution import Decoding

MOST_VECTORS = 256  # of a frame are searched again, so that a review does not cost more than a cheap detector saves
SUSPECT_FROM = 0.01  # expected errors
RESCALED = 0.1


def review(
    reduction: TreeReduction, statistics: tuple[Array, Array] | None, labels: Array, best: Decoding | None = None
) -> Review:
    """At the root, with what `Relay.match` gave it. `best` is what the ML detector made of that, if it has been run."""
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
    misfit = scatters(best.distortion, least, layout.constellation) | strays(
        first.imaged, last.imaged, error, layout.constellation
    )
    return Review(expected, misfit | (modulation != ""), modulation)
