"""The node programs, on networks that drop, repeat, delay and reorder their messages."""

import itertools
import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from dsisd.diagnostics.cures import SIMULATED
from dsisd.phy.codec import Signal
from dsisd.protocol.control import Start
from dsisd.protocol.mailbox import MOST_WAITING, Mailbox, RepeatedMessage, StaleMessage, TooEarly
from dsisd.protocol.messages import Channels, Envelope, SoftSymbols, StationChannel
from dsisd.protocol.program import ProtocolError, Report
from dsisd.protocol.runner import MOST_REPORTS, Runner
from dsisd.protocol.validation import Shapes, check_plan
from dsisd.settings import Settings
from dsisd.wire.codec import encode, link_size
from dsisd.wire.v1 import node_pb2
from orchestrator.job.admission import describe_all
from orchestrator.job.batching import ActiveNodes
from orchestrator.job.job import Job
from orchestrator.network.memory import MemoryNetwork
from orchestrator.running.curing import Curing
from orchestrator.running.driver import Driver
from orchestrator.running.recorded import RecordedSchedule
from tests.network.support import small
from tests.scoring import relative_errors

MADE = small(frames=4)
NOTHING = SoftSymbols(np.zeros(1))
every_method_and_graph = pytest.mark.parametrize(
    ("settings", "topology"),
    [
        (settings, topology)
        for settings in (Settings(rounds=24, tolerance=1e-2), Settings("weighted", bits=6))
        for topology in ("star", "ring", "line")
    ],
    ids=lambda value: getattr(value, "method", value),
)


def solve(network, settings, topology, made=MADE):
    job = Job.of(made.model, settings, topology, batch=2)
    active = ActiveNodes(job.graph, describe_all(job, made.recordings))
    schedule, chunks = RecordedSchedule(job, lambda: active), []
    for assignment, chunk in Driver(job, network, Curing(made.model, SIMULATED)).batches(schedule):
        chunks.append(chunk.arrays)
        schedule.commit(assignment)
    return chunks


def assert_undisturbed(network, settings, topology):
    np.testing.assert_equal(
        solve(network, settings, topology), solve(MemoryNetwork(MADE.model, MADE.recordings), settings, topology)
    )


class Shuffling(MemoryNetwork):
    """Holds every message until no node can go on, and then lets one through at random."""

    def __init__(self, seed, made=MADE):
        super().__init__(made.model, made.recordings)
        self._held, self._random = [], random.Random(seed)

    def deliver(self, *message):
        self._held.append(message)

    def stalled(self, runners):
        super().deliver(*self._held.pop(self._random.randrange(len(self._held))))


class Repeating(MemoryNetwork):
    """After each message, sends every earlier one again with another body."""

    def __init__(self):
        super().__init__(MADE.model, MADE.recordings)
        self._sent, self.refusals = [], set()

    def deliver(self, *message):
        super().deliver(*message)
        self._sent.append(message)
        for sender, receiver, envelope in self._sent:
            with pytest.raises(ProtocolError) as refusal:
                super().deliver(sender, receiver, replace(envelope, body=NOTHING))
            self.refusals.add(refusal.type)


class Tampering(MemoryNetwork):
    """Puts `change(envelope)` in place of bs1's second message, or drops it if that is None."""

    def __init__(self, change):
        super().__init__(MADE.model, MADE.recordings)
        self._change = change

    def deliver(self, sender, receiver, envelope):
        if (sender, envelope.step) != ("bs1", 1) or (envelope := self._change(envelope)):
            super().deliver(sender, receiver, envelope)


@every_method_and_graph
def test_delayed_and_reordered_messages_change_nothing(settings, topology):
    for seed in range(3):
        assert_undisturbed(Shuffling(seed), settings, topology)


@every_method_and_graph
def test_repeated_and_stale_messages_are_refused_and_change_nothing(settings, topology):
    assert_undisturbed(network := Repeating(), settings, topology)
    assert network.refusals == {RepeatedMessage, StaleMessage}


@every_method_and_graph
def test_a_dropped_message_stops_the_batch_and_is_never_made_up_for(settings, topology):
    with pytest.raises(ProtocolError, match=r"no node can go on: .*waits for bs1"):
        solve(Tampering(lambda envelope: None), settings, topology)


@every_method_and_graph
def test_a_message_of_another_kind_is_refused(settings, topology):
    with pytest.raises(ProtocolError, match="from bs1, found SoftSymbols"):
        solve(Tampering(lambda envelope: replace(envelope, body=NOTHING)), settings, topology)


def test_a_station_cannot_send_another_stations_estimate():
    class Borrowing(MemoryNetwork):
        def deliver(self, sender, receiver, envelope):
            if sender == "bs1":
                entries = tuple(replace(entry, station="bs2") for entry in envelope.body.entries)
                envelope = replace(envelope, body=replace(envelope.body, entries=entries))
            super().deliver(sender, receiver, envelope)

    with pytest.raises(ProtocolError, match="two entries name the same station"):
        solve(Borrowing(MADE.model, MADE.recordings), Settings("weighted"), "star")


