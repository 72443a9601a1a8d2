"""From the scenario's keys to the stations' maps: own times, cards' logs, and the state between batches."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from dsisd import api
from dsisd.errors import InputError, Note
from dsisd.files.card_logs import CardLog
from dsisd.methods.common.live_states import LiveStates
from dsisd.settings import Settings
from dsisd.tracking.mapper import Mapper
from dsisd.tracking.maps import STEP_S
from orchestrator.feeding.sources import replayed
from orchestrator.job.clock import Clock
from orchestrator.scenario import load_scenario, write_scenario
from tests.cluster import Cluster
from tests.network.support import Script, run, wait_until
from tests.scoring import solve
from tests.sensing.scores import scene_of
from tests.support import SHARED, dsisd, needs_shared

CARRIER = 5.24e9
OFFSETS = 625e3 * np.arange(-14.5, 15)
SHIFTS = {"a": 20.0, "b": -30.0, "c": 12.0}  # hertz
PLACES = {"a": [4.0, 0.0], "b": [0.0, 4.0], "c": [0.0, 0.0]}
ROOM = {"x": np.linspace(0, 6, 7), "y": np.linspace(0, 6, 7), "user": [[0.0, 0.0]], "backgrounds": "learn"}
IMAGE = """[image]
x = { start = 0.0, stop = 6.0, cells = 7 }
y = { start = 0.0, stop = 6.0, cells = 7 }
[user]
antennas = [[0.0, 0.0]]
"""
LISTED = f"frequencies_hz = {(CARRIER + OFFSETS).tolist()}"
NOTES = (Note("log_clock", "one slip."), Note("log_clock", "another slip."))
WALK = SHARED / "walks/circle-1"


def packets(name, seconds=1.5, offsets=OFFSETS, streams=1):
    """A card's channels and times: a direct path and one moving echo, at 400 packets a second with a tenth lost."""
    random = np.random.default_rng(ord(name))
    times = np.arange(round(400 * seconds)) / 400
    times = times[(random.random(len(times)) > 0.1) | (times == 0)]
    direct, echo = np.exp(2j * np.pi * random.random((2, 3, streams)))
    turns = SHIFTS[name] * times[:, None] - 20e-9 * offsets
    channels = direct + 0.2 * echo * np.exp(2j * np.pi * turns)[..., None, None]
    channels += 0.01 * random.normal(size=(*channels.shape, 2)) @ [1, 1j]
    return (channels * np.exp(2j * np.pi * random.random((len(times), 1, 1, 1)))).astype(np.complex64), times


def solved(held=None, start=0.0, **keywords):
    held = held or {name: packets(name) for name in SHIFTS}
    channels, times = {name: own[0] for name, own in held.items()}, {name: start + own[1] for name, own in held.items()}
    return api.solve(channels=channels, frequencies_hz=CARRIER + OFFSETS, **{"times_s": times} | keywords)


def stored(folder, image=IMAGE, seconds=1.5):
    """Station a lists its times in the scenario, and the others have them in a file."""
    text = f"format = 1\n[signal]\n{LISTED}\n{image}"
    for name, place in PLACES.items():
        channels, times = packets(name, seconds)
        np.save(folder / f"{name}.npy", channels[..., 0])
        np.save(folder / f"{name}-times.npy", times)
        timed = times.tolist() if name == "a" else f'"{name}-times.npy"'
        text += f'[[stations]]\nname = "{name}"\nchannels = "{name}.npy"\ntimes_s = {timed}\n'
        text += f'position = {place}\nbackground = "learn"\n' * bool(image)
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


def logged(folder, monkeypatch, signal="carrier_hz = 5.24e9", carrier=None, extra=""):
    """Two logs that differ in length, tones and streams."""
    logs = {
        "a": CardLog(*packets("a"), OFFSETS, carrier, NOTES),
        "b": CardLog(*packets("b", 1.2, OFFSETS[::2], streams=2), OFFSETS[::2], carrier, ()),
    }
    monkeypatch.setattr("dsisd.files.capture.read_card_log", lambda path, _: logs[path.stem])
    station = '[[stations]]\nname = "{0}"\nchannels = {{ file = "{0}.dat", format = "atheros" }}\n'
    text = f"format = 1\n[signal]\n{signal}\n" + "".join(map(station.format, logs)) + extra
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml", logs


