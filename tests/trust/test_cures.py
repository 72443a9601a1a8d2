"""Cures and refusals through whole runs, and the exit code of a result that cannot be trusted."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from dsisd import api
from dsisd.settings import Settings
from orchestrator.scenario import write_scenario
from tests.cluster import Cluster
from tests.network.support import Script, assert_close, feed, run
from tests.network.test_live import running
from tests.scoring import Case, relative_errors, solve
from tests.support import dsisd
from tests.trust.mishaps import CURED, MAKERS, along_tones, bursts, culprit, fading, is_cured, outcome, room, spoiled


def written(folder, case, table=None, line=None):
    path = write_scenario(folder, case.model, case.recordings)
    if table is not None:
        path.write_text(path.read_text().replace(table, f"{table}\n{line}"))
    return path


@pytest.mark.parametrize("name", CURED)
def test_a_cure_is_the_same_over_grpc(name, tmp_path):
    case, _ = MAKERS[name](1)
    result = run(written(tmp_path, case), tmp_path / "out")
    assert result.summary["warnings"] == [] and result.summary["notes"][0].endswith(f"[{name}]")
    assert_close(result, solve(case))


@pytest.mark.parametrize("method", ["weighted", "central", "local"])
@pytest.mark.parametrize("name", CURED)
def test_every_method_is_cured_frame_by_frame(name, method):
    assert is_cured(*MAKERS[name](3), name, method=method, batch=1)


@pytest.mark.parametrize("name", ["swapped_iq", "fft_order", "null_tones", "pilot_polarity"])
def test_the_key_that_a_note_names_gives_the_same_result_with_no_note(name, tmp_path):
    case, _ = MAKERS[name](1)
    cured = api.solve_scenario(path := written(tmp_path, case))
    (cure,), (note,) = cured.summary["cures"], cured.summary["notes"]
    table, _, key = cure["key"].rpartition(".")
    table = f"[{table}]" if table else f'name = "{culprit(1)}"'
    text = re.sub("tracking_values = .*\n" * (name == "pilot_polarity"), "", path.read_text())
    path.write_text(text.replace(table, f"{table}\n{key} = {json.dumps(cure['value'])}"))
    stated = api.solve_scenario(path)
    assert key in note and stated.summary["notes"] == stated.summary["warnings"] == []
    assert_close(stated, cured)


@pytest.mark.parametrize(
    ("name", "table", "line"),
    [
        ("swapped_iq", f'name = "{culprit(1)}"', "conjugate = false"),
        ("fft_order", "[signal]", 'tone_order = "listed"'),
        ("null_tones", "[signal]", "skip_tones = []"),
        ("null_tones", "[signal]", "skip_tones = [0]"),
    ],
)
def test_a_key_that_the_user_has_set_wins(name, table, line, tmp_path):
    summary = api.solve_scenario(written(tmp_path, MAKERS[name](1)[0], table, line)).summary
    assert summary["notes"] == [] and set(summary["warning_codes"]) == {name}


@pytest.mark.parametrize("line", ["", "skip_tones = [0, 14, 15, 16, 17, 18]"])
def test_a_whole_fft_with_its_guard_tones_is_cured_of_both(line, tmp_path):
    def as_an_fft_gives_it(values):
        values[:, [0, 1, 2, 16, 30, 31]] = 0
        return np.fft.ifftshift(values, axes=1)

    case, control = along_tones(room(2), as_an_fft_gives_it)
    result = api.solve_scenario(written(tmp_path, case, "[signal]", line))
    assert [cure["code"] for cure in result.summary["cures"]] == ["null_tones", "fft_order"][bool(line) :]
    assert result.summary["warnings"] == [] and relative_errors(result.image, solve(control).image).max() < 0.2


def test_the_signs_of_tracking_tones_are_learned_so_that_a_drifting_phase_is_still_followed():
    case, control = MAKERS["pilot_polarity"](0, drift_deg=60)
    assert is_cured(case, control, "pilot_polarity")
    assert solve(case).summary["cures"][0]["key"] == "ofdm.tracking_sequence"


@pytest.mark.parametrize("batch", [None, 1])
def test_signs_that_differ_from_burst_to_burst_are_cured_by_tracking_on_the_data(batch):
    case, control = MAKERS["pilot_polarity"](0, varies=True)
    assert is_cured(case, control, "pilot_polarity", batch=batch)
    assert solve(case, batch=batch).summary["cures"][-1]["key"] == "ofdm.tracking_tones"


def test_a_cure_that_would_spoil_most_frames_is_not_applied():
    case, _ = spoiled(fading(0), lambda values: np.concatenate([values[:3], values[3:].conj()]), "bs2")
    assert outcome(case) == ("warned", {"swapped_iq"}) and solve(case).summary["cures"] == []


def in_frames(frames, change):
    def changed(values):
        values[frames] = change(values[frames])
        return values

    return changed


def test_a_cure_is_undone_when_its_fault_goes():
    case, control = spoiled(bursts(1, frames=6), in_frames(slice(3), np.conj), "bs2")
    result = solve(case, batch=1)
    assert [cure["value"] for cure in result.summary["cures"]] == [True, False]
    assert "no longer swapped" in result.summary["notes"][1] and result.summary["warnings"] == []
    assert_close(result, solve(control, batch=1))


def test_a_wrong_conjugate_of_the_user_is_told_to_be_false(tmp_path):
    path = written(tmp_path, bursts(1), 'name = "bs2"', "conjugate = true")
    assert "Set conjugate = false" in api.solve_scenario(path).summary["warnings"][0]


@pytest.mark.parametrize("frames", [slice(4), slice(12, 20)])
@pytest.mark.parametrize("code", ["swapped_iq", "flipped_antenna", "outside_grid"])
def test_a_fault_of_a_few_frames_marks_just_those_and_is_not_cured(code, frames):
    made = room(0, frames=20)
    if code == "outside_grid":
        away = room(0, frames=20, position=(1.2, 0.3)).recordings
        for name, own in made.recordings.items():
            own.channels[frames] = away[name].channels[frames]
        case = Case(made.model, made.recordings, {})
    else:
        change = np.conj if code == "swapped_iq" else flipping(2)
        case, _ = spoiled(made, in_frames(frames, change), "bs2")
    result = solve(case)
    assert result.summary["warning_codes"] == [code] and result.summary["cures"] == []
    assert np.flatnonzero(~result.reliable).tolist() == list(range(20))[frames]


NO_BACKGROUND = {"echo_db": None, "random_phase": False, "gain_db": 0, "delay_s": 0, "snr_db": 15}


def flipping(antenna):
    return lambda values: values * np.where(np.arange(8) == antenna, -1, 1)[:, None]


def test_a_rare_fault_is_marked_and_so_is_a_second_one_beside_it():
    made = room(0, frames=40, **NO_BACKGROUND)
    rare, _ = spoiled(made, in_frames(slice(20, 21), flipping(2)), "bs2")
    assert np.flatnonzero(~solve(rare).reliable).tolist() == [20]
    first, _ = spoiled(made, in_frames(slice(16), flipping(2)), "bs2")
    both, _ = spoiled(first, in_frames(slice(30, 34), flipping(5)), "bs2")
    assert np.flatnonzero(~solve(both).reliable).tolist() == [*range(16), *range(30, 34)]


@pytest.mark.parametrize(
    ("swapped", "values", "lost"),
    [(slice(16), [True, False], []), (slice(16, 32), [True], []), (slice(6, 32), [True], [6, 7])],
)
def test_a_swap_that_begins_or_ends_in_mid_run_is_followed(swapped, values, lost):
    case, control = spoiled(room(0, frames=32, **NO_BACKGROUND), in_frames(swapped, np.conj), "bs2")
    result = solve(case, batch=8)
    assert [cure["value"] for cure in result.summary["cures"]] == values
    assert np.flatnonzero(~result.reliable).tolist() == lost
    assert relative_errors(result.image, solve(control).image)[result.reliable].max() < 0.01


def test_quarter_turns_are_not_claimed_as_a_cure_where_they_mend_nothing():
    case, _ = spoiled(room(0, frames=20), in_frames(slice(1), np.conj), "bs2")
    result = solve(case)
    assert result.summary["cures"] == [] and np.flatnonzero(~result.reliable).tolist() == [0]


def test_a_silent_first_batch_does_not_forestall_a_cure_of_the_tones():
    case, _ = spoiled(MAKERS["fft_order"](0)[0], in_frames(slice(1), np.zeros_like))
    assert solve(case, batch=1).reliable.tolist() == [False, True, True, True]


def test_a_gain_step_that_a_false_image_partly_mimics_is_found():
    assert outcome(MAKERS["gain_steps"](7)[0]) == ("warned", {"gain_steps"})


def test_a_resumed_run_keeps_its_cures(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    case, _ = MAKERS["null_tones"](0)
    path, flags = written(tmp_path, case), {"batch": 2, "in_process": True}
    with pytest.raises(KeyboardInterrupt):
        run(path, tmp_path / "out", listener=Script({2: interrupt}), **flags)
    resumed = run(path, tmp_path / "out", resume=True, **flags)
    assert len(resumed.summary["notes"]) == 1 and resumed.reliable.all()
    assert_close(resumed, solve(case))


def test_a_background_is_made_from_cured_frames(tmp_path):
    case, control = along_tones(room(0, scene="empty"), lambda values: np.fft.ifftshift(values, axes=1))
    for name, each in (("fft", case), ("plain", control)):
        done = dsisd("calibrate", written(tmp_path / name, each), "--out", tmp_path / name / "made")
        assert ("[fft_order]" in done.stderr) == (name == "fft")
    found, plain = (np.load(tmp_path / name / "made/bs1-empty.npy") for name in ("fft", "plain"))
    np.testing.assert_allclose(np.fft.fftshift(found, axes=0), plain, atol=1e-3 * abs(plain).max())


def test_a_note_is_no_warning_under_strict(tmp_path):
    done = dsisd(
        "run", written(tmp_path, MAKERS["fft_order"](0)[0]), "--out", tmp_path / "out", "--in-process", "--strict"
    )
    assert re.fullmatch(r'note: .*signal.tone_order = "fft". \[fft_order\]\n', done.stderr)


@pytest.mark.parametrize(
    ("name", "right"),
    [("ghz", r"2\.4\d* GHz is 24\d{8}\."), ("millimetres", "divided by 1000"), ("wrong_modulation", '= "16qam"')],
)
def test_a_scenario_that_its_data_contradict_is_refused_with_the_right_value(name, right, tmp_path):
    done = dsisd("run", written(tmp_path, MAKERS[name](0)[0]), "--out", tmp_path / "out", "--in-process", expect=2)
    assert re.search(rf"{right}.* \[{name}\]\n$", done.stderr) and not (tmp_path / "out/result.npz").exists()


def test_antennas_that_really_stand_metres_apart_are_not_refused():
    ring = [(12 * np.cos(angle), 12 * np.sin(angle)) for angle in np.linspace(0, 6, 8)]
    cells = np.linspace(-1, 1, 9)
    geometry = {"user": [(3, 0), (3, 0.06)], "antennas": {"a": ring}, "frequencies_hz": [2.4e9], "x": cells, "y": cells}
    made = api.simulate(**geometry, scatterers=1, frames=2, snr_db=25, pilots=np.eye(2))
    assert api.solve(made.samples, pilots=np.eye(2), modulation="bpsk", **geometry).summary["warnings"] == []


def in_two_modulations(first, rest):
    """A QPSK scenario, whose `first` frames and whose `rest` were sent as these."""
    made, other = (fading(0, modulation=each, frames=8, snr_db=25) for each in (first, rest))
    recordings = {
        name: replace(own, samples=np.concatenate([own.samples[:2], other.recordings[name].samples[2:]]))
        for name, own in made.recordings.items()
    }
    return Case(replace(made.model, modulation="qpsk"), recordings, {})


@pytest.mark.parametrize("batch", [None, 1])
def test_only_a_majority_of_frames_in_another_modulation_is_refused(batch):
    result = solve(in_two_modulations("16qam", "qpsk"), batch=batch)
    assert (
        result.summary["warning_codes"] == ["wrong_modulation"] and result.reliable.tolist() == [False] * 2 + [True] * 6
    )
    assert outcome(in_two_modulations("qpsk", "16qam"), batch=batch) == ("refused", {"wrong_modulation"})


def test_a_live_run_is_refused_only_at_its_start(tmp_path):
    case, weighted = in_two_modulations("qpsk", "16qam"), Settings("weighted")
    with Cluster(tmp_path) as cluster:
        cluster.start({name: [] for name in (*case.model.names, "fusion")})
        feed(cluster, case, range(2))
        with running(cluster, tmp_path / "out", model=case.model) as stored:
            stored(2)
            feed(cluster, case, range(2, 8))
            stored(8)
        assert api.load_result(tmp_path / "out").summary["warning_codes"] == ["wrong_modulation"]
        feed(cluster, case, range(2, 8))
        with pytest.raises(api.InputError, match='modulation = "16qam"'):
            run(cluster.scenario(case.model), tmp_path / "other", weighted, live=True)


def test_mostly_unreliable_frames_exit_with_4_which_wins_over_a_lost_station(tmp_path):
    case, _ = MAKERS["too_noisy"](0)
    with Cluster(tmp_path) as cluster:
        cluster.start({"bs3": []})
        cluster.processes["bs3"].kill()
        path = write_scenario(tmp_path / "in", case.model, case.recordings, addresses=cluster.addresses)
        done = dsisd("run", path, "--out", tmp_path / "out", expect=4)
    assert "[too_noisy]" in done.stderr and done.stderr.endswith("[unreliable_run]\n")
    summary = api.load_result(tmp_path / "out").summary
    assert (summary["frames"], summary["reliable_frames"], summary["stations_lost"]) == (4, 0, ["bs3"])


@pytest.mark.parametrize(("flags", "code"), [((), 0), (("--strict",), 4)])
def test_a_minority_of_unreliable_frames_fails_only_under_strict(flags, code, tmp_path):
    silence = np.array([1, 0, 1, 1])[:, None, None, None]
    path = written(tmp_path, spoiled(fading(0), lambda values: values * silence)[0])
    assert "3 of 4 frames" in dsisd("run", path, "--out", tmp_path / "out", "--in-process", *flags, expect=code).stdout
