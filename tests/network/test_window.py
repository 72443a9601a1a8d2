"""The congestion window, on a model link in simulated time."""

import pytest

from dsisd.wire.window import LEAST_BYTES, MEMORY_SECONDS, MOST_BYTES, Window
from tests.network.model_link import Link

ITERATE = 88_000  # the bytes in a round's message, for 40 paper frames
WIDE = 10_000  # Mbit/s


def round_trips(link, seconds):
    return [round(each / link.round_trip) for each in seconds]


@pytest.mark.parametrize("round_trip", [0.02, 0.05, 0.2, 0.6])
@pytest.mark.parametrize("pause", [0, 0.1, 0.5, 3])
def test_a_round_costs_one_round_trip_however_long_the_nodes_compute(round_trip, pause):
    link = Link(WIDE, round_trip)
    trips = round_trips(link, link.rounds(link.streams(), ITERATE, 60, pause))
    assert trips[3:] == [1] * 57


@pytest.mark.parametrize("round_trip", [0.02, 0.05, 0.2])
@pytest.mark.parametrize(("size", "waits"), [(LEAST_BYTES - 100, 0), (ITERATE, 3), (2_000_000, 7)])
def test_a_new_window_opens_in_a_few_round_trips(round_trip, size, waits):
    link = Link(WIDE, round_trip)
    assert link.send(link.streams(), size) // round_trip <= waits


@pytest.mark.parametrize("when", [0.35, 0.55, 1.0, 1.3])
def test_one_stall_does_not_slow_the_opening(when):
    link = Link(WIDE, 0.2)
    link.at(when, lambda: link.stall(0.6))
    assert round_trips(link, link.rounds(link.streams(), ITERATE, 4))[2:] == [1, 1]


def test_small_messages_do_not_close_the_window_at_once():
    link = Link(WIDE, 0.2)
    ends = link.streams()
    link.rounds(ends, ITERATE, 3)
    link.rounds(ends, 2000, 20)
    assert round_trips(link, link.rounds(ends, ITERATE, 1)) == [1]


@pytest.mark.parametrize(
    ("mbits", "round_trip", "streams", "size", "longest_queue", "least_use"),
    [
        (1, 0.05, 1, 1_000_000, 0.4, 0.9),
        (1, 0.05, 3, 1_000_000, 0.4, 0.9),
        (1, 0.05, 3, ITERATE // 2, 0.8, 0.85),
        (1, 0.05, 24, ITERATE, 1.0, 0.9),
        (1, 0.05, 24, 10_000, 1.0, 0.9),
        (1, 0.2, 1, 1_000_000, 0.4, 0.7),
        (1, 0.2, 3, ITERATE, 0.6, 0.7),
        (10, 0.2, 1, 2_000_000, 0.4, 0.65),
        (0.128, 0.05, 3, ITERATE, 1.0, 0.9),
    ],
)
def test_a_slow_link_is_kept_busy_with_a_short_queue(mbits, round_trip, streams, size, longest_queue, least_use):
    link = Link(mbits, round_trip)
    seconds = sum(link.rounds(link.streams(streams), size, 20))
    assert link.longest_queue < longest_queue
    assert 20 * 2 * streams * size * 8 / seconds > least_use * mbits * 1e6


def test_a_shaper_that_lets_bursts_through_is_not_taken_for_a_fast_link():
    link = Link(1, 0.05, burst=64_000)
    link.rounds(link.streams(3), 1_000_000, 5, pause=1)
    assert link.longest_queue < 1.2


def test_the_window_follows_a_link_that_slows_down_and_recovers():
    link = Link(7, 0.05)
    ends = link.streams()
    link.send(ends, 3_000_000)
    link.mbits = 1
    link.send(ends, 400_000)
    assert link.longest_queue < 2.2
    link.longest_queue = 0
    link.send(ends, 400_000)
    assert link.longest_queue < 0.4
    link.mbits = WIDE
    assert round_trips(link, link.rounds(ends, ITERATE, 10))[-1] == 1


def test_a_link_that_was_idle_for_long_is_measured_afresh():
    link = Link(WIDE, 0.05)
    ends = link.streams()
    link.send(ends, 2_000_000)
    link.pause(MEMORY_SECONDS + 1)
    link.mbits = 1
    link.send(ends, 2_000_000)
    assert link.longest_queue < 0.4


def fill(window):
    sizes = []
    while size := window.room(2**20):
        window.send(size)
        sizes.append(size)
    return sizes


def test_what_a_frozen_peer_is_sent_is_bounded():
    window, pieces = Window(lambda: 0.0), 0
    sizes = fill(window)
    assert sum(sizes) == LEAST_BYTES
    for _ in range(20):
        window.acknowledge(pieces := pieces + len(sizes))
        sizes = fill(window)
    assert sum(sizes) == MOST_BYTES
