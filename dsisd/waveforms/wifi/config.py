"""The [wifi] waveform."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from dsisd import limits
from dsisd.errors import require
from dsisd.model import TRACKING_INTERVAL, Model
from dsisd.waveforms.interface import CodedWaveform, FrameSpec, StreamSpec
from dsisd.waveforms.wifi.mpdu import parse_address
from dsisd.waveforms.wifi.standard import LEGACY, RATE, tone_frequencies

if TYPE_CHECKING:
    from dsisd.protocol.program import Plan
    from dsisd.simulation.link import Link
    from dsisd.streams.search import BurstSearch
    from dsisd.waveforms.decoding import Decoder
    from dsisd.waveforms.report import Report

ALL_SENDERS = "all"
BAND = 18e6  # the hertz that the tones and a radio's tuning error take up
TOLERANCE = 24  # samples by which echoes can part two stations' starts of one packet


@dataclass(frozen=True)
class Wifi(CodedWaveform):
    """A scenario's [wifi] table. Each packet from `user_address` becomes a frame of channel estimates."""

    name, subject = "wifi", "Wi-Fi packets"
    kernels = (
        "dsisd.waveforms.wifi.kernels",
        "dsisd.waveforms.wifi.root_kernels",
        "dsisd.phy.kernels",
        "dsisd.phy.mimo_kernels",
    )
    flags = ("--pcap", "--sender")

    carrier_hz: float | None = None
    only_senders: tuple[str, ...] = ()
    user_address: str = ""
    sense_interval_s: float | None = None
    full_scale_dbm: float | None = None
    sample_rate_hz: float | None = None

    @classmethod
    def from_table(cls, table: Any) -> Self:
        if isinstance(table, dict) and isinstance(sender := table.get("only_senders"), str):
            table = table | {"only_senders": [sender]}
        wifi = super().from_table(table)
        user = parse_address(wifi.user_address, "wifi.user_address") if "user_address" in table else ""
        if [text.lower() for text in wifi.only_senders] == [ALL_SENDERS]:
            return replace(wifi, user_address=user, only_senders=(ALL_SENDERS,))
        senders = tuple(parse_address(text, "wifi.only_senders or --sender") for text in wifi.only_senders)
        return replace(wifi, user_address=user, only_senders=senders)

    @property
    def kept_senders(self) -> tuple[str, ...]:
        """The senders whose packets are kept, or empty for all. A run that senses keeps only the user's by default."""
        if self.only_senders == (ALL_SENDERS,):
            return ()
        return self.only_senders or ((self.user_address,) if self.user_address else ())

    def sense_interval(self, model: Model) -> float:
        """The least seconds between two packets that become frames."""
        return TRACKING_INTERVAL * model.learns_background if self.sense_interval_s is None else self.sense_interval_s

    @property
    def stream(self) -> StreamSpec:
        return StreamSpec(RATE, BAND, TOLERANCE, recorded_rate=self.sample_rate_hz, carrier_hz=self.carrier_hz)

    def frame_spec(self, model: Model) -> FrameSpec:
        return FrameSpec(1, len(LEGACY.bins))

    def complete(self, model: Model) -> Model:
        if model.frequencies is None and self.carrier_hz and self.carrier_hz > 2 * RATE:
            return replace(model, frequencies=tone_frequencies(self.carrier_hz))
        return model

    def check(self, model: Model) -> None:
        carrier, interval = self.carrier_hz, self.sense_interval(model)
        user, kept = self.user_address, self.kept_senders
        require(carrier is None or 4e7 < carrier < 1e12, "wifi.carrier_hz", "a channel's centre in hertz", carrier)
        require(0 <= interval < limits.SECONDS, "wifi.sense_interval_s", "0 or more", interval)
        require(abs(self.full_scale_dbm or 0) < 300, "wifi.full_scale_dbm", "a level in dBm", self.full_scale_dbm)
        antennas = 1 if model.user is None else len(model.user)
        require(antennas == 1, "user.antennas", "one position, since these packets have one stream", antennas)
        if model.grid is not None or model.learns_background:
            require(carrier, "wifi.carrier_hz", "the channel's centre, which sensing needs", "none")
            require(user, "wifi.user_address", "the address of the sender that stands at [user]", "none")
        is_kept = not (user and kept) or user in kept
        require(is_kept, "wifi.only_senders or --sender", f"wifi.user_address, {user}, among them", "only others")

    def senses(self, model: Model, settings: object) -> bool:
        return bool(self.user_address)

    def require_sensed_user(self) -> None:
        require(self.user_address, "wifi.user_address", "the sender whose channels are to be estimated", "none")

    def search(self, model: Model) -> "BurstSearch":
        from dsisd.waveforms.wifi.search import PacketSearch

        return PacketSearch()

    def decoder(self, plan: "Plan", search: Any) -> "Decoder[Any]":
        from dsisd.waveforms.wifi.decoder import PacketDecoder

        return PacketDecoder(self, plan, search)

    @classmethod
    def transmitter(cls) -> type["Link"]:
        from dsisd.waveforms.wifi.transmitter import PacketLink

        return PacketLink

    @classmethod
    def reports(cls) -> tuple[type["Report"], ...]:
        from dsisd.waveforms.wifi.report import PacketReport

        return (PacketReport,)
