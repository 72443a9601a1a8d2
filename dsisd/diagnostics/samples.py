"""Checks on one station's samples."""

import numpy as np

from dsisd.arrays import Array, diagonal, energy
from dsisd.diagnostics.agreement import own_estimates
from dsisd.diagnostics.cures import NO_TRACKING, TRACKING_SEQUENCE, conjugation
from dsisd.diagnostics.evidence import AtStation
from dsisd.diagnostics.finding import FRAMES, Cure, Finding, found_in
from dsisd.diagnostics.verdict import likelier_modulation
from dsisd.model import Ofdm
from dsisd.waveforms.ofdm.signs import burst_signs

CLIPPED_SHARE = 0.005
BURSTS_LOOKED_AT = 2  # of the frames that were heard, and of those that were not
PILOT_EXCESS = 5.0  # times the noise
PILOT_SHARE = 0.2  # of their power


def clipped(at: AtStation) -> list[Finding]:
    """Samples pile up at a converter's rail, where a signal's own peaks thin out."""
    if at.model.ofdm is None:
        return []
    parts = abs(np.ascontiguousarray(at.recorded).view(at.recorded.real.dtype)).reshape(len(at.numbers), -1)
    rails = parts.max(axis=1)
    on_it, near = (
        np.array([np.count_nonzero(row > share * rail) for row, rail in zip(parts, rails, strict=True)])
        for share in (0.99, 0.85)
    )
    share = on_it / parts.shape[1]
    hit = (share > CLIPPED_SHARE) & (on_it > 8 + (near - on_it) / 3)
    sentence = (
        f"Station {at.name} clips in {FRAMES}: up to {share.max():.1%} of I and Q lie at the converter's limit."
        " Lower its receive gain."
    )
    return found_in(at.numbers[hit], "clipped", sentence, at.name)


def burst_faults(at: AtStation) -> list[Finding]:
    """These are slow to find, so a few frames speak for the rest."""
    if at.model.ofdm is None:
        return []
    crowded = _crowded(at.recorded, at.model.ofdm.length) & at.heard
    kinds = (crowded, at.heard, ~at.heard) if at.thorough else (crowded,)
    rows = sorted({row for kind in kinds for row in np.flatnonzero(kind)[:BURSTS_LOOKED_AT].tolist()})
    signs = {row: burst_signs(at.recorded[row], at.model) for row in rows}
    findings = []
    if any(each.swapped for each in signs.values()):
        # One lost value swaps I and Q from there on, so the frames may differ.
        swapped = [(signs.get(row) or burst_signs(frame, at.model)).swapped for row, frame in enumerate(at.recorded)]
        findings += _swapped_iq(at, np.array(swapped), "bursts are found")
    if flipping := [row for row in rows if signs[row].flipping]:
        sentence = (
            f"The tracking tones change sign from symbol to symbol at station {at.name} in {FRAMES}, unlike the"
            " scenario's values. Give their ofdm.tracking_sequence, or leave out ofdm.tracking_tones and their values."
        )
        learned = [_sequence(at.model.ofdm, each) for row in flipping if (each := signs[row].polarity) is not None]
        findings += found_in(at.numbers[at.heard], "pilot_polarity", sentence, at.name, cures=(*learned, NO_TRACKING))
    several = np.isin(np.arange(len(crowded)), [row for row, found in signs.items() if found.several])
    several |= crowded & (several & crowded).any()
    sentence = (
        f"Station {at.name} has more than one burst in {FRAMES}, and only one of them is decoded. Cut the recording"
        " so that each frame holds one."
    )
    return findings + found_in(at.numbers[several], "several_bursts", sentence, at.name)


def _swapped_iq(at: AtStation, swapped: Array, sign: str) -> list[Finding]:
    cure = conjugation(at.model, at.name)
    sentence = (
        f"I and Q are swapped at station {at.name} in {FRAMES}, whose {sign} only in the conjugate. Set conjugate ="
        f" {cure.value} in its [[stations]] table."
    )
    return found_in(at.numbers[swapped], "swapped_iq", sentence, at.name, cures=(cure,))


