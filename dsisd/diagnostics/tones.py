"""Checks on one station's channel estimates, along its tones."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.diagnostics.cures import FFT_ORDER, SKIP_TONES
from dsisd.diagnostics.evidence import AtStation
from dsisd.diagnostics.finding import Cure, Finding

LEAST_TONES = 12
SMOOTH = 0.9  # the coherence of neighbouring tones in a band that is sampled densely


def _along_band(at: AtStation) -> tuple[Array, Array, Array] | None:
    """Return the tones by frequency, their gaps over the median gap, and a few channels as (frames, tones, pairs)."""
    frames, tones, model = np.flatnonzero(at.heard)[:16], at.channel.shape[1], at.model
    if tones < LEAST_TONES or not len(frames):
        return None
    places = np.arange(tones) if model.frequencies is None else model.frequencies
    places = places if model.spec.bins is None else model.spec.bins
    order = np.argsort(places)
    gaps = np.diff(places[order])
    return order, gaps / np.median(gaps), at.channel[frames][:, order].reshape(len(frames), tones, -1)


def _in_files(at: AtStation) -> Array:
    return at.model.tone_numbers(at.channel.shape[1])


def _neighbours(channel: Array) -> tuple[Array, Array]:
    """Each tone's product with the next, less each frame's delay, and the pair's mean power."""
    products = np.vecdot(channel[:, :-1], channel[:, 1:])
    slope = np.exp(0.5j * np.angle((products**2).sum(axis=1, keepdims=True)))  # squares hide any flipped signs
    products = products / slope
    power = squared(channel).sum(axis=(0, 2))
    return (products * np.sign(products.real.sum(axis=1, keepdims=True))).sum(axis=0), (power[:-1] + power[1:]) / 2


def null_tones(at: AtStation) -> list[Finding]:
    """Find tones on which nothing was sent. They are unlike their neighbours, alone or in a short run."""
    if at.model.spec.tones or (band := _along_band(at)) is None:
        return []
    order, gaps, channel = band
    if channel.shape[2] >= 4:
        directions = channel / np.sqrt(squared(channel).sum(axis=2, keepdims=True) + 1e-30)
        coherence = squared(np.vecdot(directions[:, :-1], directions[:, 1:])).mean(axis=0)
        unlike = coherence < 0.5
    else:
        # With so few antennas, directions match by chance. A null tone is found as an abrupt step, unlike a fade.
        products, power = _neighbours(channel)
        coherence, steps = abs(products) / (power + 1e-30), power - abs(products)
        unlike = (coherence < 0.7) & (steps > max(25 * np.median(steps), 0.1 * np.median(power)))
    if np.median(coherence) < SMOOTH:
        return []
    runs = np.split(order, np.flatnonzero(unlike & (gaps < 1.5)) + 1)
    empty = [int(tone) for run in runs if len(run) < len(order) / 8 for tone in _in_files(at)[run]]
    skipped = sorted([*empty, *at.model.skip_tones])
    sentence = (
        f"{len(empty)} subcarriers hold no channel at station {at.name}, as guard and centre tones do not. Leave them"
        f" out with signal.skip_tones = {skipped}."
    )
    return [Finding("null_tones", sentence, station=at.name, cures=(Cure.of(SKIP_TONES, skipped),))] if empty else []


def fft_order(at: AtStation) -> list[Finding]:
    """Find a band whose halves are swapped: it jumps in the middle, and runs smoothly from its end to its start."""
    if at.model.spec.tones or at.model.frequencies is None or (band := _along_band(at)) is None:
        return []
    order, gaps, channel = band
    gaps = gaps / abs(np.diff(_in_files(at)[order]))  # an FFT's guard tones lie in its middle, and may be skipped
    steps = np.sqrt(squared(channel - np.roll(channel, -1, axis=1)).sum(axis=(0, 2)))
    largest, usual = int(steps.argmax()), np.median(steps)
    in_middle = abs(largest + 1 - len(steps) / 2) <= 1 and gaps[largest] < 3.5
    if not in_middle or steps[largest] < 2.5 * max(usual * 2, steps[-1]):
        return []
    sentence = (
        f"The subcarriers at station {at.name} are in the FFT's order, with the upper half of the band first, and"
        ' signal.frequencies_hz is not. Set signal.tone_order = "fft", or take it out if it is set.'
    )
    return [Finding("fft_order", sentence, station=at.name, cures=(FFT_ORDER,))]


def rotated_tones(at: AtStation) -> list[Finding]:
    """Find a wrong pilot on one tone. It leaves no residual, but it rotates that tone's channel and symbols."""
    if len(at.layout.pilots) == 1 or (band := _along_band(at)) is None:
        return []
    order, gaps, channel = band
    streams, rotated = at.layout.streams, np.zeros(len(gaps), bool)
    for stream in range(streams):
        products, power = _neighbours(channel[..., stream::streams])
        alike = products / (power + 1e-30)
        if np.median(abs(alike)) > SMOOTH:
            rotated |= (alike.real < 0.3) & (abs(alike) > SMOOTH) & (power > 0.3 * power.mean()) & (gaps < 1.5)
    if not rotated.any():
        return []
    first, tones = order[rotated.argmax() + 1], at.model.spec.tones
    tone = tones[first] if tones else _in_files(at)[first]
    sentence = (
        f"The channel's phase at station {at.name} jumps between neighbouring tones, first at tone {tone}, so the"
        " pilots sent there are not those of signal.pilots. Check each tone's sign in that file."
    )
    return [Finding("wrong_pilots", sentence, station=at.name, subject="tones")]
