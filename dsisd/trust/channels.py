"""Checks on one station's channel estimates: along its tones, and against its background."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.radio.delay import best_delays, tone_offsets
from dsisd.trust.evidence import AtStation
from dsisd.trust.finding import FRAMES, Finding, found_in

LEAST_TONES = 12
SMOOTH = 0.9  # the coherence of neighbouring tones in a band that is sampled densely
LEAST_STEP = 0.16  # of a chain's gain: about 1.5 dB
QUARTER_WITHIN = np.deg2rad(15)


def _along_band(at: AtStation) -> tuple[Array, Array, Array] | None:
    """The tones in order of frequency, the gaps between them against the usual one, and a few frames' channels."""
    frames, tones = np.flatnonzero(at.heard)[:16], at.channel.shape[1]
    if at.model.ofdm is not None or tones < LEAST_TONES or not len(frames):
        return None
    places = np.arange(tones) if at.model.frequencies is None else at.model.frequencies
    order = np.argsort(places)
    gaps = np.diff(places[order])
    return order, gaps / np.median(gaps), at.channel[frames][:, order].reshape(len(frames), tones, -1)


def null_tones(at: AtStation) -> list[Finding]:
    """A tone on which nothing was sent is unlike its neighbours, alone or in a short run."""
    if (band := _along_band(at)) is None or band[2].shape[2] < 4:
        return []
    order, gaps, channel = band
    directions = channel / np.sqrt(squared(channel).sum(axis=2, keepdims=True) + 1e-30)
    coherence = squared(np.vecdot(directions[:, :-1], directions[:, 1:])).mean(axis=0)
    if np.median(coherence) < SMOOTH:
        return []
    runs = np.split(order, np.flatnonzero((coherence < 0.5) & (gaps < 1.5)) + 1)
    in_files = np.setdiff1d(np.arange(len(order) + len(at.model.skip_tones)), at.model.skip_tones)
    empty = [int(in_files[tone]) for run in runs if len(run) < len(order) / 8 for tone in run]
    sentence = (
        f"{len(empty)} subcarriers hold no channel at station {at.name}, as guard and centre tones do not. Leave them"
        f" out with signal.skip_tones = {sorted([*empty, *at.model.skip_tones])}."
    )
    return [Finding("null_tones", sentence, station=at.name)] if empty else []


def fft_order(at: AtStation) -> list[Finding]:
    """A band whose halves are swapped jumps in the middle, and runs smoothly from its end to its start."""
    if at.model.frequencies is None or (band := _along_band(at)) is None:
        return []
    _, gaps, channel = band
    steps = np.sqrt(squared(channel - np.roll(channel, -1, axis=1)).sum(axis=(0, 2)))
    largest, usual = int(steps.argmax()), np.median(steps)
    in_middle = abs(largest + 1 - len(steps) / 2) <= 1 and gaps[largest] < 3.5
    if not in_middle or steps[largest] < 2.5 * max(usual * 2, steps[-1]):
        return []
    sentence = (
        f"The subcarriers at station {at.name} are in the FFT's order, with the upper half of the band first, and"
        ' signal.frequencies_hz is not. Set signal.tone_order = "fft", or take it out if it is set.'
    )
    return [Finding("fft_order", sentence, station=at.name)]


def chain_faults(at: AtStation) -> list[Finding]:
    """An echo moves every antenna a little from the background. A faulty chain moves one far, or by a right angle."""
    if at.background is None or at.background.shape[1] < 3 or not at.background.any(axis=0).all() or not at.heard.any():
        return []
    correlation = at.channel[:, at.layout.data_tones] * at.background.conj()
    offsets = tone_offsets(at.model, correlation.shape[1])
    # The delay is found from neighbouring antennas' common slope, which a turned chain would otherwise cancel.
    turned_back = correlation * np.exp(-1j * np.angle(correlation[:, correlation.shape[1] // 2]))[:, None]
    undo = np.exp(1j * np.outer(best_delays(turned_back.sum(axis=(2, 3)).astype(complex), offsets), offsets))
    gains = np.einsum("fsak,fs->fak", correlation, undo)[at.heard] / squared(at.background).sum(axis=0, dtype=float)
    size = np.median(abs(gains), axis=(1, 2), keepdims=True)
    gains = gains / np.where(size > 0, size, 1)
    return [*_quarter_turns(at, gains), *_gain_steps(at, gains)]


def _quarter_turns(at: AtStation, gains: Array) -> list[Finding]:
    common = np.angle((np.exp(4j * np.angle(gains))).sum(axis=(1, 2), keepdims=True)) / 4
    turns = (np.angle(gains) - common) / (np.pi / 2)
    quarters = np.round(turns).astype(int) % 4
    exact = (abs(turns - np.round(turns)) * np.pi / 2 < QUARTER_WITHIN * min(gains[0].size / 12, 1)) & (
        quarters == quarters[..., :1]
    )
    counts = (quarters[..., :1] == np.arange(4)).sum(axis=1)
    usual = counts.argmax(axis=1)
    moved = (quarters[..., 0] - usual[:, None]) % 4
    # One antenna turned by half is a flipped sign, which the root names.
    hit = exact.all(axis=(1, 2)) & (abs(abs(gains) - 1) < 0.3).all(axis=(1, 2))
    hit &= (moved % 2).any(axis=1) | ((moved > 0).sum(axis=1) > 1)
    sentence = (
        f"The antennas of station {at.name} jump against each other by multiples of 90° in {FRAMES}, as receive chains"
        " with their own dividers do. Turn each back against the background before imaging."
    )
    return found_in(at.numbers[at.heard][hit], "quarter_turns", sentence, at.name)


def _gain_steps(at: AtStation, gains: Array) -> list[Finding]:
    gains = gains * np.exp(-1j * np.angle(gains.sum(axis=(1, 2), keepdims=True)))
    usual = np.median(abs(gains - 1), axis=(1, 2))[:, None]
    sizes, excess = abs(gains).mean(axis=2), abs(abs(gains) - 1).min(axis=2)
    suspect = (
        (excess > np.maximum(2.5 * usual, LEAST_STEP)) & (sizes > 0.1) & (excess == excess.max(axis=1, keepdims=True))
    )
    # Few antennas say little of what is usual, and an echo alone may then move one that far.
    sure = (excess > np.maximum((3 + 36 / ((gains.shape[1] - 1) * gains.shape[2])) * usual, LEAST_STEP)) & (sizes > 0.1)
    findings = []
    for stepped in (sure, suspect & ~sure):
        for antenna in np.flatnonzero(stepped.any(axis=0)):
            step_db = 20 * np.log10(np.median(sizes[stepped[:, antenna], antenna]))
            sentence = (
                f"The gain of antenna {antenna} (counting from 0) of station {at.name} is {step_db:+.1f} dB from its"
                f" background's in {FRAMES}. Turn off automatic gain control, or scale those frames back."
            )
            frames = tuple(at.numbers[at.heard][stepped[:, antenna]].tolist())
            findings.append(Finding("gain_steps", sentence, frames, at.name, str(antenna), stepped is not sure))
    return findings