def shifts(result):
    """Each station's strongest Doppler shift, a second into the run."""
    return result.arrays["doppler_hz"][result.arrays["doppler_db"][20].argmax(axis=1)]


def assert_same(result, expected):
    assert result.arrays.keys() == expected.arrays.keys()
    for key, values in expected.arrays.items():
        np.testing.assert_array_equal(result.arrays[key], values, err_msg=key)


@pytest.fixture
def mapped(monkeypatch):
    """The channels, times and frame times of each call of a Mapper."""
    calls, maps = [], Mapper.maps
    monkeypatch.setattr(Mapper, "maps", lambda self, *given: calls.append(given[:3]) or maps(self, *given))
    return calls


@pytest.mark.parametrize("start", [0.0, 0.013, 1.7e9])
def test_each_packet_is_in_the_one_even_step_that_holds_its_time(start, mapped):
    channels, times = packets("a")
    kept = (times < 0.4) | (times > 0.6)
    result, times = solved({"a": (channels[kept], times[kept])}, start, batch=3), start + times[kept]
    np.testing.assert_allclose(np.diff(result.times_s), STEP_S, atol=1e-6)
    assert result.times_s[0] - STEP_S < times[0] <= result.times_s[0]
    assert result.times_s[-2] < times[-1] <= result.times_s[-1]
    assert np.concatenate([call[1] for call in mapped]).tolist() == times.tolist()
    assert all((own <= frames[-1]).all() and (own > frames[0] - STEP_S - 1e-6).all() for _, own, frames in mapped)
    np.testing.assert_allclose(np.concatenate([call[0] for call in mapped]), channels[kept], atol=1e-5)
    holds_packet = np.isin(result.frame_numbers, np.searchsorted(result.times_s, times))
    assert result.heard[:, 0].tolist() == holds_packet.tolist() and not holds_packet.all()
    assert (
        result.summary["raw_bytes"] == channels[kept].nbytes and "silent_frames" not in result.summary["warning_codes"]
    )


def test_channels_with_no_image_give_each_stations_doppler_shift(tmp_path):
    result = api.solve_scenario(stored(tmp_path, image=""))
    np.testing.assert_allclose(abs(shifts(result)), np.abs(list(SHIFTS.values())), atol=3)
    assert "tracks" not in result.arrays and "image" not in result.arrays and result.summary["warnings"] == []
    assert_same(solved(), result)


@pytest.mark.parametrize("options", [{"batch": 1}, {"batch": 7, "topology": "ring"}, {"method": "central", "batch": 9}])
def test_results_depend_on_no_batch_graph_or_method(options):
    assert_same(solved(positions=PLACES, **ROOM, **options), solved(positions=PLACES, **ROOM))


def test_a_packet_just_past_a_step_is_in_the_next_frame_in_any_batch():
    assert_same(solved(start=1e-10, batch=1), solved(start=1e-10))


