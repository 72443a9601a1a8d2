import json
import tomllib
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsisd.checks import check_model
from dsisd.errors import InputError
from dsisd.model import Grid, Station
from dsisd.recording import Layout, Recording
from orchestrator.scenario import load_scenario, write_scenario
from tests.files import writers as w
from tests.files.writers import OFDM, SCENARIO, refusal, scenario
from tests.support import SHARED, needs_shared

NORTH = "[[0.0, 1.0], [0.1, 1.0], [0.2, 1.0]]"
GRID = "x = { start = -0.1, stop = 0.1, cells = 5 }\ny = { start = -0.1, stop = 0.1, cells = 3 }"
SAMPLES = 'samples = "north.npy"'
THREE_TONES = ("[2.4e9]", "[1e9, 2e9, 3e9]")


def plain(value):
    """A model as nested lists, which compare by value."""
    if is_dataclass(value):
        return [plain(getattr(value, field.name)) for field in fields(value)]
    return [plain(each) for each in value] if isinstance(value, tuple) else np.asarray(value).tolist()


def test_a_scenario_loads_from_its_folder_without_its_stations_files(tmp_path):
    path = scenario(tmp_path, more='[fusion]\naddress = "[::1]:5000"')
    loaded = load_scenario(tmp_path)
    assert (loaded.path, loaded.truth, loaded.model.grid.shape) == (path, None, (3, 5))
    assert loaded.addresses == {"south": "127.0.0.1:5001", "fusion": "[::1]:5000"}
    assert {name: each.samples.path for name, each in loaded.captures.items()} == {"north": tmp_path / "north.npy"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files_and_any_case_of_modulation(tmp_path, encoding):
    path = scenario(tmp_path, ('"bpsk"', '"16-QAM"'), ("north", "Süd"))
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    model = load_scenario(path).model
    assert (model.modulation, model.names[0]) == ("16qam", "Süd")


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "Северная станция"),
        ("shift_jis", "北側の基地局"),
        ("gbk", "北边的基站"),
        ("cp1253", "Βόρειος σταθμός"),
        ("cp1252", "España"),
        ("utf-16-le", "Süd"),
        ("utf-32", "Süd"),
        ("utf-8", "−5 °C"),
    ],
)
def test_a_name_is_not_garbled_in_other_encodings(tmp_path, encoding, name):
    path = scenario(tmp_path, ('name = "north"', f'name = "{name}"'))
    path.write_bytes(path.read_text("utf-8").encode(encoding))
    assert load_scenario(path).model.names[0] == name


def test_linear_arrays_csv_points_and_the_planes_height(tmp_path):
    (tmp_path / "user.csv").write_text("X;Y\n1,5;0\n1,5;0,1\n")
    line = "{ centre = [0, 1], angle_deg = 90, spacing = 0.5, count = 2 }"
    changes = (NORTH, line), ("[[1.0, 0.0], [1.0, 0.1]]", '"user.csv"'), (GRID, "z = 2\npoints = [[0, 0.1]]")
    model = load_scenario(scenario(tmp_path, *changes)).model
    np.testing.assert_allclose(model.stations[0].antennas, [[0, 0.75, 2], [0, 1.25, 2]], atol=1e-12)
    assert model.user.tolist() == [[1.5, 0, 2], [1.5, 0.1, 2]]
    assert model.grid.positions().tolist() == [[0, 0.1, 2]]


