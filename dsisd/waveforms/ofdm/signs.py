"""Signs, in one frame of time samples, that a capture is not what its scenario says."""

from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.model import Model
from dsisd.waveforms.ofdm.burst import CLEAR_EVIDENCE, Burst, Centred, find_burst
from dsisd.waveforms.ofdm.cfo import steady_tracking
from dsisd.waveforms.ofdm.preamble import Preamble, preamble_of
from dsisd.waveforms.ofdm.shift import match_pilots

FLIP_EVIDENCE = 6.0  # a flip must exceed this multiple of the noise's deviation in the product of two symbols
FLIPPING_SHARE = 0.05  # the share of the tracking tones' steps that must be flips
SURE_SIGN = 6.0  # the LLR that each sign must reach, for the sequence of signs to count as known
MEMORY = 0.7  # the weight of earlier symbols in a tracking tone's channel, which drifts


class BurstSigns(NamedTuple):
    swapped: bool = False  # the conjugate holds the burst far better than the samples do
    several: bool = False  # a second whole burst lies apart from the first
    flipping: bool = False  # the tracking tones change sign from symbol to symbol
    polarity: Array | None = None  # those signs, (tracking tones, data symbols), if the burst shows them all clearly


def burst_signs(samples: Array, model: Model) -> BurstSigns:
    """Examine one frame of samples, (antennas, time), in any unit. A frame with NaN or no burst shows no signs."""
    frame, preamble = Centred.of(samples), preamble_of(model)
    if not frame.scale > 0:
        return BurstSigns()
    burst = find_burst(frame, preamble)
    if _is_swapped(frame, burst, preamble):
        return BurstSigns(swapped=True)
    if burst is None:
        return BurstSigns()
    rest = samples[:, : max(burst.start, 0)], samples[:, burst.start + preamble.ofdm.length :]
    several = any(find_burst(Centred.of(part), preamble) is not None for part in rest if part.size)
    if not _is_flipping(burst, preamble):
        return BurstSigns(several=several)
    return BurstSigns(several=several, flipping=True, polarity=_polarity(burst, model))


def _is_swapped(frame: Centred, burst: Burst | None, preamble: Preamble) -> bool:
    """Compare the bursts in both versions, since 802.11's conjugated pilots also match, six tones away."""
    conjugate = Centred(frame.samples.conj(), frame.mean.conj(), frame.scale)
    strength = match_pilots(conjugate.samples, preamble).strength
    if not strength or strength <= match_pilots(frame.samples, preamble).strength:
        return False
    swapped_burst = find_burst(conjugate, preamble)
    return swapped_burst is not None and (burst is None or swapped_burst.evidence > burst.evidence + CLEAR_EVIDENCE)


def _is_flipping(burst: Burst, preamble: Preamble) -> bool:
    ofdm = preamble.ofdm
    tracking = steady_tracking(burst.tones, ofdm)
    # With no prefix, the carrier offset that is left can pass for a change of sign.
    if not ofdm.prefix or not ofdm.tracking_tones or ofdm.data_symbols < 2:
        return False
    steps, noise = _steps(tracking)
    flips = np.count_nonzero(steps < -FLIP_EVIDENCE * np.sqrt(tracking.shape[1]) * noise)
    return bool(flips >= max(2, FLIPPING_SHARE * steps.size))


def _steps(tracking: Array) -> tuple[Array, float]:
    """Each symbol's correlation with the one before, (tracking tones, data symbols − 1), and the noise power."""
    before, after = tracking[..., :-1], tracking[..., 1:]
    steps = (after * before.conj()).real.sum(axis=1)
    return steps, float(squared(after - np.sign(steps)[:, None] * before).mean() / 2)


def _polarity(burst: Burst, model: Model) -> Array | None:
    """Decide each tracking tone's signs against its channel, which starts from the pilots and is decision-directed."""
    ofdm = preamble_of(model).ofdm
    first_tone, pilots = len(ofdm.data_tones), len(ofdm.pilot_starts)
    tones = burst.tones[first_tone:]
    channel = (tones[..., :pilots] @ np.linalg.pinv(model.tone_pilots[first_tone:])).sum(axis=2)
    received, matches = tones[..., pilots:] / ofdm.tracking[:, None], []
    for symbol in np.moveaxis(received, 2, 0):
        matches.append(np.vecdot(channel, symbol).real)
        channel = MEMORY * channel + (1 - MEMORY) * np.sign(matches[-1])[:, None] * symbol
    is_clear = 4 * np.abs(matches).min() > SURE_SIGN * _steps(received)[1]
    return np.sign(matches).T if is_clear else None
