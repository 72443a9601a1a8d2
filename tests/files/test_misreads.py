"""Files that are easy to misread: each gives the right values, or a message with its station and code."""

import hashlib
import tarfile
import zipfile

import h5py
import numpy as np
import pytest

from dsisd.files.capture import ArrayFile, Capture
from dsisd.files.positions import read_positions
from dsisd.recording import Layout
from orchestrator.scenario import load_scenario
from tests.files import writers as w

VALUES = w.noise(6, 1, 3, 10)
SHAPE, FRAME = (-1, 1, 3, 10), 30


def opened(path, **options):
    capture = Capture.from_json(Capture(ArrayFile(path, **options)).to_json())  # as a child station gets it
    capture.check_readable("bs1")
    return capture.open(Layout("bs1", 2, antennas=3, subcarriers=1)).frames


def read(path, **options):
    frames = opened(path, **options)
    return frames[np.arange(frames.shape[0])]


def refused(code, path, **options):
    message = w.refusal(read, path, **options)
    assert message.startswith("station bs1: ") and message.endswith(f" [{code}]"), message
    return message


def integers(path, dtype, scale, zero=0):
    np.round(w.parts(VALUES) * scale + zero).astype(dtype).tofile(path)
    return path


@pytest.mark.parametrize(
    ("name", "dtype", "scale", "zero"),
    [
        ("sc16", "<i2", 2**15, 0),
        ("cs16", "<i2", 2**15, 0),
        ("sc8", "i1", 128, 0),
        ("cs8", "i1", 128, 0),
        ("cu8", "u1", 128, 128),
    ],
)
def test_raw_integers_by_ending_or_by_format(tmp_path, name, dtype, scale, zero):
    by_ending = read(integers(tmp_path / f"a.{name.upper()}", dtype, scale, zero), shape=SHAPE)
    np.testing.assert_allclose(by_ending, VALUES, atol=1 / scale)
    other = integers(tmp_path / "a.dat", dtype, scale, zero)
    np.testing.assert_array_equal(read(other, shape=SHAPE, format=name), by_ending)
    assert "`format`" in refused("int16_dat", other, shape=SHAPE)


@pytest.mark.parametrize("given", ['"a.xyz?format=sc16"', '{ file = "a.xyz", format = "sc16" }'])
def test_format_in_a_scenario(tmp_path, given):
    scenario = load_scenario(w.scenario(tmp_path, ('"north.npy"', given)))
    assert scenario.captures["north"].samples == ArrayFile(tmp_path / "a.xyz", format="sc16")


def test_a_format_that_is_unknown_or_needless_is_refused(tmp_path):
    assert "sc16" in w.refusal(ArrayFile.parse, "a.dat?format=short")
    refused("raw_format", w.npy(tmp_path / "a.npy", VALUES), format="sc16")


@pytest.mark.parametrize(("scale", "zero"), [(2, 0), (100, 0), (2000, 0), (50, 300)])
def test_integers_of_any_size_are_not_taken_for_floats(tmp_path, scale, zero):
    path = integers(tmp_path / "a.dat", "<i2", scale, zero)
    path.write_bytes(bytes(100_000) + path.read_bytes())
    refused("int16_dat", path)


@pytest.mark.parametrize("unit", [1e-25, 1, 1e25])
@pytest.mark.parametrize("padding", [0, np.nan, np.uint64(2**64 - 1).view(np.complex64)])
def test_floats_in_any_unit_are_not_taken_for_integers(tmp_path, unit, padding):
    values = VALUES * np.float32(unit)
    values[1:] = padding
    np.testing.assert_array_equal(read(w.raw(tmp_path / "a.dat", values), shape=SHAPE), values)


INTEL_RECORD = (393).to_bytes(2) + b"\xbb" + bytes(8) + bytes([3, 2]) + bytes(382)


@pytest.mark.parametrize(
    ("name", "content", "code"),
    [
        ("a.mat", b"# Created by Octave 9.2.0\n# name: rx\n# type: complex matrix\n", "octave_file"),
        ("a.dat", INTEL_RECORD * 8, "intel_csi_log"),
        ("a.dat", b"\x00\x03\xc1ab" + INTEL_RECORD, "intel_csi_log"),
        ("a.dat", b"0.5 1.5\n" * 60, "text_file"),
    ],
    ids=["octave", "intel", "intel with payloads", "text"],
)
def test_other_formats_under_a_known_ending_are_named(tmp_path, name, content, code):
    (tmp_path / name).write_bytes(content)
    refused(code, tmp_path / name)