@pytest.mark.parametrize("listed", ["[7, 2, 3]", "[1, 2, 3, 4, 5, 6, 7, 8]"])
def test_ofdm_frequencies_by_tone_or_by_bin(tmp_path, listed):
    model = load_scenario(scenario(tmp_path, ("[2.4e9]", listed), more=OFDM)).model
    assert model.frequencies.tolist() == [7, 2, 3]
    assert model.waveform.tracking_values.tolist() == [1, -1j, 1 - 1j]
    assert model.pilots.shape == (8, 2, 2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "format = 2\nnovel = 1", "format: expected 1, the only format version"),
        ("format = 1", "", "format: expected 1"),
        ("format = 1", "format = = 1", "line 1"),
        ("north.npy", "C:\\data\\north.npy", "Windows path"),
        ("modulation", "modulaton", "found 'modulaton'; did you mean 'modulation'?"),
        ("samples", "sample", "station north: expected keys among"),
        ("[image]", "[Image]", "did you mean 'image'?"),
        ('"bpsk"', '"8psk"', "signal.modulation: expected one of bpsk"),
        ('modulation = "bpsk"', "", "signal.modulation: expected"),
        ('pilots = "pilots.npy"', "", "signal.pilots: expected a file"),
        ("pilots.npy", "gone.npy", "gone.npy: expected a file, found none"),
        ("[2.4e9]", "[2.4e9, 2.4e9]", "expected distinct frequencies"),
        ("[2.4e9]", "[-1]", "expected positive frequencies"),
        ("[2.4e9]", "[nan]", "signal.frequencies_hz[0]: expected a finite number, found nan"),
        ("frequencies_hz = [2.4e9]", "", "frequencies, which an image needs"),
        ("cells = 5", "cells = 5.5", "image.x.cells: expected an integer, found 5.5"),
        ("cells = 5", "cells = 10000000000000", "image: cells: the limit is"),
        ("cells = 5", "cells = 1", "image.x: expected start and stop"),
        (GRID, GRID + "\npoints = [[0, 0]]", "expected x and y, or else points"),
        (GRID, "points = [[0, 0], [0.2, 1.0]]", "station north: antennas: expected antennas away"),
        ("[0.1, 1.0]", "[0.05, 0.1]", "found antenna 1 on the image cell at [0.05, 0.1, 0.0]"),
        ("[0.1, 1.0]", "[0.1]", "station north: antennas[1]: expected 2 or more values"),
        ("[0.1, 1.0]", "[0.1, 1.0, 2.0]", "found a mix"),
        ("[[0.0, -1.0]]", "[[0.0, -1.0, 1.5]]", "user.antennas: expected [x, y, z], since station south"),
        ("antennas = [[0.0, -1.0]]", "", "station south: antennas: expected positions"),
        ("[1.0, 0.1]]", "[1.0, 0.1], [1.0, 0.2]]", "3 user antennas"),
        (NORTH, "{ centre = [0, 1], angle_deg = 0, spacing = 1, count = 1000000000000 }", "count: the limit is"),
        (NORTH, "3", "station north: antennas: expected a list of positions"),
        ('"south"', '"north"', "expected distinct names"),
        ('"south"', '"fusion"', "the fusion node's"),
        ('"south"', '"a\\nb"', "printable text"),
        ('name = "south"', "", "station number 2: name: expected this key"),
        (SAMPLES, "", "station north: expected one of samples, channels and address, found none"),
        (SAMPLES, SAMPLES + '\naddress = "a:1"', "found samples and address"),
        (SAMPLES, 'channels = "north.npy"', "signal.pilots: expected none"),
        (SAMPLES, 'samples = { file = "a.mat", axes = ["antena"] }', "station north: samples: axes: expected"),
        (SAMPLES, 'address = "127.0.0.1:5001"', "which north has too"),
        ('5001"', '5001"\nbackground = "b.npy"', "`dsisd station --background FILE`"),
        ('address = "127.0.0.1:5001"', 'channels = "b.npy"', "found samples at north and channels at south"),
        (":5001", "", 'station south: address: expected "host:port"'),
    ],
)
def test_bad_input_names_the_file_and_the_key(tmp_path, old, new, words):
    message = refusal(load_scenario, path := scenario(tmp_path, (old, new)))
    assert message.startswith(f"{path}: ") and words in message and "found" in message and "\n" not in message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[6, 1, 2]", "[-2, 1, 2]", "tone -2 is bin 6"),
        ("[6, 1, 2]", "[3, 1, 2]", "distinct tones"),
        ("[6, 1, 2]", "[6, 1]", "one for each of 2 data tones, or for each of 8 FFT bins, found 3"),
        ("[2, 12]", "[2, 5]", "at least 8 samples apart"),
        ("[2, 12]", "[2, 15]", "clear of the data"),
        ("[2, 12]", "[2]", "1 symbol), found the shape (2, 2)"),
        ('"1-1j"', '"one"', "ofdm.tracking_values[2]: expected a number"),
        (', "1-1j"', "", "one for each of 3 tracking tones, found 2"),
        ("data_symbols = 3", "data_symbols = 1000000000000", "samples in a burst: the limit is"),
    ],
)
def test_bad_ofdm_layouts(tmp_path, old, new, words):
    assert words in refusal(load_scenario, scenario(tmp_path, THREE_TONES, (old, new), more=OFDM))


def test_pilots_need_full_rank_on_the_tones_in_use_only(tmp_path):
    pilots = np.zeros((8, 2, 2))
    pilots[[1, 2, 3, 5, 6, 7]] = 1e-9 * np.eye(2)
    np.save(tmp_path / "pilots.npy", pilots)
    model = load_scenario(path := scenario(tmp_path, THREE_TONES, more=OFDM)).model
    pilots[2] = 1
    np.save(tmp_path / "pilots.npy", pilots)
    assert "expected rank 2, to tell the user's antennas apart, found rank 1 on tone 2" in refusal(load_scenario, path)
    check_model(replace(model, pilots=pilots))  # the solver takes pilots of any rank


