from dataclasses import replace

import numpy as np
import pytest

from dsisd.constellation import constellation
from dsisd.model import Station
from dsisd.recording import Recording
from dsisd.simulation import Setup, simulate
from orchestrator.experiments.bound import detect_with_true_channel
from tests.scoring import Case, bit_error_rate, relative_errors, snr_for, solve, symbol_error_rate


@pytest.mark.long
def test_the_gap_to_the_bound_and_the_cost_of_four_bits():
    snrs, variants = [-2, -1, 0], {"two": {}, "three": {"rounds": 3}, "coarse": {"bits": 4}}
    rates = {name: [] for name in ("bound", *variants)}
    for snr in snrs:
        made = simulate(Setup(snr_db=snr, frames=2000))
        rates["bound"].append(bit_error_rate(detect_with_true_channel(made), made))
        for name, settings in variants.items():
            rates[name].append(bit_error_rate(solve(made, method="weighted", **settings).symbols, made))
    needs = {name: snr_for(1e-2, snrs, curve) for name, curve in rates.items()}
    assert 0 < needs["three"] - needs["bound"] < 0.6
    assert needs["three"] < needs["two"] < needs["bound"] + 0.9
    assert needs["coarse"] < needs["two"] + 0.4


@pytest.mark.parametrize("topology", ["star", "ring", "line", "complete"])
def test_it_decodes_as_well_as_one_station_with_every_antenna(topology):
    made = simulate(Setup(snr_db=-2, frames=300, stations=5, antennas=5))
    whole = Station("all", np.concatenate([station.antennas for station in made.model.stations]))
    samples = np.concatenate([held.samples for held in made.recordings.values()], axis=2)
    together = Case(replace(made.model, stations=(whole,)), {"all": Recording(samples)}, made.truth)
    reference = symbol_error_rate(solve(together, method="local"), made)
    assert 0 < symbol_error_rate(solve(made, topology, method="weighted"), made) <= 1.1 * reference


@pytest.mark.parametrize(
    ("setup", "bits", "share"),
    [
        (Setup(), None, 0.8),
        (Setup(), 4, 0.15),
        (Setup(antennas=64, symbols=1000, modulation="qpsk", frames=2), None, 0.2),
    ],
    ids=["paper", "four bits", "large arrays"],
)
def test_it_sends_less_than_the_raw_samples(setup, bits, share):
    made = simulate(setup)
    result = solve(made, method="weighted", bits=bits)
    assert result.summary["raw_bytes"] == sum(held.samples.nbytes for held in made.recordings.values())
    assert result.summary["backhaul_bytes"] < share * result.summary["raw_bytes"]
    assert symbol_error_rate(result, made) == 0


@pytest.mark.parametrize("topology", ["star", "line"])
def test_quantising_keeps_the_image_and_qam(topology):
    made = simulate(Setup(modulation="16qam", snr_db=22, stations=5))
    exact, coarse = (solve(made, topology, method="weighted", bits=bits) for bits in (None, 6))
    assert symbol_error_rate(coarse, made) < 1e-3
    assert relative_errors(coarse.reflectivity, exact.reflectivity).mean() < 0.05


@pytest.mark.parametrize(("modulation", "snr"), [("bpsk", -1), ("qpsk", 3), ("16qam", 10)])
def test_soft_bits_tell_how_often_they_are_wrong(modulation, snr):
    made, points = simulate(Setup(modulation=modulation, snr_db=snr, frames=60)), constellation(modulation)
    result = solve(made, method="weighted")
    wrong = result.bits != points.bits(points.nearest(made.truth["symbols"]))
    np.testing.assert_array_equal(result.bits, points.bits(points.nearest(result.symbols)))
    assert np.mean((result.llr > 0) == result.bits) > 0.999
    assert np.mean(1 / (1 + np.exp(abs(result.llr).clip(0, 30)))) == pytest.approx(wrong.mean(), rel=0.35)
    assert wrong[abs(result.llr) > 8].mean() < 1e-3


def test_a_tolerance_stops_each_frame_by_itself():
    made = simulate(Setup(snr_db=0, frames=12))
    result = solve(made, method="weighted", tolerance=1e-3)
    assert len(set(result.rounds)) > 1
    alone = solve(made, batch=1, method="weighted", tolerance=1e-3)
    np.testing.assert_array_equal(alone.symbols, result.symbols)
    assert relative_errors(alone.image, result.image).max() < 1e-4


@pytest.mark.parametrize("antennas", [8, 2])
def test_distortion_is_allowed_for_and_reported(antennas):
    setup = Setup(modulation="16qam", snr_db=35, user_antennas=2, antennas=antennas, distortion_db=-17, frames=60)
    made = simulate(setup)
    result = solve(made, method="weighted")
    # Even with the true channel, ML for white noise is the wrong detector here.
    assert bit_error_rate(result.symbols, made) < bit_error_rate(detect_with_true_channel(made), made) / 1.3
    assert np.median(result.distortion) == pytest.approx(10**-1.7, rel=0.2)
    assert np.median(result.evm) == pytest.approx(10**-0.85, rel=0.15)


@pytest.mark.parametrize(
    "flags",
    [
        {"modulation": "16qam", "scatterers": 3, "snr_db": 50},
        {"modulation": "64qam", "scatterers": 3, "snr_db": np.inf},
        {"modulation": "qpsk", "user_antennas": 8, "snr_db": 60},
    ],
)
def test_the_tree_search_is_sound_on_a_nearly_singular_channel_with_little_noise(flags):
    made = simulate(Setup(frames=6, symbols=40, **flags))
    assert (abs(solve(made, method="weighted").symbols - made.truth["symbols"]) > 1e-3).mean() < 0.01