def counted(folder, values, *starts_and_counts):
    captures = [{"core:sample_start": start, "core:global_index": count} for start, count in starts_and_counts]
    return w.sigmf_pair(folder / "a", values, captures=captures)


def test_sigmf_gaps_are_refused_unless_a_trigger_left_them(tmp_path):
    for values, start in ((VALUES, 45), (VALUES, 3 * FRAME), (VALUES.ravel()[7:], 45)):
        path = counted(tmp_path, values, (0, 1000), (start, 1007 + start))
        assert f"jumps by 7 at sample {start}" in refused("sigmf_gap", path, shape=SHAPE)
    assert opened(counted(tmp_path, VALUES, (0, 1000), (45, 1045)), shape=SHAPE).notes == ()
    path = counted(tmp_path, VALUES, *((n * FRAME, n * 1000) for n in range(6)))
    np.testing.assert_array_equal(read(path, shape=SHAPE), VALUES)
    assert [note.code for note in opened(path, shape=SHAPE).notes] == ["sigmf_segments"]


def test_sigmf_carriers_are_handed_on(tmp_path):
    assert opened(w.sigmf_pair(tmp_path / "a", VALUES), shape=SHAPE).carrier_hz is None
    captures = [{"core:sample_start": 0, "core:frequency": 2.4e9}, {"core:sample_start": 60, "core:frequency": 5e9}]
    frames = opened(w.sigmf_pair(tmp_path / "a", VALUES, captures=captures), shape=SHAPE)
    ((code, sentence),) = (vars(note).values() for note in frames.notes)
    assert (frames.carrier_hz, code) == (2.4e9, "sigmf_retuned")
    assert sentence.startswith("station bs1: ") and "to 5,000,000,000 Hz" in sentence


def archived(path, *members):
    with zipfile.ZipFile(path, "w") if path.suffix == ".zip" else tarfile.open(path, "w") as archive:
        for member in members:
            (archive.write if path.suffix == ".zip" else archive.add)(member, f"folder/{member.name}")
    return path


@pytest.mark.parametrize("archive", [None, "a.sigmf", "a.sigmf.zip"])
def test_sigmf_headers_offsets_and_upper_case_checksums(tmp_path, archive):
    content = b"header" + VALUES.tobytes() + b"end"
    path = w.sigmf_pair(
        tmp_path / "a",
        VALUES,
        fields={
            "core:offset": 5000,
            "core:trailing_bytes": 3,
            "core:sha512": hashlib.sha512(content).hexdigest().upper(),
        },
        captures=[{"core:sample_start": 5000, "core:header_bytes": 6}],
        annotations=[{"core:sample_start": 5000, "core:sample_count": VALUES.size}],
    )

    def holding(data):
        path.with_suffix(".sigmf-data").write_bytes(data)
        return archived(tmp_path / archive, path, path.with_suffix(".sigmf-data")) if archive else path

    np.testing.assert_array_equal(read(holding(content), shape=SHAPE), VALUES)
    assert "core:sha512" in w.refusal(read, holding(content[::-1]), shape=SHAPE)


def test_an_archive_of_two_recordings_is_refused(tmp_path):
    for name in "ab":
        w.sigmf_pair(tmp_path / name, VALUES)
    refused("sigmf_several", archived(tmp_path / "two.sigmf", *tmp_path.iterdir()), shape=SHAPE)


@pytest.mark.parametrize(
    ("dtype", "attributes", "stored", "meant"),
    [
        ("f4", {"missing_value": np.float32([-999, 7])}, 7, np.nan),
        ("f4", {}, 9.969209968386869e36, np.nan),
        ("i2", {}, -32767, np.nan),
        ("i2", {"_FillValue": np.int16(5)}, -32767, -32767),
        ("i2", {"valid_range": np.int16([0, 9])}, 10, np.nan),
        ("i1", {}, -127, -127),
        ("i1", {"_Unsigned": "true", "add_offset": -128.0}, -2, 126),
    ],
)
def test_netcdf_values_are_those_of_the_netcdf4_library(tmp_path, dtype, attributes, stored, meant):
    values = np.full((2, 3, 10), stored, dtype)
    old = w.netcdf3(tmp_path / "old.nc", "abc", attributes, rx=values)
    with h5py.File(w.netcdf4(tmp_path / "new.nc", "abc", values), "r+") as file:
        file.attrs["_NCProperties"] = "version=2"
        file["rx"].attrs.update(attributes)
    for path in (old, tmp_path / "new.nc"):
        np.testing.assert_array_equal(read(path).real, meant)


