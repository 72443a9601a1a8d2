"""Live streams into real stations, and packets out of a run while it goes on."""

import os
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import grpc
import numpy as np
import pytest
import zmq

from basestation.live_stream import LiveStream
from basestation.stream_reader import StreamReader
from dsisd.files.source import Source
from dsisd.wire.tls import Identity, Tls
from dsisd.wire.v1 import results_pb2, results_pb2_grpc
from orchestrator.results.chunk import Chunk
from orchestrator.running import outbox
from orchestrator.running.publisher import Publisher
from orchestrator.tools.certs import make_certificates
from tests.cluster import Cluster
from tests.network.support import PATIENCE, Script, run, wait_until
from tests.wifi.air import frames_in, hear, lost, model_of, receive, samples_of, traffic

EXAMPLE = Path(__file__).parents[2] / "examples/subscriber.py"
SENT = traffic(0, 40)
SAMPLES = [samples_of(hear(SENT, 15, 2, seed, ppm=20 * seed, early_s=seed / 500)) for seed in range(2)]


@contextmanager
def running(scenario, out, **flags):
    """Gives the run's listener, and its future."""
    with ThreadPoolExecutor() as pool:
        future = pool.submit(run, scenario, out, listener=(listener := Script()), live=True, **flags)
        try:
            yield listener, future
        finally:
            listener.stop = True