def test_an_antenna_on_the_largest_grid_is_found_and_one_above_it_is_allowed(tmp_path):
    axis = np.linspace(1, -1, 2049)
    model = replace(load_scenario(scenario(tmp_path)).model, grid=Grid(axis, axis))
    assert "user.antennas" in refusal(check_model, model)
    check_model(replace(model, grid=Grid(axis, axis, z=0.01)))


@pytest.mark.parametrize("grid", [GRID, "z = 1.5\npoints = [[0.1, 0.2]]"])
def test_written_scenarios_read_back_whatever_the_stations_names(tmp_path, grid):
    model = load_scenario(scenario(tmp_path, THREE_TONES, (GRID, grid), more=OFDM)).model
    names = ["<script>", "../script", "Pilots", "a", "A", "a-empty", 'é "\\ 😀', "far"]
    model = replace(model, stations=tuple(Station(name, model.stations[0].antennas) for name in names))
    recordings = {
        name: Recording(w.noise(2, 3, 60, seed=n), background=w.noise(3, 3, 2, seed=n), calibration=w.noise(1, 3))
        for n, name in enumerate(names[:-1])
    }
    addresses, truth, folder = {"far": "host:1", "fusion": "host:2"}, {"targets": np.ones(2)}, tmp_path / "out"
    loaded = load_scenario(write_scenario(folder, model, recordings, comment="a\nb", truth=truth, addresses=addresses))
    assert (plain(loaded.model), loaded.addresses, loaded.truth) == (plain(model), addresses, folder / "truth.npz")
    assert len({path.name.lower() for path in folder.glob("[!.]*")}) == 3 * len(recordings) + 3
    for name, recording in recordings.items():
        read = loaded.captures[name].open(Layout.of(model, name))
        assert plain(replace(read, samples=read.samples[np.arange(2)])) == plain(recording)
    assert load_scenario(write_scenario(folder, model, recordings, addresses=addresses)).truth is None


@needs_shared
def test_the_shared_cases_load():
    cases = sorted((SHARED / "cases").iterdir())
    assert len(cases) >= 7
    for case in cases:
        loaded = load_scenario(case)
        for name, capture in loaded.captures.items():
            frames = capture.open(Layout.of(loaded.model, name)).frames
            np.testing.assert_array_equal(frames[np.arange(frames.shape[0])], np.load(case / f"{name}.npy"))


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_toml(key)} = {as_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def slots(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from slots(node[key])


def loads_or_is_refused(path):
    try:
        model = load_scenario(path).model
    except InputError as error:
        assert str(error).startswith(f"{path}: ") and "found" in str(error)
    else:
        assert model.grid is None or np.isfinite(model.grid.positions(np.arange(1))).all()


NUMBERS = st.integers(-3, 20) | st.floats() | st.sampled_from([2**63, 10**400, 1e308, -1e308])
KEYS = st.sampled_from(["file", "axes", "shape", "centre", "count", "z", "points", "channels", "background", "x"])
VALUES = st.recursive(
    NUMBERS | st.booleans() | st.text(st.characters(codec="utf-8", exclude_characters="/"), max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@pytest.fixture(scope="module")
def fuzzed(tmp_path_factory):
    return scenario(tmp_path_factory.mktemp("fuzz"))


@settings(max_examples=300)
@given(st.data())
def test_any_change_of_a_value_loads_or_is_refused(fuzzed, data):
    document = tomllib.loads(data.draw(st.sampled_from([SCENARIO, SCENARIO.replace(*THREE_TONES) + OFDM])))
    places = list(slots(document))
    node, key = places[data.draw(st.integers(0, len(places) - 1))]
    change = data.draw(st.sampled_from(["number", "value", "remove", "add"]))
    if change == "remove":
        del node[key]
    else:
        key = data.draw(KEYS) if change == "add" and isinstance(node, dict) else key
        node[key] = data.draw(NUMBERS if change == "number" else VALUES)
    fuzzed.write_text("\n".join(f"{key} = {as_toml(value)}" for key, value in document.items()), encoding="utf-8")
    loads_or_is_refused(fuzzed)


@given(st.integers(0, len(SCENARIO)), st.integers(0, 30), st.binary(max_size=6))
def test_any_damage_to_the_text_loads_or_is_refused(fuzzed, start, length, inserted):
    fuzzed.write_bytes(SCENARIO[:start].encode() + inserted + SCENARIO[start + length :].encode())
    loads_or_is_refused(fuzzed)
