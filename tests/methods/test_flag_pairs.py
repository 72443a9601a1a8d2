"""Every pair of solver flags under each method is refused by name, or has the effect that docs/methods.md gives."""

import re
from dataclasses import replace
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from dsisd import api
from dsisd.methods.table import METHODS
from dsisd.protocol.messages import Tunings
from dsisd.settings import Settings, flag
from dsisd.simulation import Setup, simulate
from orchestrator.cli import app, runs
from orchestrator.running.solve import solve_in_process
from orchestrator.scenario import write_scenario
from tests.scoring import relative_errors

MADE = simulate(Setup(frames=4, cells=6, symbols=40, scatterers=4, antennas=4, user_antennas=2, snr_db=14, seed=3))
VALUES = {
    "topology": "line",
    "rounds": 9,
    "tolerance": 0.1,
    "batch": 2,
    "projection": "none",
    "prior": "sparse",
    "detector": "lmmse",
    "keep_channels": True,
    "bits": 5,
    "average": 2,
    "skip_bad_frames": True,
    "noise_power": 1.5 * float(MADE.truth["noise_power"].mean()),
    "ridge": 0.05,
    "scale": 0.05,
    "rho_f": 3.0,
    "rho_x": 0.4,
    "stale": 1,
    "trace": True,
}


def documented_methods(name):
    """The column "For" of the manual's table of flags."""
    manual = (Path(__file__).parents[2] / "docs/methods.md").read_text()
    (cell,) = re.findall(rf"^\| [^|]*`{flag(name)}[ `][^|]*\| ([^|]*) \|", manual, re.MULTILINE)
    return set(METHODS.built_in) if cell == "all" else set(re.findall(r"`(\w+)`", cell))


@cache
def run(method, *names):
    """The result, with the tunings that `dsisd` sent as one more array."""
    chosen, recordings, tunings = {name: VALUES[name] for name in names}, MADE.recordings, []
    if chosen.pop("skip_bad_frames", False):
        pad = ((0, 1), (0, 0), (0, 0), (0, 0))
        recordings = {
            n: replace(own, samples=np.pad(own.samples, pad, constant_values=np.nan)) for n, own in recordings.items()
        }

    def observer(sender, receiver, envelope):
        tunings.extend(envelope.body.entries if isinstance(envelope.body, Tunings) else ())

    topology, batch = chosen.pop("topology", "star"), chosen.pop("batch", None)
    skip = "skip_bad_frames" in names
    result = solve_in_process(
        MADE.model, recordings, Settings(method, **chosen), topology, batch, skip_bad_frames=skip, observer=observer
    )
    result.arrays["tunings"] = tunings
    return result


def is_same(result, without):
    close = relative_errors(result.reflectivity, without.reflectivity).max() < 1e-3
    return close and np.array_equal(result.symbols, without.symbols)


def stops_at_the_tolerance(result, without):
    limit, residuals = result.summary["settings"]["rounds"], result.residuals[:, -1].max(axis=1)
    met = residuals < VALUES["tolerance"]
    warned = any("tolerance was not met" in sentence for sentence in result.summary["warnings"])
    return (
        (met | (result.rounds == limit)).all() and warned != met.all() and (limit == 9 or result.rounds.max() < limit)
    )


def is_sparse(result, without):
    detects_with_it = result.summary["settings"]["detector"] is not None
    changed = not np.allclose(result.soft_symbols, without.soft_symbols, atol=1e-4)
    answers = len(result.targets) or "unlisted_echo" in result.summary["warning_codes"]
    return answers and (result.reflectivity == 0).mean() > 0.3 and changed == detects_with_it


def keeps_channels(result, without):
    found = np.concatenate(list(result.channels.values()), axis=2)
    return relative_errors(found, MADE.truth["channels"]).max() < 0.1 and is_same(result, without)


def has_other_iterates(result, without):
    return not np.allclose(result.residuals[:, :5], without.residuals[:, :5], atol=1e-5)


