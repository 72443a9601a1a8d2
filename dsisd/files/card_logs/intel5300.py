"""Logs of the Intel 5300's CSI Tool. A record is a big-endian length, a code, and the driver's message."""

import re
import struct
from functools import cache
from pathlib import Path

import csiread
import numpy as np

from dsisd.arrays import Array, each, energy
from dsisd.files.card_logs.records import TONE_SPACING_HZ, Packets, commonest, no_packets, sender_of, whole_records

_CSI, _FRAME = 0xBB, 0xC1
_OTHER_CODES = frozenset({0x1C, 0xC0, _FRAME, 0xC3, 0xC5, 0xD0, 0xD1})
_LONGEST_MESSAGE = 4096
_TONES = 30
_HT40 = 0x800
_HEADER = np.dtype(
    [
        *[("size", ">u2"), ("code", "u1"), ("clock", "<u4"), ("count", "<u4"), ("antennas", "u1"), ("streams", "u1")],
        *[("rssi", "u1", 3), ("noise", "i1"), ("agc", "u1"), ("order", "u1"), ("csi_bytes", "<u2"), ("rate", "<u2")],
    ]
)
_SHAPE = struct.Struct("<2xB8xBB5xBHH")  # the code, antennas, streams, antennas' order, bytes of CSI, and rate
_MARKER = re.compile(rb"(?=[\0-\2].\xbb)", re.DOTALL)


def read(path: Path) -> Packets:
    data = path.read_bytes()
    spans, damage = whole_records(data, _size_at, _HEADER.itemsize, _MARKER)
    records, senders, kinds = [], [], []
    sender = b""
    for start, stop in spans:
        code = data[start + 2]
        if code == _CSI:
            _, antennas, streams, order, _, rate = _SHAPE.unpack_from(data, start)
            records.append(data[start:stop])
            senders.append(sender)
            kinds.append((connectors_of(order, antennas), streams, rate & _HT40))
        # The sender is known only where the tool logged the frame too, just before its CSI.
        sender = sender_of(data[start + 3 : stop]) if code == _FRAME else b""
    if not records:
        raise no_packets("an Intel 5300 log", data)
    kept, mixed = commonest(senders, kinds)
    connectors, streams, is_ht40 = kinds[kept[0]]

    headers = np.frombuffer(b"".join(records[index][: _HEADER.itemsize] for index in kept), _HEADER)
    payloads = [records[index][_HEADER.itemsize :] for index in kept]
    channels = unpack(payloads, headers["order"].tolist(), len(connectors), streams)
    channels *= each(_snr_scales(channels, headers), channels)
    if streams > 1:
        unmapping = _spatial_unmapping(records[kept[0]], streams)
        channels = (channels.reshape(-1, streams) @ unmapping).reshape(channels.shape)
    offsets = tones(40 if is_ht40 else 20) * TONE_SPACING_HZ
    return Packets(channels, headers["clock"].astype(np.int64), 32, offsets, None, damage + mixed)


def tones(bandwidth_mhz: int) -> Array:
    """The indices of the 30 tones that the card reports."""
    return csiread.scidx(bandwidth_mhz, bandwidth_mhz // 10)


def is_valid(csi_bytes: int, order: int, antennas: int, streams: int) -> bool:
    is_shaped = 1 <= antennas <= 3 and 1 <= streams <= 3 and csi_bytes == 2 * _TONES * antennas * streams + 12
    return is_shaped and bool(connectors_of(order, antennas))


@cache
def connectors_of(order: int, antennas: int) -> tuple[int, ...]:
    """The connectors in use, of A, B and C, in that order. There are none if the field is damaged."""
    used = {order >> 2 * chain & 3 for chain in range(antennas)} - {3}
    return tuple(sorted(used)) if len(used) == antennas else ()


def unpack(payloads: list[bytes], orders: list[int], antennas: int, streams: int) -> Array:
    """(packets, tones, antennas, streams) from valid payloads that use the same connectors, in any order."""
    parser = csiread.Intel(None, nrxnum=3, ntxnum=streams, if_report=False)
    channels = np.empty((len(payloads), _TONES, 3, streams), np.complex64)
    for row, (payload, order) in enumerate(zip(payloads, orders, strict=True)):
        parser.pmsg(_SHAPE.pack(_CSI, antennas, streams, order, len(payload), 0)[2:] + payload)
        channels[row] = parser.csi[0]
    # csiread puts each antenna in its connector's row.
    return channels.take(connectors_of(orders[0], antennas), axis=2)


def _size_at(data: bytes, at: int) -> int:
    size = 2 + (data[at] << 8 | data[at + 1])
    code, antennas, streams, order, csi_bytes, _ = _SHAPE.unpack_from(data, at)
    if code != _CSI:
        return size if code in _OTHER_CODES and 3 < size <= _LONGEST_MESSAGE else 0
    return size if size == _HEADER.itemsize + csi_bytes and is_valid(csi_bytes, order, antennas, streams) else 0


def _snr_scales(channels: Array, headers: Array) -> Array:
    """Each packet's factor that undoes the automatic gain control, in the unit of the tool's `get_scaled_csi`."""
    antennas, streams = channels.shape[2:]
    rssi = headers["rssi"]
    received_mw = np.where(rssi > 0, 10 ** (rssi / 10), 0).sum(axis=1) * 10 ** (-4.4 - headers["agc"] / 10)
    gain = received_mw * _TONES / np.maximum(energy(channels), 1)
    noise_mw = 10 ** (np.where(headers["noise"] == -127, -92, headers["noise"]) / 10) + gain * antennas * streams
    return np.sqrt(gain / noise_mw * (1, 2, 10**0.45)[streams - 1])


def _spatial_unmapping(record: bytes, streams: int) -> Array:
    """The (streams, user antennas) matrix that undoes an Intel sender's spatial mapping at the record's bandwidth."""
    parser = csiread.Intel(None, nrxnum=3, ntxnum=streams, if_report=False)
    parser.pmsg(record[2:])
    parser.Nrx[0] = 3  # csiread maps only this many rows.
    identity = np.zeros((1, _TONES, 3, streams), complex)
    identity[0, 0] = np.eye(3, streams)
    return parser.apply_sm(identity)[0, 0, :streams].astype(np.complex64)
