"""No command loses a byte that is not its own."""

import os
import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from dsisd import api
from dsisd.errors import InputError
from dsisd.files.lock import locked
from orchestrator.cli import app
from orchestrator.experiments.reproduce import layout
from orchestrator.experiments.workers import this_process
from orchestrator.running.run import Run
from tests.network.support import contents
from tests.support import SHARED, needs_shared

STORED = Path(__file__).parents[1] / "promises" / "format-1"
TABLE = SHARED / "data" / "fresnel" / "twodielTM_8f.txt"
SMALL = ("--frames", 2, "--cells", 6, "--stations", 2)
RUN = ("--in-process", "--method", "weighted", "--prior", "sparse")


def cli(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stderr


def aside(folder):
    return sorted(path.name for path in folder.rglob("*.old-*"))


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """Blank pictures, one section of the report, no other processes, and pytest's own signal handlers."""

    def blank(*_, **__):
        return Figure((1, 1))

    execute = Run.execute

    def in_process(run):
        object.__setattr__(run._options, "in_process", True)
        return execute(run)

    monkeypatch.setattr("orchestrator.plots.draw", blank)
    monkeypatch.setattr("orchestrator.experiments.charts.draw", blank)
    monkeypatch.setattr("orchestrator.experiments.reproduce.run.SECTIONS", [("", layout.section, 1)])
    for module in ("workers", "reproduce.run"):
        monkeypatch.setattr(f"orchestrator.experiments.{module}.local_workers", lambda _: this_process())
    monkeypatch.setattr(Run, "execute", in_process)
    monkeypatch.setattr("orchestrator.cli.signals.signal.signal", mock.Mock())


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    cli("simulate", folder := tmp_path_factory.mktemp("scenario"), *SMALL)
    return folder


def commanded(*arguments, name=""):
    def write(scenario, out, force):
        given = [scenario if each is ... else each for each in arguments]
        return cli(*given, "--out", out / name, *["--force"] * force)

    return write


WRITERS = {
    "simulate": commanded("simulate", *SMALL, "--echo", -10, "--calibration", "--live"),
    "import": commanded("import", "fresnel", TABLE, "--frames", 1),
    "run": commanded("run", ..., *RUN),
    "bound": commanded("bound", ...),
    "demo": commanded("demo"),
    "mat": commanded("export", STORED / "result", name="r.mat"),
    "h5": commanded("export", STORED / "result", name="r.h5"),
    "calibrate": commanded("calibrate", ...),
    "certs": commanded("certs", ...),
    "sweep": commanded("sweep", STORED / "study.toml"),
    "reproduce": commanded("reproduce", "--quick"),
    "Result.save": lambda _, out, force: api.load_result(STORED / "result").save(out, force=force),
    "Simulation.save": lambda _, out, force: api.simulate(frames=1).save(out, force=force),
    "api.sweep": lambda _, out, force: api.sweep(vary={"method": "bound"}, stop={"frames": 1}, out=out, force=force),
}
MARKS = {"import": needs_shared, "demo": pytest.mark.long}


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, ())) for name in WRITERS])
def test_a_writer_replaces_its_own_files_and_loses_no_byte_of_others(name, scenario, tmp_path, recwarn):
    write, own, theirs = WRITERS[name], tmp_path / "own", tmp_path / "theirs"
    write(scenario, own, False)
    names = set(contents(own))
    write(scenario, own, False)
    assert set(contents(own)) == names

    if name == "run":
        names |= {Path(folder, f"{0:019}-2.npz") for folder in ("batches", "batches-previous")}
        names |= {Path("partial/result.npz"), Path(".staging/result.npz")}
    for each in names:
        (theirs / each).parent.mkdir(parents=True, exist_ok=True)
        (theirs / each).write_text(f"my own {each}")
    before = contents(theirs)
    if name != "calibrate":
        with pytest.raises(InputError, match=rf"^{theirs}.*--force.* \[foreign_file\]$"):
            write(scenario, theirs, False)
        assert contents(theirs) == before
    said = f"{write(scenario, theirs, name != 'calibrate')}{[str(each.message) for each in recwarn]}"
    after = contents(theirs)
    assert set(before.values()) <= set(after.values()) and set(contents(own)) <= set(after)
    assert aside(theirs) and all(moved in said for moved in aside(theirs))


def test_a_capture_in_a_simulated_folder_is_kept(tmp_path):
    cli("simulate", tmp_path, *SMALL)
    np.save(tmp_path / "bs2.npy", capture := 2 * np.load(tmp_path / "bs2.npy"))
    with pytest.raises(InputError, match=rf"^{tmp_path / 'bs2.npy'}: "):
        cli("simulate", tmp_path, *SMALL, "--seed", 1)

    # As the first release wrote it: with no record.
    path = tmp_path / "scenario.toml"
    path.write_text(path.read_text().partition("\n# dsisd wrote")[0])
    (tmp_path / "bs2.old-1.npy").write_text("taken")
    cli("simulate", tmp_path, *SMALL, "--seed", 1)
    assert aside(tmp_path) == ["bs2.old-1.npy", "bs2.old-2.npy"]
    np.testing.assert_array_equal(np.load(tmp_path / "bs2.old-2.npy"), capture)


def test_an_input_is_refused_even_if_dsisd_wrote_it_and_under_any_name(scenario, tmp_path):
    cli("run", scenario, "--out", out := tmp_path / "out", *RUN)
    mine = shutil.copytree(scenario, tmp_path / "mine")
    (mine / "places.csv").symlink_to(out / "targets.csv")
    head, _, rest = (mine / "scenario.toml").read_text().partition("[image]")
    (mine / "scenario.toml").write_text(f'{head}[image]\npoints = "places.csv"\n{rest[rest.index("[user]") :]}')
    with pytest.raises(InputError, match=r"targets.csv \(an input\): "):
        cli("run", mine, "--out", out, "--in-process")


def test_what_a_user_added_to_a_result_is_moved_aside(scenario, tmp_path):
    cli("run", scenario, "--out", out := tmp_path / "out", *RUN)
    with (out / "targets.csv").open("a") as table:
        table.write("the second is the chair\n")
    with np.load(out / "result.npz") as stored:
        arrays = dict(stored)
    np.savez(out / "result.npz", mine=1, **arrays)
    (out / "image.png").rename(tmp_path / "kept.png")
    (out / "image.png").symlink_to(tmp_path / "kept.png")
    cli("run", scenario, "--out", out, "--in-process")
    assert aside(out) == ["image.old-1.png", "result.old-1.npz", "targets.old-1.csv"]


def test_the_first_releases_result_is_replaced_but_not_a_later_plot(scenario, tmp_path):
    out = shutil.copytree(STORED / "result", tmp_path / "out", copy_function=shutil.copy)
    for name in ("image.png", "convergence.png"):
        Figure((1, 1), dpi=120).savefig(out / name)
    os.utime(out / "image.png", (later := (out / "summary.json").stat().st_mtime + 600, later))
    cli("run", scenario, "--out", out, *RUN)
    assert aside(out) == ["image.old-1.png"]


def test_a_folder_is_locked_where_there_is_no_fcntl(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    with locked(tmp_path), pytest.raises(InputError, match="another run"), locked(tmp_path):
        pass
    assert not list(tmp_path.iterdir())
