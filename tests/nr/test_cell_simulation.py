"""The simulator's cell: its channel, its scheduler, its files, and what it refuses."""

import shutil
import subprocess
import tracemalloc
from functools import cache
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from dsisd import api
from dsisd.errors import InputError
from dsisd.simulation import Setup, Stage
from dsisd.simulation.fading import Fading
from dsisd.waveforms.nr.simulator.channel import Burst, Carrier, CellChannel, Radio, Recorder
from dsisd.waveforms.nr.simulator.mac_pdu import mac_pdu
from orchestrator.feeding.feeder import Feeder
from orchestrator.scenario import load_scenario, write_scenario
from tests.nr.drawn_cells import score
from tests.support import dsisd

EXAMPLE = Path(__file__).parents[2] / "examples/nr-cell.toml"
NARROW = {"subcarrier_spacing_khz": 30, "cell_id": 5, "carrier_resource_blocks": 11, "carrier_hz": 3.6e9}
ROW = {"frame": 1023, "slot": 19, "rnti": 9, "first_resource_block": 2, "resource_blocks": 8, "first_symbol": 0}
ROW |= {"symbols": 14, "mcs": 26, "dmrs_ports": (0, 1), "harq_id": 3, "new_data": 1, "rv": 0}


@cache
def cell():
    return api.simulate(nr=NARROW | {"duplex": "fdd"}, frames=25)


def is_whole(made, result):
    sent = len(made.truth["pdus"])
    return score(made, result) == {"sent": sent, "found": sent, "false": 0, "repeated": 0}


@pytest.mark.parametrize("rate", [7.68e6, 6.25e6, 10e6 + 7])
def test_a_tone_arrives_as_the_channels_formula_says_across_slots(rate):
    carrier, tone, length = Carrier(3.5e9, 4e6, 30e3, 7.68e6), 1.9e6, 3840
    radio = Radio(0, 2, 0.0, rate, 20.0, 0.3e-3)
    channel = CellChannel(0, carrier, Fading.of(speed_m_s=40), radio)
    air = SimpleNamespace(slots=lambda *_: range(20), start_s=lambda slot: slot * length / carrier.rate)
    turns = 2j * np.pi * tone / carrier.rate
    air.bursts = lambda slot: [Burst(0, np.exp(turns * (slot * length + np.arange(length)))[None].astype("c8"))]
    samples = Recorder(0, carrier, channel, air, 1).read(0, 40_000)
    indices = np.arange(4000, 40_000, 61)
    times = radio.time_at(indices)
    expected = np.array([channel.response(0, 1, time, np.array([tone]))[0, 0] for time in times])
    expected *= np.exp(2j * np.pi * (tone + radio.cfo_hz(carrier)) * times)[:, None]
    heard = samples[indices] - samples[0]  # The first sample holds only the DC offset.
    phase = np.exp(1j * np.angle(np.vdot(expected, heard)))  # of the user's timing error and the oscillator
    assert abs(heard - phase * expected).max() < 0.01


def test_the_scheduler_uses_all_that_a_cell_may_hold():
    rows = Stage.of(Setup.of(output="nr-cell", frames=500)).link().streamed().grants
    assert {row["rv"] for row in rows} == {0, 1, 2, 3} and {len(row["dmrs_ports"]) for row in rows} == {1, 2, 3, 4}
    assert {row["mcs"] > 28 for row in rows if not row["new_data"]} == {True, False}
    spans = [
        ((row["frame"], row["slot"]), {*range(start := row["first_resource_block"], start + row["resource_blocks"])})
        for row in rows
    ]
    shared = {own == other for (slot, own), (its, other) in combinations(spans, 2) if slot == its and own & other}
    assert shared == {True, False}


def test_the_blocks_need_combining_and_cooperation_and_all_arrive():
    made = cell()
    result, sent = made.solve(), len(made.truth["pdus"])
    assert is_whole(made, result) and result.summary["cell"]["saved_by_harq"] and result.summary["cell"]["idle"]
    for index, (name, samples) in enumerate(made.samples.items()):
        assert len(api.solve({name: samples}, nr=NARROW | {"grants": made.grants}).packets) < 0.8 * sent
        assert result.summary["stream"]["stations"][name]["cfo_hz"] == pytest.approx(
            made.truth["offsets_hz"][index], abs=110
        )


def test_given_grants_are_sent_as_they_are_and_a_saved_cell_is_simulated_again(tmp_path):
    rows = [ROW, ROW | {"frame": 0, "slot": 5, "first_resource_block": 0, "mcs": 31, "new_data": 0, "rv": 2}]
    rows.append(ROW | {"frame": 0, "slot": 6, "mcs": 4})
    made = api.simulate(nr=NARROW | {"grants": rows, "sample_rate_hz": 5e6}, snr_db=8)
    assert made.grants == rows and is_whole(made, result := made.solve())
    assert result.summary["cell"]["saved_by_harq"] == 1
    again = api.simulate(path := made.save(tmp_path), snr_db=8)
    assert again.grants == rows and np.array_equal(again.samples["bs2"][0], made.samples["bs2"][0])
    assert is_whole(made, api.solve_scenario(path)) and np.array_equal(
        np.load(tmp_path / "truth.npz")["pdus"], made.truth["pdus"]
    )


