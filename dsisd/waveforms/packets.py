"""A result's Wi-Fi packets. Each frame of an aggregate has its own row, as it does in a pcap."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Wifi
from dsisd.waveforms.wifi.mpdu import sender_of
from dsisd.waveforms.wifi.packets import Psdu

PACKETS, PACKET_BYTES = "packet_times_s", "packet_bytes"
PACKET_ARRAYS: dict[str, type | str] = {
    PACKETS: float,
    "packet_timestamps_ns": np.int64,
    "packet_lengths": np.int32,
    "packet_senders": "<U17",
    "packet_rates_mbit_s": np.float32,
    "packet_mcs": np.int8,
    "packet_short_guard": bool,
    "packet_carriers_hz": float,
    "packet_signal_dbm": np.float32,
    "packet_frames": np.int64,
    "packet_heard": bool,
    "packet_snr_db": np.float32,
}
BY_STATION = ("packet_heard", "packet_snr_db")
COLUMNS = ("time_s", "sender", "bytes", "rate_mbit_s", "mcs", "snr_db", "heard_by", "frame")


@dataclass(frozen=True, eq=False)
class Timed:
    packet: Psdu  # with every station of the scenario
    time_s: float
    frame: int  # that its channels became, or −1


@dataclass(frozen=True)
class Packet:
    """This is public, as an entry of `Result.packets`. `data` ends with the check sequence."""

    time_s: float
    sender: str  # empty for a frame that names none, such as an acknowledgement
    data: bytes
    rate_mbit_s: float
    mcs: int | None
    snr_db: dict[str, float]  # at each station that heard it
    frame: int | None

    @property
    def heard_by(self) -> tuple[str, ...]:
        return tuple(self.snr_db)


def packet_arrays(
    wifi: Wifi, stations: int, packets: Sequence[Timed], began: float | None, carrier_hz: float | None
) -> dict[str, Array]:
    """`began` is the time 0 in seconds since 1970, where that is known."""
    rows, bodies, owners = [], [], []
    for index, timed in enumerate(packets):
        form, stamp = timed.packet.form, 1000 * round((began or 0) * 1e6) + round(timed.time_s * 1e9)
        radio = form.mbit_s, form.rate.code if form.ht else -1, form.short_guard, carrier_hz or np.nan, np.nan
        for _, frame in timed.packet.frames[0]:
            if (sender := sender_of(frame)) in (wifi.kept_senders or (sender,)):
                rows.append((timed.time_s, stamp, len(frame), sender, *radio, timed.frame))
                bodies.append(frame)
                owners.append(index)
    plain = [pair for pair in PACKET_ARRAYS.items() if pair[0] not in BY_STATION]
    arrays = {key: np.array([row[at] for row in rows], kind) for at, (key, kind) in enumerate(plain)}
    heard = np.array([packets[index].packet.heard for index in owners], bool).reshape(-1, stations)
    levels = np.array([packets[index].packet.levels for index in owners], float).reshape(-1, stations, 2)
    power_db, snr_db = 10 * np.log10(np.maximum(levels, [1e-30, 1e-3])).transpose(2, 0, 1)
    if wifi.full_scale_dbm is not None:
        arrays["packet_signal_dbm"][:] = wifi.full_scale_dbm + np.where(heard, power_db, -np.inf).max(axis=1)
    by_station = zip(BY_STATION, (heard, np.where(heard, snr_db, np.nan)), strict=True)
    arrays |= {key: values.astype(PACKET_ARRAYS[key]) for key, values in by_station}
    return arrays | {PACKET_BYTES: np.frombuffer(b"".join(bodies), np.uint8)}


def listed_packets(arrays: Mapping[str, Array], names: Sequence[str]) -> Iterator[Packet]:
    keys = PACKETS, "packet_senders", "packet_lengths", "packet_rates_mbit_s", "packet_mcs", "packet_frames"
    at, data = 0, arrays[PACKET_BYTES]
    for row, heard, snrs in zip(
        zip(*(arrays[key] for key in keys), strict=True), *map(arrays.__getitem__, BY_STATION), strict=True
    ):
        time_s, sender, length, rate, mcs, frame = (value.item() for value in row)
        snr_db = {str(name): round(float(snr), 1) for name, snr, used in zip(names, snrs, heard, strict=True) if used}
        body, at = data[at : at + length].tobytes(), at + length
        yield Packet(
            time_s, sender, body, round(rate, 1), None if mcs < 0 else mcs, snr_db, None if frame < 0 else frame
        )


def packet_rows(arrays: Mapping[str, Array], names: Sequence[str]) -> Iterator[tuple[object, ...]]:
    """Under COLUMNS."""
    for each in listed_packets(arrays, names):
        radio = each.rate_mbit_s, each.mcs, max(each.snr_db.values())
        yield round(each.time_s, 7), each.sender, len(each.data), *radio, "; ".join(each.heard_by), each.frame
