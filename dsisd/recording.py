"""What one station holds."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model

SCAN_BYTES = 4 * 2**20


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


@dataclass(frozen=True)
class Description:
    """What the orchestrator learns of a station's data. `node.proto` explains each field."""

    kind: str = ""
    shape: tuple[int, ...] = ()
    live: bool = False
    bad_frames: tuple[int, ...] = ()
    checksum: int = 0
    shares_samples: bool = False
    has_background: bool = False
    has_calibration: bool = False
    source: str = ""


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
        stored = self.samples if self.samples is not None else self.channels
        assert stored is not None
        return stored

    def select(self, frames: Array) -> "Recording":
        """The frames with these ascending numbers, in memory."""
        stored = self.frames
        if isinstance(stored, np.ndarray) and frames[-1] - frames[0] + 1 == len(frames):
            chosen = stored[frames[0] : frames[-1] + 1]
        else:
            chosen = stored[frames]
        return replace(self, samples=chosen) if self.samples is not None else replace(self, channels=chosen)

    def describe(self, with_checksum: bool = False) -> Description:
        """Reads every frame once, a few at a time."""
        shape = self.frames.shape
        step, bad, checksum = max(SCAN_BYTES // (8 * math.prod(shape[1:])), 1), [], 0
        for start in range(0, shape[0], step):
            numbers = np.arange(start, min(start + step, shape[0]))
            frames = np.ascontiguousarray(self.select(numbers).frames)
            bad += numbers[~np.isfinite(frames.view(frames.real.dtype)).reshape(len(frames), -1).all(axis=1)].tolist()
            checksum = zlib.crc32(frames.data, checksum) if with_checksum else 0
        for extra in (self.background, self.calibration):
            if extra is not None and with_checksum:
                checksum = zlib.crc32(extra.tobytes(), checksum)
        return Description(
            kind="samples" if self.samples is not None else "channels",
            shape=shape,
            bad_frames=tuple(bad),
            checksum=checksum,
            has_background=self.background is not None,
            has_calibration=self.calibration is not None,
            source=getattr(self.frames, "file_name", ""),
        )
