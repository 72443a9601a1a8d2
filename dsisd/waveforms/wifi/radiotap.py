"""The radiotap header, which tells Wireshark how each packet in a pcap was received."""

import math
import struct
from collections.abc import Iterator, Mapping

import numpy as np

from dsisd.arrays import Array

LINK_TYPE = 127
# Radiotap's fields, by their bit. They follow each other in this order, each aligned to its own size.
_TIME, _FLAGS, _RATE, _CHANNEL, _SIGNAL_DBM, _SIGNAL_DB, _MCS = 0, 1, 2, 3, 5, 12, 19
_HAS_FCS = 0x10
_OFDM, _AT_2_GHZ, _AT_5_GHZ = 0x40, 0x80, 0x100
_MCS_KNOWN, _SHORT_GUARD = 0x7F, 0x04  # every MCS field is known, and only the index and the guard can be nonzero
_KEYS = "times_s", "rates_mbit_s", "mcs", "short_guard", "carriers_hz", "signal_dbm"


def headers(arrays: Mapping[str, Array]) -> Iterator[bytes]:
    snrs = np.nan_to_num(arrays["packet_snr_db"]).max(axis=1, initial=0)
    for row in zip(*(arrays[f"packet_{key}"] for key in _KEYS), snrs, strict=True):
        yield _radiotap(*(value.item() for value in row))


def _radiotap(time_s: float, rate: float, mcs: int, short_guard: bool, carrier: float, dbm: float, snr: float) -> bytes:
    fields = {_TIME: struct.pack("<Q", max(round(time_s * 1e6), 0)), _FLAGS: bytes([_HAS_FCS])}
    if mcs < 0:
        fields[_RATE] = bytes([round(2 * rate)])
    if 1e6 < carrier < 6.5e10:
        band = _AT_2_GHZ if carrier < 3e9 else _AT_5_GHZ
        fields[_CHANNEL] = bytes(mcs >= 0) + struct.pack("<HH", round(carrier / 1e6), _OFDM | band)
    if not math.isnan(dbm):
        fields[_SIGNAL_DBM] = struct.pack("b", min(max(round(dbm), -128), 127))
    fields[_SIGNAL_DB] = bytes([min(round(snr), 255)])
    if mcs >= 0:
        fields[_MCS] = bytes([_MCS_KNOWN, _SHORT_GUARD * short_guard, mcs])
    body = b"".join(fields.values())
    return struct.pack("<BBHI", 0, 0, 8 + len(body), sum(1 << bit for bit in fields)) + body
