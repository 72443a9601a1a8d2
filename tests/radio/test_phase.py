"""Phase tracks, against the error of estimators that are told the model."""

import numpy as np
import pytest

from dsisd.phy.phase import smooth_phase

TIMES = np.arange(100.0)


def observed(phases, snr_db, seed=0):
    noise = np.random.default_rng(seed).normal(size=(*phases.shape, 2)) @ [1, 1j]
    return np.exp(1j * phases) + noise * np.sqrt(10 ** (-snr_db / 10) / 2)


def error(found, phases):
    return np.mean(np.angle(np.exp(1j * (found - phases))) ** 2)


@pytest.mark.parametrize("snr_db", [-5, 20])
def test_a_steady_phase_costs_little_more_than_its_mean(snr_db):
    phases = np.linspace(-3, 3, 300)[:, None] + 0 * TIMES
    values = observed(phases, snr_db)
    assert error(smooth_phase(values, TIMES), phases) < 2.2 * error(np.angle(values.sum(1, keepdims=True)), phases)


def test_a_drift_of_many_turns_is_unwrapped_near_the_bound():
    phases = np.linspace(-0.4, 0.4, 200)[:, None] * TIMES
    bound = 2 * 0.5 / len(TIMES)  # two parameters, at a phase variance of ½ a symbol
    assert np.mean((smooth_phase(observed(phases, 0), TIMES) - phases) ** 2) < 1.4 * bound


@pytest.mark.parametrize(("step", "snr_db"), [(0.03, 10), (0.03, 30), (0.3, 15)])
def test_a_random_walk_is_followed_as_well_as_by_the_wiener_smoother(step, snr_db):
    phases = step * np.random.default_rng(1).normal(size=(100, 100)).cumsum(axis=1)
    noise = 10 ** (-snr_db / 10) / 2
    bound = step * noise / np.sqrt(step**2 + 4 * noise)
    assert error(smooth_phase(observed(phases, snr_db), TIMES), phases) < 1.5 * bound


def test_a_clean_and_wild_walk_is_hardly_smoothed():
    phases = 0.3 * np.random.default_rng(1).normal(size=(100, 100)).cumsum(axis=1)
    assert np.mean((smooth_phase(observed(phases, 40), TIMES) - phases) ** 2) < 0.02 * 0.3**2


def test_gaps_and_uneven_times_are_bridged():
    times = np.concatenate([[192.0, 256, 32, 96], 336 + 80 * np.arange(40)])
    phases = 1 + 0.004 * times
    values = np.exp(1j * phases)
    values[[2, 3, *range(10, 25), 42, 43]] = 0
    np.testing.assert_allclose(smooth_phase(values, times), phases, atol=1e-3)


def test_a_faint_value_has_little_say():
    values = np.exp(0.5j) * np.ones(20)
    values[7] = 1e-4 * np.exp(2j)
    np.testing.assert_allclose(smooth_phase(values, TIMES[:20]), 0.5, atol=1e-3)


def test_rows_and_units_are_independent():
    values = observed(0.05 * np.random.default_rng(2).normal(size=(2, 3, 100)).cumsum(axis=-1), 15)
    values[0, 0] = 0
    together = smooth_phase(values, TIMES)
    assert not together[0, 0].any()
    np.testing.assert_allclose(smooth_phase(1e-20 * values[1, 2], 5 + 1e-6 * TIMES), together[1, 2], atol=1e-6)


@pytest.mark.parametrize("values", [[1j], [0, 1j, 0], [1j, 1j]])
def test_one_angle_gives_a_constant(values):
    np.testing.assert_allclose(smooth_phase(np.array(values), TIMES[: len(values)]), np.pi / 2)
