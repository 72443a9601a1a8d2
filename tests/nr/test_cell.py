"""A whole cell, from recordings or live streams and its grants to packets."""

import csv
import os
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import grpc
import numpy as np
import pytest
import tomli_w

from dsisd import api
from dsisd.wire.v1 import results_pb2, results_pb2_grpc
from orchestrator.results.summary import failure_of
from tests.network.support import PATIENCE, Script, run, wait_until
from tests.support import SHARED, dsisd, needs_shared

pytestmark = needs_shared
TDD, FDD = (SHARED / "uplinks" / f"nr-cell-{duplex}" for duplex in ("tdd", "fdd"))
CLIENT = Path(__file__).parents[2] / "examples/grant_client.py"
ANTENNAS, RATE = {"bs1": 2, "bs2": 1, "bs3": 2}, 11.52e6


@cache
def solved(case=TDD):
    return api.solve_scenario(case)


def is_whole(packets, case=TDD):
    with np.load(case / "truth.npz") as truth:
        sent = zip(truth["pdu_rntis"].tolist(), truth["pdus"].tolist(), strict=True)
        return Counter((each.rnti, each.data.hex()) for each in packets) == Counter(sent)


def keys_of(**changes):
    return tomllib.loads((TDD / "scenario.toml").read_text())["nr"] | {"sample_rate_hz": RATE} | changes


def rows():
    return list(csv.DictReader((TDD / "grants.csv").read_text().splitlines()))


def samples():
    pairs = {name: np.fromfile(TDD / f"{name}.sigmf-data", "<i2").astype("f4") / 2**15 for name in ANTENNAS}
    return {name: pairs[name].view("c8").reshape(-1, count).T for name, count in ANTENNAS.items()}


@pytest.mark.parametrize(("case", "radio"), [(TDD, "2"), (FDD, "1")], ids=["tdd", "fdd"])
def test_every_block_comes_once_and_wireshark_reads_it(case, radio, tmp_path):
    result, cell = solved(case), solved(case).summary["cell"]
    assert is_whole(result.packets, case) and not result.summary["warnings"] and failure_of(result.summary) is None
    assert cell["saved_by_harq"] == cell["failed"] > 0 == cell["lost_blocks"] and cell["passed"] == len(result.packets)
    result.save(tmp_path)
    last = result.packets[-1]
    assert (tmp_path / "packets.pcap").read_bytes().endswith(last.framing + last.data)
    assert api.load_result(tmp_path).to_xarray().packet_rntis.dims == ("packet",)
    if shutil.which("tshark"):
        fields = (f"-emac-nr.{key}" for key in ("radio-type", "rnti", "harqid", "sfn", "slot"))
        command = ["tshark", "-r", tmp_path / "packets.pcap", "--enable-heuristic", "mac_nr_udp", "-Tfields", *fields]
        done = subprocess.run([*command, "-Y!_ws.malformed"], capture_output=True, text=True, check=True, timeout=60)
        said = [f"{radio}\t{it.rnti:#06x}\t{it.harq_id}\t{it.system_frame}\t{it.slot}" for it in result.packets]
        assert done.stdout.splitlines() == said


def test_the_batch_and_the_graph_change_nothing_and_few_bits_lose_nothing():
    other = api.solve_scenario(TDD, batch=1, topology="ring")
    assert other.packets == solved().packets and other.summary["cell"] == solved().summary["cell"]
    assert is_whole(api.solve_scenario(TDD, bits=4).packets)


def test_a_resumed_run_combines_across_the_break_and_refuses_another_table(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    case, flags = shutil.copytree(TDD, tmp_path / "case"), {"batch": 3, "in_process": True}
    with pytest.raises(KeyboardInterrupt):  # The first three slots give 6 blocks, and leave 3 for HARQ.
        run(case, tmp_path / "out", listener=Script({6: interrupt}), **flags)
    (table := case / "grants.csv").chmod(0o644)
    table.write_text((text := table.read_text()).replace("17930", "17931"))
    with pytest.raises(api.InputError, match="--resume: expected the scenario, table of grants"):
        run(case, tmp_path / "out", resume=True, **flags)
    table.write_text(text)
    resumed = run(case, tmp_path / "out", resume=True, **flags)
    assert resumed.packets == solved().packets
    assert all(resumed.summary[key] == solved().summary[key] for key in ("cell", "stream"))


def test_idle_and_unrecorded_grants_are_counted_and_are_no_errors():
    table = rows()
    table += [table[-1] | {"rnti": 5, "first_resource_block": 7, "resource_blocks": 1, "dmrs_ports": [2]}]
    table += [table[0] | {"frame": 700, "slot": slot} for slot in range(3)]
    result = api.solve(samples(), nr=keys_of(grants=table))
    cell = result.summary["cell"]
    assert is_whole(result.packets) and result.summary["warning_codes"] == ["unrecorded_grants"]
    assert (cell["idle"], cell["unrecorded"], cell["users"]["5"]["block_error_rate"]) == (1, 3, None)


@pytest.mark.parametrize(("wrong", "code"), [({"cell_id": 3}, "no_lock"), ({"xOverhead": 12}, "blocks_fail")])
def test_a_wrong_key_fails_the_run_with_advice(wrong, code):
    summary = api.solve(samples(), nr=keys_of(grants=TDD / "grants.csv", **wrong)).summary
    assert failure_of(summary) and code in summary["warning_codes"]


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({"grants": [{"frame": 0}]}, {}, "nr.grants: row 0: expected a column named slot"),
        ({"grants": "-"}, {}, "the live source -"),
        ({}, {"keep_channels": True}, "only decoded"),
        ({}, {"soft_bits": True}, "needs slots as frames"),
    ],
)
def test_what_a_cell_cannot_do_is_refused(keys, options, words):
    with pytest.raises(api.InputError, match=words):
        api.solve(samples(), nr=keys_of(grants=rows()) | keys, **options)


