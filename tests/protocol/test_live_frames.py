"""A station's buffer, and the orchestrator's matching of frames across stations."""

import numpy as np
import pytest

from basestation import backlog
from basestation.backlog import LiveFrames
from dsisd.errors import InputError
from dsisd.protocol.control import ADVERTISED
from orchestrator.running.live import FAR_AHEAD, Latest, match_frames

FRAME = np.ones((1, 2, 3), np.complex64)
OLD, NEW, OVERDUE = 1.0, 3.0, 2.0


def push(live, *numbers):
    return [live.push(number, "samples", number * FRAME) for number in numbers]


def counts(live):
    told = live.advertise()
    return told.numbers.tolist(), told.late, told.repeated, told.dropped


def match(first=0, most=100, since=NEW, average=1, busy=False, **held):
    found = match_frames({name: dict.fromkeys(held[name], since) for name in held}, first, OVERDUE, most, average, busy)
    return found.frames, "".join(sorted(found.holders))


def test_each_frame_that_is_not_solved_is_counted_once():
    live = LiveFrames(3)
    live.attach("run", 0)
    assert push(live, 3, 1, 1, 2, 4) == ["accepted", "accepted", "repeated", "accepted", "dropped"]
    assert counts(live) == ([1, 2, 3], 0, 1, 1)
    assert live.read(np.array([1, 3]))[1][:, 0, 0, 0].tolist() == [1, 3]
    live.release(4)  # frame 2 was passed over
    assert push(live, 0, 3, 5) == ["late", "repeated", "accepted"]
    assert counts(live) == ([5], 2, 1, 0) and live.next_number == 6
    with pytest.raises(LookupError, match="frame 3"):
        live.read(np.array([3]))


def test_with_no_run_the_oldest_frames_make_room():
    live = LiveFrames(2)
    assert push(live, 0, 1, 2) == ["accepted"] * 3
    assert counts(live) == ([1, 2], 0, 0, 1)


def test_the_buffer_is_bounded_in_bytes_too(monkeypatch):
    monkeypatch.setattr(backlog, "MOST_BYTES", 2 * FRAME.nbytes)
    push(live := LiveFrames(100), *range(10))
    assert len(live) == live.advertise().capacity == 2


def test_a_new_run_may_count_from_the_start_and_have_other_frames():
    live = LiveFrames(4)
    live.attach("one", 0)
    push(live, 0, 1)
    with pytest.raises(InputError, match="like those before"):
        live.push(2, "samples", FRAME[..., :2])
    live.release(2)
    live.detach()
    assert live.push(0, "samples", FRAME[..., :2]) == "accepted"
    live.attach("two", 2)
    assert live.push(1, "samples", FRAME[..., :2]) == "late"


def test_whole_frames_are_taken_at_once_and_others_when_overdue():
    assert match(a=[0, 1, 2], b=[0, 1]) == ([0, 1], "ab")
    assert match(a=[0, 1, 2], b=[0, 1, 2], most=2) == ([0, 1], "ab")
    assert match(first=2, a=[0, 1, 2], b=[0, 1])[0] == []
    assert match(first=2, a=[2, 3, 4], b=[4], since=OLD) == ([2, 3], "a")
    assert match(a=[1], b=[1])[0] == [] and match(a=[1], b=[1], since=OLD) == ([1], "ab")


def test_a_group_to_average_is_not_split():
    assert match(a=range(7), b=range(7), average=3, most=99)[0] == [0, 1, 2, 3, 4, 5]


def test_one_misnumbered_radio_does_not_make_the_others_late():
    held = {"a": [2 * FAR_AHEAD], "b": [], "c": []}
    assert match(**held, since=OLD, busy=True)[0] == []
    assert match(**held, since=OLD)[1] == "a"


def test_a_minority_that_leads_is_held_back_while_the_others_send_and_after_they_stop():
    def ready(waiting, others):
        latest = {"a": Latest(max(waiting), OLD), "b": others, "c": others}
        found = match_frames({"a": dict.fromkeys(waiting, OLD), "b": {}, "c": {}}, 40, OVERDUE, 9, latest=latest)
        return found.frames, found.ahead

    assert ready([40, 41], Latest(39, NEW)) == ([], {})
    assert ready([1000, 1001], Latest(39, OLD)) == ([], {"a": 960})
    assert ready([40, 41], Latest(39, OLD)) == ([40, 41], {})
    assert ready([1000], Latest(39, OLD - 60)) == ([1000], {})


def test_a_station_is_not_left_out_because_its_list_was_cut_short():
    stale, fresh = range(ADVERTISED), range(ADVERTISED, 2 * ADVERTISED)
    assert match(first=ADVERTISED, a=stale, b=fresh, since=OLD)[0] == []


def test_frames_that_were_shed_are_not_waited_for_while_the_buffers_fill():
    arrivals = {"a": dict.fromkeys([5, 6, 9, 10], NEW), "b": dict.fromkeys([5, 6, 9], NEW)}
    assert match_frames(arrivals, 0, OVERDUE, 100).frames == []
    assert match_frames(arrivals, 0, OVERDUE, 100, crowded=True).frames == [5, 6, 9]
    uneven = {name: dict.fromkeys(range(first, first + 4), NEW) for name, first in (("a", 20), ("b", 21), ("c", 21))}
    found = [match_frames(uneven, first, OVERDUE, 100, crowded=True) for first in (16, 21)]
    assert [(each.frames, len(each.holders)) for each in found] == [([20], 1), ([21, 22, 23], 3)]
