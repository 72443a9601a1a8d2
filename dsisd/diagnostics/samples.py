"""Checks on one station's samples."""

import numpy as np

from dsisd.arrays import Array, diagonal, energy
from dsisd.diagnostics.consistency import lmmse_estimates
from dsisd.diagnostics.cures import conjugation
from dsisd.diagnostics.evidence import AtStation
from dsisd.diagnostics.finding import FRAMES, Cure, Finding, found_in
from dsisd.diagnostics.verdict import likelier_modulation
from dsisd.phy.clipping import clipped_frames

PILOT_EXCESS = 5.0  # the pilots are wrong if their residual exceeds this multiple of the noise
PILOT_SHARE = 0.2  # the residual must also exceed this share of the pilots' received power


def clipped(at: AtStation) -> list[Finding]:
    return clipping_in(at.name, at.numbers, at.recorded, at.model.spec.time_samples) if at.layout.data_symbols else []


def clipping_in(name: str, numbers: Array, frames: Array, time_samples: bool) -> list[Finding]:
    shares = clipped_frames(frames, time_samples)
    sentence = (
        f"Station {name} clips in {FRAMES}: up to {shares.max():.1%} of I and Q lie at the converter's limit."
        " Lower its receive gain."
    )
    return found_in(numbers[shares > 0], "clipped", sentence, name)


def waveform_faults(at: AtStation) -> list[Finding]:
    return at.model.waveform.examine(at)


def swapped_iq(at: AtStation, swapped: Array, sign: str) -> list[Finding]:
    cure = conjugation(at.model, at.name)
    sentence = (
        f"I and Q are swapped at station {at.name} in {FRAMES}, whose {sign} only in the conjugate. Set conjugate ="
        f" {cure.value} in its [[stations]] table."
    )
    return found_in(at.numbers[swapped], "swapped_iq", sentence, at.name, cures=(cure,))


def wrong_pilots(at: AtStation) -> list[Finding]:
    """Find pilots that no channel can fit, as they are or conjugated. This needs more pilots than streams."""
    layout = at.layout
    if (spare := layout.pilot_symbols - layout.streams) < 1:
        return []
    received = layout.pilot_part(at.samples)
    rows = received[0].size / layout.pilot_symbols
    residual = energy(received - at.channel @ layout.pilots.astype(np.complex64)) / (rows * spare)
    excess = PILOT_EXCESS + 15 / (rows * spare)  # a few values can be large by chance
    wrong = (residual > excess * at.noise) & (residual > PILOT_SHARE * energy(received) / received[0].size)
    if wrong.any():
        conjugate = received.conj()
        fitted = conjugate @ (np.linalg.pinv(layout.pilots) @ layout.pilots)
        if (energy(conjugate - fitted) / (rows * spare) < residual / PILOT_EXCESS)[wrong].all():
            return swapped_iq(at, wrong, "pilots fit")
    sentence = (
        f"The pilots heard at station {at.name} in {FRAMES} are not those of signal.pilots. Check that file, the"
        " order of its axes, and that each frame opens with them."
    )
    return found_in(at.numbers[wrong], "wrong_pilots", sentence, at.name)


def rotated_bpsk(at: AtStation) -> list[Finding]:
    """Check BPSK's axis by the mean of x², which should be 1. The root cannot, since it gets only real parts."""
    if not (at.thorough and at.layout.is_real):
        return []
    some = np.flatnonzero(at.heard)[:32]
    if not len(some):
        return []
    soft, inverse, gram = lmmse_estimates(at.layout, at.channel[some], at.samples[some], at.noise[some], real=False)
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
