"""What the formats share: finding a log's whole records, and choosing the packets of one sender and kind.

csiread trusts every length that it reads, so it is given only records that were checked here.
"""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, Note

TONE_SPACING_HZ = 312.5e3
# The lowest and highest tones in use at each bandwidth in MHz, in the HT and VHT formats.
_USED_TONES = {20: (1, 28), 40: (2, 58), 80: (2, 122)}


@dataclass(frozen=True, eq=False)
class Packets:
    channels: Array  # complex64 (packets, tones, antennas, user antennas)
    microseconds: Array  # (packets,) int64, as the log has them
    clock_bits: int | None  # the width of a clock that wraps
    tone_offsets: Array  # (tones,) Hz
    carrier_hz: float | None
    notes: tuple[Note, ...]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def used_tones(bandwidth_mhz: int) -> Array:
    """The indices of the tones that are neither null nor guard tones."""
    lowest, highest = _USED_TONES[bandwidth_mhz]
    return np.r_[-highest : 1 - lowest, lowest : highest + 1]


def channel_hz(number: int) -> float | None:
    """The centre of a numbered channel in the 2.4 or 5 GHz band."""
    if 1 <= number <= 14:
        return 2484e6 if number == 14 else 2407e6 + 5e6 * number
    return 5000e6 + 5e6 * number if 32 <= number <= 177 else None


def sender_of(frame: bytes) -> bytes:
    """The transmitter's address in a MAC frame. An acknowledgement is too short to have one."""
    return frame[10:16] if len(frame) >= 16 else b""


def no_packets(what: str, data: bytes) -> InputError:
    found = f"no whole packet with CSI in {counted(len(data), 'byte')} that start with {data[:12]!r}"
    return InputError(f"expected {what}, found {found}")


def whole_records(
    data: bytes, size_at: Callable[[bytes, int], int], header_bytes: int, marker: re.Pattern[bytes], start: int = 0
) -> tuple[list[tuple[int, int]], tuple[Note, ...]]:
    """The start and stop of each whole record, and notes on the other bytes.

    `size_at(data, at)` is the size of a record whose header is valid, and otherwise 0. It may read `header_bytes`.
    After damage, the search resumes where `marker` matches. The formats have no checksum, so a record that no valid
    header follows is left out too: the damage may begin inside it.
    """
    spans: list[tuple[int, int]] = []
    at, end, last_header = start, len(data), len(data) - header_bytes
    lost = places = 0
    while at <= last_header:
        size = size_at(data, at)
        if size and at + size <= end:
            spans.append((at, at + size))
            at += size
            continue
        follows_record = bool(spans) and spans[-1][1] == at
        search_from = spans[-1][0] if follows_record and not size else at
        starts = (match.start() for match in marker.finditer(data, search_from + 1))
        resume = next((each for each in starts if each <= last_header and size_at(data, each)), end)
        if size and resume == end:
            break
        if search_from != at:
            spans.pop()
        lost += resume - search_from
        places += follows_record or not places
        at = resume
    notes = []
    if lost:
        worth = (
            f", or about {counted(max(1, round(lost * len(spans) / (at - start - lost))), 'record')}," if spans else ""
        )
        notes.append(
            Note("log_damaged", f"left out {counted(lost, 'damaged byte')}{worth} in {counted(places, 'place')}.")
        )
    if at < end:
        notes.append(Note("log_cut", f"left out the last record, which is cut off after {counted(end - at, 'byte')}."))
    return spans, tuple(notes)


def commonest(
    senders: Sequence[bytes], kinds: Sequence[Hashable], without_csi: int = 0
) -> tuple[list[int], tuple[Note, ...]]:
    """The indices of the commonest sender's packets of its commonest kind. An unknown sender's address is empty."""
    [(sender, sent)] = Counter(senders).most_common(1)
    own = [index for index, each in enumerate(senders) if each == sender]
    [(kind, _)] = Counter(kinds[index] for index in own).most_common(1)
    kept = [index for index in own if kinds[index] == kind]
    others = {
        "from other or unknown senders": len(senders) - sent,
        "with another channel, bandwidth, format, or set of antennas or streams": sent - len(kept),
        "without CSI that can be read": without_csi,
    }
    left_out = ", and ".join(f"{count:,} {why}" for why, count in others.items() if count)
    whose = f" from {sender.hex(':')}" if sender else ""
    sentence = f"kept {counted(len(kept), 'packet')}{whose}, and left out {left_out}."
    return kept, (Note("log_mixed", sentence),) if left_out else ()