def test_a_mailbox_holds_a_bounded_number_of_early_messages():
    mailbox = Mailbox(["peer"])
    mailbox.put("peer", Envelope(1, MOST_WAITING - 1, NOTHING))
    for batch, step in ((0, MOST_WAITING), (1, MOST_WAITING), (2, 0)):
        with pytest.raises(TooEarly):
            mailbox.put("peer", Envelope(batch, step, NOTHING))


def test_a_grant_must_have_a_truth_value_for_each_running_frame():
    runner = Runner((Report(1, np.array([1, 0, 1]), checkpoint=True) for _ in range(2)), Mailbox([]))
    runner.step(runner.take())
    for wrong in (np.ones(3, bool), np.ones(2, np.uint8)):
        with pytest.raises(ProtocolError, match="one truth value for each of 2 frames"):
            runner.grant(wrong)
    runner.grant(np.ones(2, bool))
    assert runner.ready


def test_a_node_with_no_neighbours_pauses_between_rounds():
    runner = Runner((Report(number, np.ones(1)) for number in range(10**9)), Mailbox([]))
    for first in (0, MOST_REPORTS):
        assert runner.ready
        assert [report.round for report in runner.step(runner.take()).reports] == [*range(first, first + MOST_REPORTS)]


@pytest.mark.parametrize(
    "changes",
    [
        {"output": "time", "calibration": True},
        {"output": "time", "geometry": False},
        {"output": "channels", "subcarriers": 3, "echo_db": -10, "calibration": True},
        {"geometry": False, "subcarriers": 2, "modulation": "16qam", "antennas": (1, 5, 8)},
    ],
    ids=["bursts", "bursts only decoded", "channels", "only decoded"],
)
def test_every_honest_plan_and_message_passes_the_checks(changes):
    class Checking(MemoryNetwork):
        def solve(self, start: Start, pacer):
            self._shapes = {name: Shapes(plan, start) for name, plan in self._plans.items()}
            for plan in self._plans.values():
                check_plan(plan)
            return super().solve(start, pacer)

        def deliver(self, sender, receiver, envelope):
            self._shapes[receiver].check(sender, envelope.body)
            super().deliver(sender, receiver, envelope)

    made = small(frames=2, **changes)
    for settings in (Settings("dsisd", 3), Settings("weighted"), Settings("weighted", bits=4), Settings("central")):
        for topology in ["star"] if settings.method == "central" else ["star", "line"]:
            (chunk,) = solve(Checking(made.model, made.recordings), settings, topology, made)
            assert chunk["served"].all()


def test_a_messages_remembered_size_is_its_own():
    for step, frames, name in itertools.product((0, 1, 127, 128), (0, 3, 40), ("", "bs1", "ßs1")):
        envelope = Envelope(2, step, Channels((StationChannel(name, Signal(np.ones((frames, 4), "c8"))),)))
        request = node_pb2.LinkRequest()
        encode(envelope, request.envelope)
        assert link_size(envelope) == link_size(envelope) == request.ByteSize()


@pytest.mark.parametrize("seed", range(24))
def test_stale_rounds_finish_on_any_graph_in_any_order_and_keep_their_bound(seed):
    rng, made = random.Random(seed), small(frames=2, stations=5)
    graph = nx.connected_watts_strogatz_graph(5, rng.choice([2, 4]), 0.4, seed=seed)
    topology = "star" if seed % 3 == 0 else [(f"bs{first + 1}", f"bs{second + 1}") for first, second in graph.edges]
    stale, tolerance = rng.choice([1, 2, 4]), rng.choice([None, 1e-2])
    settings = Settings(stale=stale, rounds=rng.randrange(40, 70), tolerance=tolerance, bits=rng.choice([None, 5]))
    (arrays,) = solve(Shuffling(seed, made), settings, topology, made)
    (in_step,) = solve(MemoryNetwork(made.model, made.recordings), Settings(tolerance=1e-4), "star", made)
    assert 0 < arrays["most_staleness"].max() <= stale
    np.testing.assert_array_equal(arrays["symbols"], in_step["symbols"])
    assert relative_errors(arrays["reflectivity"], in_step["reflectivity"]).max() < 0.3


def test_an_iterate_of_the_wrong_shape_or_round_is_refused():
    def changing(**changes):
        return Tampering(lambda envelope: replace(envelope, body=replace(envelope.body, **changes)))

    with pytest.raises(ProtocolError, match=r"Iterate from bs1: expected the shape \(2, \d+\), found \(2, 1\)"):
        solve(changing(image=Signal(np.zeros((2, 1), complex))), Settings(), "star")
    with pytest.raises(ProtocolError, match="Iterate from bs1: expected a round up to 10, found 11"):
        solve(changing(round=11), Settings(), "ring")
