"""The front end, on bursts from a plain modulator written here, on the simulator's, and on a real capture."""

import math
from dataclasses import replace

import numpy as np
import pytest

from dsisd.constellation import constellation
from dsisd.model import Model
from dsisd.phy.phase import smooth_phase
from dsisd.simulation import Setup, simulate
from dsisd.waveforms.ofdm.config import Ofdm
from dsisd.waveforms.ofdm.receiver import demodulate
from orchestrator.scenario import load_scenario
from tests.support import SHARED, needs_shared

USED = (*range(1, 27), *range(38, 64))
PLAIN = Ofdm(64, 16, (16, 96), 160, 30, USED[4:], USED[:4], np.array([1, -1, 1j, 1]))
LAYOUTS = {
    "plain": PLAIN,
    "no tracking tones": replace(PLAIN, data_tones=USED, tracking_tones=(), tracking_values=None),
    "pilots with no prefix": replace(PLAIN, pilot_starts=(0, 64), data_start=128),
    "every tone used": Ofdm(128, 9, (9, 146), 274, 12, tuple(range(128))),
    "one data symbol": replace(PLAIN, data_symbols=1),
    "no prefix": replace(PLAIN, prefix=0, pilot_starts=(0, 64), data_start=128),
}


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def burst(ofdm, taps=(1,), antennas=4, before=137, after=211, seed=0):
    """A model, samples (antennas, time) through a channel with these taps, and the tones that they should give."""
    rng, points = np.random.default_rng(seed), constellation("qpsk").points
    sent = np.zeros((ofdm.fft, 2, len(ofdm.windows)), complex)
    sent[list(ofdm.tones)] = rng.choice(points, (len(ofdm.tones), *sent.shape[1:]))
    if ofdm.tracking_tones:
        sent[list(ofdm.tracking_tones), :, 2:] = np.resize(ofdm.tracking_values, (ofdm.data_symbols, 4)).T[:, None]
    waves, end = [np.zeros((before, 2))], 0
    for symbol, window in enumerate(ofdm.windows):
        wave = np.fft.ifft(sent[..., symbol], axis=0, norm="ortho")
        waves += [wave[ofdm.fft - (window - end) :], wave]
        end = window + ofdm.fft
    wave = np.concatenate([*waves, np.zeros((after, 2))]).T
    response = gaussian(rng, len(taps), antennas, 2) * np.reshape(taps, (-1, 1, 1))
    samples = sum(tap @ np.roll(wave, delay, axis=1) for delay, tap in enumerate(response))
    tones = (np.fft.fft(response, ofdm.fft, axis=0) @ sent)[list(ofdm.tones)]
    return Model((), "qpsk", sent[..., :2], waveform=ofdm), samples, tones


def offset(samples, tones, fft=64):
    return samples * np.exp(2j * np.pi * tones * np.arange(samples.shape[-1]) / fft)


def residual(found, expected, ofdm):
    """The error's power after one phase and one delay are fitted, and that delay."""
    bins = np.fft.fftfreq(ofdm.fft)[list(ofdm.tones[: len(expected)])]
    found = found[: len(expected)]
    products = (found * expected.conj()).sum(axis=(1, 2))
    delay = 0.0
    for reach in (16, 0.1):
        delays = delay + np.linspace(-reach, reach, 401)
        delay = delays[abs(np.exp(2j * np.pi * np.outer(delays, bins)) @ products).argmax()]
    ramp = np.exp(2j * np.pi * delay * bins)
    ramp *= np.exp(-1j * np.angle(ramp @ products))
    return np.mean(abs(found * ramp[:, None, None] - expected) ** 2), delay


@pytest.mark.parametrize("carrier", [-0.45, 0, 0.3])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_noiseless_burst_gives_its_tones_with_no_ramp(layout, carrier):
    ofdm = LAYOUTS[layout]
    carrier = carrier if ofdm.prefix else max(carrier, -0.3)  # with no prefix there is no coarse estimate
    model, samples, tones = burst(ofdm)
    found = demodulate(offset(samples, carrier, ofdm.fft)[None], model)
    assert found.dtype == np.complex64 and found.shape == (1, *tones.shape)
    error, delay = residual(found[0], tones, ofdm)
    assert error < (1e-4 if ofdm.prefix else 1e-3) * np.mean(abs(tones) ** 2) and abs(delay) < 0.03


@pytest.mark.parametrize(
    "taps", [[1] + [0] * 12 + [0.2], [0.3] + [0] * 11 + [1], [1] * 12], ids=["late", "early", "many"]
)
def test_windows_avoid_echoes_anywhere_in_the_prefix(taps):
    model, samples, tones = burst(PLAIN, taps)
    assert residual(demodulate(offset(samples, 0.2)[None], model)[0], tones, PLAIN)[0] < 1e-4 * np.mean(abs(tones) ** 2)


@pytest.mark.parametrize(("layout", "left"), [("plain", 1e-4), ("every tone used", 3e-3)])
def test_a_strong_dc_offset_is_removed(layout, left):
    ofdm = LAYOUTS[layout]
    model, samples, tones = burst(ofdm)
    found = demodulate(offset(samples, 0.3, ofdm.fft)[None] + [[5], [3j], [-4], [2 - 2j]], model)
    assert residual(found[0], tones, ofdm)[0] < left