@contextmanager
def gnu_radio():
    """A ZeroMQ PUSH sink with "Pass Tags" on. Gives its address, and a function that sends samples from a place."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.sndtimeo, socket.linger = 1000 * PATIENCE, 0

        def send(samples, place):
            tag = struct.pack("<Q", place) + b"\x02\x00\x07rx_rate\x04" + struct.pack(">d", 20e6) + b"\x01"
            socket.send(struct.pack("<HBQQ", 0x5FF0, 1, place, 1) + tag + samples.tobytes())

        yield f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}", send


def test_a_pipe_and_zeromq_go_to_a_pcap_pipe_and_a_subscriber(tmp_path):
    os.mkfifo(pipe := tmp_path / "radio")
    with gnu_radio() as (address, send), Cluster(tmp_path) as cluster, ThreadPoolExecutor() as pool:
        streams = {"bs1": f"{pipe}?format=sc16&antennas=2", "bs2": f"{address}?antennas=2&socket=pull"}
        cluster.start({name: ["--stream", stream] for name, stream in streams.items()} | {"fusion": []})
        flags = {"pcap": tmp_path / "wireshark", "publish": "127.0.0.1:0", "max_wait": 2.0}
        with running(cluster.scenario(model_of(2)), tmp_path / "out", **flags) as (listener, future):
            wait_until(lambda: flags["pcap"].exists() or (future.done() and future.result()))
            pcap = pool.submit(flags["pcap"].read_bytes)
            command = [sys.executable, EXAMPLE, listener.notes[0].split()[-1]]
            client = cluster.processes["client"] = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
            assert client.stdout.readline() == "Subscribed.\n"
            for place in range(0, len(SAMPLES[1]), 5000):
                if place != 100_000:  # a message is lost, and the next one's place shows it
                    send(SAMPLES[1][place : place + 5000], place)
            pipe.write_bytes(np.rint(SAMPLES[0].view(np.float32) * 2**15).astype("<i2").tobytes())
            wait_until(lambda: listener.frames == len(SENT) or (future.done() and future.result()))
        lines = client.stdout.readlines()
        assert client.wait(PATIENCE) == 0
    result = future.result()
    assert lost(result, SENT) == 0 and not result.summary["warnings"] and result.packet_heard.sum() >= 2 * len(SENT) - 3
    assert frames_in(pcap.result()) == [each.body for each in SENT] and not flags["pcap"].exists()
    assert len(lines) == len(SENT) and "100 bytes from 02:00:00:00:00:01, at ['bs1', 'bs2']" in lines[-1]


@pytest.mark.long
def test_a_live_run_goes_on_without_a_station_and_matches_it_again(tmp_path):
    parts = [traffic(seed, 30) for seed in range(3)]
    with gnu_radio() as first, gnu_radio() as second, Cluster(tmp_path) as cluster:
        radios = {"bs1": first, "bs2": second}
        cluster.start({name: ["--stream", f"{at}?socket=pull"] for name, (at, _) in radios.items()} | {"fusion": []})
        with running(cluster.scenario(model_of(2)), tmp_path / "out", max_wait=1.0) as (listener, future):
            for number, (part, names) in enumerate(zip(parts, (radios, ["bs1"], radios), strict=True)):
                if number == 1:
                    cluster.processes["bs2"].kill()
                if number == 2:
                    cluster.restart("bs2")
                    wait_until(lambda: any("is back" in note for note in listener.notes))
                for seed, name in enumerate(names):
                    radios[name][1](samples_of(hear(part, 15, seed=seed, seconds=0.02)), 400_000 * number)
                wait_until(lambda n=number: listener.frames == 30 * (n + 1) or (future.done() and future.result()))
    result = future.result()
    assert lost(result, [each for part in parts for each in part]) == 0
    assert result.packet_heard.sum(axis=1).tolist() == [2] * 30 + [1] * 30 + [2] * 30


def test_a_station_that_is_not_read_sheds_what_it_has_no_room_for_and_counts_it():
    air, piece = LiveStream(1, capacity=2**20), np.ones((4096, 1), np.complex64)
    air.run = "a run"
    kept = [air.push(piece) for _ in range(100)]
    assert 20 < sum(kept) < 32 and air.extent().shed == 4096 * kept.count(False)
    air.release(air.extent().end)
    assert air.push(piece) and air.runs(0, 10**9).tolist() == [[0, 4096 * sum(kept)], [409_600, 413_696]]


def test_a_slow_subscriber_stalls_nothing_and_only_its_role_is_served(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_BYTES", 10**5)
    make_certificates(tmp_path, ["bs1"])
    publisher, arrays = Publisher("127.0.0.1:0", ["bs1"], tmp_path), receive(hear(traffic(0, 5, length=4000))).arrays

    def subscribe(role):
        tls = Tls.load(tmp_path, Identity(role, role))
        options = [("grpc.enable_http_proxy", 0), *tls.channel_options(Identity("orchestrator", "orchestrator"))]
        channel = grpc.secure_channel(str(publisher.address), tls.channel_credentials(), options)
        stub = results_pb2_grpc.ResultServiceStub(channel)
        return stub.Subscribe(results_pb2.SubscribeRequest(), timeout=PATIENCE)

    try:
        assert subscribe("feeder").code() == grpc.StatusCode.PERMISSION_DENIED
        (slow := subscribe("subscriber")).initial_metadata()
        chunk = Chunk(arrays, [], None)
        for _ in range(2000):
            publisher.show_batch(chunk)
        count = 0
        for batch in slow:
            if (count := count + len(batch.packets)) + batch.missed == 10_000:
                break
        assert batch.missed > 5000 and count + batch.missed == 10_000
    finally:
        publisher.close()


def test_a_batch_past_4_mib_reaches_a_client_with_grpcs_default_limit():
    arrays = receive(hear(traffic(0, 5, length=4000))).arrays
    many = {key: np.concatenate([arrays[key]] * 300) for key in arrays if key.startswith("packet_")}
    with (
        closing(Publisher("127.0.0.1:0", ["bs1"], None)) as publisher,
        grpc.insecure_channel(str(publisher.address), [("grpc.enable_http_proxy", 0)]) as channel,
    ):
        batches = results_pb2_grpc.ResultServiceStub(channel).Subscribe(results_pb2.SubscribeRequest(), PATIENCE)
        batches.initial_metadata()
        publisher.show_batch(Chunk(arrays | many, [], None))
        packets = []
        while len(packets) < 1500:
            packets += next(batches).packets
    assert b"".join(each.data for each in packets) == many["packet_bytes"].tobytes()


@pytest.mark.parametrize(
    ("item_bytes", "antennas", "items"),
    [(2, 1, 1001), (4, 1, 500), (2, 2, 1003), (4, 2, 333), (400, 1, 5)],
    ids=["Complex To IShort", "its vector output", "interleaved shorts", "interleaved samples", "long vectors"],
)
def test_zeromq_offsets_count_items_of_any_size(item_bytes, antennas, items):
    parts = np.random.default_rng(0).integers(1, 2**15, 12_000).astype("<i2")
    data, size, step = parts.tobytes(), 4 * antennas, item_bytes * items
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.sndtimeo, socket.linger = 1000 * PATIENCE, 0
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        air = StreamReader(Source.parse(f"{address}?format=sc16&antennas={antennas}&socket=pull")).live_stream
        for start in range(0, len(data), step):
            if start != 3 * step:  # one message is lost
                socket.send(struct.pack("<HBQQ", 0x5FF0, 1, start // item_bytes, 0) + data[start : start + step])
        wait_until(lambda: air.extent().end >= len(data) // size)
    expected = (parts / 2**15).astype(np.float32).view(np.complex64).reshape(-1, antennas)
    expected[3 * step // size : -(-4 * step // size)] = 0
    np.testing.assert_array_equal(air.read(0, air.extent().end), expected)
