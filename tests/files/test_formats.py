"""One capture reads the same from every format, and a damaged file is always an InputError."""

import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import sigmf

from dsisd.errors import InputError
from dsisd.files.capture import ArrayFile, Capture
from dsisd.recording import Layout
from tests.files import writers as w
from tests.files.writers import refusal
from tests.support import SHARED, needs_shared

# Equal lengths, so that only the values can show a mixed-up axis.
VALUES = w.noise(4, 4, 4, 4)
LAYOUT = Layout("bs1", user_antennas=2, antennas=4, subcarriers=4)
STANDARD = ("frame", "subcarrier", "antenna", "symbol")
MIXED, MIXED_AXES = VALUES.transpose(2, 3, 0, 1), ("antenna", "symbol", "frame", "subcarrier")
CHANNELS_LAST = VALUES.transpose(0, 1, 3, 2)
SHAPE = (-1, 4, 4, 4)

FORMATS = {
    "npy": lambda d: ArrayFile(w.npy(d / "a.npy", VALUES)),
    "npy big-endian double": lambda d: ArrayFile(w.npy(d / "a.npy", VALUES.astype(">c16"))),
    "npy fortran": lambda d: ArrayFile(w.npy(d / "a.npy", np.asfortranarray(VALUES))),
    "npy mixed axes": lambda d: ArrayFile(w.npy(d / "a.npy", MIXED.copy()), axes=MIXED_AXES),
    "npy parts first": lambda d: ArrayFile(
        w.npy(d / "a.npy", np.stack([VALUES.real, VALUES.imag])), axes=("complex", *STANDARD)
    ),
    "npz": lambda d: ArrayFile(w.npz(d / "a.npz", rx=np.asfortranarray(VALUES), fs=2e7, note="text", t=np.arange(4))),
    "npz named": lambda d: ArrayFile(w.npz(d / "a.npz", rx=VALUES, tx=-VALUES), "rx"),
    "mat5": lambda d: ArrayFile(w.mat5(d / "a.mat", rx=VALUES, fs=2e7, note="text")),
    "mat5 struct": lambda d: ArrayFile(w.mat5(d / "a.mat", log={"rx": MIXED, "tx": -MIXED}), "log.rx", MIXED_AXES),
    "mat7.3": lambda d: ArrayFile(w.mat73(d / "a.mat", rx=VALUES)),
    "mat7.3 struct": lambda d: ArrayFile(w.mat73(d / "a.mat", **{"log/rx": MIXED}), "log.rx", MIXED_AXES),
    "hdf5": lambda d: ArrayFile(w.hdf5(d / "a.h5", **{"run/rx": VALUES.astype(">c8"), "tx": -VALUES}), "/run/rx"),
    "hdf5 fields": lambda d: ArrayFile(w.hdf5(d / "a.h5", rx=w.compound(VALUES, "Re", "Im"))),
    "hdf5 group of parts": lambda d: ArrayFile(w.hdf5(d / "a.h5", **{"rx/I": VALUES.real, "rx/Q": VALUES.imag}), "rx"),
    "netcdf3 two variables": lambda d: ArrayFile(w.netcdf3(d / "a.nc", "abcd", rx_re=VALUES.real, rx_im=VALUES.imag)),
    "netcdf3 named axes": lambda d: ArrayFile(w.netcdf3(d / "a.nc", (*MIXED_AXES, "ri"), rx=w.parts(MIXED))),
    "netcdf4 fields": lambda d: ArrayFile(w.netcdf4(d / "a.nc", MIXED_AXES, w.compound(MIXED, "r", "i"))),
    "netcdf4 parts": lambda d: ArrayFile(w.netcdf4(d / "a.nc", (*"abcd", "complex"), w.parts(VALUES))),
    "raw": lambda d: ArrayFile(w.raw(d / "a.cf32", VALUES), shape=(4, 4, 4, 4)),
    "raw mixed axes": lambda d: ArrayFile(w.raw(d / "a.bin", MIXED), axes=MIXED_AXES, shape=(4, 4, -1, 4)),
    "sigmf": lambda d: ArrayFile(w.sigmf_pair(d / "a", VALUES), shape=SHAPE),
    "sigmf by its data": lambda d: ArrayFile(
        w.sigmf_pair(d / "a", VALUES, "cf64_be").with_suffix(".sigmf-data"), shape=SHAPE
    ),
    "sigmf channels": lambda d: ArrayFile(w.sigmf_pair(d / "a", CHANNELS_LAST, channels=4), shape=(-1, 4, 4)),
    "sigmf channels named": lambda d: ArrayFile(
        w.sigmf_pair(d / "a", CHANNELS_LAST, channels=4), axes=("frame", "subcarrier", "symbol", "antenna"), shape=SHAPE
    ),
    "sigmf archive": lambda d: ArrayFile(w.sigmf_archive(d / "a.sigmf", VALUES), shape=SHAPE),
    "sigmf gzip archive": lambda d: ArrayFile(w.sigmf_archive(d / "a.sigmf.gz", VALUES, "w:gz"), shape=SHAPE),
}
LAZY = ["npy", "npy fortran", "mat7.3", "hdf5", "raw", "sigmf"]