@pytest.mark.parametrize("method", ["weighted", "central"])
def test_a_run_that_is_resumed_over_grpc_equals_one_in_process(method, tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    path, out = stored(tmp_path), tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        run(path, out, Settings(method), batch=6, in_process=True, listener=Script({12: interrupt}))
    resumed, whole = run(path, out, Settings(method), batch=8, resume=True), api.solve_scenario(path)
    assert_same(resumed, whole)
    assert resumed.summary["raw_bytes"] == whole.summary["raw_bytes"]


def test_estimates_travel_only_when_they_are_asked_for():
    plain, kept = solved(), solved(keep_channels=True)
    channels, times = packets("b")
    assert "channels_0" not in plain.arrays and plain.summary["backhaul_bytes"] < plain.summary["raw_bytes"] / 5
    last = np.searchsorted(times, kept.times_s, "right") - 1
    np.testing.assert_allclose(kept.channels["b"], channels[last], atol=1e-5)


def test_decoded_frames_are_mapped_unquantised_however_long_other_frames_run(mapped):
    made = scene_of("walkers", 1, frames=8, cells=8, output="symbols", symbols=12)
    estimates = solve(made, keep_channels=True).channels
    np.testing.assert_allclose(mapped[0][0], estimates["bs1"], rtol=1e-4, atol=1e-5 * abs(estimates["bs1"]).max())
    exact, _ = mapped[0][0], mapped.clear()
    coarse = solve(made, bits=4)
    assert "coarse_bits" not in coarse.summary["warning_codes"]
    assert np.linalg.norm(mapped[0][0] - exact) < 0.01 * np.linalg.norm(exact)
    settled = [solve(made, tolerance=0.02, batch=batch).arrays["doppler_db"] for batch in (1, 8)]
    np.testing.assert_array_equal(*settled)


def test_a_plugin_and_the_root_map_the_same_decoded_frames_as_the_stations():
    def zero_forcing(station):
        adjoint = station.channel.conj().swapaxes(-1, -2)
        gram = yield station.sum(adjoint @ station.channel)
        return np.linalg.solve(gram, (yield station.sum(adjoint @ station.samples)))

    made = scene_of("walkers", 1, frames=12, cells=8, output="symbols", symbols=12)
    expected = solve(made).motion_db
    assert np.isfinite(expected[-1]).all()
    for method, topology in ((zero_forcing, "ring"), ("central", "star")):
        np.testing.assert_allclose(solve(made, method=method, topology=topology, batch=5).motion_db, expected, atol=0.5)


@pytest.mark.parametrize("output", ["symbols", "wifi", "nr"])
def test_decoded_frames_with_no_image_give_motion(output, mapped):
    made = scene_of("walkers", 1, frames=10, cells=8, output=output)
    made = replace(made, model=replace(made.model, grid=None, user=None))
    result = solve(made, batch=2)
    assert result.motion_db.shape == result.heard.shape and "tracks" not in result.arrays
    assert np.unique(np.concatenate([call[2] for call in mapped])).tolist() == result.times_s.tolist()
    np.testing.assert_array_equal(solve(made).doppler_db, result.doppler_db)


def test_a_station_cures_and_names_its_own_faults():
    held = {name: packets(name) for name in SHIFTS}
    for channels, _ in held.values():
        channels[:, 15] = 0
    held["b"][0][:, :, 2] *= 1e-3
    held["c"][0][100] = np.nan
    with pytest.raises(InputError, match=r"station c: .*NaN"):
        solved(held)
    result = solved(held, skip_bad_frames=True)
    assert [cure["value"] for cure in result.summary["cures"]] == [[15]] and len(result.times_s) == 31
    assert set(result.summary["warning_codes"]) == {"dead_antenna", "bad_frames"}


def test_a_short_recording_and_a_long_gap_are_named():
    channels, times = packets("a", 3)
    kept = (times < 0.5) | (times > 1.3)
    result = solved({"a": (channels[kept], times[kept]), "b": packets("b")})
    said = " ".join(result.summary["warnings"])
    assert "no packets at station a for 0.8 s, in 1 gap" in said and "Station b adds nothing in frames 40," in said
    assert result.served.all() and result.times_s[-1] == 3


def test_packets_of_zeros_are_named():
    channels, times = packets("a")
    channels[times > 1.01] = 0
    assert "All packets are zero at station a in frames 22," in solved({"a": (channels, times)}).summary["warnings"][0]


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 86_400])
def test_times_in_another_unit_are_refused(unit):
    channels, times = packets("a")
    with pytest.raises(InputError, match="times are in seconds"):
        solved({"a": (channels, times / unit)})


