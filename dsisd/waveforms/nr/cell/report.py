"""A cell in a result: the blocks that passed as packets, what became of each user's grants, and the warnings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model
from dsisd.protocol.solution import Decoded
from dsisd.settings import Settings
from dsisd.waveforms.nr.cell import mac_framing
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import SYSTEM_FRAMES, Slot
from dsisd.waveforms.nr.outcome import Outcome
from dsisd.waveforms.nr.report import UNSERVED, ample_failures, decibels, is_explained, user_headline
from dsisd.waveforms.packets import (
    BY_STATION,
    FRAMING,
    OF_GRANTS,
    PACKET_ARRAYS,
    PACKET_BYTES,
    PACKETS,
    RADIOTAP_ARRAYS,
)
from dsisd.waveforms.report import Report, SlotClock, Totals

MOST_USERS, OTHERS = 256, "others"  # Later users are counted together.
SHOWN_USERS = 8  # in the headlines, and in the warnings
# A user's running sums. The first are in the order of `Outcome`.
SUMS = (*(outcome.name.lower() for outcome in Outcome), "saved", "ample", "first_failed", "sinr_db")
MANY_UNRECORDED = 0.05
FEW_GRANTS = 8  # A user who had fewer may only have left the cell.
TO_CHECK = "nr.cell_id, offset_to_carrier, carrier_hz and the dmrs keys"


class CellReport(Report):
    axes: ClassVar[dict[str, tuple[str, ...]]] = {
        key: ("packet",) for key in (*PACKET_ARRAYS, *OF_GRANTS.values()) if key not in RADIOTAP_ARRAYS
    }
    axes |= dict.fromkeys(BY_STATION, ("packet", "station"))
    axes |= {FRAMING: ("packet", "framing_byte"), PACKET_BYTES: ("packet_byte",)}
    link_type, longest_record = mac_framing.LINK_TYPE, 2**18
    packet_columns = ("time_s", *OF_GRANTS, "bytes", "mcs", "snr_db", "heard_by")

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        assert isinstance(model.waveform, Nr)
        self._slots_in_frame, self._radio = model.waveform.slots_in_frame, mac_framing.radio_type(model.waveform)
        self._has_table = model.waveform.grants is not None

    def arrays(self, decoded: Decoded | None, timeline: object) -> dict[str, Array]:
        return {}

    def add_slots(
        self, slots: Sequence[Slot], decoded: Decoded, stations: Sequence[str], clock: SlotClock, totals: Totals
    ) -> dict[str, Array]:
        rows = [(slot.number, it.rnti, it.harq_id, it.mcs, it.new_data) for slot in slots for it in slot.grants]
        table, given = np.array(rows, np.int64), decoded.arrays
        self._count(table[:, 1], table[:, 4] > 0, given, totals.own)
        snr = np.zeros((len(table), len(self.model.names)))
        snr[:, [self.model.names.index(name) for name in stations]] = given["station_snr"]
        totals.note("station_snr_db", decibels(snr), snr > 0)
        snr = snr[passed := given["outcomes"] == Outcome.PASSED]
        (numbers, rntis, harq_ids, mcs, _), lengths = table[passed].T, given["lengths"][passed]
        frames, within = np.divmod(numbers, self._slots_in_frame)
        fields = np.stack([rntis, harq_ids, frames % SYSTEM_FRAMES, within]).astype(np.int32)
        framing = b"".join(mac_framing.framing(self._radio, *row) for row in fields.T.tolist())
        times = clock.first_s + (numbers - clock.first) * clock.slot_seconds
        arrays = {
            PACKETS: times,
            "packet_timestamps_ns": 1000 * round((clock.began or 0) * 1e6) + np.round(times * 1e9).astype(np.int64),
            "packet_lengths": lengths,
            "packet_senders": rntis,
            "packet_rates_mbit_s": 8e-6 * lengths / clock.slot_seconds,
            "packet_mcs": mcs,
            "packet_frames": np.full(len(numbers), -1),
            "packet_heard": snr > 0,
            "packet_snr_db": np.where(snr > 0, decibels(snr), np.nan),
        }
        arrays = {key: values.astype(PACKET_ARRAYS[key]) for key, values in arrays.items()}
        arrays |= {FRAMING: np.frombuffer(framing, np.uint8).reshape(-1, mac_framing.BYTES)}
        return arrays | dict(zip(OF_GRANTS.values(), fields, strict=True)) | {PACKET_BYTES: given["data"]}

    def _count(self, rntis: Array, is_new: Array, given: Mapping[str, Array], own: dict[str, Any]) -> None:
        kinds = given["outcomes"] == np.array(list(Outcome))[:, None]
        failed, passed = kinds[Outcome.FAILED], kinds[Outcome.PASSED]
        answered, users = failed | passed, own.setdefault("users", {})
        further = passed & ~is_new, failed & given["ample"], failed & is_new
        sums = np.vstack([kinds, *further, decibels(given["sinr"]).astype(float).round(2) * answered])
        for rnti in dict.fromkeys(rntis.tolist()):
            key = str(rnti) if str(rnti) in users or len(users) < MOST_USERS else OTHERS
            users[key] = (sums[:, rntis == rnti].sum(axis=1) + users.get(key, 0)).round(2).tolist()

    @staticmethod
    def link_headers(arrays: Mapping[str, Array]) -> Iterator[bytes]:
        return map(bytes, arrays[FRAMING])

    def summary(self, totals: Totals) -> dict[str, Any]:
        users = totals.own.get("users", {})
        whole = self._figures(np.sum([[0] * len(SUMS), *users.values()], axis=0))
        return {"cell": whole | {"users": {rnti: self._figures(sums) for rnti, sums in users.items()}}}

    def _figures(self, row: Any) -> dict[str, Any]:
        sums = dict(zip(SUMS, row, strict=True))
        counts = {key: round(sums[key]) for key in ("passed", "failed", "idle", "repeated", "unrecorded")}
        counts["unrecorded"] *= self._has_table  # Standing grants run on past the recording's end.
        answered = counts["passed"] + counts["failed"]
        return {"grants": sum(counts.values()), **counts} | {
            "saved_by_harq": round(sums["saved"]),
            "lost_blocks": max(round(sums["first_failed"] - sums["saved"]), 0),
            "failed_at_ample_sinr": round(sums["ample"]),
            "block_error_rate": counts["failed"] / answered if answered else None,
            "sinr_db": round(float(sums["sinr_db"]) / answered, 2) if answered else None,
        }

    @staticmethod
    def headlines(summary: Mapping[str, Any]) -> dict[str, str]:
        if (cell := summary.get("cell")) is None:
            return {}
        kinds = (key for key in ("passed", "failed", "idle", "repeated", "unrecorded") if cell[key])
        rows = {"grants": ", ".join([f"{cell['grants']:,} in all", *(f"{cell[key]:,} {key}" for key in kinds)])}
        if cell["saved_by_harq"] or cell["lost_blocks"]:
            rows["HARQ"] = f"saved {cell['saved_by_harq']:,} of the blocks, and lost {cell['lost_blocks']:,}"
        for rnti, user in _busiest(cell):
            rows[f"rnti {rnti}"] = user_headline(
                user["passed"], user["block_error_rate"], user["idle"], user["sinr_db"]
            )
        return rows

    @staticmethod
    def failure(summary: Mapping[str, Any]) -> str | None:
        if (cell := summary.get("cell")) is None or cell["lost_blocks"] <= cell["passed"]:
            return None
        return f"{cell['lost_blocks']:,} of {cell['lost_blocks'] + cell['passed']:,} blocks never passed"

    def warnings(self, totals: Totals, settings: Settings) -> Iterator[tuple[str, str]]:
        cell = self.summary(totals)["cell"]
        if not any(station.get("locked") for station in totals.stream.get("stations", {}).values()):
            return
        if cell["unrecorded"] > MANY_UNRECORDED * cell["grants"]:
            said = f"No station holds the samples of {cell['unrecorded']:,} of the {cell['grants']:,} grants"
            yield "unrecorded_grants", f"{said}. Check that the table and the recordings cover the same time."
        if is_explained(totals):
            return
        found = [each for rnti, user in _busiest(cell, MOST_USERS) for each in _of_user(rnti, user, cell, settings)]
        yield from found[:SHOWN_USERS]


def _busiest(cell: Mapping[str, Any], most: int = SHOWN_USERS) -> list[tuple[str, dict[str, Any]]]:
    return sorted(cell["users"].items(), key=lambda pair: -pair[1]["grants"])[:most]


def _of_user(
    rnti: str, user: Mapping[str, Any], cell: Mapping[str, Any], settings: Settings
) -> Iterator[tuple[str, str]]:
    said, ample = f"No block of the user with rnti {rnti} passed", user["failed_at_ample_sinr"]
    if user["passed"]:
        yield from ample_failures(rnti, ample, user["passed"] + user["failed"], "wrong rows in nr.grants, ")
    elif cell["passed"] and user["failed"] + user["idle"] < FEW_GRANTS:
        return
    elif 2 * ample >= user["failed"] > 0:
        sentence = (
            f"{said}, though its SINR of {user['sinr_db']:.0f} dB is ample. Check its rnti, mcs, mcs_table and"
            f" scrambling_id, and nr.x_overhead and the dmrs keys. These are not served: {UNSERVED}."
        )
        yield "blocks_fail", sentence
    elif user["failed"] or user["idle"]:
        heard = "No station found its DMRS" if user["sinr_db"] is None else f"Its SINR is {user['sinr_db']:.0f} dB"
        advice = f"{'give more --bits, or ' * bool(settings.bits)}check its dmrs_ports and resource blocks"
        yield "weak_user", f"{said}. {heard}. If it should be stronger, {advice}, and {TO_CHECK}."