def test_plain_hdf5_has_no_default_fill(tmp_path):
    assert (read(w.hdf5(tmp_path / "a.h5", rx=np.full((2, 3, 10), -32767, "i2"))) == -32767).all()


def with_elements(folder, version, **others):
    """bs(1).rx and cells{1} are VALUES, and bs(2).rx and cells{2} are -VALUES."""
    if version == 5:
        cells = np.empty(2, object)
        cells[:] = VALUES, -VALUES
        return w.mat5(folder / "a.mat", bs=np.rec.fromarrays([cells], names=["rx"]), cells=cells, **others)
    path = w.mat73(folder / "a.mat", **{"#refs#/a": VALUES, "#refs#/b": -VALUES}, **others)
    with h5py.File(path, "r+") as file:
        for name in ("bs/rx", "cells"):
            file.create_dataset(name, data=[[file["#refs#/a"].ref], [file["#refs#/b"].ref]], dtype=h5py.ref_dtype)
        file["bs"].attrs["MATLAB_class"], file["cells"].attrs["MATLAB_class"] = np.bytes_("struct"), np.bytes_("cell")
    return path


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlab_struct_and_cell_arrays(tmp_path, version):
    path = with_elements(tmp_path, version, plain=2 * VALUES)
    for variable, factor in {"bs(1).rx": 1, "bs(2).rx": -1, "cells{2}": -1, None: 2}.items():
        np.testing.assert_array_equal(read(path, variable=variable), factor * VALUES)


def test_hdf5_links(tmp_path):
    far = w.hdf5(tmp_path / "far.h5", **{"run/rx": -VALUES})
    with h5py.File(path := w.hdf5(tmp_path / "a.h5", rx=VALUES), "r+") as file:
        file["latest"], file["loop"] = h5py.SoftLink("/rx"), h5py.SoftLink("/")
        file["far"] = h5py.ExternalLink("far.h5", "/run")
    with h5py.File(virtual := tmp_path / "virtual.h5", "w") as file:
        layout = h5py.VirtualLayout(VALUES.shape, VALUES.dtype)
        layout[:] = h5py.VirtualSource("far.h5", "run/rx", VALUES.shape)
        file.create_virtual_dataset("rx", layout)
    for variable, factor in {"latest": 1, "far/rx": -1, None: 1}.items():
        np.testing.assert_array_equal(read(path, variable=variable), factor * VALUES)
    np.testing.assert_array_equal(read(virtual), -VALUES)
    far.unlink()
    np.testing.assert_array_equal(read(path), VALUES)
    assert "far.h5" in refused("hdf5_link", path, variable="far/rx")
    assert "far.h5" in refused("hdf5_link", virtual)


def test_an_hdf5_filter_that_is_not_installed_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"chunks": VALUES.shape, "compression": 300, "allow_unknown_filter": True}
        file.create_dataset("rx", VALUES.shape, "c8", **options).id.write_direct_chunk((0, 0, 0, 0), b"packed")
    assert "filter 300" in refused("hdf5_filter", tmp_path / "a.h5")


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("X (mm);Y (mm)\n-1.250;31,2\n", None),
        ("X (mm);Y (mm)\n-1.250;750\n", None),
        ("x (cm)\ty (cm)\n-1,250\t750\n", None),
        ("x;y\n-1,250;0.5\n", None),
        ("X (mm);Y (mm)\n-1.250;31.2\n", -0.00125),
        ("X (mm),Y (mm)\n-1.250,750.000\n", -0.00125),
        ("x;y\n-1,250;2\n", -1.25),
    ],
)
def test_a_mark_that_may_part_thousands_needs_the_table_to_settle_it(tmp_path, text, x):
    (path := tmp_path / "a.csv").write_text(text)
    if x is None:
        message = w.refusal(read_positions, path)
        assert "line 2, x" in message and message.endswith(" [ambiguous_number]")
    else:
        assert read_positions(path)[0, 0] == pytest.approx(x)
