from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from dsisd import api
from dsisd.simulation.demo import demo_stage
from tests.scoring import peak_errors
from tests.support import dsisd


def is_readable(result, targets):
    """The brightest separate peaks lie within a cell's diagonal of the scatterers, and nothing is in doubt."""
    return result.reliable.all() and not result.summary["warnings"] and peak_errors(result, targets, 0.1).max() < 0.027


def test_the_arrays_stand_apart():
    model = demo_stage().model
    arrays = [model.user, *(station.antennas for station in model.stations)]
    assert min(cdist(first, second).min() for first, second in combinations(arrays, 2)) > 0.15


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_other_seeds_show_every_scatterer(seed):
    made = api.Simulation(demo_stage(seed))
    assert is_readable(made.solve(), made.truth["targets"])


@pytest.mark.long
def test_the_command_shows_every_scatterer_with_the_default_method(tmp_path):
    assert not dsisd("demo", "--out", tmp_path).stderr.count("warning")
    result = api.load_result(tmp_path)
    with np.load(tmp_path / "scenario/truth.npz") as truth:
        assert result.summary["settings"]["method"] == "dsisd" and is_readable(result, truth["targets"])