def test_standing_grants_run_to_the_end_of_a_stream():
    case = SHARED / "uplink-mishaps/idle_slots"
    keys = tomllib.loads((case / "scenario.toml").read_text())["nr"]
    streams = {name: np.load(case / f"{name}.npy") for name in ("bs1", "bs2")}
    result = api.solve(streams, nr=keys | {"stream": True, "sample_rate_hz": 30e3 * keys.pop("fft"), "fft": None})
    cell = result.summary["cell"]
    assert (cell["passed"], cell["failed"], cell["unrecorded"]) == (3, 0, 0) and not result.summary["warnings"]


def test_idle_frames_are_no_errors_and_csi_reports_are_warned_of():
    idle, csi = (api.solve_scenario(SHARED / "uplink-mishaps" / name) for name in ("idle_slots", "csi_reports"))
    assert (idle.idle != idle.crc_passed).all() and failure_of(idle.summary) is None and not idle.summary["warnings"]
    assert [idle.summary[key] for key in ("block_error_rate", "idle_grants", "unreliable_frames")] == [[0], [9], []]
    assert csi.summary["warning_codes"] == ["blocks_fail"] and "UCI" in csi.summary["warnings"][0]


@pytest.mark.long
def test_a_cell_over_grpc_gives_the_same_pcap(tmp_path):
    dsisd("run", TDD, "--out", tmp_path, "--batch", 4, "--strict")
    assert api.load_result(tmp_path).packets == solved().packets


@pytest.mark.long
@pytest.mark.parametrize("source", ["grants", "grpc://:0"])
def test_a_live_run_takes_grants_from_a_pipe_or_a_client(source, tmp_path):
    for name in ("grants", *ANTENNAS):
        os.mkfifo(tmp_path / name)
    stations = [{"name": name, "stream": f"{name}?format=sc16&antennas={count}"} for name, count in ANTENNAS.items()]
    (tmp_path / "scenario.toml").write_text(
        tomli_w.dumps({"format": 1, "nr": keys_of(grants=source), "stations": stations})
    )
    lines = (TDD / "grants.csv").read_text().splitlines(keepends=True)
    (table := tmp_path / "table.csv").write_text("".join([*lines[:5], "611,13,1,99,6,0,14,6,0,1,1,0\n", *lines[5:]]))
    listener, flags = Script(), {"live": True, "publish": "127.0.0.1:0", "max_wait": 5.0}

    def address(words):
        return wait_until(lambda: [note.split()[-1] for note in listener.notes if words in note])[0]

    with ThreadPoolExecutor() as pool:
        future = pool.submit(run, tmp_path, tmp_path / "out", listener=listener, **flags)
        try:
            with grpc.insecure_channel(address("subscribe"), [("grpc.enable_http_proxy", 0)]) as channel:
                batches = results_pb2_grpc.ResultServiceStub(channel).Subscribe(results_pb2.SubscribeRequest())
                batches.initial_metadata()
                if source == "grants":
                    (tmp_path / source).write_text(table.read_text())
                else:
                    subprocess.run([sys.executable, CLIENT, address("Grants"), table], check=True, timeout=PATIENCE)
                for name in ANTENNAS:
                    (tmp_path / name).write_bytes((TDD / f"{name}.sigmf-data").read_bytes())
                result = future.result(PATIENCE)
                published = [packet for batch in batches for packet in batch.packets]
        finally:
            listener.stop = True
    assert is_whole(result.packets) and is_whole(published) and b"mac-nr" in published[0].framing
    assert result.summary["warning_codes"] == ["refused_grants"]
    assert f"{'line 6' if source == 'grants' else 'grant 5'}: first_resource_block" in result.summary["warnings"][0]
