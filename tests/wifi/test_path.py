"""Wi-Fi's path is straight: a station estimates each preamble once, and packets only go up to the orchestrator."""

from collections import Counter

import numpy as np
import pytest

from dsisd.waveforms.wifi import cache, preamble, receiver
from dsisd.waveforms.wifi.standard import HT_RATES, LEGACY_RATES
from dsisd.wire.codec import encode
from dsisd.wire.v1 import node_pb2
from orchestrator.network.memory import MemoryNetwork
from tests.wifi.air import SENDER, hear, in_turn, lost, packet, receive

RANDOM = np.random.default_rng(0)
SENT = in_turn(RANDOM, [packet(RANDOM, rate) for rate in 15 * (LEGACY_RATES[2], HT_RATES[1])])
SENSING = {"wifi": {"user_address": SENDER}, "keep_channels": True}


@pytest.fixture
def estimates(monkeypatch):
    """Counts the packets whose CFO, and whose HT channel, were estimated."""
    counts = Counter()

    def count(module, name, argument):
        def counted(*arguments, original=getattr(module, name)):  # noqa: B008
            counts[name] += len(arguments[argument])
            return original(*arguments)

        monkeypatch.setattr(module, name, counted)

    count(preamble, "estimate_cfo", 1)
    count(receiver, "ht_channel", 0)
    return counts


@pytest.mark.parametrize(("topology", "batch"), [("star", None), ("line", 4)])
def test_each_preamble_is_estimated_once_at_each_station(estimates, topology, batch):
    result = receive(*(hear(SENT, seed=seed) for seed in range(3)), topology=topology, batch=batch, **SENSING)
    assert len(result.frame_numbers) == result.summary["stream"]["bursts"] == len(SENT)
    assert estimates == {"estimate_cfo": 3 * len(SENT), "ht_channel": 3 * len(SENT) // 2}


def test_estimates_that_find_no_room_are_made_again_alike(estimates, monkeypatch):
    roomy = receive(hear(SENT), **SENSING)
    monkeypatch.setattr(cache, "MOST_BYTES", 10_000)
    tight = receive(hear(SENT), **SENSING)
    assert 2 * len(SENT) < estimates["estimate_cfo"] < 3 * len(SENT) and not lost(tight, SENT)
    np.testing.assert_allclose(
        tight.channels["bs1"], roomy.channels["bs1"], atol=1e-4 * abs(roomy.channels["bs1"]).max()
    )


def test_the_orchestrator_sends_no_decoded_bytes_to_the_nodes(monkeypatch):
    told, solve = [], MemoryNetwork.solve

    def overheard(network, start, pacer):
        told.append(encode(start, node_pb2.Start()).SerializeToString())
        return solve(network, start, pacer)

    monkeypatch.setattr(MemoryNetwork, "solve", overheard)
    result = receive(hear(SENT), hear(SENT, seed=1), batch=8, **SENSING)
    assert len(result.frame_numbers) == len(SENT) and len(told) > len(SENT) // 8
    assert not any(each.body[40:48] in message for each in SENT for message in told)
