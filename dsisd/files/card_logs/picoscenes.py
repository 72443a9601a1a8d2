"""Logs of PicoScenes. A frame holds named segments and then the MAC frame. Its CSI segment has the card's own data.

csiread's reader of whole frames checks no lengths, ignores the Intel 5300's antenna order and misplaces the AX200's
tones. So the segments are read here, and csiread unpacks the cards' bits.
"""

import re
import struct
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.files.card_logs import atheros, intel5300
from dsisd.files.card_logs.records import Packets, commonest, no_packets, sender_of, used_tones, whole_records

_FRAME = struct.Struct("<I4sHB")  # the length, the magic word, the version, and the number of segments
_MAGIC = b"\x15\x03\x15\x20"
_MARKER = re.compile(rb"(?=....%s)" % _MAGIC, re.DOTALL)
_LARGEST_FRAME = 2**28
# By version: `_Kind` up to its streams, the antennas, extra streams, antennas' order, tones' offset, and data's bytes.
_CSI_HEADERS = {
    1: struct.Struct("<HbHQ8xIHBBBB0sI"),
    2: struct.Struct("<HbHQ8xIHBBBB2sI"),
    3: struct.Struct("<HbHQ8xIHBBB2xB2sI"),
    4: struct.Struct("<HxbHQ8xIHBBB2xB2sI"),
}
_IWL5300, _QCA9300, _AX200, _AX210, _USRP = 0x5300, 0x9300, 0x2000, 0x2100, 0x1234
_AX_CLOCK = slice(90, 94)  # in the segment MVMExtra
# The upper half of the AX cards' tones, and the pilots among them, by the number of tones and the bandwidth in MHz.
_HE80_PILOTS = np.r_[24, 92, 158, 226, 266, 334, 400, 468]
_AX_TONES = {
    (52, 20): (np.r_[1:27], np.r_[7, 21]),
    (56, 20): (np.r_[1:29], np.r_[7, 21]),
    (114, 40): (np.r_[2:59], np.r_[11, 25, 53]),
    (242, 80): (np.r_[2:123], np.r_[11, 39, 75, 103]),
    (484, 160): (np.r_[6:127, 130:251], np.r_[25, 53, 89, 117, 139, 167, 203, 231]),
    (242, 20): (np.r_[2:123], np.r_[22, 48, 90, 116]),
    (484, 40): (np.r_[3:245], np.r_[10, 36, 78, 104, 144, 170, 212, 238]),
    (996, 80): (np.r_[3:501], _HE80_PILOTS),
    (1992, 160): (np.r_[12:510, 515:1013], np.r_[512 - _HE80_PILOTS, 512 + _HE80_PILOTS]),
}


class _Kind(NamedTuple):
    device: int
    packet_format: int
    bandwidth_mhz: int
    carrier_hz: int
    spacing_hz: int
    tones: int
    streams: int
    antennas: tuple[int, ...]
    tone_shift: int  # the centre of a narrow packet in a wider channel
    layout: bytes  # what precedes a USRP's values


class _Packet(NamedTuple):
    kind: _Kind
    sender: bytes
    microseconds: int
    order: int
    payload: bytes


class _UnreadableError(Exception):
    """A whole frame has no CSI that can be read. The argument says what it has."""


def read(path: Path) -> Packets:
    data = path.read_bytes()
    spans, damage = whole_records(data, _size_at, _FRAME.size, _MARKER)
    packets: list[_Packet] = []
    unreadable: Counter[str] = Counter()
    for start, stop in spans:
        try:
            packets.append(_packet(data[start:stop]))
        except _UnreadableError as error:
            unreadable[str(error)] += 1
        except (struct.error, KeyError):
            unreadable["frames with damaged or missing segments"] += 1
    if not spans:
        raise no_packets("a PicoScenes log", data)
    if not packets:
        expected = "CSI segments of version 1 to 4, from an Intel 5300, AX200, AX210, QCA9300 or USRP"
        raise InputError(f"expected {expected}, found {unreadable.most_common(1)[0][0]}")
    kept, mixed = commonest([each.sender for each in packets], [each.kind for each in packets], unreadable.total())
    packets = [packets[index] for index in kept]
    kind = packets[0].kind
    channels, tones = _unpack(kind, packets)
    offsets = (tones + kind.tone_shift) * float(kind.spacing_hz)
    require(np.all(np.diff(offsets) > 0), "", "tones in rising order", "others")
    clock = np.array([packet.microseconds % 2**32 for packet in packets])
    return Packets(channels, clock, 32, offsets, float(kind.carrier_hz) or None, damage + mixed)


def _size_at(data: bytes, at: int) -> int:
    length, magic, _, _ = _FRAME.unpack_from(data, at)
    return 4 + length if magic == _MAGIC and _FRAME.size <= length <= _LARGEST_FRAME else 0