def is_tuned(name):
    def holds(result, without):
        sent = np.concatenate([getattr(tuning, name) for tuning in result.tunings])
        return np.allclose(sent, VALUES[name]) and has_other_iterates(result, without)

    return holds


def links(result):
    return {tuple(sorted((link["from"], link["to"]))) for link in result.summary["backhaul_links"]}


EFFECTS = {
    "topology": lambda r, w: links(r) == ({("bs1", "bs2"), ("bs2", "bs3")} if links(w) else set()),
    "rounds": lambda r, w: r.rounds.max() <= 9 and (r.summary["settings"]["tolerance"] or (r.rounds == 9).all()),
    "tolerance": stops_at_the_tolerance,
    "batch": lambda r, w: r.summary["settings"]["batch"] == 2 and is_same(r, w),
    "projection": has_other_iterates,
    "prior": is_sparse,
    "detector": lambda r, w: "llr" not in r.arrays and np.array_equal(r.symbols.real, np.sign(r.soft_symbols.real)),
    "keep_channels": keeps_channels,
    "bits": lambda r, w: (
        r.summary["backhaul_bytes"] / r.rounds.max() < 0.6 * w.summary["backhaul_bytes"] / w.rounds.max()
    ),
    "average": lambda r, w: (
        relative_errors(r.image[::2], r.image[1::2]).max() < 1e-4 < relative_errors(r.image[:1], r.image[2:3])[0]
    ),
    "skip_bad_frames": lambda r, w: r.summary["skipped_frames"] == [4] and is_same(r, w),
    "noise_power": lambda r, w: np.allclose(r.noise_power, VALUES["noise_power"], rtol=1e-3, atol=0),
    "ridge": lambda r, w: (
        np.allclose(r.ridge, VALUES["ridge"]) and np.linalg.norm(r.reflectivity) < 0.9 * np.linalg.norm(w.reflectivity)
    ),
    "stale": lambda r, w: list(r.summary["staleness"]) == r.summary["stations"] and "staleness" not in w.summary,
    "trace": lambda r, w: r.trace_gap.shape == r.residuals.shape[:2] and is_same(r, w),
    **{name: is_tuned(name) for name in ("scale", "rho_f", "rho_x")},
}


@pytest.mark.parametrize(
    "method", ["dsisd", "weighted", *(pytest.param(each, marks=pytest.mark.long) for each in ("central", "local"))]
)
def test_each_pair_is_refused_by_name_or_has_both_effects(method):
    apart = {"method", "soft_bits", "loss", "slow", "seed"}  # These need [nr] or --stale, and have their own tests.
    assert set(VALUES) == set(EFFECTS) == set(api.Options.__annotations__) - apart
    lacking = {name for name in VALUES if method not in documented_methods(name)}
    lacking |= {"topology"} if method == "central" else set()
    without_effect = []
    for pair in combinations(VALUES, 2):
        if refused := lacking.intersection(pair) or (set(pair) if set(pair) == {"prior", "ridge"} else None):
            with pytest.raises(api.InputError, match="|".join(map(flag, refused))):
                run(method, *pair)
        else:
            result = run(method, *pair)
            without_effect += [
                (name, other) for name, other in (pair, pair[::-1]) if not EFFECTS[name](result, run(method, other))
            ]
    assert not without_effect


def test_each_flag_of_the_command_reaches_the_job(tmp_path, monkeypatch):
    scenario, jobs = write_scenario(tmp_path, MADE.model, MADE.recordings), []
    monkeypatch.setattr(runs, "_execute", lambda loaded, job, *_: jobs.append(job))
    for name, value in VALUES.items():
        words = ["run", str(scenario), "--out", "unused", "--method", max(documented_methods(name)), flag(name)]
        assert CliRunner().invoke(app, words + ([] if value is True else [str(value)])).exit_code == 0
        assert (vars(jobs[-1].settings) | vars(jobs[-1]))[name] == value
