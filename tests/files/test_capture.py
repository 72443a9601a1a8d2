"""Which variable and which axes a station's file is read with."""

from pathlib import Path

import numpy as np
import pytest

from dsisd.files.capture import ArrayFile, Capture
from dsisd.recording import Layout
from tests.files import writers as w
from tests.files.writers import refusal

KNOWN = Layout("bs1", user_antennas=2, antennas=8, subcarriers=1)
WIDE = Layout("bs1", user_antennas=2, antennas=8, subcarriers=3)
BARE = Layout("bs1", user_antennas=2)
TIME = Layout("bs1", user_antennas=2, subcarriers=3, time_samples=True)


def opened(folder, layout, axes=None, **arrays):
    files = {role: ArrayFile(w.npy(folder / f"{role}.npy", values), axes=axes) for role, values in arrays.items()}
    return Capture(**files).open(layout)


@pytest.mark.parametrize(
    ("layout", "stored", "axes", "shape"),
    [
        (KNOWN, (8, 20), None, (1, 1, 8, 20)),
        (KNOWN, (5, 8, 20), None, (5, 1, 8, 20)),
        (WIDE, (3, 8, 20), None, (1, 3, 8, 20)),
        (BARE, (1, 1, 20), None, (1, 1, 1, 20)),
        (BARE, (5, 8, 20), ("frames", "Antennas", "symbols"), (5, 1, 8, 20)),
        (KNOWN, (8, 20), ("antenna", "symbol", "frame"), (1, 1, 8, 20)),
        (KNOWN, (1, 8, 20, 1), ("antenna", "symbol"), (1, 1, 8, 20)),
        (TIME, (4, 90), ("antenna", "time"), (1, 4, 90)),
    ],
)
def test_axes_of_length_one_may_be_left_out(tmp_path, layout, stored, axes, shape):
    values = w.noise(*stored)
    frames = opened(tmp_path, layout, axes, samples=values).frames
    np.testing.assert_array_equal(frames[np.arange(shape[0])], values.reshape(shape), strict=True)


@pytest.mark.parametrize(
    ("layout", "stored", "axes", "words"),
    [
        (BARE, (5, 8, 20), None, ['axes = ["frame", "antenna", "symbol"]', '["subcarrier", "antenna", "symbol"]']),
        (TIME, (4, 90), None, ['axes = ["frame", "time"] or axes = ["antenna", "time"]']),
        (KNOWN, (5, 1, 7, 20), None, ["8 antennas", "(5, 1, 7, 20)"]),
        (KNOWN, (1, 5, 8, 20), None, ["1 subcarrier", "(1, 5, 8, 20)"]),
        (KNOWN, (20, 8, 5, 1), None, ["another order", "`axes`"]),
        (KNOWN, (0, 1, 8, 20), None, ["(0, 1, 8, 20)"]),
        (KNOWN, (), None, ["a single number"]),
        (KNOWN, (20, 7), ("symbol", "antenna"), ["8 antennas", "7 antennas"]),
        (KNOWN, (5, 8, 20), ("antenna", "symbol"), ["2 axes", "(5, 8, 20)"]),
        (KNOWN, (8, 20), ("antenna", "time"), ["'time'", "symbol"]),
        (KNOWN, (8, 20), ("antenna", "symbol", "complex"), ["'complex' axis"]),
        (BARE, (1, 1, 1025, 4), None, ["limit is 1,024"]),
    ],
)
def test_a_doubt_or_a_misfit_is_refused_with_the_way_out(tmp_path, layout, stored, axes, words):
    message = refusal(opened, tmp_path, layout, axes, samples=w.noise(*stored))
    assert all(word in message for word in ["station bs1: samples", "samples.npy", *words]), message


def test_unmarked_real_and_imaginary_parts_are_not_taken_for_symbols(tmp_path):
    assert "'complex'" in refusal(opened, tmp_path, BARE, samples=w.parts(w.noise(5, 8, 20)))