def _segments(frame: bytes) -> tuple[dict[bytes, tuple[int, bytes]], bytes]:
    """Each segment's version and content by its name, and the MAC frame that follows them."""
    _, _, version, count = _FRAME.unpack_from(frame)
    # From version 2, the header also counts the MAC frames, and each follows its length.
    at, gap = (_FRAME.size, 0) if version == 1 else (_FRAME.size + 2, 4)
    segments = {}
    for _ in range(count):
        length, name_bytes = struct.unpack_from("<IB", frame, at)
        name, version = struct.unpack_from(f"<{name_bytes}sH", frame, at + 5)
        segments[name.rstrip(b"\0")] = version, frame[at + 7 + name_bytes : at + 4 + length]
        at += 4 + length
    return segments, frame[at + gap :]


def _packet(frame: bytes) -> _Packet:
    segments, mpdu = _segments(frame)
    version, csi = segments[b"CSI"]
    if version not in _CSI_HEADERS:
        raise _UnreadableError(f"version {version}")
    header = _CSI_HEADERS[version]
    device, packet_format, mhz, carrier, spacing, tones, streams, antennas, extra, order, offset, size = (
        header.unpack_from(csi)
    )
    payload, connectors, layout = csi[header.size :], tuple(range(antennas)), b""
    (clock,) = struct.unpack_from("<2xQ", segments[b"RxSBasic"][1])
    # The older cards' extra sounding streams show only in the size of their data.
    if device == _IWL5300:
        streams = size // max(60 * antennas, 1)
        is_valid = mhz in (20, 40) and intel5300.is_valid(size, order, antennas, streams)
        connectors = intel5300.connectors_of(order, antennas) if is_valid else ()
    elif device == _QCA9300:
        streams = size // max(tones * antennas * 20 // 8, 1)
        is_valid = atheros.is_valid(size, tones, antennas, streams)
    elif device in (_AX200, _AX210):
        is_valid = 0 < size == 4 * tones * antennas * streams and (tones, mhz) in _AX_TONES
        # The usual clock is 0 in many of these cards' frames.
        (clock,) = struct.unpack("<I", segments[b"MVMExtra"][1][_AX_CLOCK])
    elif device == _USRP:
        streams += extra
        values_at = size - 16 * tones * antennas * streams
        layout, payload = payload[:values_at], payload[values_at:]
        is_valid = size > values_at > 2 * tones and layout.endswith(b"CD\x40C")  # complex doubles, in column order
        clock //= 1000 if clock > 10**17 else 1  # It may count nanoseconds since 1970.
    else:
        raise _UnreadableError(f"the device {device:#06x}")
    if not is_valid or len(layout) + len(payload) != size:
        raise _UnreadableError(f"{size:,} bytes for {tones} tones, {antennas} antennas and {streams} streams")
    tone_shift = int.from_bytes(offset, "little", signed=True)
    kind = _Kind(device, packet_format, mhz, carrier, spacing, tones, streams, connectors, tone_shift, layout)
    return _Packet(kind, sender_of(mpdu), clock, order, payload)


def _unpack(kind: _Kind, packets: list[_Packet]) -> tuple[Array, Array]:
    """The channels (packets, tones, antennas, streams), and the tones' indices."""
    payloads, antennas = [packet.payload for packet in packets], len(kind.antennas)
    if kind.device == _IWL5300:
        orders = [packet.order for packet in packets]
        return intel5300.unpack(payloads, orders, antennas, kind.streams), intel5300.tones(kind.bandwidth_mhz)
    if kind.device == _QCA9300:
        return atheros.unpack(payloads, kind.tones, antennas, kind.streams), used_tones(20 if kind.tones == 56 else 40)
    if kind.device == _USRP:
        return _plain(kind, payloads, "<f8"), np.frombuffer(kind.layout, "<i2", kind.tones).astype(int)
    upper, pilots = _AX_TONES[kind.tones, kind.bandwidth_mhz]
    tones = np.r_[-upper[::-1], upper]
    is_data = ~np.isin(np.abs(tones), pilots)
    # A legacy packet's four pilots come first. In other packets they are in place, but hold stale values or zeros.
    columns = np.arange(4, 52) if kind.tones == 52 else np.flatnonzero(is_data)
    # Read as they are, these cards' echoes would arrive before the direct path.
    return _plain(kind, payloads, "<i2").take(columns, axis=1).conj(), tones[is_data]


def _plain(kind: _Kind, payloads: list[bytes], part: str) -> Array:
    """(packets, tones, antennas, streams) from real and imaginary parts of this type, with tones varying fastest."""
    # A damaged double may overflow, and its packet is then left out.
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.frombuffer(b"".join(payloads), part).astype(np.float32).view(np.complex64)
    return np.ascontiguousarray(values.reshape(len(payloads), -1, kind.streams, kind.tones).transpose(0, 3, 1, 2))
