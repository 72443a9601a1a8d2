import pytest

from tests.network.episode import FAULTS
from tests.soak import soak


@pytest.mark.long
def test_a_short_soak(tmp_path):
    assert set(soak(tmp_path, faults=4, seed=0)) == set(FAULTS)
