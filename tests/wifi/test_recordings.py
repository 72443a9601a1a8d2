"""From files to a pcap: real recordings, SigMF's timing, and the commands round a run."""

import json
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
from scipy.signal import resample_poly

from dsisd import api
from dsisd.errors import InputError
from dsisd.settings import Settings
from dsisd.waveforms.wifi.standard import HT_RATES, RATE
from orchestrator.scenario import write_scenario
from tests.network.support import Script, run
from tests.support import SHARED, dsisd, needs_shared
from tests.wifi.air import (
    CARRIER,
    SENDER,
    frames_in,
    hear,
    in_turn,
    lost,
    model_of,
    packet,
    recordings_of,
    samples_of,
    traffic,
)

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
SENT = traffic(0, 12)
SAMPLES = samples_of(hear(SENT))


def known_packets(case):
    with np.load(SHARED / "uplinks" / case / "truth.npz") as truth:
        return Counter(map(bytes.fromhex, truth["packets"].tolist()))


def tshark(pcap, *fields):
    command = ["tshark", "-r", pcap, "-o", "wlan.check_checksum:TRUE", "-T", "fields", *(f"-e{key}" for key in fields)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout.splitlines()
    return [line.split("\t") for line in lines]


def sigmf(folder, name, samples, captures=({"core:sample_start": 0},), rate=RATE):
    samples.astype("<c8").tofile(folder / f"{name}.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": rate}
    (folder / f"{name}.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures, "annotations": []}))
    return f'[[stations]]\nname = "{name}"\nsamples = "{name}.sigmf-meta"\n'


def scenario(folder, *stations, wifi=""):
    (folder / "scenario.toml").write_text("\n".join(["format = 1", "[wifi]", wifi, *stations]))
    return folder / "scenario.toml"


@needs_shared
@needs_tshark
def test_a_real_recording_gives_its_known_packets(tmp_path):
    api.solve_scenario(SHARED / "uplinks/wifi-recorded").save(tmp_path)
    found = frames_in((tmp_path / "packets.pcap").read_bytes())
    assert not known_packets("wifi-recorded") - Counter(found)
    assert tshark(tmp_path / "packets.pcap", "wlan.fcs.status") == [["1"]] * len(found)


@needs_shared
def test_three_stations_recover_real_packets_over_grpc_and_with_few_bits(tmp_path):
    case, sent = SHARED / "uplinks/wifi-three-stations", known_packets("wifi-three-stations")
    over_grpc = run(case, tmp_path)
    assert over_grpc.packets == api.solve_scenario(case).packets
    few_bits = api.solve_scenario(case, bits=4, topology="ring")
    for result, least in ((over_grpc, 40), (few_bits, 38)):
        found = Counter(each.data for each in result.packets)
        assert found.total() >= least and not found - sent
    traffic_bytes = few_bits.summary["backhaul_bytes"] + few_bits.summary["stream"]["matching_bytes"]
    assert traffic_bytes < sum(path.stat().st_size for path in case.glob("*.sigmf-data")) / 10


@needs_tshark
def test_wireshark_reads_each_packets_time_rate_and_level(tmp_path):
    random = np.random.default_rng(0)
    sent = in_turn(random, [packet(random), packet(random, HT_RATES[7], frames=2, short_guard=True)])
    stamped = [{"core:sample_start": 0, "core:datetime": "2026-01-31T12:00:00.5Z", "core:frequency": CARRIER}]
    path = scenario(tmp_path, sigmf(tmp_path, "a", samples_of(hear(sent, 35)), stamped), wifi="full_scale_dbm = -20")
    api.solve_scenario(path).save(tmp_path / "out")
    fields = [
        "frame.time_epoch",
        "wlan_radio.data_rate",
        "wlan_radio.signal_dbm",
        "wlan_radio.channel",
        "wlan.fcs.status",
    ]
    rows = tshark(tmp_path / "out/packets.pcap", *fields, "wlan.ta", "_ws.expert")
    expected = [[1769860800.5 + each.time_s, each.form.mbit_s, -46, 6, 1] for each in (*sent, sent[1])]
    assert (abs(np.array([row[:5] for row in rows], float) - expected) < [2e-6, 0.1, 1.1, 0.1, 0.1]).all()
    assert [row[5:] for row in rows] == [[SENDER, ""]] * 3


def test_a_triggered_recording_and_one_at_another_rate_are_matched(tmp_path):
    edges = [(round(each.time_s * RATE) - 100, round(each.time_s * RATE) + each.form.duration + 50) for each in SENT]
    starts = np.cumsum([0, *(stop - start for start, stop in edges)]).tolist()
    captures = [{"core:sample_start": starts[n], "core:global_index": 10**12 + edges[n][0]} for n in range(len(SENT))]
    triggered = sigmf(tmp_path, "a", np.concatenate([SAMPLES[start:stop] for start, stop in edges]), captures)
    usrp = sigmf(tmp_path, "b", resample_poly(samples_of(hear(SENT, seed=1, ppm=20)), 5, 4), rate=25e6)
    result = api.solve_scenario(scenario(tmp_path, triggered, usrp))
    assert lost(result, SENT) == 0 and result.packet_heard.all() and not result.summary["warnings"]
    np.testing.assert_allclose(np.diff(result.packet_times_s), np.diff([each.time_s for each in SENT]), atol=2e-7)
    contradicted = api.solve_scenario(scenario(tmp_path, usrp, wifi="sample_rate_hz = 20e6"))
    assert lost(contradicted, SENT) == 0 and contradicted.summary["warning_codes"] == ["sigmf_rate"]


@pytest.mark.parametrize(
    ("wifi", "options", "words"),
    [
        ("carrier_hz = 2.412e9", {}, "core:frequency"),
        ("sample_rate_hz = 10e6", {}, "wifi.sample_rate_hz"),
        ('only_senders = ["nobody"]', {}, "wifi.only_senders"),
        ('[signal]\nmodulation = "qpsk"', {}, "signal.modulation"),
        ("", {"method": "dsisd"}, 'method="dsisd" cannot serve'),
        ("", {"keep_channels": True}, "wifi.user_address"),
        ("", {"rounds": 5}, "rounds="),
    ],
)
def test_what_cannot_be_served_is_refused_by_name(tmp_path, wifi, options, words):
    station = sigmf(tmp_path, "a", SAMPLES, [{"core:sample_start": 0, "core:frequency": CARRIER}])
    with pytest.raises(InputError, match=words):
        api.solve_scenario(scenario(tmp_path, station, wifi=wifi), **options)


@pytest.mark.parametrize(("key", "count"), [("", 1), ('only_senders = "all"', 2), ('only_senders = ["all"]', 2)])
def test_a_run_that_senses_keeps_only_its_users_packets_unless_it_asks_for_all(tmp_path, key, count):
    random, senders = np.random.default_rng(0), (SENDER, "02:00:00:00:00:07")
    air = hear(in_turn(random, [packet(random, sender=sender) for sender in senders * 3]))
    path = scenario(tmp_path, sigmf(tmp_path, "a", samples_of(air)), wifi=f'user_address = "{SENDER}"\n{key}')
    result = api.solve_scenario(path)
    assert [each.sender for each in result.packets] == list(senders[:count] * 3) and result.summary["frames"] == 3
    assert list(result.summary["stream"]["senders"]) == list(senders[:count])


def test_a_run_on_files_that_decodes_nothing_exits_with_4_and_writes_its_result(tmp_path):
    path = scenario(tmp_path, sigmf(tmp_path, "a", SAMPLES.conj()))
    assert "nothing was decoded" in dsisd("run", path, "--out", tmp_path / "out", "--in-process", expect=4).stderr
    assert api.load_result(tmp_path / "out").packets == []


def test_a_wifi_scenario_is_not_simulated_as_frames_of_symbols(tmp_path):
    dsisd("simulate", tmp_path, "--output", "wifi", "--scene", "point", "--frames", 1)
    assert len(api.simulate(tmp_path, snr_db=30, frames=2).solve().packets) == 2
    assert api.simulate(tmp_path, estimates=True, frames=1).samples["bs1"].shape[:2] == (1, 52)


def test_an_interrupted_run_resumes_with_no_packet_lost_or_repeated(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    airs = [hear(SENT, 15, seed=n, ppm=20 * n, early_s=n / 500) for n in range(2)]
    path = write_scenario(tmp_path, model_of(2, user_address=SENDER), recordings_of(airs))
    flags = {"settings": Settings(keep_channels=True), "batch": 4, "in_process": True}
    with pytest.raises(KeyboardInterrupt):
        run(path, tmp_path / "out", listener=Script({8: interrupt}), **flags)
    resumed, whole = run(path, tmp_path / "out", resume=True, **flags), run(path, tmp_path / "whole", **flags)
    assert resumed.packets == whole.packets and lost(resumed, SENT) == 0
    assert resumed.summary["stream"]["stations"] == whole.summary["stream"]["stations"]
    # On some CPUs, the last bit of a product depends on its place in the batch.
    np.testing.assert_allclose(resumed.channels["bs2"], whole.channels["bs2"], rtol=2e-6)
    assert resumed.to_xarray().packet_heard.dims == ("packet", "station")


@pytest.mark.long
def test_the_commands_take_a_wifi_scenario_and_its_result(tmp_path):
    path, out = scenario(tmp_path, sigmf(tmp_path, "a", SAMPLES)), tmp_path / "out"
    assert "decodes Wi-Fi packets" in dsisd("check", path).stdout
    command = dsisd("run", path, "--out", out, "--in-process", "--pcap", "-", "--strict", errors="replace")
    assert "weighted" in command.stderr and "warning" not in command.stderr
    assert len((out / "packets.csv").read_text().splitlines()) == 1 + len(SENT)
    dsisd("export", out, "--out", tmp_path / "result.mat")
