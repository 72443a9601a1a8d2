"""Bad input gets exit code 2 and one message, and harms no earlier result."""

import json
import re

import numpy as np
import pytest

from dsisd.errors import InputError
from dsisd.settings import Settings
from orchestrator.scenario import write_scenario
from tests.cluster import Cluster
from tests.network.support import assert_solved_as_served, contents, read_result, run, small
from tests.support import dsisd

MADE = small(frames=6)
SAMPLES = MADE.recordings["bs2"].samples
SPOILT = np.where(np.isin(np.arange(6), [1, 5])[:, None, None, None], np.nan, SAMPLES)


def saving(name, values):
    return lambda folder: np.save(folder / name, values)


def editing(pattern, replacement):
    def edit(folder):
        path = folder / "scenario.toml"
        path.write_text(re.sub(pattern, replacement, path.read_text(), count=1))

    return edit


def cut(folder):
    (folder / "bs2.npy").write_bytes((folder / "bs2.npy").read_bytes()[:-100])


ON_A_CELL = f"[user]\nantennas = [\n  [{MADE.model.grid.x[2]}, {MADE.model.grid.y[3]}],"
FLAWS = {
    "missing file": (lambda folder: (folder / "bs2.npy").unlink(), [], r"station bs2: .*bs2\.npy"),
    "cut file": (cut, [], r"station bs2: .*bs2\.npy"),
    "NaN": (saving("bs2.npy", SPOILT), [], r"bs2\.npy.*NaN or infinity in frames 1, 5; --skip-bad-frames"),
    "antennas": (saving("bs2.npy", SAMPLES[:, :, :7]), [], r"station bs2: .*bs2\.npy.*8.*7"),
    "frames": (saving("bs2.npy", SAMPLES[:5]), [], r"bs2\.npy.*expected 6 frames.*found 5"),
    "misspelt key": (editing("modulation", "modulaton"), [], "modulaton"),
    "pilots": (saving("pilots.npy", np.ones((4, 4), complex)), [], r"signal\.pilots: expected rank 4.*rank 1"),
    "antenna on a cell": (editing(r"\[user\]\nantennas = \[\n.*", ON_A_CELL), [], "user.antennas.*on the image cell"),
    "format": (editing("format = 1", "format = 7"), [], "format.*7"),
    "disconnected": (
        lambda folder: (folder / "links").write_text("bs1 bs2\n"),
        ["--topology", "links"],
        "links: .*bs1, bs2; bs3",
    ),
    "flag": (lambda folder: None, ["--method", "best"], "--method: .*'best'"),
}


@pytest.fixture
def scenario(tmp_path):
    """Beside an earlier result, in `out`."""
    path = write_scenario(tmp_path, MADE.model, MADE.recordings)
    run(path, tmp_path / "out", Settings("weighted"), in_process=True)
    return path


def refused(folder, *arguments):
    before = contents(folder / "out")
    (message,) = dsisd(*arguments, expect=2, cwd=folder).stderr.splitlines()
    assert re.match("error: .*expected.*found", message), message
    assert contents(folder / "out") == before
    return message


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_named(scenario, tmp_path, flaw):
    spoil, flags, expected = FLAWS[flaw]
    spoil(tmp_path)
    assert re.search(expected, refused(tmp_path, "run", scenario, "--out", "out", *flags))


def test_check_reads_every_file(scenario, tmp_path):
    assert "is valid. It decodes bpsk and images 8 × 8 cells." in dsisd("check", scenario).stdout
    np.save(tmp_path / "bs2.npy", SPOILT)
    assert "--skip-bad-frames" in refused(tmp_path, "check", scenario)


def test_a_station_refuses_a_cut_file_as_it_starts(scenario, tmp_path):
    cut(tmp_path)
    assert "bs2.npy" in refused(tmp_path, "station", "--name", "bs2", "--samples", "bs2.npy", "--listen", "127.0.0.1:0")


@pytest.mark.long
def test_flaws_at_remote_stations_are_named_too(scenario, tmp_path):
    out = tmp_path / "out"
    with Cluster(tmp_path) as cluster:
        cluster.start_on_files(MADE)
        remote, before = cluster.scenario(MADE.model), contents(out)
        with pytest.raises(InputError, match=r"station bs.: --method central .* --share-samples"):
            run(remote, out, Settings("central"))
        with pytest.raises(InputError, match=r"station bs.: expected live frames, found .* bs.\.npy"):
            run(remote, out, live=True)
        for flaw in ("cut file", "missing file", "antennas", "frames", "NaN"):
            FLAWS[flaw][0](tmp_path / "files")
            with pytest.raises(InputError, match=r"(?=.*bs2\.npy).*expected.*found"):
                run(remote, out)
        assert contents(out) == before
        assert re.search(FLAWS["NaN"][2], refused(tmp_path, "run", remote, "--out", out))

        done = dsisd("run", remote, "--out", out, "--skip-bad-frames", "--batch", 2)
        assert "Left out for holding NaN or infinity: frames 1, 5" in done.stderr
        assert read_result(out).summary["skipped_frames"] == [1, 5]
        assert_solved_as_served(read_result(out), MADE, Settings(), frames=[0, 2, 3, 4])

        swapped = {"bs1": cluster.addresses["bs2"], "bs2": cluster.addresses["bs1"]}
        with pytest.raises(InputError, match=r"station bs.: expected it at this address, found station 'bs.'"):
            run(cluster.scenario(MADE.model, swapped), out)
        assert "Address already in use" in refused(tmp_path, "fusion", "--listen", cluster.addresses["fusion"])


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ({"keep": 5}, "--keep applies only with --live"),
        ({"live": True}, "--live: expected every station's address"),
        ({"fusion_wait": float("nan")}, "--fusion-wait: expected a number"),
        ({"min_stations": 4}, "--min-stations: expected 1 to the 3 stations"),
        ({"batch": 0}, "--batch: expected at least 1"),
        ({"serve": "0.0.0.0:0"}, "--serve: .*--expose-http"),
    ],
)
def test_flags_that_do_not_fit(scenario, tmp_path, flags, expected):
    with pytest.raises(InputError, match=expected):
        run(scenario, tmp_path / "out", **flags)


def test_the_quick_help_lists_what_the_whole_command_has():
    assert sorted(dsisd("--help").stdout.splitlines()) == sorted(dsisd(expect=2).stderr.splitlines())


@pytest.mark.parametrize("key", ["core:datatype", "core:dataset"])
def test_control_characters_in_a_file_do_not_reach_the_terminal(tmp_path, key):
    path = write_scenario(tmp_path, MADE.model, MADE.recordings)
    path.write_text(path.read_text().replace("bs1.npy", "bs1.sigmf-meta"))
    (tmp_path / "bs1.sigmf-data").write_bytes(bytes(64))
    fields = {"core:datatype": "cf32_le", key: "\x1b]0;title\x07\x9b2J\r"}
    (tmp_path / "bs1.sigmf-meta").write_text(json.dumps({"global": fields}))
    said = dsisd("check", path, expect=2).stderr
    assert said.removesuffix("\n").isprintable() and "\\x1b" in said
