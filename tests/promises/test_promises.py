"""What a release offered keeps working, and what it stored keeps opening. Only ever add to these files."""

import csv
import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer

from dsisd import api
from dsisd.settings import Settings
from dsisd.wire.v1 import feed_pb2, grants_pb2, results_pb2
from orchestrator.cli import app
from orchestrator.experiments.sweep import store
from orchestrator.experiments.sweep.study import parse_study
from orchestrator.job.fingerprint import continuing
from orchestrator.job.job import Job
from orchestrator.results.batches import Batches
from orchestrator.scenario import load_scenario
from tests.network.support import run
from tests.support import SHARED, dsisd, needs_shared
from tests.unchanged import differences

HERE = Path(__file__).parent
STORED = HERE / "format-1"


def flags(command, path="dsisd"):
    yield from (f"{path} {flag}" for option in command.params for flag in option.opts if flag.startswith("-"))
    for name, below in getattr(command, "commands", {}).items():
        yield from flags(below, f"{path} {name}")


def fields(file):
    for service in file.services_by_name.values():
        yield from (f"rpc {method.full_name}" for method in service.methods)
    for message in file.message_types_by_name.values():
        yield from (f"field {field.full_name} = {field.number}" for field in message.fields)
    for imported in file.dependencies:
        yield from fields(imported)


def surface():
    names = {f"api {name}" for name in api.__all__} | {f"api option {name}" for name in api.Options.__annotations__}
    for function in (api.solve, api.solve_scenario, api.load_result, api.linear_array, api.simulate, api.sweep):
        names |= {f"api {function.__name__}({name})" for name in inspect.signature(function).parameters}
    names |= {f"api bound({name})" for name in inspect.signature(api.bound).parameters}
    names |= {f"api fault {name}" for name in api.Faults.__annotations__}
    for kind in (api.Station, api.Packet):
        names |= {f"api {kind.__name__}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_"}
    for kind in (api.Result, api.Simulation, api.Station, api.Packet):
        for name, member in vars(kind).items():
            if not name.startswith("_"):
                arguments = list(inspect.signature(member).parameters)[1:] if callable(member) else []
                names |= {f"api {kind.__name__}.{name}", *(f"api {kind.__name__}.{name}({each})" for each in arguments)}
    names |= {name for module in (feed_pb2, grants_pb2, results_pb2) for name in fields(module.DESCRIPTOR)}
    return names | {*flags(typer.main.get_command(app))}


def test_the_public_surface_is_the_one_on_record():
    recorded, found = set((HERE / "surface.txt").read_text().splitlines()), surface()
    assert not recorded - found, "released names must keep working"
    assert not found - recorded, "new names become promises: add them to surface.txt"


def test_a_stored_scenario_still_gives_its_stored_result():
    stored, fresh = api.load_result(STORED / "result"), api.solve_scenario(STORED / "scenario", method="weighted")
    with np.load(STORED / "result/result.npz") as raw:
        assert {key: fresh.arrays[key].shape for key in raw} == {key: stored.arrays[key].shape for key in raw}
    np.testing.assert_array_equal(fresh.symbols, stored.symbols)
    np.testing.assert_allclose(fresh.reflectivity, stored.reflectivity, atol=0.05 * abs(stored.reflectivity).max())


def test_a_run_still_writes_every_key_of_a_stored_summary(tmp_path):
    dsisd("run", STORED / "scenario", "--out", tmp_path, "--method", "weighted", "--in-process")
    stored, fresh = api.load_result(STORED / "result").summary, api.load_result(tmp_path).summary
    assert stored.keys() <= fresh.keys() and stored["settings"].items() <= fresh["settings"].items()


def test_a_finished_run_that_the_first_release_stored_is_known_to_be_complete(tmp_path):
    out = shutil.copytree(STORED / "result", tmp_path / "result")
    flags = "run", STORED / "scenario", "--out", out, "--method", "weighted", "--in-process", "--resume"
    assert "complete already" in str(dsisd(*flags))
    assert "found others" in dsisd(*flags, "--rounds", 3, expect=2).stderr


def test_a_stored_sweep_opens_without_being_redone(tmp_path):
    out = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    dsisd("sweep", STORED / "study.toml", "--out", out, "--workers", 1)
    assert json.loads((out / "sweep.json").read_text()) == json.loads((STORED / "sweep/sweep.json").read_text())
    with (out / "results.csv").open(encoding="utf-8-sig") as table:
        assert [row["frames"] for row in csv.DictReader(table)] == ["20", "20"]


def test_an_unfinished_run_that_the_first_release_stored_resumes(tmp_path):
    out = shutil.copytree(STORED / "unfinished/out", tmp_path / "out")
    (batch,) = (out / "batches").iterdir()
    with np.load(batch) as stored:
        first = stored["reflectivity"]
    dsisd("run", STORED / "unfinished/scenario", "--out", out, "--in-process", "--batch", 2, "--resume")
    resumed, fresh = api.load_result(out), api.solve_scenario(STORED / "unfinished/scenario", detector="nearest")
    assert resumed.summary["settings"]["detector"] == "nearest" and "llr" not in resumed.arrays
    assert resumed.frame_numbers.tolist() == [0, 1, 2, 3] and resumed.summary["symbol_error_rate"] == 0
    np.testing.assert_array_equal(resumed.reflectivity[:2], first)
    assert resumed.reliable.tolist() == [False, False, True, True] and resumed.summary["warning_codes"] == [
        "no_verdict"
    ]
    np.testing.assert_array_equal(resumed.symbols, fresh.symbols)
    np.testing.assert_allclose(resumed.reflectivity[2:], fresh.reflectivity[2:], atol=1e-3 * abs(first).max())