def frames_of(file, layout=LAYOUT):
    return Capture(samples=file).open(layout).frames


def data_path(file):
    return file.path.with_suffix(".sigmf-data") if file.path.suffix == ".sigmf-meta" else file.path


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_frames(tmp_path, name):
    capture = Capture.from_json(Capture(samples=FORMATS[name](tmp_path)).to_json())
    capture.check_readable("bs1")
    frames = capture.open(LAYOUT).frames
    assert frames.shape == VALUES.shape
    for numbers in ([0, 1, 2, 3], [2], [0, 2, 3], []):
        read = frames[np.array(numbers, int)]
        assert read.dtype == np.complex64 and read.flags.c_contiguous and read.flags.writeable
        np.testing.assert_array_equal(read, VALUES[numbers])


@pytest.mark.parametrize(("datatype", "step"), [("ci16_le", 2**-15), ("ci16_be", 2**-15), ("cu8", 2**-7)])
def test_sigmf_integers_match_up_to_rounding_and_equal_the_package(tmp_path, datatype, step):
    path = w.sigmf_pair(tmp_path / "a", VALUES, datatype)
    read = frames_of(ArrayFile(path, shape=SHAPE))[np.arange(4)]
    np.testing.assert_allclose(read, VALUES, atol=step)
    np.testing.assert_array_equal(read.ravel(), sigmf.fromfile(path).read_samples())


@needs_shared
def test_the_sigmf_logo_equals_the_package():
    path = SHARED / "data/sigmf/sigmf_logo.sigmf-meta"
    read = frames_of(ArrayFile(path), Layout("bs1", 1, time_samples=True))[np.arange(1)]
    np.testing.assert_array_equal(read[0].T, sigmf.fromfile(path).read_samples())


def test_packed_netcdf_is_unpacked_and_missing_values_are_nan(tmp_path):
    packed = np.round(w.parts(VALUES) * 1000).astype(np.int16)
    packed[3, 0, 0, 0] = -9999
    packing = {"scale_factor": 0.001, "_FillValue": np.int16(-9999)}
    read = frames_of(ArrayFile(w.netcdf3(tmp_path / "a.nc", (*STANDARD, "complex"), packing, rx=packed)))[np.arange(4)]
    np.testing.assert_allclose(read[:3], VALUES[:3], atol=1e-3)
    assert np.isnan(read[3]).sum() == 1


