import numpy as np
import pytest

from dsisd.simulation import Setup, simulate
from orchestrator.tools.fresnel import import_fresnel
from tests.scoring import Case, bit_error_rate, peak_error, peak_errors, shared_case, solve
from tests.support import SHARED, needs_shared

SPARSE = {"method": "weighted", "prior": "sparse"}


def listed_errors(result, targets):
    """Metres from each true target to the nearest listed one."""
    return np.concatenate([
        np.linalg.norm(wanted[:, None] - result.targets[result.targets[:, 0] == frame, 1:3], axis=-1).min(axis=1)
        for frame, wanted in enumerate(targets)
    ])  # fmt: skip


@pytest.mark.long
def test_points_between_cells_are_found_and_placed_finer_than_a_cell():
    made = simulate(Setup(scene="between", scatterers=5, snr_db=20, frames=60))
    result = solve(made, **SPARSE)
    errors = listed_errors(result, made.truth["targets"])
    assert np.mean(peak_errors(result, made.truth["targets"]) < 0.032) >= 0.9
    assert np.mean(errors < 0.032) >= 0.9 and np.median(errors) < 0.003
    assert np.median(result.targets[:, 4]) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("method", ["dsisd", "weighted"])
def test_a_fine_grid_is_thinned_and_a_noisy_station_weighted(method):
    made = simulate(Setup(scene="point", cells=200, snr_db=25, user_antennas=1, frames=2, extra_noise_db=(15,)))
    result = solve(made, method=method, prior="sparse")
    assert peak_error(result, made.truth["targets"]) < 0.02
    assert listed_errors(result, made.truth["targets"]).max() < 0.002


def test_an_empty_scene_lists_no_targets():
    assert len(solve(simulate(Setup(scene="empty", echo_db=-10, frames=10)), **SPARSE).targets) == 0


@pytest.mark.long
def test_the_sparse_channel_detects_better():
    made = simulate(Setup(snr_db=-2, frames=60, scatterers=6))
    ridge, sparse = (solve(made, method="weighted", prior=prior, rounds=3) for prior in ("ridge", "sparse"))
    assert bit_error_rate(sparse.symbols, made) < 0.97 * bit_error_rate(ridge.symbols, made)


@needs_shared
@pytest.mark.long
def test_five_points():
    case = shared_case("five-points")
    assert np.mean(peak_errors(solve(case, **SPARSE), case.truth["targets"]) < 0.032) >= 0.9


@needs_shared
@pytest.mark.long
def test_both_measured_cylinders_are_found_at_most_rotations_with_no_warning():
    hits = {"ridge": 0, "sparse": 0}
    for rotation in range(0, 360, 20):
        case = Case(*import_fresnel(SHARED / "data/fresnel/twodielTM_8f.txt", rotation_deg=rotation, frames=1))
        for prior in hits:
            result = solve(case, method="weighted", prior=prior)
            hits[prior] += peak_error(result, case.truth["targets"]) <= 0.0205
            assert result.summary["warnings"] == []
    assert hits["sparse"] >= 14 and hits["ridge"] >= 13
