"""What one station holds."""

from dataclasses import dataclass
from typing import Protocol

from dsisd.arrays import Array
from dsisd.model import Model


class Frames(Protocol):
    """An array with frames first, which may stay on disk until some frames are asked for. An ndarray is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, frames: Array, /) -> Array:
        """The frames with these ascending numbers."""


@dataclass(frozen=True)
class Layout:
    """What the scenario says of one station's arrays. None is a size that only the data can tell."""

    station: str
    user_antennas: int
    antennas: int | None = None
    subcarriers: int | None = None
    time_samples: bool = False

    @classmethod
    def of(cls, model: Model, name: str) -> "Layout":
        positions = model.station(name).antennas
        antennas = None if positions is None else len(positions)
        return cls(name, model.user_antennas, antennas, model.subcarriers, model.ofdm is not None)


@dataclass(frozen=True, eq=False)
class Recording:
    """One station's data, with every axis present and in the standard order. It has `samples` or `channels`.

    samples      (frames, subcarriers, antennas, symbols), or (frames, antennas, time) under [ofdm]
    channels     (frames, subcarriers, antennas, user antennas)
    background   (subcarriers, antennas, user antennas)
    calibration  (1 or subcarriers, antennas); not yet divided out of the others
    """

    samples: Frames | None = None
    channels: Frames | None = None
    background: Array | None = None
    calibration: Array | None = None

    @property
    def frames(self) -> Frames:
        held = self.samples if self.samples is not None else self.channels
        assert held is not None
        return held
