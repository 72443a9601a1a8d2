"""A result's packets, for any waveform that gives them. Each MAC frame has its own row, as it does in a pcap."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array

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
RADIOTAP_ARRAYS = ("packet_short_guard", "packet_carriers_hz", "packet_signal_dbm")
# Only the packets of a scheduled stream have these: a field of `Packet`, and its array.
OF_GRANTS = {key: f"packet_{key}s" for key in ("rnti", "harq_id", "system_frame", "slot")}
FRAMING = "packet_framing"
PACKET_ROWS = (*PACKET_ARRAYS, *OF_GRANTS.values(), FRAMING)  # every array that has a row for each packet


@dataclass(frozen=True)
class Packet:
    """This is public, as an entry of `Result.packets`. `data` is a whole MAC frame, or a transport block.

    Only a cell's packets have the fields from `rnti` on. Their `framing` and then their `data` make a pcap's record.
    """

    time_s: float
    sender: str  # empty for a frame that names none, such as an acknowledgement
    data: bytes
    rate_mbit_s: float
    mcs: int | None
    snr_db: dict[str, float]  # at each station that heard it
    frame: int | None
    rnti: int | None = None
    harq_id: int | None = None
    system_frame: int | None = None
    slot: int | None = None
    framing: bytes = b""

    @property
    def heard_by(self) -> tuple[str, ...]:
        return tuple(self.snr_db)


def listed_packets(arrays: Mapping[str, Array], names: Sequence[str]) -> Iterator[Packet]:
    keys = PACKETS, "packet_senders", "packet_lengths", "packet_rates_mbit_s", "packet_mcs", "packet_frames"
    at, data = 0, arrays[PACKET_BYTES]
    rows = zip(*(arrays[key] for key in keys), strict=True)
    for index, (row, heard, snrs) in enumerate(zip(rows, *(arrays[key] for key in BY_STATION), strict=True)):
        time_s, sender, length, rate, mcs, frame = (value.item() for value in row)
        snr_db = {str(name): round(float(snr), 1) for name, snr, used in zip(names, snrs, heard, strict=True) if used}
        body, at = data[at : at + length].tobytes(), at + length
        mcs, frame = (None if number < 0 else number for number in (mcs, frame))
        granted = {field: arrays[key][index].item() for field, key in OF_GRANTS.items() if key in arrays}
        granted |= {"framing": arrays[FRAMING][index].tobytes()} if FRAMING in arrays else {}
        yield Packet(time_s, sender, body, round(rate, 1), mcs, snr_db, frame, **granted)


def packet_rows(arrays: Mapping[str, Array], names: Sequence[str], columns: Sequence[str]) -> Iterator[list[object]]:
    """A row of these columns for each packet."""
    for each in listed_packets(arrays, names):
        cells = vars(each) | {"time_s": round(each.time_s, 7), "bytes": len(each.data)}
        cells |= {"snr_db": max(each.snr_db.values(), default=None), "heard_by": "; ".join(each.heard_by)}
        yield [cells[column] for column in columns]
