"""The checks on a station's time samples that only [ofdm] needs."""

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.cures import NO_TRACKING, TRACKING_SEQUENCE
from dsisd.diagnostics.evidence import AtStation
from dsisd.diagnostics.finding import FRAMES, Cure, Finding, found_in
from dsisd.diagnostics.samples import swapped_iq
from dsisd.waveforms.ofdm.config import Ofdm
from dsisd.waveforms.ofdm.signs import burst_signs

BURSTS_LOOKED_AT = 2  # frames examined among those with a burst, and among those with none


def burst_faults(at: AtStation, ofdm: Ofdm) -> list[Finding]:
    """Find swapped I and Q, flipping tracking tones and second bursts. The tests are slow, so frames are sampled."""
    crowded = _crowded(at.recorded, ofdm.length) & at.heard
    kinds = (crowded, at.heard, ~at.heard) if at.thorough else (crowded,)
    rows = sorted({row for kind in kinds for row in np.flatnonzero(kind)[:BURSTS_LOOKED_AT].tolist()})
    signs = {row: burst_signs(at.recorded[row], at.model) for row in rows}
    findings = []
    if any(each.swapped for each in signs.values()):
        # One lost value swaps I and Q from there on, so the frames may differ.
        swapped = [(signs.get(row) or burst_signs(frame, at.model)).swapped for row, frame in enumerate(at.recorded)]
        findings += swapped_iq(at, np.array(swapped), "bursts are found")
    if flipping := [row for row in rows if signs[row].flipping]:
        sentence = (
            f"The tracking tones change sign from symbol to symbol at station {at.name} in {FRAMES}, unlike the"
            " scenario's values. Give their ofdm.tracking_sequence, or leave out ofdm.tracking_tones and their values."
        )
        learned = [_sequence(ofdm, each) for row in flipping if (each := signs[row].polarity) is not None]
        findings += found_in(at.numbers[at.heard], "pilot_polarity", sentence, at.name, cures=(*learned, NO_TRACKING))
    several = np.isin(np.arange(len(crowded)), [row for row, found in signs.items() if found.several])
    several |= crowded & (several & crowded).any()
    sentence = (
        f"Station {at.name} has more than one burst in {FRAMES}, and only one of them is decoded. Cut the recording"
        " so that each frame holds one."
    )
    return findings + found_in(at.numbers[several], "several_bursts", sentence, at.name)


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
