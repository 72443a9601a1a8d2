"""Simulation, sweeps and results from Python."""

import inspect
import json
import subprocess
import sys
from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from scipy.special import erfc

from dsisd import api
from tests.scoring import peak_error, relative_errors
from tests.support import dsisd

CELLS = np.linspace(-0.4, 0.4, 11)
GEOMETRY = {
    "user": api.linear_array((-1.5, 0, 1.2), 90, 0.03, 2),
    "antennas": {"a": api.linear_array((0, 1.5, 2), 0, 0.03, 6), "b": api.linear_array((1, -1, 0.5), 45, 0.03, 4)},
    "frequencies_hz": [5e9, 5.2e9],
    "x": CELLS,
    "y": CELLS,
    "z": 1.0,
}
BURST = {"fft": 16, "prefix": 4, "pilot_starts": [4, 24, 44, 64], "data_start": 80, "data_symbols": 12}
BURST |= {"data_tones": [1, 2, 3, 5, 6, 10, 11, 13, 14, 15], "tracking_tones": [4, 12], "tracking_values": [1, -1]}


def rayleigh(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


@pytest.fixture(scope="module")
def made():
    return api.simulate(**GEOMETRY, scatterers=6, frames=3, symbols=40, snr_db=25)


def test_the_samples_are_the_papers_formula_in_the_users_geometry():
    scatterers, amplitudes, pilots = np.array([[0.1, 0.2, 1.0], [-0.3, 0.0, 0.7]]), [1, 2j], rayleigh(2, 3)
    made = api.simulate(
        **GEOMETRY, scatterers=scatterers, amplitudes=amplitudes, pilots=pilots, snr_db=np.inf, frames=2
    )

    def paths(antennas):
        distance = np.linalg.norm(antennas[:, None] - scatterers, axis=-1)
        return np.exp(-2j * np.pi * 5.2e9 * distance / 299_792_458) / (4 * np.pi * distance)

    channel = paths(GEOMETRY["antennas"]["b"]) * amplitudes @ paths(GEOMETRY["user"]).T
    np.testing.assert_allclose(made.truth["channels"]["b"][1, 1], channel, rtol=1e-5)
    sent = np.hstack([pilots, made.truth["symbols"][1, 1]])
    np.testing.assert_allclose(made.samples["b"][1, 1], channel @ sent, atol=1e-5 * abs(channel).max())


def test_the_height_does_not_depend_on_there_being_a_grid():
    flat = GEOMETRY | {"user": GEOMETRY["user"][:, :2], "scatterers": [[0.1, 0.2]], "frames": 1}
    np.testing.assert_array_equal(
        api.simulate(**flat).samples["a"], api.simulate(**flat | {"x": None, "y": None}).samples["a"]
    )


def test_a_prior_that_finds_the_true_scene_has_no_image_error():
    def knowing(operator, echo):
        return np.outer(np.arange(11) == 2, np.arange(11) == 7)

    made = api.simulate(**GEOMETRY, scatterers=[[CELLS[7], CELLS[2]]], amplitudes=1)
    ridge, known = api.sweep(made, {"method": "weighted", "prior": ["ridge", knowing]}, stop={"frames": 2})
    assert known["image_error"] < 1e-3 < 0.1 < ridge["image_error"] < 1


def test_a_saved_simulation_runs_to_the_same_result_with_its_error_rates(tmp_path):
    made = api.simulate(
        **GEOMETRY, scatterers=[[0.16, -0.08]], frames=3, snr_db=5, echo_db=-6, random_phase=True, modulation="16qam"
    )
    direct, stored = made.solve(method="weighted"), api.solve_scenario(made.save(tmp_path), method="weighted")
    np.testing.assert_allclose(stored.image, direct.image, atol=1e-4 * abs(direct.image).max())
    wrong = np.mean(stored.symbols != made.truth["symbols"])
    assert stored.summary["symbol_error_rate"] == direct.summary["symbol_error_rate"] == pytest.approx(wrong) and wrong
    assert peak_error(stored, made.truth["targets"]) < 1e-6
    assert api.simulate(tmp_path, frames=1).samples["a"].shape == (1, 2, 6, 100)


def test_a_channel_array_needs_no_geometry_and_its_error_rate_is_the_closed_forms():
    made = api.simulate(channels={"only": np.ones((2, 1))}, pilots=[[30]], symbols=200)
    rows = api.sweep(
        made, {"method": ["bound", "weighted"], "snr_db": np.array([6.0])}, stop={"frames": 200, "bit_errors": 10**6}
    )
    noise = (900 + 199) / 200 / 10**0.6  # the SNR counts the pilot's power too
    expected = erfc(np.sqrt(2 / noise)) / 2
    assert all(row["ber_low"] < expected < row["ber_high"] < 1.3 * expected for row in rows)
    assert rows[1]["image_error"] is None and rows[1]["ebn0_db"] == 6


@pytest.mark.parametrize("method", ["dsisd", "weighted", "central", "local"])
def test_kept_channels_are_the_least_squares_fit_to_pilots_and_decisions(made, method):
    result = made.solve(method=method, keep_channels=True)
    decided = result.station_symbols[:, 1] if method == "local" else result.symbols
    sent = np.concatenate([np.broadcast_to([[1, 1], [1, -1]], (3, 2, 2, 2)), decided], axis=-1)
    assert relative_errors(result.channels["b"], made.samples["b"] @ np.linalg.pinv(sent)).max() < 1e-4


@pytest.mark.long
def test_a_sweep_varies_the_frame_the_arrays_the_prior_and_the_detector(made, tmp_path):
    vary = {"method": "weighted", "snr_db": 20, "symbols": (10, 160), "antennas": [2, 4]}
    vary |= {"prior": ["ridge", "sparse"], "detector": ["ml", "zf"]}
    rows = api.sweep(made, vary, stop={"frames": 4}, out=tmp_path)
    assert len({row["image_error"] for row in rows if row["detector"] == "ml"}) == 8
    for row in rows:
        assert row["raw_bytes_per_frame"] == 8 * 2 * 2 * row["antennas"] * row["symbols"]
        if row["antennas"] == 4 and row["symbols"] == 160:  # least squares leaves K/T of the noise
            assert row["channel_error"] == pytest.approx(np.sqrt(2 / 160 / 100), rel=0.25)
    assert (tmp_path / "channel_error.png").exists() and api.sweep(made, vary, stop={"frames": 4}, out=tmp_path) == rows
    with pytest.raises(api.InputError, match="another study: the scenario"):
        api.sweep(api.simulate(**GEOMETRY, scatterers=7, symbols=40), vary, stop={"frames": 4}, out=tmp_path)


@pytest.mark.long
def test_a_study_file_sweeps_the_users_channels_as_bursts(tmp_path):
    channels = {"a": np.repeat(rayleigh(5, 1, 6, 2), 12, axis=1)}
    api.simulate(channels=channels, ofdm=BURST, modulation="qpsk", calibration=True).save(tmp_path / "own")
    np.save(tmp_path / "a.npy", channels["a"])
    (study := tmp_path / "study.toml").write_text(
        'format = 1\nscenario = "own"\nsimulate = { channels = { a = "a.npy" }, calibration = true }\n'
        'stop.frames = 5\nvary = { snr_db = 20, method = ["weighted", "bound"], symbols = 24 }'
    )
    assert "the 5 given channels" in dsisd("sweep", study, "--out", tmp_path / "out", "--workers", 1).stderr
    weighted, bound = (entry["totals"] for entry in json.loads((tmp_path / "out/sweep.json").read_text())["points"])
    assert (
        weighted["bits"]["trials"] == 5 * 10 * 2 * 20 * 2 and weighted["bits"]["count"] == bound["bits"]["count"] == 0
    )
    assert weighted["channel_error"] / 5 == pytest.approx(np.sqrt(2 / 24 / 100), rel=0.4)


@pytest.mark.parametrize(
    ("vary", "more", "message"),
    [
        ({"stations": 3}, {}, "stations: expected at most the scenario's 2"),
        ({"antennas": 5}, {}, "antennas: expected at most the 4"),
        ({"symbols": 2}, {}, "to leave a data symbol"),
        ({"method": "bound", "detector": "zf"}, {}, "vary.detector: expected dsisd or weighted or central or local"),
        ({"prior": [lambda a, b: 0, lambda a, b: 1]}, {}, "each value once"),
        ({"prior": lambda a, b: 0}, {"workers": 2}, "other processes cannot import"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(made, vary, more, message):
    with pytest.raises(api.InputError, match=message):
        api.sweep(made, vary, **more)


@pytest.mark.parametrize("options", [{"method": "local", "prior": "sparse", "keep_channels": True}, {}])
@pytest.mark.parametrize("image", [{}, {"x": None, "y": None, "points": [[0.1, 0], [0, 0.2], [-0.2, 0]]}])
def test_a_result_prints_briefly_and_labels_every_axis(options, image):
    result = api.simulate(**GEOMETRY | image, frames=3, symbols=12, echo_db=-3).solve(**options)
    assert len(repr(result)) < 1500 and "symbols (3, 2, 2, 10)" in " ".join(repr(result).split())
    data = result.to_xarray()
    assert all(data[key].dims[0] in ("frame", "target") for key in data)
    place = data.image.isel(frame=2, point=1) if image else data.image.sel(frame=2, x=CELLS[3], y=CELLS[7])
    assert place == (result.image[2, 1] if image else result.image[2, 7, 3])
    assert data.snr_db.sel(station="b", frame=1) == result.snr_db[1, 1]


def test_a_saved_result_loads_and_draws(made, tmp_path):
    result = made.solve(prior="sparse", keep_channels=True, rounds=np.int64(6))
    result.save(tmp_path)
    loaded = api.load_result(tmp_path)
    np.testing.assert_equal(loaded.arrays, result.arrays)
    assert result.summary.items() <= loaded.summary.items() and list(loaded.channels) == ["a", "b"]
    assert {"targets.csv", "image.png", "constellation.png", "convergence.png"} < {p.name for p in tmp_path.iterdir()}
    assert "Frame 2" in [axes.get_title("left") for axes in loaded.plot(first=2).axes]
    with pytest.raises(AttributeError, match="keep_channels=True"):
        _ = made.solve(rounds=1).channels


JUNK = (None, True, -1, 2.5, "text", b"x", [], [1, 2], [[1], [2, 3]], {"a": "b"}, {1: 2}, object(), np.ones((2, 2)), 1j)


def test_a_wrong_type_in_any_argument_is_an_input_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene = {**GEOMETRY, "x": CELLS[:2], "y": CELLS[:2], "pilots": [[1, 1], [1, -1]], "modulation": "bpsk"}
    sizes = {"frames": 1, "symbols": 6}
    samples = api.simulate(**scene, **sizes).samples
    bursts = api.simulate(channels={"a": rayleigh(1, 12, 3, 1)}, ofdm=BURST, frames=1)
    calls = [
        (api.solve, {"samples": samples, **scene, "method": "weighted", "rounds": 1}, api.Options),
        (api.solve, {"samples": samples, **scene, "rounds": 1}, api.Options),
        (api.simulate, scene | sizes, api.Faults),
        (api.simulate, {"channels": {"a": rayleigh(3, 2)}, **sizes}, api.Faults),
        (api.linear_array, {"centre": (0, 0), "angle_deg": 0, "spacing": 1, "count": 2}, None),
        (api.solve_scenario, {"path": "absent"}, None),
        (api.load_result, {"folder": "absent"}, None),
        (api.sweep, {"scenario": bursts, "stop": {"frames": 1}, "vary": {"method": "bound"}}, None),
    ]
    crashes = []

    def attempt(function, arguments, label):
        try:
            with suppress(api.InputError):
                function(**arguments)
        except Exception as error:
            crashes.append(f"{function.__name__}({label}): {error!r}")

    for function, sound, more in calls:
        named = {name for name, each in inspect.signature(function).parameters.items() if each.kind != each.VAR_KEYWORD}
        for name, value in product(sorted(named - {"out"} | set(more.__annotations__ if more else ())), JUNK):
            if (name, value is None) != ("stop", True):
                attempt(function, sound | {name: value}, f"{name}={value!r}")
    for key, value in product(BURST, JUNK):
        arguments = {"samples": bursts.samples, "pilots": np.ones((16, 1, 4)), "modulation": "bpsk"}
        attempt(api.solve, arguments | {"ofdm": BURST | {key: value}}, f"ofdm.{key}={value!r}")
    assert not crashes, "\n".join(crashes)
    with pytest.raises(api.InputError, match=r"^z: expected one number, found \[1\]"):
        api.solve(samples, **scene | {"z": [1]})


def test_a_users_files_named_like_our_packages(tmp_path):
    def run():
        return subprocess.run([sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120)

    (tmp_path / "study.py").write_text(
        "from dsisd import api\nprint(api.simulate(frames=1).solve(rounds=2).summary['frames'])"
    )
    for name in ("fusion.py", "basestation.py"):
        (tmp_path / name).write_text("raise SystemExit('the user code ran')")
    assert run().stdout == "1\n"
    (tmp_path / "fusion.py").rename(tmp_path / "orchestrator.py")
    assert run().stderr.splitlines()[-1].startswith(f"ImportError: {tmp_path / 'orchestrator.py'} hides dsisd's own")
