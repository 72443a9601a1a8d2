"""Channel state information (CSI) from the logs of wireless cards. Each format has a module, with a function `read`."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.errors import InputError, Note, require
from dsisd.files.card_logs.clock import packet_times
from dsisd.files.card_logs.records import Packets, counted
from dsisd.files.formats import require_file
from dsisd.files.stored import reading

CARD_FORMATS = ("intel5300", "atheros", "nexmon", "esp32", "picoscenes")
_LARGEST_BYTES = 2**31


@dataclass(frozen=True, eq=False)
class CardLog:
    channels: Array  # complex64 (packets, tones, antennas, user antennas); a path of delay τ is exp(−j2πfτ)
    times: Array  # (packets,) rising seconds, from 0 at the first packet
    tone_offsets: Array  # (tones,) rising Hz from the carrier
    carrier_hz: float | None  # where the log says it
    notes: tuple[Note, ...]  # what was left out, with counts


def read_card_log(path: Path, format: str) -> CardLog:
    """Read the commonest kind of packet from the commonest sender. Errors and notes do not name the file."""
    require(format in CARD_FORMATS, "format", f"one of {', '.join(CARD_FORMATS)}", repr(format))
    try:
        import_module("csiread")
    except ImportError:
        raise InputError("a card's log needs csiread, which is not installed: pip install 'dsisd[csi]'") from None
    reader = import_module(f"{__name__}.{format}")
    with reading("a card's log"):
        require_file(path)
        size = path.stat().st_size
        require(size, "", "a card's log", "an empty file")
        limits.require_within("bytes in a card's log", size, _LARGEST_BYTES)
        packets: Packets = reader.read(path)

    channels, notes = packets.channels, packets.notes
    usable = np.flatnonzero(np.isfinite(channels).all(axis=(1, 2, 3)) & channels.any(axis=(1, 2, 3)))
    require(len(usable), "", "channel estimates", f"only zeros or NaN in {counted(len(channels), 'packet')}")
    if blank := len(channels) - len(usable):
        notes += (Note("log_damaged", f"left out {counted(blank, 'packet')} with only zeros, or with NaN."),)
    timed, times, clock_notes = packet_times(packets.microseconds[usable], packets.clock_bits)
    channels, offsets = channels[usable[timed]], packets.tone_offsets
    # Some firmware writes zeros at tones that it does not measure.
    if not (is_measured := channels.any(axis=(0, 2, 3))).all():
        channels, offsets = channels.compress(is_measured, axis=1), offsets[is_measured]
    return CardLog(channels, times, offsets, packets.carrier_hz, notes + clock_notes)
