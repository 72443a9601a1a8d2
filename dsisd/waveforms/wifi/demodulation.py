"""A station's matched filter, Z = HᴴY / σ², with its own oscillators' drift taken out by the pilots."""

import math
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, phasors, squared
from dsisd.simd.fourier import plan
from dsisd.simd.lanes import scratch
from dsisd.streams.samples import ragged
from dsisd.waveforms.wifi import kernels
from dsisd.waveforms.wifi.preamble import CfoCorrected, Channel, Preamble, lead, smoothed
from dsisd.waveforms.wifi.standard import (
    FFT,
    HEADER_START,
    HT,
    LEGACY,
    LONG_START,
    PREFIX,
    SYMBOL,
    pilot_values,
)

HT_TRAINING = HEADER_START + 4 * SYMBOL + PREFIX  # its FFT window
CLOCK = 30e-6  # the rms of a sender's clock against a station's
MOST_SLIP = 48  # samples by which windows follow a clock
# In a symbol's time: the phase's random walk, that of its rate, and the rate's error however strong the training.
WALK, WANDER, SETTLING = 0.02, 1e-3, 0.01
SAME_CHANNEL = 1.4  # times the misfit that noise leaves between a packet's legacy channel and its HT one


@dataclass(frozen=True, eq=False)
class Rows:
    """Each packet's symbols, one after another."""

    owners: Array
    numbers: Array
    edges: Array
    starts: Array  # of their FFT windows, were none to open early
    early: Array

    @classmethod
    def of(cls, first: Array, period: Array, count: Array) -> "Rows":
        owners, numbers, edges = ragged(count)
        prefix = period[owners] - FFT
        return cls(owners, numbers, edges, first[owners] + numbers * period[owners] + prefix, np.array(lead(prefix)))


def follow(known: Array, gains: Array, bins: Array, times: Array, edges: Array, pace: Array) -> tuple[Array, Array]:
    """Each row's phase and its slope over the bins. `times` are in symbols, and `pace` is the rate's variance at 0."""
    priors = np.tile([0, (2 * np.pi * CLOCK * SYMBOL / FFT) ** 2, WALK**2, WANDER**2], (len(gains), 1))
    priors[:, 0] = pace + SETTLING**2
    phases, slopes = np.empty((2, len(known)))
    known, gains = np.ascontiguousarray(known, np.complex64), np.ascontiguousarray(gains, float)
    kernels.follow(
        known, gains, bins.astype(float), times.astype(float), edges, priors, phases, slopes, np.empty((len(known), 5))
    )
    return phases, slopes


def matched_filter(tuned: CfoCorrected, channel: Channel, rows: Rows, early: Array) -> Array:
    """(rows, tones), from windows that open so `early`. That leaves a slope of −2π·early/FFT across the bins."""
    bins = channel.tones.bins
    matched = np.empty((len(rows.owners), len(bins)), np.complex64)
    weights = np.ascontiguousarray(channel.weights / FFT**0.5, np.complex64)
    cuts, owners = tuned.cuts(rows.owners, rows.starts - early, FFT), rows.owners * math.prod(weights.shape[1:])
    work = scratch(np.complex64, 2 * FFT), scratch(np.complex64, len(bins))
    kernels.combine(*cuts, *plan(FFT), weights, owners, (bins % FFT).astype(np.uint64), matched, *work)
    return matched


def turn_back(values: Array, bins: Array, phases: Array, slopes: Array) -> None:
    """values[r, k] *= exp(−j(phases[r] + slopes[r] · bins[k]))."""
    assert values.shape == (len(phases), len(bins)) and len(slopes) == len(phases)
    kernels.turn(values, bins, *phasors(np.array([phases + slopes * bins[0], slopes]) / (-2 * np.pi)))


@dataclass(frozen=True, eq=False)
class Demodulated:
    matched: Array  # (rows, tones), with the drift taken out
    channel: Channel
    early: Array  # (rows,): how early the windows opened, as they followed the clock
    phases: Array
    slopes: Array
    times: Array  # in symbols since the training


def demodulate(preamble: Preamble, rows: Rows, ht: bool, first_pilot: int) -> Demodulated:
    """`first_pilot` is the first row's number among the symbols that carry pilots."""
    channel = ht_channel(preamble) if ht else preamble.channel
    tones, early = channel.tones, rows.early
    times = (rows.starts - (HT_TRAINING if ht else LONG_START + FFT // 2)) / SYMBOL
    pilots = pilot_values(rows.numbers + first_pilot, ht)
    # The variance of the angle between the long symbols, where each antenna's product has noise times noise too.
    snr = np.maximum(preamble.power / preamble.noise, 1e-3)
    pace = (SYMBOL / FFT) ** 2 / (80 * snr**2 / (snr + 0.5)).sum(axis=1)
    for again in (True, False):
        matched = matched_filter(preamble.tuned, channel, rows, early)
        known = matched[:, tones.pilots] * pilots * phasors(np.outer(early, tones.bins[tones.pilots] / FFT))
        gains = channel.gains[:, tones.pilots]
        phases, slopes = follow(known, gains, tones.bins[tones.pilots], times, rows.edges, pace)
        slips = np.fix(slopes * FFT / (2 * np.pi) / 2).astype(np.int64).clip(-MOST_SLIP // 2, MOST_SLIP // 2) * 2
        if not (again and slips.any()):
            break
        early = rows.early + slips  # in a long packet the clock would carry the windows out of their prefixes
    turn_back(matched, tones.bins, phases, slopes - 2 * np.pi / FFT * early)
    return Demodulated(matched, channel, early, phases, slopes, times)


def ht_channel(preamble: Preamble) -> Channel:
    """From HT's one training symbol. The legacy two count as well, unless the sender steers its data another way."""
    measured, legacy, noise = preamble.tuned.trained(HT_TRAINING, HT), preamble.measured, preamble.noise
    inner = measured[..., 2:-2]
    turn = np.exp(1j * np.angle((np.vecdot(legacy, inner) / noise).sum(axis=1)))
    turned = legacy * (turn * np.sqrt(len(LEGACY.bins) / len(HT.bins))).astype(np.complex64)[:, None, None]
    same = (squared(inner - turned).mean(axis=2) / (1.5 * noise)).mean(axis=1) < SAME_CHANNEL
    inner[same] = (inner[same] + 2 * turned[same]) / 3
    return smoothed(HT, measured, noise, np.where(same, 0.4, 1.0))
