import numpy as np
import pytest

from dsisd.geometry import path_matrix
from dsisd.recording import Layout
from orchestrator.scenario import load_scenario
from orchestrator.tools.fresnel import import_fresnel
from tests.files.writers import refusal
from tests.support import SHARED, dsisd, needs_shared

HEADER = "# Institut Fresnel\r\nNumber of views: 36\r\n1 2 3\r\n\r\n"
POINT = np.array([[0.02, -0.04, 0.0]])


def ring(radius, count):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """A table of one point's echo at 3 GHz, through an instrument with a gain and a phase."""
    sources, receivers, frequency = ring(0.72, 36), ring(0.76, 72), np.array([3e9])
    incident = 5j * path_matrix(receivers, sources, frequency)[0]
    total = incident + 5j * path_matrix(receivers, POINT, frequency)[0] @ path_matrix(sources, POINT, frequency)[0].T
    pairs = [(t, (2 * t + step) % 72) for t in range(36) for step in range(12, 61)]
    rows = [(t + 1, r + 1, 3, *np.array([total[r, t], incident[r, t]]).view(float)) for t, r in pairs]
    path = tmp_path_factory.mktemp("fresnel") / "point.exp"
    path.write_text(HEADER + "\r\n".join(" ".join(map(str, row)) for row in rows))
    return path


def channels(model, samples, symbols):
    """Each frame's least-squares channel, from the pilots and the true symbols."""
    pilots = np.broadcast_to(model.pilots, (*symbols.shape[:2], 4, 4))
    return np.concatenate(samples, axis=2) @ np.linalg.pinv(np.concatenate([pilots, symbols], axis=-1))


@pytest.mark.parametrize("rotation", [0, 140, -20])
def test_the_echo_comes_from_the_same_place_at_any_rotation(table, rotation):
    model, recordings, truth = import_fresnel(table, rotation_deg=rotation, snr_db=np.inf, frames=1)
    found = channels(model, [each.samples for each in recordings.values()], truth["symbols"])[0]
    antennas = np.concatenate([station.antennas for station in model.stations])
    echo = path_matrix(antennas, POINT, model.frequencies) @ path_matrix(model.user, POINT, model.frequencies).mT
    np.testing.assert_allclose(found, echo * 4 * np.pi * 1.48 / 3**1.5, rtol=1e-4)
    assert "targets" not in truth


def test_the_noise_has_the_stated_power(table):
    clean, noisy = (import_fresnel(table, snr_db=snr)[1] for snr in (np.inf, 10))
    signal, both = (np.stack([each.samples for each in run.values()]) for run in (clean, noisy))
    assert np.mean(abs(signal) ** 2) / np.mean(abs(both - signal) ** 2) == pytest.approx(10, rel=0.03)


def test_the_command_writes_a_scenario_and_says_what_is_simulated(table, tmp_path):
    done = dsisd("import", "fresnel", table, "--total-field", "--frames", 2, "--modulation", "BPSK", cwd=tmp_path)
    loaded = load_scenario(tmp_path / "point")
    assert "are simulated" in done.stdout and "are simulated" in loaded.path.read_text()
    recording = loaded.captures["bs2"].open(Layout.of(loaded.model, "bs2"))
    assert (recording.samples.shape, recording.background.shape) == ((2, 1, 8, 100), (1, 8, 4))


def test_bad_tables_and_flags(table, tmp_path):
    assert "among the file's 3, found 2" in refusal(import_fresnel, table, ghz=[2])
    assert "--rotation" in refusal(import_fresnel, table, rotation_deg=15)
    assert "--snr" in refusal(import_fresnel, table, snr_db=np.nan)
    lines = table.read_text().splitlines()
    for kept, words in ((lines[:900], "cut"), ([*lines[:9], "1 20 3 0.5"], "line 10"), (lines[:4], "found none")):
        (tmp_path / "cut.txt").write_text("\n".join(kept))
        assert words in refusal(import_fresnel, tmp_path / "cut.txt")


@needs_shared
def test_the_measured_tables_give_the_shared_cases():
    case = SHARED / "cases/two-cylinders-wideband"
    model, recordings, truth = import_fresnel(SHARED / "data/fresnel/twodielTM_8f.txt", snr_db=np.inf, frames=4)
    ours = channels(model, [each.samples for each in recordings.values()], truth["symbols"]).mean(axis=0)
    with np.load(case / "truth.npz") as known:
        theirs = channels(model, [np.load(case / f"{name}.npy") for name in model.names], known["symbols"]).mean(axis=0)
        np.testing.assert_array_equal(truth["targets"], known["targets"])
    assert np.linalg.norm(ours - theirs) < 0.02 * np.linalg.norm(theirs)  # their noise accounts for 0.01

    case = SHARED / "cases/direct-path"
    model, recordings, _ = import_fresnel(SHARED / "data/fresnel/dielTM_dec8f.txt", ghz=[4], total_field=True)
    for station in load_scenario(case).model.stations:
        np.testing.assert_allclose(model.station(station.name).antennas, station.antennas, atol=1e-6)
        np.testing.assert_allclose(
            recordings[station.name].background, np.load(case / f"{station.name}-empty.npy"), 1e-5
        )
