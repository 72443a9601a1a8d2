"""Stations on their own clocks, whose radios start late and drop samples."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from dsisd.waveforms.wifi.standard import HT_RATES, LEGACY_RATES, RATE
from tests.wifi.air import hear, in_turn, lost, packet, receive, samples_of, traffic

KINDS = [
    (LEGACY_RATES[0], 1500),
    (LEGACY_RATES[2], 200),
    (LEGACY_RATES[3], 1000),
    (HT_RATES[2], 60),
    (HT_RATES[1], 400),
]


def losses(seconds, snr_db):
    """The packets sent, those lost with one clock, those lost with drift and a gap, and the latter run's summary."""
    random = np.random.default_rng(0)
    kinds = [KINDS[random.integers(len(KINDS))] for _ in range(round(1200 * seconds))]
    sent = in_turn(random, [packet(random, *kind) for kind in kinds], gap_s=(16e-6, 1e-3))
    sent = [each for each in sent if each.time_s < seconds]
    steady = receive(*(hear(sent, snr_db, seed=seed) for seed in range(3)))
    faults = [{"ppm": -20}, {"ppm": 0, "drop": (round(seconds * RATE / 2), 5000)}, {"ppm": 20, "early_s": 0.01}]
    drifting = receive(*(hear(sent, snr_db, seed=seed, **fault) for seed, fault in enumerate(faults)))
    return len(sent), lost(steady, sent), lost(drifting, sent), drifting.summary


def test_drift_and_a_gap_cost_next_to_nothing_and_are_reported():
    count, steady, drifting, summary = losses(0.1, 6.0)
    assert steady < count / 10 and drifting <= steady + 2
    stations = summary["stream"]["stations"].values()
    assert [each["clock_ppm"] for each in stations] == pytest.approx([0, 20, 40], abs=2)
    assert [each["gap_samples"] for each in stations] == pytest.approx([0, 5000, 0], abs=5)
    assert summary["warning_codes"] == ["dropped_samples"]


@pytest.mark.parametrize("gap", [40, 700, 100_000])
@pytest.mark.parametrize("station", [0, 1])
def test_matching_recovers_from_a_gap_of_any_length_at_either_station(gap, station):
    sent = traffic(gap, 80)
    result = receive(*(hear(sent, 15, seed=n, ppm=20 * n, drop=(150_000, gap * (n == station))) for n in range(2)))
    assert lost(result, sent) == 0 and result.packet_heard[-30:].all()
    np.testing.assert_allclose(result.packet_times_s, [each.time_s for each in sent], atol=3e-6)


def test_a_chance_twin_moves_no_clock():
    """Two of these packets open alike, and the second station starts between them."""
    sent = traffic(1, 100)
    first, second = (samples_of(hear(sent, 20, seed=seed)) for seed in (1, 2))
    result = receive(first, second[300_000:])
    assert lost(result, sent) == 0 and not result.summary["warnings"]


def test_stations_with_no_burst_in_common_are_not_related():
    sent = traffic(5, 100)
    result = receive(hear(sent[::2], 20, seed=1), hear(sent[1::2], 20, seed=2))
    assert set(result.summary["warning_codes"]) == {"unmatched_station"}
    np.testing.assert_allclose(result.packet_times_s, [each.time_s for each in sent], atol=3e-6)


def test_gaps_close_together_at_two_stations_repeat_no_packet():
    sent = traffic(2, 120)
    assert lost(receive(*(hear(sent, 20, seed=n, drop=(200_000 + 30_000 * n, 5000)) for n in (1, 2))), sent) <= 1


def test_a_host_whose_clock_is_an_hour_off_is_still_matched():
    sent = traffic(3, 40)
    airs = [hear(sent, 20, seed=seed) for seed in range(2)]
    for hours, air in enumerate(airs):
        air.extent = partial(replace, air.extent(), began=1.7e9 + 3600 * hours)
    result = receive(*airs)
    assert lost(result, sent) == 0 and result.packet_heard.all() and not result.summary["warnings"]


def test_a_dead_antenna_costs_no_packet_and_an_unmeasured_snr_is_not_given():
    sent = traffic(4, 40)
    samples, wifi = samples_of(hear(sent, 9)), {"user_address": receive(hear(sent)).packets[0].sender}
    result = receive(np.pad(samples, [(0, 0), (0, 1)]), wifi=wifi, keep_channels=True)
    assert lost(result, sent) == lost(receive(samples), sent) < 40
    assert result.summary["snr_db"] is None and np.isnan(result.noise_power).all()
