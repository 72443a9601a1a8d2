"""The waveform of a scenario that has no waveform table."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from dsisd import limits
from dsisd.errors import require
from dsisd.model import Model
from dsisd.waveforms.interface import FrameSpec, Waveform

if TYPE_CHECKING:
    from dsisd.simulation.link import Link


@dataclass(frozen=True)
class Symbols(Waveform):
    """A frame is (subcarriers, antennas, symbols), or with no pilots (subcarriers, antennas, user antennas)."""

    name = "symbols"

    def frame_spec(self, model: Model) -> FrameSpec:
        pilots, subcarriers = model.pilots, None if model.frequencies is None else len(model.frequencies)
        if pilots is None:
            return FrameSpec(0 if model.user is None else len(model.user), subcarriers, holds_samples=False, symbols=1)
        return FrameSpec(pilots.shape[1], subcarriers or (len(pilots) if len(pilots) > 1 else None))

    def check(self, model: Model) -> None:
        if model.pilots is None:
            return
        key, rows = "signal.pilots", len(model.pilots)
        limits.require_within(f"{key}: subcarriers", rows, limits.SUBCARRIERS)
        count = rows if model.frequencies is None else len(model.frequencies)
        require(rows in (1, count), key, f"1 or {count} subcarriers, as signal.frequencies_hz has", rows)

    def check_frames(self, model: Model, shape: tuple[int, ...]) -> None:
        subcarriers = model.subcarriers
        require(subcarriers in (None, shape[1]), "", f"{subcarriers} subcarriers, as in the scenario", shape[1])
        if model.pilots is None:
            users = model.user_antennas or shape[-1]  # Motion alone needs no [user].
            require(shape[-1] == users, "", f"{users} user antennas", shape[-1])
            limits.require_within("user antennas", users, limits.USER_ANTENNAS)
        else:
            pilots = model.pilots.shape[-1]
            require(shape[-1] > pilots, "", f"more symbols than the {pilots} pilots", shape[-1])

    @classmethod
    def transmitter(cls) -> type["Link"]:
        from dsisd.simulation.symbols import SymbolLink

        return SymbolLink