def test_variables(tmp_path):
    values = w.noise(5, 8, 20)
    path = w.npz(tmp_path / "a.npz", rx=values, tx=values, fs=1.0)
    assert "rx (5, 8, 20), tx (5, 8, 20). Name one with `variable`" in refusal(Capture(ArrayFile(path)).open, KNOWN)
    assert "3 subcarriers" in refusal(Capture(ArrayFile(path)).open, WIDE)
    assert "'rz', found rx" in refusal(Capture(ArrayFile(path, "rz")).check_readable, "bs1")
    assert "no `shape`" in refusal(Capture(ArrayFile(path, shape=(1,))).check_readable, "bs1")
    assert "no `variable`" in refusal(Capture(ArrayFile(w.npy(tmp_path / "a.npy", values), "rx")).check_readable, "bs1")


def test_a_variable_named_for_its_role_is_chosen(tmp_path):
    arrays = {"channels": w.noise(1, 3, 8, 2), "background": w.noise(3, 8, 2, seed=1), "calibration": w.noise(8)}
    file = ArrayFile(w.mat5(tmp_path / "all.mat", **arrays))
    recording = Capture(channels=file, background=file, calibration=file).open(WIDE)
    np.testing.assert_array_equal(recording.channels[np.arange(1)], arrays["channels"])
    np.testing.assert_array_equal(recording.background, arrays["background"])
    np.testing.assert_array_equal(recording.calibration, arrays["calibration"][None])


def test_a_stream_needs_a_shape_only_where_the_scenario_leaves_two_lengths_open(tmp_path):
    values = w.noise(5, 3, 8, 2)
    file = ArrayFile(w.raw(tmp_path / "a.cf32", values))
    np.testing.assert_array_equal(Capture(channels=file).open(WIDE).frames[np.arange(5)], values)
    assert "expected a `shape`" in refusal(Capture(samples=file).open, WIDE)
    assert "multiple of 56" in refusal(Capture(ArrayFile(file.path, shape=(-1, 8, 7))).check_readable, "bs1")
    chains = ArrayFile(w.raw(tmp_path / "chains.cf32", w.noise(8)))
    assert Capture(calibration=chains).open(WIDE).calibration.shape == (1, 8)


@pytest.mark.parametrize(("stored", "shape"), [((8,), (1, 8)), ((8, 1), (1, 8)), ((1, 8), (1, 8)), ((3, 8), (3, 8))])
def test_calibration_without_frames(tmp_path, stored, shape):
    recording = opened(tmp_path, WIDE, calibration=w.noise(*stored), background=w.noise(3, 8, 2))
    assert recording.samples is None and recording.calibration.shape == shape


def test_background_and_calibration_are_checked(tmp_path):
    samples, background = w.noise(5, 3, 8, 20), w.noise(3, 8, 2)
    assert "8 antennas" in refusal(opened, tmp_path, BARE, samples=samples, background=background[:, :7])
    assert "found 0 at antenna 0" in refusal(opened, tmp_path, WIDE, calibration=np.arange(8))
    background[1, 4, 0] = np.nan
    assert "NaN at subcarrier 1, antenna 4" in refusal(opened, tmp_path, WIDE, background=background)
    assert "infinity" in refusal(opened, tmp_path, WIDE, calibration=np.full(8, 1e300))


def test_frames_with_nan_are_handed_on_and_unknown_frames_refused(tmp_path):
    frames = opened(tmp_path, KNOWN, samples=np.full((2, 8, 20), np.nan, complex)).frames
    assert np.isnan(frames[np.arange(2)]).all()
    assert "from 0 to 1" in refusal(frames.__getitem__, np.arange(3))


def test_parse(tmp_path):
    assert ArrayFile.parse("a.npy") == ArrayFile(Path("a.npy"))
    parsed = ArrayFile.parse("a.mat?variable=rx&axes=antenna,symbol&shape=8,-1")
    assert parsed == ArrayFile(Path("a.mat"), "rx", ("antenna", "symbol"), (8, -1))
    (odd := tmp_path / "a?variable=b.npy").touch()
    assert ArrayFile.parse(str(odd)) == ArrayFile(odd)
    for options in ("var=x", "shape=a", "shape=0", "shape=-1,-1", "axes=antena", "axes=frame,frame", "variable="):
        assert refusal(ArrayFile.parse, f"a.mat?{options}").startswith(f"a.mat?{options}: ")
