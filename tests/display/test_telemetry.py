import json
import logging
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from dsisd.address import Address
from dsisd.errors import InputError
from dsisd.telemetry import Metrics, configure_logs, web
from tests.display.browser import fetch

ANY_PORT = Address("127.0.0.1", 0)


def test_logs_are_silent_until_configured_and_then_strict_json():
    program = f"""
import numpy as np
from dsisd.telemetry import configure_logs, log
log("unheard", {logging.ERROR})
configure_logs("first")
configure_logs("bs1")
log("unheard", {logging.DEBUG})
log("100% done", frames=np.int64(3), snr=np.array([np.nan, 1]), name="a\\nb", time=0, peers={{"b", "a"}})
log("failed", {logging.ERROR}, node="bs2", exc_info=KeyError("why"))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    first, second = map(json.loads, done.stderr.splitlines())
    assert first.pop("time").endswith("+00:00")
    fields = {"frames": 3, "snr": [None, 1], "name": "a\nb", "peers": ["a", "b"]}
    assert first == {"level": "INFO", "node": "bs1", "event": "100% done", **fields}
    assert (second["node"], second["level"], second["traceback"]) == ("bs2", "ERROR", "KeyError: 'why'")


def test_an_unknown_log_level_is_refused():
    with pytest.raises(InputError, match="found 'loud'"):
        configure_logs("bs1", "loud")


def test_each_node_serves_its_own_metrics():
    metrics, other = Metrics('"bs1"'), Metrics("bs2")
    metrics.frames.inc(5)
    other.frames.inc(7)
    metrics.link_bytes.labels(peer="<script>").inc(9)
    metrics.delay_seconds.observe(0.02)
    with closing(metrics.serve(ANY_PORT)) as server:
        text = fetch(server.port, "/metrics").body.decode()
    found = {(s.name, *s.labels.values()): s.value for f in text_string_to_metric_families(text) for s in f.samples}
    assert found["dsisd_frames_total",] == 5
    assert found["dsisd_link_bytes_total", "<script>"] == 9
    assert found["dsisd_live_frames_total", "late"] == 0
    assert found["dsisd_delay_seconds_bucket", "0.025"] == 1
    assert sys.platform != "linux" or found["process_resident_memory_bytes",] > 0


def test_a_taken_address_is_named_and_closing_frees_it():
    with closing(Metrics("bs1").serve(ANY_PORT)) as server:
        address = Address("127.0.0.1", server.port)
        with pytest.raises(InputError, match=str(address)):
            Metrics("bs2").serve(address)
    with closing(Metrics("bs2").serve(address)):
        assert b'node="bs2"' in fetch(address.port, "/metrics").body


def test_idle_clients_are_bounded_in_number_and_time(monkeypatch):
    monkeypatch.setattr(web, "MOST_CONNECTIONS", 2)
    monkeypatch.setattr(web, "CONNECTION_SECONDS", 1.0)
    with closing(Metrics("bs1").serve(ANY_PORT)) as server, ExitStack() as stack:
        start = time.monotonic()
        clients = [stack.enter_context(socket.create_connection(("127.0.0.1", server.port), 5)) for _ in range(3)]
        assert clients[2].recv(1) == b"" and time.monotonic() - start < 1
        assert [client.recv(1) for client in clients[:2]] == [b"", b""] and time.monotonic() - start >= 1
        time.sleep(0.2)
        assert fetch(server.port, "/metrics").status == 200