def _sequence(ofdm: Ofdm, polarity: Array) -> Cure:
    values = (ofdm.tracking * polarity).T
    return Cure.of(TRACKING_SEQUENCE, (np.stack([values.real, values.imag], axis=-1) + 0.0).tolist())


def _crowded(recorded: Array, length: int) -> Array:
    """The frames that are loud for much longer than one burst lasts."""
    block = max(length // 8, 1)
    if recorded.shape[-1] < 2 * length:
        return np.zeros(len(recorded), bool)
    blocks = abs(recorded[..., : recorded.shape[-1] // block * block]).mean(axis=1).reshape(len(recorded), -1, block)
    levels = blocks.mean(axis=2)
    return (levels > 0.4 * levels.max(axis=1, keepdims=True)).sum(axis=1) * block > 1.6 * length


def wrong_pilots(at: AtStation) -> list[Finding]:
    """With more pilots than streams, no channel can make the wrong ones fit."""
    layout = at.layout
    if (spare := layout.pilot_symbols - layout.streams) < 1:
        return []
    received = layout.pilot_part(at.samples)
    rows = received[0].size / layout.pilot_symbols
    left = energy(received - at.channel @ layout.pilots.astype(np.complex64)) / (rows * spare)
    excess = PILOT_EXCESS + 15 / (rows * spare)  # a few values can be large by chance
    wrong = (left > excess * at.noise) & (left > PILOT_SHARE * energy(received) / received[0].size)
    if wrong.any():
        mirrored = received.conj()
        mirrored_left = energy(mirrored - mirrored @ (np.linalg.pinv(layout.pilots) @ layout.pilots)) / (rows * spare)
        if (mirrored_left < left / PILOT_EXCESS)[wrong].all():
            return _swapped_iq(at, wrong, "pilots fit")
    sentence = (
        f"The pilots heard at station {at.name} in {FRAMES} are not those of signal.pilots. Check that file, the"
        " order of its axes, and that each frame opens with them."
    )
    return found_in(at.numbers[wrong], "wrong_pilots", sentence, at.name)


def turned_bpsk(at: AtStation) -> list[Finding]:
    """The root hears only BPSK's real parts, so a station looks at the mean of x², which is 1 on the real axis."""
    if not (at.thorough and at.layout.is_real):
        return []
    some = np.flatnonzero(at.heard)[:32]
    if not len(some):
        return []
    soft, inverse, gram = own_estimates(at.layout, at.channel[some], at.samples[some], at.noise[some], real=False)
    gain = inverse @ gram
    shape = gain @ gain.swapaxes(-1, -2)  # E[x̂ x̂ᵀ] for real symbols
    squares = (soft * (shape.conj() @ soft)).mean(axis=-1).sum(axis=(1, 2))
    weight = float(energy(shape).sum()) + 1e-30
    square, deviation = squares.sum() / weight, np.sqrt(2 / (weight * soft.shape[-1]) + 0.02 / len(some))
    clear = weight > 0.7 * soft[..., 0].size and at.layout.pilot_energy / at.noise[some].mean() > 30
    if abs(square.imag) > max(2 * abs(square.real), 4 * deviation):
        instead = "bpsk45" if at.layout.modulation == "bpsk" else "bpsk"
        sentence = (
            f'The symbols lie 45° from where {at.layout.modulation} has them. Set signal.modulation = "{instead}".'
        )
    elif clear and abs(square) < 0.3 and 1 - abs(square) > 4 * deviation:
        unbiased = soft / np.maximum(diagonal(gain), 1e-6)[..., None] * at.layout.turn
        instead = str(likelier_modulation(unbiased[None], str(at.layout.modulation))[0])
        advice = f'= "{instead}"' if instead else "to the QPSK or QAM sent"
        sentence = f"The symbols do not lie on a line, as BPSK's do. Set signal.modulation {advice}."
    else:
        return []
    return [Finding("wrong_modulation", sentence, cures=(Cure.of("signal.modulation", instead),) if instead else ())]
