import h5py
import numpy as np
import pytest
import scipy.io

from orchestrator.tools import export
from orchestrator.tools.export import export_result
from tests.files.writers import noise, refusal
from tests.support import dsisd

NUMBERS = {"image": noise(2, 3, 4), "x": np.arange(4.0), "served": np.eye(2, dtype=bool), "none": np.zeros((0, 3))}
NAMES = ["bs1", "Süd <b>"]
SUMMARY = '{"warnings": ["≥ 3 dB"]}\n'


@pytest.fixture
def result(tmp_path):
    np.savez(tmp_path / "result.npz", **NUMBERS, stations=NAMES, method="weighted", rounds=30, lost=np.array([], str))
    (tmp_path / "summary.json").write_text(SUMMARY, encoding="utf-8")
    return tmp_path


def test_matlab(result):
    assert "summary_json" in dsisd("export", result, "--out", result / "new/r.mat").stdout
    read = scipy.io.loadmat(result / "new/r.mat")
    for name, values in NUMBERS.items():
        np.testing.assert_array_equal(read[name], np.atleast_2d(values))
    assert [cell.item() for cell in read["stations"][0]] == NAMES
    assert [read[name].item() for name in ("method", "rounds", "summary_json")] == ["weighted", 30, SUMMARY]


def test_hdf5(result):
    export_result(result, result / "r.h5")
    with h5py.File(result / "r.h5") as read:
        for name, values in NUMBERS.items():
            np.testing.assert_array_equal(read[name], values, strict=True)
        assert list(read["stations"].asstr()) == NAMES
        assert [read[name].asstr()[()] for name in ("method", "summary_json")] == ["weighted", SUMMARY]


def test_refusals_leave_an_earlier_export_whole(result, monkeypatch):
    (out := result / "r.mat").write_text("earlier")
    assert ".mat or .h5, found 'r.csv'" in refusal(export_result, result, result / "r.csv")
    assert "result.npz: expected a file" in refusal(export_result, result / "gone", out)
    with monkeypatch.context() as patch:
        patch.setattr(export, "MAT_BYTES", 200)
        assert "Export to .h5" in refusal(export_result, result, out)
    np.savez(result / "result.npz", x=np.ones(2), pickled=np.array([{}]))
    assert "result.npz: pickled" in refusal(export_result, result, out)
    assert out.read_text() == "earlier" and not list(result.glob(".partial*"))
