"""The bound and the dense formulas, which other tests and the benchmarks lean on."""

import math

import numpy as np
import pytest

from dsisd.settings import Settings
from dsisd.simulation import Setup, simulate
from orchestrator.experiments import dense
from orchestrator.experiments.bound import detect_with_true_channel
from orchestrator.running.solve import solve_in_process


def first_frame(made, symbols):
    samples = np.concatenate([made.recordings[name].samples[0, 0] for name in made.model.names])
    sent = np.concatenate([made.model.pilots[0], symbols[0, 0]], axis=1)
    return dense.image_operator(*dense.path_matrices(made.model), sent), samples


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
def test_the_bound_decodes_frames_with_no_noise(modulation):
    made = simulate(Setup(snr_db=math.inf, frames=3, modulation=modulation))
    assert np.array_equal(detect_with_true_channel(made), made.truth["symbols"])


def test_the_bound_beats_a_receiver_that_estimates_the_channel():
    made = simulate(Setup(snr_db=-3, frames=60, extra_noise_db=(10.0,)))
    estimated = solve_in_process(made.model, made.recordings, Settings("weighted")).symbols
    errors = [np.mean(symbols != made.truth["symbols"]) for symbols in (detect_with_true_channel(made), estimated)]
    assert 0 < errors[0] < errors[1]


def test_the_dense_operator_gives_the_simulated_samples_and_its_pseudo_inverse_the_scene():
    made = simulate(Setup(snr_db=math.inf, frames=1, cells=4, scatterers=3, symbols=12))
    operator, samples = first_frame(made, made.truth["symbols"])
    on_cell = np.isclose(made.model.grid.positions()[:, None, :2], made.truth["targets"][0]).all(axis=2)
    scene = on_cell @ made.truth["amplitudes"][0]
    assert np.allclose(operator @ scene, dense.vec(samples), atol=1e-7)
    assert np.allclose(np.linalg.lstsq(operator, dense.vec(samples))[0], scene, atol=1e-4)


def test_central_equals_the_dense_ridge_solution():
    made = simulate(Setup(snr_db=20, frames=1, cells=12, symbols=2000))
    result = solve_in_process(made.model, made.recordings, Settings("central"))
    assert np.all(result.station_weights == 1)
    transmit, receive = dense.path_matrices(made.model)
    sent = np.concatenate([made.model.pilots[0], result.symbols[0, 0]], axis=1)
    samples = np.concatenate([made.recordings[name].samples[0, 0] for name in made.model.names])
    # X^H = QR leaves the same normal equations with 4 columns in place of 2,000.
    rotation = np.linalg.qr(sent.conj().T)[0]
    image = dense.ridge_image(
        dense.image_operator(transmit, receive, sent @ rotation), samples @ rotation, result.ridge[0]
    )
    assert np.linalg.norm(image - result.reflectivity[0].ravel()) < 0.03 * np.linalg.norm(image)