def test_a_user_who_missed_the_first_grant_sizes_the_block_by_the_second():
    missed, second = ROW | {"slot": 15, "mcs": 6}, ROW | {"mcs": 6, "symbols": 13}
    made = api.simulate(nr=NARROW | {"grants": [second]}, snr_db=20)
    result = api.solve(made.samples, nr=NARROW | {"grants": [missed, second | {"new_data": 0}]})
    assert is_whole(made, result)


@pytest.mark.parametrize("seed", range(2))
def test_a_table_that_begins_frames_into_a_busy_recording_finds_its_own_frame(seed):
    made = api.simulate(nr=NARROW | {"duplex": "fdd"}, frames=80, seed=seed)
    skipped = {(made.grants[0]["frame"] + later) % 1024 for later in range(2)}
    rows = [row for row in made.grants if row["frame"] not in skipped]
    whole = {packet.data: (packet.system_frame, packet.slot) for packet in made.solve().packets}
    found = api.solve(made.samples, nr=NARROW | {"grants": rows}).packets
    assert len(found) > 0.8 * sum(frame not in skipped for frame, _ in whole.values())
    assert all(packet.system_frame >= whole[packet.data][0] for packet in found)


def test_a_station_with_the_right_dmrs_and_other_data_is_left_out():
    made = cell()
    others = [row | {"rnti": row["rnti"] + 1000} for row in made.grants]
    spoilt = api.simulate(nr=NARROW | {"grants": others}, snr_db=15, seed=1).samples["bs1"]
    result = api.solve({**made.samples, "spoilt": spoilt}, nr=NARROW | {"grants": made.grants})
    # One block may reach a HARQ buffer before the station is known to be bad.
    assert score(made, result)["found"] >= len(made.truth["pdus"]) - 1 and result.summary["cell"]["saved_by_harq"]


def test_standing_grants_fill_every_slot():
    users = [{"rnti": 7, "dmrs_ports": [0], "mcs": 5}]
    made = api.simulate(nr=NARROW | {"resource_blocks": 4, "users": users, "stream": True}, frames=6)
    assert len(made.truth["pdus"]) == 6 and made.grants is None and is_whole(made, made.solve())


def test_writing_a_longer_recording_takes_no_more_memory(tmp_path):
    def peak(slots):
        made = Stage.of(Setup.of(output="nr-cell", frames=slots, stations=1)).link().streamed()
        tracemalloc.start()
        write_scenario(tmp_path, made.model, made.recordings, truth=made.stored_truth, grants=made.grants)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(80) < 1.5 * peak(20)


@pytest.mark.parametrize("size", [*range(3, 9), 258, 259, 260, 5000])
def test_a_pdus_subheaders_account_for_all_its_bytes(size):
    for seed in range(10):
        pdu, at = mac_pdu(np.random.default_rng(seed), size), 0
        while at < size and pdu[at] != 63:
            width = {4: 1, 0x44: 2, 61: 0}[pdu[at]]
            at += 1 + width + (int.from_bytes(pdu[at + 1 : at + 1 + width]) if width else 1)
        assert len(pdu) == size >= at and not any(pdu[at + 1 :])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"nr": NARROW | {"grants": [ROW]}, "frames": 20}, "frames: expected none, since the table of grants"),
        ({"nr": NARROW | {"grants": "absent.csv"}}, "absent.csv"),
        ({"nr": {"sample_rate_hz": 1e6}}, "nr.sample_rate_hz: expected 18,360,000 to"),
        ({"nr": {}, "random_phase": True}, "random_phase: expected none"),
        ({"nr": {}, "scatterers": 3}, "scatterers: expected none with a cell"),
        ({"nr": {}, "clock_ppm": 500}, "clock_ppm: expected at most 100"),
        ({"nr": {"carrier_hz": 28e9}, "fading": {"speed_m_s": 900}}, "Doppler shift"),
    ],
)
def test_what_does_not_apply_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        api.simulate(**arguments)


def test_sweeps_and_the_feeder_refuse_a_cell(tmp_path):
    path = cell().save(tmp_path)
    for work in (lambda: api.sweep(cell()), lambda: api.sweep(path), lambda: Feeder(load_scenario(path), None, print)):
        with pytest.raises(InputError, match="found a cell"):
            work()


@pytest.mark.long
def test_the_command_writes_the_example_and_wireshark_reads_its_blocks(tmp_path):
    command = "simulate", tmp_path, "--output", "nr-cell", "--nr", EXAMPLE
    assert "--scene: it does not apply to a cell" in dsisd(*command, "--scene", "point", expect=2).stderr
    dsisd(*command, "--frames", 8)
    (result := api.solve_scenario(tmp_path)).save(tmp_path / "out")
    assert sorted(packet.data.hex() for packet in result.packets) == sorted(np.load(tmp_path / "truth.npz")["pdus"])
    if shutil.which("tshark"):
        read = ["tshark", "-r", tmp_path / "out/packets.pcap", "--enable-heuristic", "mac_nr_udp"]
        sound = subprocess.run([*read, "-Y", "mac-nr.ulsch.lcid && !_ws.expert"], capture_output=True, check=True)
        assert len(sound.stdout.splitlines()) == len(result.packets)
