"""[ofdm] bursts in continuous streams, against the same frames cut out beforehand."""

from dataclasses import replace

import numpy as np
import pytest

from dsisd import api
from dsisd.recording import Recording
from dsisd.simulation import Setup, simulate
from dsisd.streams.samples import RecordedStream
from dsisd.waveforms.ofdm.receiver import demodulate
from orchestrator.scenario import load_scenario, write_scenario
from tests.radio.test_ofdm import PLAIN, burst, offset, residual
from tests.scoring import symbol_error_rate


@pytest.mark.parametrize("method", ["weighted", "dsisd"])
def test_bursts_are_found_and_matched_though_a_station_starts_late_and_another_drops_samples(tmp_path, method):
    made = simulate(Setup(output="time", frames=12, symbols=30, cells=8, snr_db=20, modulation="qpsk"))
    random, recordings = np.random.default_rng(0), {}
    gaps = random.integers(500, 3000, 12)
    for number, (name, held) in enumerate(made.recordings.items()):
        noise = held.samples[:, :, :10].std()
        own = gaps + 9000 * (np.arange(12) == 0) * number - 400 * (np.arange(12) == 6) * (number == 1)
        idle = [noise * (random.normal(size=(gap, 8, 2)) @ [1, 1j]) / 2**0.5 for gap in own]
        stream = np.concatenate([part for pair in zip(idle, held.samples.swapaxes(1, 2), strict=True) for part in pair])
        scale = 0.9 / abs(stream).max()
        air = RecordedStream.of([(stream * scale).astype(np.complex64)], [0])
        recordings[name] = Recording(stream=air, background=held.background * scale)
    path = write_scenario(
        tmp_path, replace(made.model, waveform=replace(made.model.waveform, sample_rate_hz=20e6)), recordings
    )
    result = api.solve_scenario(path, method=method)
    assert result.summary["frames"] == 12 and symbol_error_rate(result, made) < 1e-3


def test_tracking_values_may_change_from_symbol_to_symbol(tmp_path):
    rows = np.outer([1, 1, -1, 1, -1, -1, -1], PLAIN.tracking_values)
    model, samples, tones = burst(ofdm := replace(PLAIN, tracking_values=rows))
    assert residual(demodulate(offset(samples, 0.3)[None], model)[0], tones, ofdm)[0] < 1e-4
    made = simulate(Setup(output="time", frames=1, symbols=12, cells=4))
    varied = replace(made.model, waveform=replace(made.model.waveform, tracking_values=rows))
    stored = load_scenario(write_scenario(tmp_path, varied, made.recordings))
    np.testing.assert_array_equal(stored.model.waveform.tracking_values, rows)
