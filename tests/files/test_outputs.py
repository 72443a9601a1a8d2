"""No command loses a byte that is not its own."""

import os
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from dsisd import api
from dsisd.errors import InputError
from dsisd.files import manifest
from dsisd.files.lock import locked
from dsisd.files.outputs import Guard
from orchestrator.cli import app
from orchestrator.experiments.reproduce import layout
from orchestrator.experiments.workers import this_process
from orchestrator.results.growing import GrowingTables
from orchestrator.results.tables import Tables
from orchestrator.running.run import Run
from orchestrator.scenario import load_scenario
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
SCENARIO_WRITERS = ("simulate", "import", "demo", "Simulation.save")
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
        names |= {Path("partial/result.npz")}
    # The files in `own` are now changed, and those in `theirs` are in no manifest.
    for folder, is_refused in ((own, True), (theirs, name in SCENARIO_WRITERS)):
        for each in names:
            (folder / each).parent.mkdir(parents=True, exist_ok=True)
            (folder / each).write_text(f"my own {each}")
        before = contents(folder)
        if is_refused:
            with pytest.raises(InputError, match=rf"^{folder}.*force=True.* \[foreign_file\]$"):
                write(scenario, folder, False)
            assert contents(folder) == before
        said = f"{write(scenario, folder, is_refused)}{[str(each.message) for each in recwarn]}"
        assert set(before.values()) <= set(contents(folder).values())
        assert aside(folder) and all(moved in said for moved in aside(folder))
    assert set(contents(own)) == set(contents(theirs))


def test_a_capture_in_a_simulated_folder_is_kept(tmp_path):
    cli("simulate", tmp_path, *SMALL)
    np.save(tmp_path / "bs2.npy", capture := 2 * np.load(tmp_path / "bs2.npy"))
    with pytest.raises(InputError, match=rf"^{tmp_path / 'bs2.npy'} \(changed\): "):
        cli("simulate", tmp_path, *SMALL, "--seed", 1)
    (tmp_path / "bs2.old-1.npy").write_text("taken")
    cli("simulate", tmp_path, *SMALL, "--seed", 1, "--force")
    assert aside(tmp_path) == ["bs2.old-1.npy", "bs2.old-2.npy"]
    np.testing.assert_array_equal(np.load(tmp_path / "bs2.old-2.npy"), capture)


def test_an_earlier_releases_scenario_opens_and_is_refused_even_beside_a_listed_result(tmp_path):
    folder = shutil.copytree(STORED / "nr/scenario", tmp_path / "scenario")
    assert "# dsisd wrote these" in load_scenario(folder).path.read_text()
    api.load_result(STORED / "result").save(folder)
    with pytest.raises(InputError, match=r"scenario.toml \(in no manifest\)"):
        cli("simulate", folder, *SMALL)


def test_an_input_is_refused_even_if_dsisd_wrote_it_and_under_any_name(scenario, tmp_path):
    cli("run", scenario, "--out", out := tmp_path / "out", *RUN)
    mine = shutil.copytree(scenario, tmp_path / "mine")
    (mine / "places.csv").symlink_to(out / "targets.csv")
    head, _, rest = (mine / "scenario.toml").read_text().partition("[image")
    (mine / "scenario.toml").write_text(f'{head}[image]\npoints = "places.csv"\n{rest[rest.index("[user]") :]}')
    with pytest.raises(InputError, match=r"targets.csv \(an input\): "):
        cli("run", mine, "--out", out, "--in-process")


def test_a_link_is_moved_aside_and_a_copied_folder_is_replaced(scenario, tmp_path):
    cli("run", scenario, "--out", tmp_path / "first", *RUN)
    out = shutil.copytree(tmp_path / "first", tmp_path / "out", copy_function=shutil.copy)
    (out / "image.png").rename(tmp_path / "kept.png")
    (out / "image.png").symlink_to(tmp_path / "kept.png")
    cli("run", scenario, "--out", out, "--in-process")
    assert aside(out) == ["image.old-1.png"] and not (out / "targets.csv").exists()


@pytest.mark.parametrize("listing", [None, "", "[]", '{"files": {"result.npz": 1}}'])
def test_a_result_with_no_readable_manifest_is_moved_aside(listing, scenario, tmp_path):
    out = shutil.copytree(STORED / "result", tmp_path / "out")
    if listing is not None:
        (out / manifest.MANIFEST).write_text(listing)
    assert "[moved_aside]" in cli("run", scenario, "--out", out, *RUN)
    assert aside(out) == ["result.old-1.npz", "summary.old-1.json"]


@pytest.mark.parametrize("has_earlier", [False, True])
@pytest.mark.parametrize("renames", range(7))
def test_a_crash_at_any_rename_does_not_block_the_next_command(renames, has_earlier, tmp_path, monkeypatch):
    if has_earlier:
        cli("simulate", tmp_path, *SMALL)
    replace, left = Path.replace, iter(range(renames, -1, -1))

    def replace_or_crash(path, target):
        if not next(left):
            raise MemoryError  # Nothing that writes handles this.
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(Path, "replace", replace_or_crash)
        cli("simulate", tmp_path, *SMALL, "--seed", 1)
    cli("simulate", tmp_path, *SMALL, "--seed", 2)
    assert not aside(tmp_path)


def test_a_large_file_is_known_by_its_size_and_time_and_is_never_read(tmp_path, monkeypatch):
    monkeypatch.setattr(manifest, "MOST_HASHED_BYTES", 4)
    monkeypatch.setattr(manifest, "hashlib", None)
    with Guard().writing(path := tmp_path / "large") as temporary:
        temporary.write_text("a large file")
    assert Guard().owns(path)
    os.utime(path, ns=(0, path.stat().st_mtime_ns + 10**9))
    with pytest.raises(InputError, match="changed"):
        Guard().check([path])


def test_a_growing_table_is_moved_aside_or_refused_once_a_user_edits_it(tmp_path):
    guard, path = Guard(say=print), tmp_path / "tracks.csv"
    tables, files = (
        GrowingTables(tmp_path, Tables([]), guard),
        sorted((STORED / "tracking/unfinished/batches").iterdir()),
    )
    tables.restore(files)
    assert tables.append({path.name: b"a row\n"}) and guard.owns(path)
    path.write_text("my notes")
    assert not tables.append({path.name: b"a row\n"})
    tables.restore(files)
    assert (tmp_path / "tracks.old-1.csv").read_text() == "my notes"
    tables.finish()
    assert guard.owns(path)
    path.write_text("more notes")
    with pytest.raises(InputError, match="changed"):
        guard.check([path])


def test_a_folder_has_one_writer_at_a_time(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="folder_in_use"), locked(tmp_path):
        pass
    with locked(tmp_path):
        pass