def test_logs_bring_their_own_tones_streams_and_carrier(tmp_path, monkeypatch, mapped):
    np.save(tmp_path / "chains.npy", chains := np.array([1, 2j, -3]))
    extra = 'conjugate = true\ncalibration = "chains.npy"\n'
    path, logs = logged(tmp_path, monkeypatch, "", CARRIER, extra)
    result = api.solve_scenario(path)
    np.testing.assert_allclose(mapped[1][0], logs["b"].channels.conj() / chains[:, None], atol=1e-5)
    np.testing.assert_allclose(abs(shifts(result)), [20, 30], atol=3)
    assert result.summary["raw_bytes"] == sum(log.channels.nbytes for log in logs.values())
    assert [each.rpartition(".dat: ")[2] for each in result.summary["warnings"]] == [note.sentence for note in NOTES]


@pytest.mark.parametrize(
    ("signal", "carrier", "extra", "said"),
    [
        ("", None, "", "signal.carrier_hz: expected the channel's centre"),
        ("carrier_hz = 5.24", None, "", "a frequency in hertz"),
        ("carrier_hz = 5.24e9", 2.437e9, "", "found 2,437,000,000 Hz"),
        (LISTED, None, "", "signal.frequencies_hz: expected none"),
        ("carrier_hz = 5.24e9\nframe_interval_s = 0.01", None, "", "no signal.frame_interval_s"),
        ("carrier_hz = 5.24e9", None, "times_s = [0.0]", "station b: times_s: expected none with a card's log"),
        ("carrier_hz = 5.24e9", None, 'calibration = "a.dat?format=nexmon"', "serves only as a station's channels"),
    ],
)
def test_what_contradicts_a_log_is_refused(signal, carrier, extra, said, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=said):
        api.solve_scenario(logged(tmp_path, monkeypatch, signal, carrier, extra)[0])


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("times_s = [0.0,", "times_s = [", "station a: times_s: expected a time for each of"),
        ("times_s = [0.0,", "times_s = [9.0,", "station a: times_s: expected times that never go back"),
        ("times_s = [0.0,", "times_s = [-1.7e9,", "in seconds, and on one clock"),
        ('times_s = "b-times.npy"', "", "times_s at each station"),
        ('channels = "b.npy"', 'address = "127.0.0.1:1"', "dsisd station --times-s FILE"),
        ('channels = "b.npy"', 'samples = "b.npy"', "station b: times_s: expected a file of channels"),
        ('background = "learn"', "", 'station a: position: .*background = "learn"'),
        ("position = [4.0, 0.0]", "", "station a: expected antennas or a position"),
        ("position = [4.0, 0.0]", "position = [4.0, 0.0]\nantennas = [[4.0, 0.0]]", "this or antennas"),
        (LISTED, "carrier_hz = 5.24e9", "only a card's log gives its own tones"),
        (LISTED, f"carrier_hz = 2.4e9\n{LISTED}", "signal.carrier_hz: expected about 5,240,000,000"),
        (LISTED, "", "which Doppler needs"),
    ],
)
def test_a_scenario_that_cannot_be_mapped_says_why(old, new, said, tmp_path):
    path = stored(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=said):
        api.solve_scenario(path)


def test_the_other_commands_serve_or_refuse_the_new_keys(tmp_path):
    path = stored(tmp_path)
    said = dsisd("check", path, "--strict").stdout
    assert "packets first, over 1.5 s" in said and "It tracks people" in said
    assert "needs no calibration" in dsisd("calibrate", path, "--out", tmp_path / "made", expect=2).stderr
    with pytest.raises(InputError, match="station a: expected antennas, which this needs"):
        api.bound(path)
    loaded = load_scenario(path)
    copy = write_scenario(tmp_path / "copy", loaded.model, loaded.open_recordings())
    assert_same(api.solve_scenario(copy), api.solve_scenario(path))


def test_an_array_may_stand_on_the_user_beside_cards():
    line = [[0.0, 0.0], [0.028, 0.0], [0.056, 0.0]]
    with np.errstate(divide="raise", invalid="raise"):
        result = solved(positions={name: PLACES[name] for name in "ab"}, antennas={"c": line}, **ROOM)
    assert np.isfinite(result.image).all() and result.heard.all()


