"""What a plugin method is given to form an image, what becomes of that image, and the methods that the manual shows."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from dsisd import api
from dsisd.geometry import path_matrix
from tests.network.support import small
from tests.scoring import solve, symbol_error_rate

ROOT = Path(__file__).parents[2]
CELLS = np.linspace(-0.3, 0.3, 9)
gradient_tracking = runpy.run_path(str(ROOT / "examples/plugin/dsisd_tracking.py"))["gradient_tracking"]


def imaging(function):
    function.uses_operator = True
    return function


def knowing(symbols, change=lambda image: image):
    """A method that is told the symbols, and solves the normal equations of the objective for f."""

    @imaging
    def least_squares(station):
        pilots = np.broadcast_to(station.pilots, (*symbols.shape[:3], station.pilots.shape[-1]))
        sent = np.concatenate([pilots, symbols], axis=-1)
        echo = np.concatenate([station.pilot_samples, station.samples], axis=-1) - station.background @ sent
        rows = np.einsum("fsaur,fsut->fsatr", station.operator, sent).reshape(len(sent), -1, station.rank)
        normal = yield station.sum(rows.conj().mT @ rows)
        matched = yield station.sum(rows.conj().mT @ echo.reshape(len(sent), -1, 1))
        image = np.linalg.solve(normal + station.ridge[:, None, None] * np.eye(station.rank), matched)[..., 0]
        return symbols, change(image)

    return least_squares


def stations_of(made, **options):
    seen = []

    @imaging
    def look(station):
        seen.append(station)
        return np.linalg.pinv(station.channel) @ station.samples

    solve(made, method=look, **options)
    return seen


def distance(image, reference):
    return np.linalg.norm(image - reference) / np.linalg.norm(reference)


@pytest.fixture(scope="module")
def made():
    return api.simulate(x=CELLS, y=CELLS, frames=3, symbols=30, snr_db=15, modulation="qpsk")


@pytest.mark.parametrize("topology", ["star", "line"])
@pytest.mark.parametrize(
    "changes",
    [
        {"extra_noise_db": (10,)},
        {"subcarriers": 8, "echo_db": -10, "random_phase": True, "gain_db": 3, "delay_s": 2e-8, "snr_db": 25},
    ],
)
def test_one_image_explains_every_stations_samples_down_to_unit_noise(changes, topology):
    made = small(frames=3, symbols=60, scatterers=12, **changes)
    symbols, seen = made.truth["symbols"], stations_of(made, topology=topology)
    rows = np.concatenate([np.einsum("fsaur,fsut->fsatr", each.operator, symbols) for each in seen], axis=2)
    echoes = np.concatenate([each.samples - each.background @ symbols for each in seen], axis=2)
    image = (np.linalg.pinv(rows.reshape(3, -1, seen[0].rank)) @ echoes.reshape(3, -1, 1))[..., 0]
    for station in seen:
        echo = np.einsum("fsaur,fr->fsau", station.operator, image)
        left = station.samples - (station.background + echo) @ symbols
        assert np.mean(abs(left) ** 2) == pytest.approx(1, abs=0.2)
        np.testing.assert_allclose(station.forward(image), echo, atol=1e-6)
        expected = np.einsum("fsaur,fsau->fr", station.operator.conj(), station.channel)
        np.testing.assert_allclose(station.adjoint(station.channel), expected, rtol=1e-5)
        true_noise = made.truth["noise_power"][:, made.model.names.index(station.name)]
        np.testing.assert_allclose(station.noise_power, true_noise, rtol=0.3)


@pytest.mark.parametrize("topology", ["star", "line"])
def test_the_result_is_the_ridge_solution_on_the_cells(topology):
    made = small(frames=3, cells=9, scatterers=12, modulation="qpsk")
    model, symbols, ridge = made.model, made.truth["symbols"], 2e-3
    noise = float(made.truth["noise_power"].mean())
    result = solve(made, method=knowing(symbols), topology=topology, ridge=ridge, noise_power=noise)
    cells = model.grid.positions(np.arange(81))
    receive = path_matrix(np.vstack([each.antennas for each in model.stations]), cells, model.frequencies)[0]
    transmit = path_matrix(model.user, cells, model.frequencies)[0]
    for frame in range(3):
        sent = np.hstack([model.tone_pilots[0], symbols[frame, 0]])
        rows = np.einsum("ac,uc,ut->atc", receive, transmit, sent).reshape(-1, 81)
        samples = np.vstack([made.recordings[name].samples[frame, 0] for name in model.names]).ravel()
        expected = np.linalg.solve(rows.conj().T @ rows + ridge * np.eye(81), rows.conj().T @ samples)
        assert distance(result.reflectivity[frame].ravel(), expected) < 5e-3


def test_the_default_ridge_is_close_to_the_one_that_the_papers_method_ends_with():
    made = small(frames=8, symbols=100, scatterers=12, snr_db=15)
    ridge = stations_of(made)[0].ridge * made.truth["noise_power"][:, 0]
    assert np.median(ridge / solve(made, method="dsisd").ridge) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("factor", "explained"), [(0, 0), (0.3, 1 - 0.7**2), (-1, 0)])
def test_the_verdict_judges_the_plugins_image(made, factor, explained):
    right = made.solve(method=knowing(made.truth["symbols"]))
    wrong = made.solve(method=knowing(made.truth["symbols"], lambda image: factor * image))
    np.testing.assert_allclose(wrong.image, factor * right.image, rtol=1e-3, atol=1e-5)
    np.testing.assert_allclose(wrong.explained, explained, atol=0.03)
    assert (right.summary["reliable_frames"], wrong.summary["reliable_frames"]) == (3, 0)


def test_a_missed_frame_has_no_operator_and_adds_nothing_to_the_image():
    made = small(frames=2, scatterers=12)
    made.recordings["bs2"].samples[1] = 0
    (silent,) = (station for station in stations_of(made) if station.name == "bs2")
    assert silent.operator[0].any() and not silent.operator[1].any() and silent.noise_power[1] == 0
    result = solve(made, method=knowing(made.truth["symbols"]))
    assert distance(result.reflectivity[1], solve(made, method="weighted").reflectivity[1]) < 0.2


def test_tracking_tones_have_the_stations_estimate_for_a_model():
    made = small(output="time", frames=1, modulation="qpsk")
    tones = made.model.subcarriers
    for station in stations_of(made):
        assert station.channel.shape[1] > tones and not station.operator[:, tones:].any()
        np.testing.assert_array_equal(station.background[:, tones:], station.channel[:, tones:])


ZEROS = np.zeros((3, 1, 4, 26))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": lambda station: station.operator}, "uses_operator = True"),
        ({"method": lambda station: (ZEROS, np.zeros((3, 81)))}, "to return an image, .* uses_operator = True"),
        ({"method": imaging(lambda station: (ZEROS, np.zeros((3, 9, 9))))}, "image coefficients of shape"),
        ({"method": imaging(lambda station: station.forward(np.zeros(5)))}, "station.forward: expected an array"),
        ({"method": imaging(lambda station: station.adjoint(station.samples))}, "station.adjoint: expected an array"),
        ({"method": imaging(lambda s: (ZEROS, np.ones((3, s.rank))) if s.name == "bs1" else ZEROS)}, "all stations or"),
        ({"method": knowing(ZEROS), "prior": "sparse"}, "prior= does not apply"),
        ({"method": knowing(ZEROS), "average": 3}, "average= does not apply"),
    ],
)
def test_a_misuse_of_the_image_is_named(made, options, message):
    with pytest.raises(api.InputError, match=message):
        made.solve(**options)


def test_the_operator_needs_a_geometry():
    with pytest.raises(api.InputError, match=r"no \[image\] table"):
        stations_of(small(frames=1, geometry=False))


@pytest.mark.parametrize(
    ("topology", "changes"),
    [
        ("star", {}),
        ("ring", {"stations": 6, "modulation": "qpsk"}),
        ("line", {"extra_noise_db": (15, 15), "snr_db": 30}),
        ("ring", {"stations": 4, "echo_db": -10, "random_phase": True, "gain_db": 2, "snr_db": 25}),
    ],
)
def test_gradient_tracking_reaches_the_minimum_of_the_objective(topology, changes):
    made = small(frames=2, symbols=60, scatterers=12, **changes)
    result = solve(made, method=gradient_tracking, topology=topology, rounds=120)
    assert symbol_error_rate(result, made) == 0
    assert distance(result.reflectivity, solve(made, method=knowing(made.truth["symbols"])).reflectivity) < 0.03


def test_the_manual_goes_from_a_short_method_to_a_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / "docs/new-method.md").read_text(), re.DOTALL), {}
    assert "def diffusion" in blocks[0] and len(blocks[0].splitlines()) < 40
    for code in blocks:
        exec(code, names)
    assert (tmp_path / "new-method.png").read_bytes().startswith(b"\x89PNG")
    for axes in names["figure"].axes:
        assert [line.get_label() for line in axes.lines] == ["dsisd", "diffusion"]
        assert all(line.get_ydata()[-1] < line.get_ydata()[0] / 3 for line in axes.lines)
    assert names["runs"]["diffusion"][-1].summary["bit_error_rate"] < 0.005 and names["errors"][-1] < 0.05