def test_an_unfinished_sweep_that_the_first_release_stored_goes_on(tmp_path):
    stored = json.loads((STORED / "unfinished/sweep.json").read_text())
    shutil.copy(STORED / "unfinished/sweep.json", tmp_path)
    (row,) = api.sweep(vary={"method": "weighted", "snr_db": 0}, stop=stored["stop"], out=tmp_path)
    (fresh,) = api.sweep(vary={"method": "weighted", "snr_db": 0}, stop=stored["stop"])
    assert (stored["points"][0]["totals"]["bits"]["frames"], row["frames"]) == (100, 130)
    for key in ("ber", "image_error", "channel_error"):
        assert row[key] == pytest.approx(fresh[key], rel=0.1 if key == "channel_error" else 0.01)


@pytest.mark.parametrize("kind", ["wifi", "nr", "tracking"])
def test_a_finished_run_that_2e06531_stored_opens_whole(kind, tmp_path):
    api.load_result(finished := STORED / kind / "finished").save(tmp_path)
    assert not list(differences(finished / "result.npz", tmp_path / "result.npz"))
    for table in (*finished.glob("*.csv"), *finished.glob("*.pcap")):
        written = (tmp_path / table.name).read_bytes()
        if table.name == "tracks.csv":  # It has since gained a last column.
            written = b"".join(line.rpartition(b",")[0] + b"\r\n" for line in written.splitlines())
        assert written == table.read_bytes()


@pytest.mark.parametrize("kind", ["wifi", "nr"])
def test_an_unfinished_run_that_2e06531_stored_resumes_to_the_same_result(kind, tmp_path):
    out = shutil.copytree(STORED / kind / "unfinished", tmp_path / "out")
    run_id = Batches(out).last_state()["run_id"]
    dsisd("run", STORED / kind / "scenario", "--out", out, "--in-process", "--batch", 2, "--resume")
    changed = ("idle ", "noise_power:", "snr_db:", "sinr_db:") * (kind == "nr")  # Its estimator is another since.
    found = differences(STORED / kind / "finished/result.npz", out / "result.npz")
    assert not [each for each in found if not each.startswith(changed)]
    assert api.load_result(out).summary["run_id"] == run_id


def test_unfinished_tracking_that_2e06531_stored_keeps_its_frames_and_starts_its_tracks_afresh(tmp_path):
    out = shutil.copytree(STORED / "tracking/unfinished", tmp_path / "out")
    state, earlier = Batches(out).last_state(), api.load_result(STORED / "tracking/finished")
    resumed = run(STORED / "tracking/scenario", out, batch=20, in_process=True, resume=True)
    stored = state["tally"]["frames"]
    assert resumed.summary["run_id"] == state["run_id"] and resumed.times_s.tolist() == earlier.times_s.tolist()
    np.testing.assert_array_equal(resumed.image[:stored], earlier.image[:stored])
    np.testing.assert_array_equal(*(each.tracks[each.tracks[:, 0] < stored] for each in (resumed, earlier)))
    assert np.isnan(resumed.motion_db[:stored]).all() and np.isfinite(resumed.motion_db[-1]).all()


@pytest.mark.parametrize(
    ("scenario", "of_run", "of_sweep"),
    [
        (STORED / "scenario", "613e9fe3ffb0279e", "404c70da8219ebc3"),
        (STORED / "nr/scenario", "cf425e48d096d838", "17b8527dfd8a8a70"),
        pytest.param(SHARED / "cases/over-the-air", "a93a1acad1b8026b", None, marks=needs_shared),
    ],
)
def test_the_fingerprints_that_2e06531_stored_are_still_known(scenario, of_run, of_sweep):
    assert continuing(Job.of(load_scenario(scenario).model, Settings()), False, of_run).fingerprint == of_run
    assert of_sweep is None or of_sweep in store._digests(parse_study({"format": 1, "scenario": str(scenario)}))


def test_a_new_result_moves_all_of_an_earlier_releases_aside(tmp_path):
    out = shutil.copytree(STORED / "wifi/finished", tmp_path / "out")
    dsisd("run", STORED / "scenario", "--out", out, "--in-process")
    assert not (out / "packets.pcap").exists()
    assert (out / "packets.old-1.pcap").read_bytes() == (STORED / "wifi/finished/packets.pcap").read_bytes()


def test_a_sweep_that_2e06531_made_from_a_wifi_scenario_goes_on_with_symbols(tmp_path):
    stored = json.loads((STORED / "wifi/sweep/sweep.json").read_text())
    shutil.copy(STORED / "wifi/sweep/sweep.json", tmp_path)
    dsisd("sweep", STORED / "wifi/sweep/study.toml", "--out", tmp_path, "--workers", 1)
    (row,) = api.sweep(STORED / "wifi/sweep", {"method": "weighted"}, stop={"frames": 2}, out=tmp_path)
    assert row["bits_sent"] == stored["points"][0]["totals"]["bits"]["trials"]
