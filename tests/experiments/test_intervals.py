"""Intervals must cover the true rate although errors cluster in frames."""

import numpy as np
import pytest

from orchestrator.experiments.intervals import Errors


def fading_errors(rng, snr, frames, bits=384):
    """BPSK through a Rayleigh channel that is constant in each frame, and known to the receiver."""
    gain = np.sqrt(rng.exponential(snr, (frames, 1)))
    return Errors.of(gain + np.sqrt(0.5) * rng.standard_normal((frames, bits), np.float32) < 0)


@pytest.mark.parametrize(
    ("snr_db", "bit_errors", "frames"), [(0, 1000, 400), (10, 2000, 400), (20, 200, 400), (25, 100, 300)]
)
def test_intervals_cover_the_closed_form_rate_under_a_stopping_rule(snr_db, bit_errors, frames):
    rng, snr = np.random.default_rng(4), 10 ** (snr_db / 10)
    exact = (1 - np.sqrt(snr / (1 + snr))) / 2
    covered = by_bits = 0
    for _ in range(200):
        errors = Errors()
        while errors.count < bit_errors and errors.frames < frames:
            errors += fading_errors(rng, snr, 100)
        low, high = errors.interval()
        covered += low <= exact <= high
        by_bits += abs(errors.rate - exact) <= 1.96 * np.sqrt(errors.count) / errors.trials
    print(f"{snr_db} dB: {covered} of 200 over frames, {by_bits} over bits")
    assert covered >= 180
    assert by_bits < 120  # so the channel does tell the two kinds of interval apart


def test_independent_errors_give_an_interval_near_the_binomial_one():
    errors = Errors.of(np.random.default_rng(0).random((1000, 384)) < 0.01)
    low, high = errors.interval()
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt(errors.count) / errors.trials, rel=0.15)


def test_no_errors_give_an_upper_bound_from_the_number_of_frames():
    assert Errors.of(np.zeros((1000, 384), bool)).interval() == pytest.approx((0, 3.68e-3), rel=1e-2)


@pytest.mark.parametrize("wrong", [np.ones((1, 8), bool), np.ones((5, 8), bool), np.eye(8, dtype=bool)])
def test_degenerate_counts_give_an_interval_round_the_rate(wrong):
    errors = Errors.of(wrong)
    low, high = errors.interval()
    assert 0 <= low < errors.rate <= high <= 1


def test_counts_add_up_as_if_taken_at_once():
    wrong = np.random.default_rng(1).random((30, 50)) < 0.05
    assert Errors.of(wrong[:11]) + Errors.of(wrong[11:]) == Errors.of(wrong)
