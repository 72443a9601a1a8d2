"""OFDM demodulation at a station, up to Z = HᴴY / σ². The pilot tones track the phase and the sampling clock."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, phasors
from dsisd.phy.matched_filter import matched_filter
from dsisd.streams.samples import ragged
from dsisd.waveforms.wifi import kernels
from dsisd.waveforms.wifi.preamble import HT_LTF, Channel, Preamble, lead
from dsisd.waveforms.wifi.standard import FFT, HT, LONG_START, SYMBOL, pilot_values

CLOCK_ERROR = 30e-6  # the rms of a sender's clock against a station's
MOST_SLIP = 48  # samples by which windows follow a clock
# Standard deviations per symbol: of the phase's random walk, of the CFO's walk, and the least of the CFO's error.
WALK, WANDER, SETTLING = 0.02, 1e-3, 0.01


@dataclass(frozen=True, eq=False)
class Rows:
    """One row for each OFDM symbol, with each packet's symbols one after another."""

    owners: Array  # each row's packet
    numbers: Array  # each row's number within its packet
    edges: Array  # each packet's first row, and then the count of rows
    starts: Array  # where each cyclic prefix ends
    early: Array  # how many samples before that each FFT window opens

    @classmethod
    def of(cls, first: Array, period: Array, count: Array) -> "Rows":
        owners, numbers, edges = ragged(count)
        prefix = period[owners] - FFT
        return cls(owners, numbers, edges, first[owners] + numbers * period[owners] + prefix, np.array(lead(prefix)))


def track_phase(
    known: Array, gains: Array, bins: Array, times: Array, edges: Array, cfo_variance: Array
) -> tuple[Array, Array]:
    """Each row's phase and its slope over the bins.

    `times` are in symbols. `cfo_variance` is that of each packet's residual carrier frequency offset (CFO) at time 0.
    """
    priors = np.tile([0, (2 * np.pi * CLOCK_ERROR * SYMBOL / FFT) ** 2, WALK**2, WANDER**2], (len(gains), 1))
    priors[:, 0] = cfo_variance + SETTLING**2
    phases, slopes = np.empty((2, len(known)))
    known, gains = np.ascontiguousarray(known, np.complex64), np.ascontiguousarray(gains, float)
    work = np.empty((len(known), 5))
    kernels.track_phase(known, gains, bins.astype(float), times.astype(float), edges, priors, phases, slopes, work)
    return phases, slopes


def derotate(values: Array, bins: Array, phases: Array, slopes: Array) -> None:
    """values[r, k] *= exp(−j(phases[r] + slopes[r] · bins[k]))."""
    assert values.shape == (len(phases), len(bins)) and len(slopes) == len(phases)
    kernels.derotate(values, bins, *phasors(np.array([phases + slopes * bins[0], slopes]) / (-2 * np.pi)))


@dataclass(frozen=True, eq=False)
class Demodulated:
    matched: Array  # (rows, tones), with the drift taken out
    spectra: Array  # (rows, antennas, tones), with the drift still in
    early: Array  # (rows,): how early the windows opened, as they followed the clock
    phases: Array
    slopes: Array
    times: Array  # in symbols since the training


def demodulate(preamble: Preamble, channel: Channel, rows: Rows, first_pilot: int) -> Demodulated:
    """Take each row's FFT, track its phase and form Z. `first_pilot` is row 0's number among the pilot symbols."""
    tones, early, ht = channel.tones, rows.early, channel.tones is HT
    times = (rows.starts - (HT_LTF if ht else LONG_START + FFT // 2)) / SYMBOL
    pilots = pilot_values(rows.numbers + first_pilot, ht)
    # This is the variance of the angle between the two L-LTF symbols, whose product also holds noise times noise.
    snr = np.maximum(preamble.power / preamble.noise, 1e-3)
    cfo_variance = (SYMBOL / FFT) ** 2 / (80 * snr**2 / (snr + 0.5)).sum(axis=1)
    for again in (True, False):
        # A window that opens early leaves a slope of −2π·early/FFT across the bins.
        spectra = preamble.corrected.spectra(rows.owners, rows.starts - early, tones.bins)
        matched = matched_filter(channel.weights, spectra, rows.owners)[:, 0]
        known = matched[:, tones.pilots] * pilots * phasors(np.outer(early, tones.bins[tones.pilots] / FFT))
        gains = channel.gains[:, tones.pilots]
        phases, slopes = track_phase(known, gains, tones.bins[tones.pilots], times, rows.edges, cfo_variance)
        slips = np.fix(slopes * FFT / (2 * np.pi) / 2).astype(np.int64).clip(-MOST_SLIP // 2, MOST_SLIP // 2) * 2
        if not (again and slips.any()):
            break
        early = rows.early + slips  # A clock error would carry a long packet's windows out of the prefix.
    derotate(matched, tones.bins, phases, slopes - 2 * np.pi / FFT * early)
    return Demodulated(matched, spectra, early, phases, slopes, times)
