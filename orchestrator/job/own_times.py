"""The frames of a run whose stations have their own packet times: step k holds ((k − 1)·STEP_S, k·STEP_S]."""

import math
from collections.abc import Iterator, Mapping

from dsisd.arrays import Array
from dsisd.diagnostics.finding import FRAMES, Finding, found_in
from dsisd.errors import InputError, require
from dsisd.recording import Description
from dsisd.tracking.maps import STEP_S

SHORT_STEPS = 12_000  # Ten minutes of frames are allowed, however few the packets are.
MOST_STEPS_A_PACKET = 10
MOST_RATE, FEW_PACKETS = 20_000, 16  # No card logs more packets a second, but a few may share a time.
SILENCE_S = 0.5  # Logs never begin and end together, so a shorter silence is not reported.


def has_own_times(held: Mapping[str, Description]) -> bool:
    """Admission lets only all stations or none have their own times."""
    return any(each.span for each in held.values())


def step_of(time: float) -> int:
    """The step that holds a time. It is compared with the same products that the stations are sent."""
    nearest = round(time / STEP_S)
    return nearest + (time > nearest * STEP_S)


def steps(held: Mapping[str, Description]) -> range:
    """The steps from the first packet at any station to the last. A span that does not suit the packets is refused."""
    for name, each in held.items():
        packets, seconds = each.shape[0], each.span[1] - each.span[0]
        expected, found = f"at most {MOST_RATE:,} packets a second", f"{packets:,} in {seconds:.3g} s"
        is_possible = packets <= MOST_RATE * seconds + FEW_PACKETS
        require(
            is_possible, f"station {name}", expected, f"{found}. Check that its times are in seconds, and not in days"
        )
    first, last = min(each.span[0] for each in held.values()), max(each.span[1] for each in held.values())
    spanned, packets = range(step_of(first), step_of(last) + 1), max(each.shape[0] for each in held.values())
    if len(spanned) > max(SHORT_STEPS, MOST_STEPS_A_PACKET * packets):
        spans = ", ".join(f"{name} from {each.span[0]:,.1f} to {each.span[1]:,.1f} s" for name, each in held.items())
        raise InputError(
            f"stations: expected several packets a second, found {packets:,} at most in {last - first:,.0f} s"
            f" ({spans}). Check that the times are in seconds, and on one clock. A card's log begins at 0"
        )
    return spanned


def packets_in_step(held: Description) -> int:
    """The mean number of a station's packets in a frame, rounded up. It is 1 where stations share frames."""
    return math.ceil(held.shape[0] / (step_of(held.span[1]) - step_of(held.span[0]) + 1)) if held.span else 1


def missing_stretches(held: Mapping[str, Description], numbers: Array, times: Array) -> Iterator[Finding]:
    """Name the stations whose recordings begin well after these frames, or end well before them."""
    for name, each in held.items():
        first, last = each.span
        sentence = f"Station {name} adds nothing in {FRAMES}: its packets run only from {first:.2f} to {last:.2f} s."
        if each.is_log:
            sentence += (
                " If its logger started late, and did not stop early, it is out of step, and all tracks are wrong."
            )
        outside = (times < first - SILENCE_S) | (times > last + SILENCE_S)
        yield from found_in(numbers[outside], "silent_station", sentence, name, "span")
