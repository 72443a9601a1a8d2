"""`--trace`, against the Lagrangian written out with the paper's dense matrices."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dsisd import api
from dsisd.errors import InputError
from dsisd.protocol.messages import Tunings
from dsisd.settings import Settings
from dsisd.simulation import Setup, simulate
from orchestrator.experiments.dense import path_matrices
from orchestrator.running.solve import solve_in_process
from orchestrator.scenario import write_scenario
from tests.scoring import relative_errors, solve
from tests.support import dsisd

SMALL = Setup(frames=1, cells=4, symbols=12, scatterers=3, antennas=4, user_antennas=2, modulation="qpsk", snr_db=25)


def squared_gradient(function, values):
    steps = np.eye(values.size).reshape(-1, *values.shape) * 1e-6
    return sum(((function(values + step) - function(values - step)) / 2e-6) ** 2 for step in (*steps, *1j * steps))


@pytest.mark.parametrize("number", [2, 6, 23])
def test_the_gap_and_the_objective_are_those_of_the_dense_lagrangian(number):
    made, tunings = simulate(replace(SMALL, extra_noise_db=(6.0,))), []
    # A gain that the model lacks gives the channel a slack.
    made.recordings["bs2"].samples[:, :, 0] *= 1.6

    def observer(sender, receiver, envelope):
        tunings.extend(envelope.body.entries if isinstance(envelope.body, Tunings) else ())

    result = solve_in_process(made.model, made.recordings, Settings(trace=True), observer=observer)
    is_joint, (transmit, receive) = number <= result.decision_round[0], path_matrices(made.model)
    unit = np.sqrt((abs(receive[:, None] * transmit) ** 2).sum(axis=2).mean())
    assert tunings[0].slack > 1e-3 and is_joint == (number < 20)
    gap = objective = 0.0
    for n, tuning in enumerate(tunings[:3] if is_joint else tunings[3:]):
        w, slack, ridge, scale = (float(getattr(tuning, key)[0]) for key in ("weight", "slack", "ridge", "scale"))
        samples, rows = made.recordings[tuning.station].samples[0, 0] / scale, receive[4 * n : 4 * n + 4] / unit

        def misfit(f, x, samples=samples, rows=rows, w=w, slack=slack):
            x = np.hstack([made.model.pilots[0], x])
            left = samples - (rows * f) @ transmit.T @ x
            return w * np.vdot(left, left @ np.linalg.inv(np.eye(x.shape[1]) + slack * x.conj().T @ x)).real

        def terms(key, n=n, factor=unit / scale):
            """The local value, and the penalty's terms as a function of it."""
            trace = {name: result.arrays[f"trace_{name}{key}"][0].astype(complex) for name in ("", "dual_", "fusion_")}
            parts = trace[""][number - 1, n], trace["fusion_"][number - 1], trace["dual_"][number - 2, n]
            local, z, u = (part.ravel() * factor if key == "f" else part[0] for part in parts)
            rho = float(result.arrays[f"trace_rho_{key}"][0, number - 1])
            return local, np.vdot(local - z, local - z).real, lambda v: rho * np.vdot(v - z, v - z + 2 * u).real

        (f, f_apart, on_f), (x, x_apart, on_x) = terms("f"), terms("x")
        gap += f_apart + squared_gradient(lambda v, x=x, on=on_f, fit=misfit: fit(v, x) + on(v), f)
        if is_joint:
            gap += x_apart + squared_gradient(lambda v, f=f, on=on_x, fit=misfit: fit(f, v) + on(v), x)
        objective += misfit(f, x) + ridge / 3 * np.vdot(f, f).real
    assert result.trace_gap[0, number - 1] == pytest.approx(gap, rel=0.01)
    assert result.trace_objective[0, number - 1] == pytest.approx(objective, rel=1e-3)


@pytest.mark.parametrize("topology", ["star", "line"])
def test_a_trace_changes_nothing_and_ends_at_a_stationary_point(topology):
    made = simulate(Setup(frames=3, cells=12, snr_db=5, seed=1))
    traced, plain = (solve(made, topology, rounds=300, trace=trace) for trace in (True, False))
    np.testing.assert_equal({key: traced.arrays[key] for key in plain.arrays}, plain.arrays)
    assert (traced.trace_gap[:, -1] < 1e-8 * traced.trace_gap[:, 0]).all()
    for station in range(3):
        assert relative_errors(traced.trace_f[:, -1, station], traced.reflectivity).max() < 0.01
        np.testing.assert_array_equal(traced.trace_x[:, -1, station], traced.symbols)
    assert ("trace_fusion_f" in traced.arrays) == (topology == "star")


def test_a_trace_is_the_same_over_grpc_and_has_named_axes(tmp_path):
    made = simulate(replace(SMALL, frames=3))
    flags = "--trace", "--tolerance", 0.01, "--rounds", 60, "--batch", 1, "--bits", 6
    dsisd("run", write_scenario(tmp_path / "s", made.model, made.recordings), "--out", tmp_path / "out", *flags)
    stored, fresh = (
        api.load_result(tmp_path / "out"),
        solve(made, batch=1, trace=True, tolerance=0.01, rounds=60, bits=6),
    )
    for key in (key for key in fresh.arrays if key.startswith("trace_")):
        np.testing.assert_allclose(stored.arrays[key], fresh.arrays[key], atol=1e-4 * abs(fresh.arrays[key]).max())
    dataset = stored.to_xarray()
    assert dataset.trace_f.dims == ("frame", "round", "station", "y", "x")
    assert dataset.trace_dual_x.sel(station="bs2", round=3).dims == ("frame", "subcarrier", "user_antenna", "symbol")


def test_a_trace_that_would_not_fit_is_refused_at_once():
    with pytest.raises(InputError, match=r"The trace of 2,000 frames needs .* Trace fewer frames.*out_of_memory"):
        solve(simulate(Setup(frames=2000, cells=64)), trace=True, rounds=1000)


def test_the_manuals_examples_run(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/admm.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names := {})
    first, *_, last = names["apart"].sel(frame=0, station="bs2").values
    assert last < first / 100 and (tmp_path / "convergence.png").exists()
    assert "'bs1': {'mean'" in capsys.readouterr().out
