"""The front ends' kernels, through the functions that call them, against their formulas in NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from dsisd.phy import phase, phase_kernels
from dsisd.phy.matched_filter import matched_filter
from dsisd.simd.fourier import plan
from dsisd.simd.lanes import scratch
from dsisd.waveforms.ofdm import burst, kernels, timing
from dsisd.waveforms.ofdm.config import Ofdm
from dsisd.waveforms.ofdm.preamble import Preamble
from dsisd.waveforms.wifi import kernels as wifi_kernels
from dsisd.waveforms.wifi import root_kernels
from dsisd.waveforms.wifi.cfo import CfoCorrected
from dsisd.waveforms.wifi.demodulation import Rows, derotate
from dsisd.waveforms.wifi.preamble import Channel
from dsisd.waveforms.wifi.standard import HT
from tests.kernels.test_linear import close, noise, single


def preamble(fft):
    pilots = noise(fft, 2, 2)
    pilots[0] = 0
    return Preamble(Ofdm(fft, 5, (5, fft + 10), 2 * fft + 10, 3, tuple(range(1, fft))), pilots)


def sums(values, width):
    return sliding_window_view(values, width, axis=-1).sum(axis=-1)


def test_a_frame_is_centred_and_scaled():
    samples = 1e-20 * (noise(3, 29) + 2)
    centred, mean, scale = burst.Centred.of(samples)
    assert scale == pytest.approx(abs(samples).max())
    close(mean, samples.mean(axis=1, keepdims=True) / scale)
    close(centred, samples / scale - mean)


@pytest.mark.parametrize(("fft", "antennas", "time"), [(16, 1, 150), (24, 9, 333), (21, 2, 60)])
def test_the_scores_of_starts(fft, antennas, time):
    samples, known = noise(antennas, time), preamble(fft)
    earliest, found = timing.start_scores(timing.Autocorrelation.of(samples, fft), known)
    power, period, wanted = abs(samples) ** 2, fft + 5, np.zeros(len(found))

    def at(values, first):
        return np.array([values[t] if 0 <= t < len(values) else 0 for t in range(first, first + len(wanted))])

    products = np.pad((samples[:, fft:] * samples[:, :-fft].conj()).sum(axis=0), (0, fft))
    inside, level = sums(products, 5)[: time - period + 1], sums(power.sum(axis=0), period) / period
    level = np.maximum(level, np.pad(level, (0, fft))[fft:])
    coherence = (inside / 5 - (sums(products, period) - inside) / fft) / level
    over_symbols = sum(at(coherence, earliest + known.ofdm.data_start + k * period) for k in range(3))
    wanted += 2 * antennas * 5 * timing.PREFIX_COHERENCE * abs(over_symbols)
    for waveforms, windows in known.shapes:
        matched = (abs(sliding_window_view(samples, fft, axis=1) @ waveforms.T.conj()) ** 2).sum(axis=2)
        evidence = (-fft * np.log(1 - matched / sums(power, fft)) - len(waveforms)).sum(axis=0)
        wanted += timing.PILOT_WEIGHT * sum(at(evidence, earliest + window) for window in windows)
    close(found, wanted, 1e-4)


@pytest.mark.parametrize("fft", [8, 24, 35, 64, 128])
@pytest.mark.parametrize("offset", [0.3, 2.3])
def test_the_tones_of_windows_and_their_steps(fft, offset):
    samples, windows = single(noise(3, 900)), np.arange(11) * 61 + 4
    times = windows[:, None] + np.arange(fft)
    turning = np.exp(-2j * np.pi * offset * (times - windows[0]) / fft)
    blocks = samples[:, times] * turning
    if offset < 0.5:
        dc = np.linalg.lstsq(turning.sum(axis=1)[:, None], blocks.sum(axis=2).T)[0][0]
        blocks -= dc[:, None, None] * turning
    close(
        burst._tones(samples, windows, offset, preamble(fft)), np.fft.fft(blocks, norm="ortho").transpose(2, 0, 1)[1:]
    )
    steps, spectra = np.empty((2 * fft, 11), "c8"), np.fft.fft(samples[:, times], 2 * fft)
    kernels.tone_steps(samples, windows, 6, *plan(2 * fft), steps, scratch("c8", 4 * fft), scratch("c8", 2 * fft))
    close(steps, (np.roll(spectra, -6, axis=2) * spectra.conj()).sum(axis=0).T)


def test_the_gains_normal_equations():
    tall, matched, symbols = noise(2, 5, 6, 3), noise(2, 5, 3, 11), noise(2, 5, 3, 11).conj()
    gram, normal, right = tall.conj().swapaxes(2, 3) @ tall, np.empty((2, 3, 3, 11), "c16"), np.empty((2, 3, 11), "c16")
    phase_kernels.gain_equations(*map(single, (gram, matched, symbols)), normal, right, scratch("c16", 3, 4))
    close(normal, np.einsum("fskt,fskl,fslt->fklt", symbols.conj(), gram, symbols))
    close(right, (symbols.conj() * matched).sum(axis=1))


def test_the_phase_smoother_is_penalised_least_squares():
    """Small angles are measured linearly, so one of the walks on offer must give the track by a dense solve."""
    random, time = np.random.default_rng(1), np.linspace(0, 1, 60)
    angles = 1e-4 * (random.normal(size=60).cumsum() + 0.7 * random.normal(size=60)) + 0.5 * time
    weights = (drawn := random.uniform(0.5, 2, 60)) / drawn.mean()
    found, change = phase.smooth_phase(weights * np.exp(1j * angles), time), np.diff(np.eye(60), axis=0)
    roughness = change.T @ (np.eye(59) - 1 / 59) @ change * 59  # of the steps about their mean, which is the slope
    walks = phase._time_grid(time.tobytes()).walks[1:]
    errors = [
        abs(np.linalg.solve(np.diag(weights) + roughness / walk, weights * angles) - found).max() for walk in walks
    ]
    assert min(errors) < 3e-6 < 1e-5 < sorted(errors)[1]


@pytest.fixture(params=[1, 3])
def corrected(request):
    samples = single(noise(3000, request.param))
    samples[2000:2400] = 0
    origins = np.array([100, 2000, *range(300, 1900, 170)])
    return CfoCorrected(samples, origins, np.linspace(-0.1, 0.1, 12), single(noise(12, request.param)))


def windows_of(corrected, time, size):
    times = time + np.arange(size)
    cut = corrected.samples[corrected.origins[:, None] + times].swapaxes(1, 2)
    return (
        (cut - corrected.dc[..., None])
        * np.exp(-1j * np.outer(corrected.cfo, times))[:, None]
        * cut.any(axis=2, keepdims=True)
    )


def test_wifi_windows_and_the_matched_filter(corrected):
    close(corrected.windows_at(9, 45), windows_of(corrected, 9, 45), 1e-5)
    values, rows = noise(*corrected.dc.shape, 56), Rows.of(np.full(12, 20), np.full(12, 80), np.ones(12, int))
    spectra = corrected.spectra(rows.owners, rows.starts - rows.early, HT.bins)
    found = matched_filter(Channel(HT, values, np.full(corrected.dc.shape, 2.0)).weights, spectra, rows.owners)[:, 0]
    wanted = (np.fft.fft(windows_of(corrected, 30, 64), norm="ortho")[..., HT.bins] * values.conj() / 2).sum(axis=1)
    close(found, wanted, 1e-5)
    phases, slopes = np.linspace(-50, 50, 12), np.linspace(-1, 1, 12)
    derotate(found, HT.bins, phases, slopes)
    close(found, wanted * np.exp(-1j * (phases[:, None] + np.outer(slopes, HT.bins))), 2e-5)


def test_wifi_repeats_and_their_coherence(corrected):
    samples, antennas = corrected.samples[:1900], corrected.samples.shape[1]
    products, energies, found = np.empty((2, 113), "c8"), np.empty(113, "f4"), np.empty(104, "f4")
    wifi_kernels.lag_sums(samples.ravel(), antennas, products, energies, scratch("c8", 8, 2 * antennas))
    change = samples[2:] - samples[:-2]
    wanted = np.array([(change[lag:][:1808] * change[:1808].conj()).reshape(113, -1).sum(1) for lag in (16, 64, 0)])
    close(np.vstack([products, energies]), wanted)
    wifi_kernels.coherence(products[1], energies, 6, 4, found)
    product, energy = sums(wanted[1], 6), sums(wanted[2].real, 6)
    close(found, abs(product[:-4]) / np.maximum(energy[:-4], energy[4:]))


def test_the_match_with_wifi_training(corrected):
    template, profile, repeats = noise(192), np.empty((12, 129), "f4"), np.empty((12, 65), "c8")
    figures, work = np.empty((12, 2), "f4"), (scratch("c8", 4, 384), scratch("f4", 2, 192))
    given = *corrected.cuts_at(7, 192), *plan(192), single(template / 192)
    wifi_kernels.match_training(*given, profile, repeats, figures, *work)
    windows = windows_of(corrected, 7, 192)
    spectra = np.fft.fft(windows / np.sqrt((abs(windows) ** 2).mean(axis=2, keepdims=True) + 1e-35))
    matched, bands = np.fft.ifft(spectra * template)[..., :129], spectra.reshape(12, -1, 24, 8)
    close(profile, (abs(matched) ** 2).sum(axis=1), 2e-5)
    close(repeats, (matched[..., :-64].conj() * matched[..., 64:]).sum(axis=1), 2e-5)
    shared, sizes = abs(np.vecdot(bands[:, 1:], bands[:, :-1])) ** 2, (abs(bands) ** 2).sum(axis=3)
    alike = (shared.sum(axis=2) / ((sizes[:, 1:] * sizes[:, :-1]).sum(axis=2) + 1e-30)).sum(axis=1)
    close(figures, np.column_stack([windows.any(axis=2).sum(axis=1), alike]), 2e-5)


def test_wifi_outputs_are_scaled_for_the_link_and_weighed_after_it():
    matched, scales, owners = single(noise(5, 56)), single(abs(noise(2, 52))), np.array([0, 0, 1, 1, 1])
    matched[1, :3], values = [np.nan, np.inf, -50], np.empty((5, 52), "c8")
    wifi_kernels.scale_data(matched, HT.data.astype("u8"), scales, owners, 4.0, values)
    parts = matched.take(HT.data, axis=1).view("f4") * scales[owners].repeat(2, axis=1)
    close(values.view("f4"), np.nan_to_num(parts).clip(-4, 4))
    errors, weighed, gains = np.linspace(0, 1, 5, dtype="f4"), np.empty_like(values), np.empty((5, 52), "f4")
    root_kernels.weigh(values, scales, errors, owners, weighed, gains)
    size, error = np.sqrt(scales / (scales + 1))[owners], 1 / (scales[owners] + 1) + errors[:, None]
    close(weighed, values * size / error)
    close(gains, size**2 / error)


def test_wifi_drift_is_the_posterior_mean_of_its_model():
    """With small angles the filters are linear, and a Gaussian process gives the same by dense solves."""
    random, times, bins = np.random.default_rng(0), np.arange(1.0, 31), np.array([-21.0, -7, 7, 21])
    gains, priors, angles = np.array([3.0, 9, 20, 5]), [4e-4, 1e-6, 3e-4, 1e-5], 1e-3 * random.normal(size=(30, 4))
    phases, slopes = found = np.empty((2, 30))
    given = single(gains * np.exp(1j * angles)), gains[None], bins, times, np.array([0, 30]), np.array([priors])
    wifi_kernels.track_phase(*given, *found, np.empty((30, 5)))
    offsets = bins - gains @ bins / gains.sum()
    weight, spread, later = gains.sum(), gains @ offsets**2, np.maximum(times[:, None] - times, 0)
    line = np.outer(times, times)
    phase_prior = (
        0.25 / weight + priors[0] * line + priors[2] * np.minimum.outer(times, times) + priors[3] * later @ later.T
    )
    centre = phase_prior @ np.linalg.solve(phase_prior + 0.5 / weight * np.eye(30), angles @ gains / weight)
    seen = 0.25 / spread + priors[1] * line + 0.5 / spread * np.eye(30)
    close(slopes, priors[1] * line @ np.linalg.solve(seen, angles @ (gains * offsets) / spread), 1e-4)
    close(phases + (bins - offsets)[0] * slopes, centre, 1e-4)
