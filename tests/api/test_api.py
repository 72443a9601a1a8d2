import inspect
import re
from pathlib import Path

import numpy as np
import pytest

from dsisd import api
from dsisd.settings import Settings
from dsisd.simulation import Setup, simulate
from orchestrator.scenario import write_scenario
from tests.scoring import peak_errors, solve


def arguments(made):
    model = made.model
    return {
        "samples": {name: held.samples for name, held in made.recordings.items()},
        "pilots": model.pilots[0],
        "modulation": model.modulation,
        "frequencies_hz": model.frequencies[0],
        "user": model.user[:, :2],
        "antennas": {station.name: station.antennas[:, :2] for station in model.stations},
        "x": model.grid.x,
        "y": model.grid.y,
    }


@pytest.fixture(scope="module")
def made():
    return simulate(Setup(frames=3, snr_db=20))


def test_arrays_and_scenarios_give_the_solvers_result(made, tmp_path):
    expected = solve(made, "line", method="weighted", rounds=3)
    options = {"method": "weighted", "rounds": 3, "topology": [("bs1", "bs2"), ("bs2", "bs3")]}
    path = write_scenario(tmp_path, made.model, made.recordings)
    for result in (api.solve(**arguments(made), **options), api.solve_scenario(path, **options)):
        np.testing.assert_allclose(result.symbols, made.truth["symbols"])
        np.testing.assert_allclose(result.image, expected.image, atol=1e-3 * abs(expected.image).max())
        assert result.summary["backhaul_bytes"] == expected.summary["backhaul_bytes"]


def test_the_callers_arrays_are_left_as_they_were():
    made = simulate(Setup(output="time", geometry=False, user_antennas=2, symbols=20, frames=1, snr_db=20))
    samples = {name: held.samples.copy() for name, held in made.recordings.items()}
    ofdm = {key: list(value) if np.ndim(value) else value for key, value in vars(made.model.waveform).items()}
    result = api.solve(samples, pilots=made.model.pilots, modulation="BPSK", ofdm=ofdm, calibrations={"bs1": [2j] * 8})
    np.testing.assert_allclose(result.symbols, made.truth["symbols"])
    for name, held in made.recordings.items():
        np.testing.assert_array_equal(samples[name], held.samples)


def with_station(made, values):
    return {"samples": arguments(made)["samples"] | {"bs2": values}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda made: {"samples": None}, "samples or channels, found neither"),
        (lambda made: {"samples": np.zeros(3)}, "samples: expected a mapping"),
        (lambda made: with_station(made, np.zeros((3, 8, 100))), r"samples\['bs2'\]: expected 4 axes"),
        (lambda made: with_station(made, np.zeros((3, 1, 7, 100))), "station bs2: expected 8 antennas.*found 7"),
        (lambda made: with_station(made, np.zeros((2, 1, 8, 100))), "station bs2: expected 3 frames.*found 2"),
        (lambda made: with_station(made, np.full((3, 1, 8, 100), np.nan)), "station bs2.*NaN"),
        (lambda made: with_station(made, np.full((3, 1, 8, 100), 1e60)), "station bs2.*infinity"),
        (lambda made: with_station(made, "file.npy"), r"samples\['bs2'\]: expected an array of numbers"),
        (lambda made: {"pilots": np.ones((4, 4))}, "expected rank 4"),
        (lambda made: {"modulation": "8psk"}, "modulation: expected one of"),
        (lambda made: {"user": np.zeros((4, 4))}, r"user: expected positions"),
        (lambda made: {"y": None}, "x and y together"),
        (lambda made: {"backgrounds": {"bs9": np.zeros((8, 4))}}, "backgrounds: expected the stations.*bs9"),
        (lambda made: {"backgrounds": {"bs1": np.zeros((4, 8))}}, r"expected the shape \(1, 8, 4\), found \(4, 8\)"),
        (lambda made: {"calibrations": {"bs1": np.zeros(8)}}, "divided by"),
        (lambda made: {"ofdm": {"ftt": 64}}, "ofdm: expected"),
        (lambda made: {"metod": "weighted"}, "found metod"),
        (lambda made: {"method": "best"}, "^method: expected one of"),
        (lambda made: {"method": "local", "bits": 4}, '^bits= applies to method="dsisd" and "weighted", not'),
        (lambda made: {"rounds": 0}, "^rounds: expected a whole number"),
        (lambda made: {"rounds": 2.5}, "^rounds: expected a whole number"),
        (lambda made: {"rounds": "3"}, "^rounds: expected a whole number"),
        (lambda made: {"ridge": np.nan}, "^ridge: expected a positive number"),
        (lambda made: {"topology": [("bs1", "bs2")]}, "disconnected"),
    ],
)
def test_bad_arguments_are_named(made, change, message):
    with pytest.raises(api.InputError, match=message):
        api.solve(**arguments(made) | change(made))


def test_a_missing_array_lists_those_there_are(made):
    with pytest.raises(AttributeError, match=r"no array 'llr'; it has .*symbols"):
        _ = api.solve(**arguments(made), detector="nearest").llr


def test_every_setting_is_an_option():
    assert set(inspect.signature(Settings).parameters) < set(api.Options.__annotations__)


def manual():
    return re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/api.md").read_text(), re.DOTALL)


def test_the_manual_opens_with_a_short_study_and_all_its_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study, *rest = manual()
    exec(study, names := {})
    assert len(study.splitlines()) < 25 and (tmp_path / "weighted.png").stat().st_size > 10_000
    assert names["result"].summary["symbol_error_rate"] < 0.01
    assert peak_errors(names["result"], names["scene"].truth["targets"], apart=0.15).mean() < 0.03
    for code in rest:
        exec(code, names)
    assert names["rows"][0]["ber"] > names["rows"][-1]["ber"]
