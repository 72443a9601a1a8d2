"""Wi-Fi packets in a result: their arrays, their pcap headers, and the warnings on a run that gave none."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model
from dsisd.protocol.solution import Decoded
from dsisd.settings import Settings
from dsisd.streams.search import NO_BURSTS_ADVICE, Timeline
from dsisd.waveforms.packets import BY_STATION, PACKET_ARRAYS, PACKET_BYTES
from dsisd.waveforms.report import Report, Totals
from dsisd.waveforms.wifi import radiotap
from dsisd.waveforms.wifi.config import Wifi
from dsisd.waveforms.wifi.mpdu import sender_of
from dsisd.waveforms.wifi.packets import NO_HEADER, OTHER_SENDER, from_arrays


class PacketReport(Report):
    axes: ClassVar = {key: ("packet", "station") if key in BY_STATION else ("packet",) for key in PACKET_ARRAYS}
    axes[PACKET_BYTES] = ("packet_byte",)
    link_type = radiotap.LINK_TYPE
    packet_columns = ("time_s", "sender", "bytes", "rate_mbit_s", "mcs", "snr_db", "heard_by", "frame")

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        assert isinstance(model.waveform, Wifi)
        self._wifi = model.waveform

    def arrays(self, decoded: Decoded | None, timeline: Timeline | None) -> dict[str, Array]:
        assert timeline is not None
        wifi, stations, times = self._wifi, len(timeline.stations), timeline.times.tolist()
        nothing = {"used": np.zeros((0, stations), bool), "levels": np.zeros((0, stations, 2)), "sensed": np.zeros(0)}
        own = nothing if decoded is None else decoded.arrays
        frames = np.where(own["sensed"], timeline.first_frame + np.cumsum(own["sensed"]) - 1, -1).tolist()
        carrier, began_ns = wifi.carrier_hz or timeline.carrier_hz or np.nan, 1000 * round((timeline.began or 0) * 1e6)
        rows, bodies, owners = [], [], []
        for index, packet in enumerate([] if decoded is None else from_arrays(own)):
            form, time_s = packet.form, times[packet.burst]
            radio = form.mbit_s, form.rate.code if form.ht else -1, form.short_guard, carrier, np.nan
            for _, mpdu in packet.mpdus[0]:
                if (sender := sender_of(mpdu)) in (wifi.kept_senders or (sender,)):
                    rows.append((time_s, began_ns + round(time_s * 1e9), len(mpdu), sender, *radio, frames[index]))
                    bodies.append(mpdu)
                    owners.append(index)
        plain = [pair for pair in PACKET_ARRAYS.items() if pair[0] not in BY_STATION]
        arrays = {key: np.array([row[at] for row in rows], kind) for at, (key, kind) in enumerate(plain)}
        used, levels = own["used"][owners], own["levels"][owners].astype(float)
        power_db, snr_db = 10 * np.log10(np.maximum(levels, [1e-30, 1e-3])).transpose(2, 0, 1)
        if wifi.full_scale_dbm is not None:
            arrays["packet_signal_dbm"][:] = wifi.full_scale_dbm + np.where(used, power_db, -np.inf).max(axis=1)
        by_station = zip(BY_STATION, (used, np.where(used, snr_db, np.nan)), strict=True)
        arrays |= {key: values.astype(PACKET_ARRAYS[key]) for key, values in by_station}
        return arrays | {PACKET_BYTES: np.frombuffer(b"".join(bodies), np.uint8)}

    @staticmethod
    def link_headers(arrays: Mapping[str, Array]) -> Iterator[bytes]:
        return radiotap.headers(arrays)

    def warnings(self, totals: Totals, settings: Settings) -> Iterator[tuple[str, str]]:
        if not (stream := totals.stream).get("bursts"):
            return
        others, user = stream["other_bursts"], self._wifi.user_address
        if not stream["packets"] and others.get(OTHER_SENDER):
            kept = ", ".join(self._wifi.kept_senders)
            sentence = f"All {others[OTHER_SENDER]:,} packets were from others than {kept}."
            advice = " Check wifi.user_address. A run with --sender all names the busiest senders."
            yield ("no_user_packets", sentence + advice) if user else ("no_packets", sentence)
        elif not stream["packets"]:
            is_noise = 2 * others.get(NO_HEADER, 0) > stream["bursts"]
            advice = NO_BURSTS_ADVICE if is_noise else "The summary counts them by kind."
            yield "no_packets", f"None of the {stream['bursts']:,} bursts gave a packet. {advice}"
        elif user and not totals.frames:
            busiest = sorted(stream["senders"], key=lambda sender: -stream["senders"][sender])[:3]
            sentence = f"No packet came from wifi.user_address, {user}, so no channel was estimated."
            yield "no_user_packets", f"{sentence} The busiest senders were: {', '.join(busiest) or 'none'}."
