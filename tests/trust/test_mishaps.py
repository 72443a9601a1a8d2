"""Each mishap is cured, refused or warned of by its own name alone, and the same capture without it is quiet."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from dsisd import api
from dsisd.diagnostics.table import CAUSES
from dsisd.simulation import Setup, simulate
from orchestrator.cli import app
from orchestrator.scenario import write_scenario
from tests.scoring import peak_errors, shared_case, solve, symbol_error_rate
from tests.support import SHARED, needs_shared
from tests.trust.mishaps import (
    CURED,
    MAKERS,
    REFUSED,
    culprit,
    expected_outcome,
    fading,
    is_cured,
    outcome,
    room,
    spoiled,
)

ROOT = Path(__file__).parents[2]
SOLVED = ("clean_burst", "sample_clock", "carrier_offset", "int16_file", "calibrate_delay")
AT_ONE_STATION = ("swapped_iq", "dropped_packet", "gain_steps", "quarter_turns")
NEED_A_SOLVE = ("dropped_packet", "equal_columns", "too_noisy", "wrong_modulation")


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.mark.parametrize("name", MAKERS)
def test_a_simulated_mishap_is_met_alone_and_its_control_is_quiet(name, tmp_path):
    seed = 2 if name == "gain_steps" else list(MAKERS).index(name) % 4  # a step that `check` can be sure of
    case, control = MAKERS[name](seed)
    assert outcome(case) == expected_outcome(name)
    assert outcome(control) == ("quiet", set()) and solve(control).reliable.all()
    if name in CURED:
        assert is_cured(case, control, name)
    if name not in REFUSED:
        summary = solve(case).summary
        said = summary["warnings"] + summary["notes"]
        assert name not in AT_ONE_STATION or all(f"tation {culprit(seed)}" in text for text in said)
        assert summary["reliable_frames"] < summary["frames"] or name in (*CURED, "dropped_packet")
    if name not in NEED_A_SOLVE:
        checked = CliRunner().invoke(
            app, ["check", str(write_scenario(tmp_path, case.model, case.recordings)), "--strict"]
        )
        said = str(checked.exception) if name in REFUSED else checked.stderr
        assert set(re.findall(r"\[(\w+)\]$", said, re.MULTILINE)) == {name}
        assert name in REFUSED or checked.exit_code == (0 if name in CURED else 4)


@needs_shared
@pytest.mark.parametrize("name", sorted({*MAKERS, *SOLVED, "int16_dat"}))
def test_a_shared_mishap_gives_the_right_result_or_fails_or_marks_just_its_wrong_frames(name, tmp_path):
    folder = shutil.copytree(SHARED / "mishaps" / name, tmp_path / name, copy_function=shutil.copyfile)
    folder.chmod(0o700)
    if name in (*REFUSED, "int16_dat"):
        with pytest.raises(api.InputError, match=rf"\[{name}\]$"):
            api.solve_scenario(folder)
        return
    if (folder / "empty.toml").exists():
        invoke("calibrate", folder / "empty.toml", "--out", folder)
    result, truth = api.solve_scenario(folder), np.load(folder / "truth.npz")
    assert set(result.summary["warning_codes"]) == {name} - {*SOLVED, *CURED}
    assert [cure["code"] for cure in result.summary["cures"]] == [name] * (name in CURED)
    if "symbols" in truth:
        right = (abs(result.symbols - truth["symbols"]) > 1e-3).mean(axis=(1, 2, 3)) <= 0.005
    else:
        right = peak_errors(result, truth["targets"]).max(axis=1) < 0.04
    assert result.reliable.tolist() == right.tolist() or not result.reliable.any()
    assert right.all() or name not in (*SOLVED, *CURED)


def joint_lmmse(station):
    transposed = station.channel.conj().mT
    gram = yield station.sum(transposed @ station.channel)
    return np.linalg.solve(gram + np.eye(2), (yield station.sum(transposed @ station.samples)))


@pytest.mark.parametrize(
    ("method", "topology"),
    [("dsisd", "star"), ("dsisd", "line"), ("weighted", "ring"), ("central", "star"), (joint_lmmse, "line")],
)
def test_a_station_that_disagrees_is_left_out_of_those_frames_by_every_method(method, topology):
    case, made = spoiled(fading(0, modulation="16qam"), lambda values: 5 * values[[0, 2, 1, 3]], "bs2")
    result = solve(case, topology, method=method)
    assert result.served.tolist() == [[True, frame in (0, 3), True] for frame in range(4)]
    assert symbol_error_rate(result, made) == 0 and result.reliable.all()
    assert result.summary["warnings"][0].startswith(
        "Station bs2 heard another transmission than the others in frames 1, 2,"
    )


def test_two_stations_that_disagree_leave_the_frame_unreliable():
    result = solve(spoiled(fading(0, stations=2), lambda values: values[[0, 2, 1, 3]], "bs2")[0])
    assert result.reliable.tolist() == [True, False, False, True] and set(result.summary["warning_codes"]) == {
        "dropped_packet"
    }


@pytest.mark.parametrize("method", ["dsisd", "weighted", "central", "local"])
@pytest.mark.parametrize(
    "setup", [Setup(snr_db=-2), Setup(snr_db=14, modulation="16qam", frames=8)], ids=["bpsk", "16qam"]
)
def test_the_expected_error_rate_is_within_a_factor_of_two(method, setup):
    made = simulate(replace(setup, cells=10))
    result = solve(made, method=method)
    errors = (abs(result.symbols - made.truth["symbols"]) > 1e-3).mean(axis=(1, 2, 3))
    assert errors.mean() > 0.002 and 0.5 < result.summary["expected_symbol_error_rate"] / errors.mean() < 2
    assert not result.reliable[errors > 0.25].any() and result.reliable[errors < 0.02].all()
    assert result.reliable.all() != bool(result.summary["warnings"])


@needs_shared
@pytest.mark.parametrize("method", ["dsisd", "weighted", "central"])
def test_the_expected_error_rate_holds_over_the_air(method):
    result = solve(case := shared_case("over-the-air"), method=method)
    assert (
        0.5 < result.summary["expected_symbol_error_rate"] / symbol_error_rate(result, case) < 2
        and result.reliable.all()
    )


@pytest.mark.parametrize("method", ["dsisd", "weighted"])
def test_a_fault_with_no_name_is_caught_and_only_then_are_causes_guessed(method):
    def gain_changes(values):
        values[2:, ..., 70:] *= 2
        return values

    result = solve(spoiled(fading(0, modulation="16qam"), gain_changes)[0], method=method)
    assert result.reliable.tolist() == [True, True, False, False] and result.summary["warning_codes"] == [
        "unreliable_symbols"
    ]


def test_too_few_bits_for_an_echo_under_its_background_are_named():
    assert solve(room(0), method="weighted", bits=1).summary["warning_codes"] == ["coarse_bits"]
    assert solve(room(0), method="weighted", bits=12).summary["warnings"] == []


def test_every_code_has_its_line_in_the_manual():
    source = "".join(file.read_text() for folder in ("dsisd", "orchestrator") for file in (ROOT / folder).rglob("*.py"))
    codes = {*CAUSES, *re.findall(r'(?:Finding\(\s*|yield \(?\s*)"([a-z_]+)",', source)}
    listed = set(re.findall(r"(?:^\| |`, )`(\w+)(?=`(?:,| \|))", (ROOT / "docs/warnings.md").read_text(), re.MULTILINE))
    assert len(codes) > 30 and not codes - listed


def test_a_recordings_own_frequency_is_held_against_the_scenarios(tmp_path):
    made = simulate(Setup(frames=2, stations=1, cells=6, snr_db=30))
    path = write_scenario(tmp_path, made.model, made.recordings)
    made.recordings["bs1"].samples.tofile(tmp_path / "bs1.sigmf-data")
    path.write_text(path.read_text().replace('"bs1.npy"', '{ file = "bs1.sigmf-meta", shape = [-1, 1, 8, 100] }'))
    for carriers, codes in ([2.4e9], []), ([2.437e9], ["sigmf_frequency"]), ([2.4e9, 5e9], ["sigmf_retuned"]):
        captures = [{"core:sample_start": 800 * n, "core:frequency": each} for n, each in enumerate(carriers)]
        (tmp_path / "bs1.sigmf-meta").write_text(
            json.dumps({"global": {"core:datatype": "cf32_le"}, "captures": captures})
        )
        assert api.solve_scenario(path, method="weighted").summary["warning_codes"] == codes


def test_a_background_made_with_skipped_tones_fits_its_scenario(tmp_path):
    made = room(0, scene="empty")
    path = write_scenario(tmp_path, made.model, made.recordings)
    path.write_text(path.read_text().replace("[signal]", "[signal]\nskip_tones = [31, 0, 16]"))
    invoke("calibrate", path, "--out", tmp_path / "made")
    found, true = abs(np.load(tmp_path / "made/bs1-empty.npy")), abs(made.recordings["bs1"].background)
    assert np.flatnonzero(~found.any(axis=(1, 2))).tolist() == [0, 16, 31]
    np.testing.assert_allclose(found[1:16], true[1:16], rtol=0.3)
