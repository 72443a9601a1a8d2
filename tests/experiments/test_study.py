"""Study files, the store, and the order in which blocks are counted."""

import random
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from dsisd.errors import InputError
from orchestrator.experiments.intervals import Errors
from orchestrator.experiments.sweep import engine
from orchestrator.experiments.sweep.plots import write_plots
from orchestrator.experiments.sweep.point import Point, Totals
from orchestrator.experiments.sweep.results import result_rows
from orchestrator.experiments.sweep.store import Store
from orchestrator.experiments.sweep.study import load_study, parse_study
from orchestrator.experiments.workers import Workers

HERE = Path(__file__).parent


def study(text):
    return parse_study(tomllib.loads(f"format = 1\n{text}"))


def test_the_examples_load():
    paths = sorted((HERE.parents[1] / "examples" / "studies").glob("*.toml"))
    assert [len(load_study(path).points) for path in paths] == [20, 56, 40, 15]


def test_a_setting_multiplies_only_the_methods_that_have_it():
    made = study("""[vary]
        method = ["dsisd", "weighted", "central", "bound"]
        topology = ["star", "ring"]
        bits = [0, 4]
        rounds = { dsisd = [10, 20, 30] }""")
    methods = [point.method for point in made.points]
    assert [methods.count(name) for name in ("dsisd", "weighted", "central", "bound")] == [12, 4, 1, 1]
    assert {point.rounds for point in made.points if point.method == "weighted"} == {2}
    assert any("bits does not apply to central, bound" in note for note in made.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vary.snr = [1]", "vary: .* found 'snr'; did you mean 'snr_db'"),
        ("snr_db = [1]", r"'snr_db'; it belongs under \[vary\]"),
        ("vary = 3", "vary: expected a table"),
        ("vary.snr_db = [nan]", "vary.snr_db: expected a number"),
        ("vary.snr_db = []", "vary.snr_db: .* an empty list"),
        ("vary.snr_db = [1, 1.0]", "vary.snr_db: expected each value once"),
        ("vary.method = 'ml'", "vary.method: expected one of"),
        ("vary.stations = [true]", "vary.stations: .* found true"),
        ("vary.antennas = [[4, 8]]", "vary.antennas: expected a whole number"),
        ("vary.antennas = 1024\nvary.stations = 8", "vary.antennas: expected at most"),
        ("vary.pilots = 100", "vary.pilots: .* to 99"),
        ("vary.bits = 4\nvary.method = 'local'", "vary.bits: expected dsisd or weighted in vary.method"),
        ("vary.detector = 'nearest'\nvary.method = 'local'", "vary.detector: expected dsisd in vary.method"),
        ("vary.rho_f = [1, 0]", "vary.rho_f: expected a positive number"),
        ("vary.projection = 'box'", "vary.projection: expected one of hull"),
        ("vary.loss = [0, 0.3]", "vary.loss: expected stale above 0"),
        ("vary.stale = 2\nvary.loss = 1", "vary.loss: expected a number from 0 to 0.9"),
        ("vary.stale = 2\nvary.slow = 0.5", "vary.slow: expected a number from 1 to 100"),
        ("vary.ridge = 1\nvary.prior = 'sparse'", "vary.ridge: expected the ridge prior"),
        ("vary.topology = 'rign'", "vary.topology: rign: expected star, ring, line, complete or an edge-list file"),
        ("vary.rounds.weighted = 3", "vary.rounds.weighted: expected weighted in vary.method"),
        ("vary.rounds.dsisd = 0", "vary.rounds.dsisd: expected a whole number"),
        (f"vary.snr_db = {list(range(150))}\nvary.pilots = {list(range(1, 99))}", "vary: expected at most 10,000"),
        ("stop.frames = 0", "stop.frames: expected a whole number"),
        ("seed = -1", "seed: expected a whole number"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_study_names_its_key(text, message):
    with pytest.raises(InputError, match=message):
        study(text)


def test_points_that_would_give_the_same_counts_are_merged():
    made = study("vary = { stale = [0, 4], loss = [0, 0.3], topology = ['star', 'ring'] }")
    assert [(point.stale, point.loss, point.rounds) for point in made.points] == [
        *[(0, None, 30), (4, 0, 60), (4, 0.3, 60)],
        *[(0, None, 60), (4, 0, 60), (4, 0.3, 60)],
    ]
    made = study("vary = { prior = ['ridge', 'sparse'], ridge = [1, 2] }")
    assert [(point.prior, point.ridge) for point in made.points] == [("ridge", 1), ("ridge", 2), ("sparse", None)]
    made = study("vary = { method = ['dsisd', 'weighted'], detector = ['nearest', 'zf'] }")
    assert [point.detector for point in made.points] == ["nearest", "zf", "zf"]


def test_a_newer_study_format_is_refused_before_its_keys():
    with pytest.raises(InputError, match=r"format: expected 1.*found 2"):
        parse_study({"format": 2, "novel": 1})


def test_counts_do_not_depend_on_the_order_in_which_blocks_finish():
    def fake(point, frames):
        time.sleep(random.random() / 200)
        wrong = np.random.default_rng(frames.start).random((len(frames), 10)) < 10 ** (-point.snr_db / 10)
        return Totals(Errors.of(wrong))

    def count(threads):
        totals = {Point("dsisd", snr): Totals() for snr in (3, 13, 40)}
        with ThreadPoolExecutor(threads) as executor:
            list(engine.advance(totals, fake, stop, Workers(executor, lambda: threads)))
        return totals

    stop = engine.Stop(bit_errors=300, frames=1250)
    alone = count(1)
    assert [stop.reason(totals) for totals in alone.values()] == ["bit_errors", "bit_errors", "frames"]
    assert [totals.frames for totals in alone.values()][::2] == [100, 1250]
    assert all(count(threads) == alone for threads in (2, 7, 16))


@pytest.mark.parametrize(
    ("changed", "key"),
    [("seed = 1", "seed"), ("stop.frames = 7", "stop.frames"), ("vary.pilots = [4, 5]", "vary.pilots")],
)
def test_a_changed_study_is_not_mixed_with_stored_results(tmp_path, changed, key):
    Store(tmp_path, study("")).save()
    with pytest.raises(InputError, match=f"another study: {key} was"):
        Store(tmp_path, study(changed))


def test_a_sweep_stored_in_format_1_is_read():
    made = study("vary.method = 'weighted'\nvary.snr_db = [0, -4]\nstop.frames = 100")
    assert [totals.frames for totals in Store(HERE / "format-1", made).totals.values()] == [100, 100]


def test_a_newer_store_is_refused(tmp_path):
    (tmp_path / "sweep.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="a later release wrote it"):
        Store(tmp_path, study(""))


@pytest.mark.parametrize("text", ["{", '{"format_version": 1}'])
def test_an_unlisted_file_that_is_no_store_is_moved_aside(text, tmp_path):
    (tmp_path / "sweep.json").write_text(text)
    with pytest.warns(UserWarning, match="moved_aside"):
        Store(tmp_path, study("")).save()
    assert (tmp_path / "sweep.old-1.json").read_text() == text


def test_rounds_can_be_the_axis_beside_methods_that_have_none(tmp_path):
    made = study("""[vary]
        method = ["dsisd", "central", "bound"]
        rounds = [3, 30]
        modulation = "qpsk"
        snr_db = 30""")
    rows = result_rows({point: made.trial(point, range(3)) for point in made.points}, made)
    assert rows[0]["ebn0_db"] == pytest.approx(30 - 10 * np.log10(8))
    assert rows[1]["image_error"] < rows[0]["image_error"] < 1
    assert (rows[-1]["bit_errors"], rows[-1]["image_error"]) == (0, None) and rows[-1]["ber_high"] > 0
    write_plots([tmp_path / f"{name}.png" for name in ("ber", "bytes", "ber_vs_bytes", "targets_found")], rows)
    assert {path.stem for path in tmp_path.iterdir()} == {"ber", "bytes", "ber_vs_bytes"}