def test_the_clock_goes_on_where_time_goes_back():
    first, clock = Clock().tick(np.array([5.0, 5.5, 6.0]), 3)
    second, _ = clock.tick(np.array([0.0, 2.0]), 2)
    assert first.times.tolist() + second.times.tolist() == [5, 5.5, 6, 6.5, 8.5]
    assert second.went_back.tolist() == [True, False] and second.paces.tolist() == [0.5, 0.5]


def test_a_live_node_can_repeat_its_last_batch_and_forgets_it_for_another_run():
    states = LiveStates()
    states.keep("run", np.arange(10, 20), {"a": "before"}, {"a": "after"})
    assert [states.before("run", np.array([first])) for first in (10, 20)] == [{"a": "before"}, {"a": "after"}]
    assert states.before("other", np.array([20])) == {}


def test_a_replay_numbers_packets_by_their_time_slot(tmp_path, monkeypatch):
    recorded = load_scenario(stored(tmp_path))
    source, (channels, times) = replayed(recorded.model, recorded, loop=False), packets("b")
    frames = source.take(range(source.length))[1]
    sent = np.flatnonzero(frames.any(axis=(1, 2, 3)))
    np.testing.assert_array_equal(frames[sent], channels)
    np.testing.assert_allclose([source.time(number, number) for number in sent], times, atol=1e-9)
    logs = load_scenario(logged(tmp_path, monkeypatch)[0])
    with pytest.raises(InputError, match=r"Give it signal.frequencies_hz = \[5230937500.0,"):
        replayed(logs.model, logs, loop=False)


@pytest.mark.long
def test_live_cards_keep_their_state_when_another_station_is_lost(tmp_path):
    files = stored(tmp_path, seconds=1.2)
    model = load_scenario(files).model
    source = replayed(model, load_scenario(files), loop=False)
    channels = dict(zip(model.names, source.take(range(source.length)), strict=True))
    times = [source.time(number, number) for number in range(source.length)]
    whole = api.solve(
        channels=channels, frame_times_s=times, frequencies_hz=model.frequencies, positions=PLACES, **ROOM
    )
    with Cluster(tmp_path) as cluster, ThreadPoolExecutor() as pool:
        cluster.start({name: [] for name in (*model.names, "fusion")})
        live = cluster.scenario(model)
        dsisd("feed", live, "--replay", files, "--rate", 2000)
        listener = Script({240: cluster.processes["b"].kill})
        future = pool.submit(run, live, tmp_path / "out", batch=40, live=True, listener=listener)
        try:
            wait_until(lambda: future.done() or listener.frames == source.length)
        finally:
            listener.stop = True
        result = future.result()
    assert not result.served[-1, 1]
    np.testing.assert_array_equal(result.arrays["doppler_db"][:, 0], whole.arrays["doppler_db"][:, 0])


@needs_shared
def test_a_real_walk_sends_little_and_is_the_same_from_a_station_started_by_hand(tmp_path):
    whole = api.solve_scenario(WALK)
    held = load_scenario(WALK).open_recordings()
    assert whole.summary["raw_bytes"] == sum(8 * np.prod(own.channels.shape) for own in held.values())
    assert whole.summary["backhaul_bytes"] < whole.summary["raw_bytes"] / 5
    with Cluster(tmp_path) as cluster:
        cluster.start({"bs1": ["--channels", f"{WALK / 'bs1.dat'}?format=intel5300"]})
        text = (WALK / "scenario.toml").read_text()
        log = 'channels = { file = "bs1.dat", format = "intel5300" }'
        (tmp_path / "scenario.toml").write_text(text.replace(log, f'address = "{cluster.addresses["bs1"]}"'))
        for name in ("bs2.dat", "bs3.dat"):
            shutil.copyfile(WALK / name, tmp_path / name)
        assert_same(run(tmp_path / "scenario.toml", tmp_path / "out"), whole)