@pytest.mark.parametrize("name", FORMATS)
def test_a_cut_file_is_refused_at_start_up(tmp_path, name):
    file = FORMATS[name](tmp_path)
    whole = data_path(file).read_bytes()
    for length in (0, 5, 100, min(len(whole) // 2 + 8, 2000)):
        data_path(file).write_bytes(whole[:length])
        message = refusal(Capture(samples=file).check_readable, "bs1")
        assert all(part in message for part in ("station bs1: samples", str(file.path), "expected", "found"))


@pytest.mark.parametrize("name", ["npy", "npz", "netcdf3 named axes", "sigmf", "sigmf archive"])
def test_a_damaged_file_is_read_or_refused_and_nothing_else(tmp_path, name):
    file = FORMATS[name](tmp_path)
    whole, rng, refused = file.path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(25):
        damaged = bytearray(whole)
        damaged[rng.integers(min(len(whole), 160))] = rng.integers(256)
        file.path.write_bytes(damaged)
        try:
            frames_of(file)[np.arange(4)]
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("name", LAZY)
def test_a_file_that_is_cut_or_removed_later_is_refused(tmp_path, name):
    file = FORMATS[name](tmp_path)
    frames = frames_of(file)
    data_path(file).write_bytes(data_path(file).read_bytes()[:1000])
    assert "cut" in refusal(frames.__getitem__, np.arange(4))
    data_path(file).unlink()
    assert f"station bs1: samples {file.path}: expected a file" in refusal(frames.__getitem__, np.arange(4))


@pytest.mark.parametrize("name", LAZY)
def test_threads_may_read_at_once(tmp_path, name):
    frames = frames_of(FORMATS[name](tmp_path))
    with ThreadPoolExecutor(4) as pool:
        read = list(pool.map(lambda n: frames[np.array([n % 4])], range(24)))
    np.testing.assert_array_equal(np.concatenate(read), np.tile(VALUES, (6, 1, 1, 1)))


@pytest.mark.parametrize("kind", ["c", "fortran", "hdf5"])
def test_memory_does_not_grow_with_the_file(tmp_path, kind):
    values = w.noise(20_000, 1, 4, 16)
    path = w.npy(tmp_path / "a.npy", np.asfortranarray(values) if kind == "fortran" else values)
    path = w.hdf5(tmp_path / "a.h5", rx=values) if kind == "hdf5" else path
    tracemalloc.start()
    read = frames_of(ArrayFile(path), Layout("bs1", 2))[np.arange(9000, 9050)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(read, values[9000:9050])
    assert peak < values.nbytes / 20


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    (tmp_path / "b.npy").write_bytes(pickle.dumps(trap))
    for path in (w.npy(tmp_path / "a.npy", trap), w.npz(tmp_path / "a.npz", rx=trap), tmp_path / "b.npy"):
        assert "expected" in refusal(frames_of, ArrayFile(path))
    assert not (tmp_path / "sprung").exists()


def test_what_is_not_a_capture_is_named(tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    (tmp_path / "lfs.mat").write_text("version https://git-lfs.github.com/spec/v1")
    w.sigmf_pair(tmp_path / "lone", VALUES).unlink()
    w.sigmf_pair(tmp_path / "meta", VALUES).with_suffix(".sigmf-data").unlink()
    w.sigmf_pair(tmp_path / "short", VALUES, annotations=[{"core:sample_start": 0, "core:sample_count": 300}])
    w.npy(tmp_path / "text.npy", ["a"])
    with h5py.File(tmp_path / "bare.h5", "w"):
        pass
    found = {"gone.npy": "found none", ".": "a folder", "notes.txt": "unknown format", "lfs.mat": "Git LFS"}
    found |= {"lone.sigmf-data": "lone.sigmf-meta", "meta.sigmf-meta": "meta.sigmf-data", "short.sigmf-meta": "cut"}
    for name, words in (found | {"text.npy": "<U1", "bare.h5": "array of numbers"}).items():
        assert words in refusal(Capture(background=ArrayFile(tmp_path / name)).check_readable, "bs1")


def test_reading_npy_imports_no_heavy_library(tmp_path):
    code = (
        "import sys; from dsisd.files.capture import ArrayFile, Capture; "
        "Capture(ArrayFile.parse(sys.argv[1])).check_readable('bs1'); "
        "print({'scipy', 'h5py', 'sigmf', 'pydantic'} & set(sys.modules))"
    )
    path = w.npy(tmp_path / "a.npy", VALUES)
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "set()"
