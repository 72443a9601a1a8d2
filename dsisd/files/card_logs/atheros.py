"""Logs of the Atheros CSI Tool. A record is a length, a header, the CSI and the frame, in its host's byte order."""

import re
import struct
from functools import partial
from pathlib import Path

import csiread
import numpy as np

from dsisd.arrays import Array
from dsisd.files.card_logs.records import (
    TONE_SPACING_HZ,
    Packets,
    commonest,
    no_packets,
    sender_of,
    used_tones,
    whole_records,
)

# The record's length, the clock, bytes of CSI, the channel in MHz, tones, antennas, streams, and bytes of the frame.
_LITTLE, _BIG = (struct.Struct(f"{order}HQHH4xBBB4xH") for order in "<>")
_BANDWIDTHS_MHZ = {56: 20, 114: 40}  # by the number of tones
_MARKER = re.compile(rb"(?=.{18}[\x38\x72][\1-\3][\1-\3])", re.DOTALL)


def read(path: Path) -> Packets:
    data = path.read_bytes()
    header, start = _layout(data)
    spans, damage = whole_records(data, partial(_size_at, header), header.size, _MARKER, start)
    payloads, clocks, senders, kinds = [], [], [], []
    for start, stop in spans:
        _, clock, csi_bytes, *kind, _ = header.unpack_from(data, start)
        if csi_bytes:
            frame = start + header.size + csi_bytes
            payloads.append(data[start + header.size : frame])
            clocks.append(clock % 2**32)  # The field has 64 bits, but the card counts in 32.
            senders.append(sender_of(data[frame:stop]))
            kinds.append(tuple(kind))
    if not payloads:
        raise no_packets("an Atheros CSI Tool log", data)
    kept, mixed = commonest(senders, kinds, without_csi=len(spans) - len(payloads))
    channel_mhz, tones, antennas, streams = kinds[kept[0]]
    channels = unpack([payloads[index] for index in kept], tones, antennas, streams)
    # The log names the primary channel, and not the side on which a 40 MHz channel extends it.
    carrier_hz = channel_mhz * 1e6 if tones == 56 and channel_mhz > 2000 else None
    offsets = used_tones(_BANDWIDTHS_MHZ[tones]) * TONE_SPACING_HZ
    return Packets(channels, np.array(clocks)[kept], 32, offsets, carrier_hz, damage + mixed)


def is_valid(csi_bytes: int, tones: int, antennas: int, streams: int) -> bool:
    """Whether the card can report this shape, and the bytes hold its 20 bits a value, padded at most to a word."""
    is_shaped = tones in _BANDWIDTHS_MHZ and 1 <= antennas <= 3 and 1 <= streams <= 3
    return is_shaped and 0 <= csi_bytes - tones * antennas * streams * 20 // 8 < 4


def unpack(payloads: list[bytes], tones: int, antennas: int, streams: int) -> Array:
    """(packets, tones, antennas, streams) from valid payloads."""
    # Antennas vary fastest in the card's data, and csiread has streams do so. It is told each as the other.
    parser = csiread.Atheros(None, nrxnum=streams, ntxnum=antennas, tones=tones, if_report=False)
    header = _LITTLE.pack(0, 0, len(payloads[0]), 0, tones, streams, antennas, 0)[2:]
    channels = np.empty((len(payloads), tones, antennas, streams), np.complex64)
    for row, payload in enumerate(payloads):
        parser.pmsg(header + payload + bytes(2))  # It reads whole 16-bit words.
        channels[row] = parser.csi[0].swapaxes(1, 2)
    return channels


def _layout(data: bytes) -> tuple[struct.Struct, int]:
    """The header in the byte order of the first valid record, and where the records start."""
    for match in _MARKER.finditer(data):
        for header in (_LITTLE, _BIG):
            if match.start() + header.size <= len(data) and _size_at(header, data, match.start()):
                # One version of the tool starts its log with a byte that gives the order.
                has_flag = data[0] in (0, 0xFF) and len(data) > header.size and _size_at(header, data, 1) > 0
                return header, int(has_flag)
    return _LITTLE, 0


def _size_at(header: struct.Struct, data: bytes, at: int) -> int:
    length, _, csi_bytes, _, tones, antennas, streams, frame_bytes = header.unpack_from(data, at)
    is_whole = 2 + length == header.size + csi_bytes + frame_bytes
    return 2 + length if is_whole and (not csi_bytes or is_valid(csi_bytes, tones, antennas, streams)) else 0