@pytest.mark.parametrize(("snr_db", "tracking"), [(-5, True), (25, True), (0, False), (25, False)])
def test_simulated_bursts_lose_next_to_nothing(snr_db, tracking):
    setup = Setup(output="time", snr_db=snr_db, frames=5, carrier_offset=0.3, geometry=False)
    made, clean = simulate(setup), simulate(replace(setup, output="symbols", snr_db=math.inf))
    model = made.model if tracking else replace(made.model, waveform=replace(made.model.waveform, tracking_tones=()))
    losses = []
    for station, name in enumerate(model.names):
        frames = zip(demodulate(made.recordings[name].samples, model), clean.recordings[name].samples, strict=True)
        for (found, expected), noise in zip(frames, made.truth["noise_power"][:, station], strict=True):
            error, delay = residual(found, expected, model.waveform)
            assert found.any() and abs(delay) < 0.3
            losses.append(10 * np.log10(error / noise))
    assert np.mean(losses) < 0.1 and max(losses) < 0.5


@pytest.mark.parametrize("silent", [0, 3])
def test_a_silent_user_antenna_does_not_shift_the_burst(silent):
    made = simulate(Setup(output="time", snr_db=math.inf, frames=1, stations=1, symbols=30, geometry=False))
    samples = made.recordings["bs1"].samples
    expected = demodulate(samples, made.model)
    turn = math.ceil(made.truth["burst_start"][0, 0]) + 160 * silent
    samples[..., turn : turn + 160] = 0
    found = demodulate(samples, made.model)
    np.testing.assert_allclose(abs(found[..., 8:]), abs(expected[..., 8:]), atol=1e-2 * abs(expected).max())


def test_noise_and_interference_are_not_bursts():
    rng = np.random.default_rng(3)
    model, samples, _ = burst(replace(PLAIN, data_symbols=4), antennas=8)
    time = samples.shape[1]
    noise = gaussian(rng, 200, 8, time)
    one_source = gaussian(rng, 40, 8, 1) * gaussian(rng, 40, 1, time)
    whistle = gaussian(rng, 40, 8, 1) * np.exp(1j * rng.uniform(-3, 3, (40, 1, 1)) * np.arange(time))
    other_pilots = np.stack([burst(model.waveform, antennas=8, seed=seed)[1] for seed in range(1, 41)])
    for frames in (noise, 0 * noise[:1], 0 * noise[:1] + 1j, noise[:1, :, :50], noise[:1, :, :0]):
        assert not demodulate(frames, model).any()
    for frames in (one_source, whistle, other_pilots):
        assert not demodulate(frames + 0.1 * noise[:40], model).any()


def test_a_burst_may_fill_the_frame_but_not_be_cut():
    made = simulate(Setup(output="time", snr_db=20, frames=1, stations=1, symbols=20, geometry=False))
    samples, start = made.recordings["bs1"].samples, math.ceil(made.truth["burst_start"][0, 0])
    samples = np.pad(samples, ((0, 0), (0, 0), (800, 0)))
    start, end = start + 800, start + 800 + made.model.waveform.length
    assert demodulate(samples[..., start:end], made.model).all()
    for cut in (20, 160, 500):
        assert not demodulate(samples[..., : end - cut], made.model).any()
    assert not demodulate(np.pad(samples[..., start + 160 :], ((0, 0), (0, 0), (0, 800))), made.model).any()


def test_frames_and_units_are_independent():
    model, samples, _ = burst(PLAIN)
    samples = offset(samples, 0.1) + 0.3 * gaussian(np.random.default_rng(4), *samples.shape)
    frames = np.stack([1e-12 * samples, 0 * samples, samples, np.nan * samples, 1e12 * samples])
    found, alone = demodulate(frames, model), demodulate(samples[None], model)[0]
    np.testing.assert_array_equal(found[2], alone)
    np.testing.assert_allclose([1e12 * found[0], 1e-12 * found[4]], [alone, alone], atol=1e-4)
    assert not found[1].any() and np.isnan(found[3]).all()


@needs_shared
def test_the_real_capture_decodes_with_zero_forcing():
    case = SHARED / "cases" / "over-the-air"
    model, points = load_scenario(case / "scenario.toml").model, constellation("16qam")
    received = np.concatenate([demodulate(np.load(case / f"{name}.npy"), model)[0] for name in model.names], axis=1)
    sent = np.zeros((52, 2, 46), complex)
    sent[..., :4], sent[48:, :, 4:] = model.tone_pilots, model.waveform.tracking_values[:, None, None]
    channel = received[..., :4] @ np.linalg.pinv(sent[..., :4])
    for _ in range(4):
        equalised = np.linalg.pinv(channel) @ received
        turning = np.exp(1j * smooth_phase((equalised * sent.conj()).sum(axis=0), model.waveform.windows))
        sent[:48, :, 4:] = points.symbols(points.nearest((equalised / turning)[:48, :, 4:]))
        channel = received @ np.linalg.pinv(sent * turning)
    assert np.mean(abs(sent[:48, :, 4:] - np.load(case / "truth.npz")["symbols"][0]) > 1e-3) < 0.023
