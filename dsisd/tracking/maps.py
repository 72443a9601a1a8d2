"""What a station sends for tracking: small maps of the echo's power.

A map's axes are the rate at which an echo's path grows, which is the Doppler shift in metres a second, and the beams.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import require
from dsisd.geometry import LIGHT_SPEED
from dsisd.tracking.beams import MOST_BEAMS

STEP_S = 0.05  # between maps
RATES = np.linspace(-3.5, 3.5, 29)  # metres a second
STILL = len(RATES) // 2  # This row would be empty, so it holds what has come to rest in the last seconds.
MOVING_DB = 4.0  # A level of motion above this is more than noise gives.
STEPS_PER_DB, RANGE_DB = 1.5, 25.0  # Powers are sent in whole steps, and no further below each rate's peak.


def doppler_hz(carrier_hz: float) -> Array:
    """The spectrogram's Doppler shifts, rising. A path that shrinks has a positive shift."""
    return RATES * carrier_hz / LIGHT_SPEED


@dataclass(frozen=True, eq=False)
class Map:
    """What one station sees at one time. Powers are over the noise's."""

    power: Array  # (rates, beams)
    spectrum: Array  # (rates,), as a mean over delays and antennas
    looks: float  # how many independent powers each value of `power` is the mean of
    age: float  # seconds since the middle of the window
    wavelength: float
    interval: float  # the usual seconds between packets, or between their bursts
    change: float  # the power of the moving echo over that of the background
    direct_share: float  # the direct path's share of the background's power, or 1 where the array is unknown


def motion_db(seen: Map) -> float:
    """The level of motion: the mean power at all rates but zero, over the noise's."""
    return float(10 * np.log10((seen.spectrum.sum() - seen.spectrum[STILL]) / (len(RATES) - 1) + 1e-3))


_NUMBERS = [each.name for each in fields(Map)][2:]


@dataclass(frozen=True, eq=False)
class Maps:
    """One station's maps for a batch."""

    by_frame: dict[int, Map]  # by the frame's row in the batch
    drifts: Array  # (frames, 3): the phase, the gain in decibels and the delay in seconds of each frame's last packet
    centres: Array  # of the beams
    frequencies: Array  # empty where the scenario lists them

    def packed(self) -> dict[str, Array]:
        maps = self.by_frame.values()
        shape = len(maps), len(RATES), len(self.centres) + 1
        powers = np.reshape([np.column_stack([each.spectrum, each.power]) for each in maps], shape)
        decibels = 10 * np.log10(powers.clip(0.1)) + 10
        decibels[..., 1:] = np.maximum(decibels[..., 1:], decibels[..., 1:].max(axis=2, keepdims=True) - RANGE_DB)
        steps = np.rint(STEPS_PER_DB * decibels).clip(0, 255).astype(np.uint8)
        numbers = [[getattr(each, name) for name in _NUMBERS] for each in maps]
        return {
            "rows": np.array(list(self.by_frame), np.int64),
            "power": np.frombuffer(zlib.compress(steps.tobytes(), 1), np.uint8),
            "numbers": np.array(numbers, np.float32).reshape(-1, len(_NUMBERS)),
            "drifts": self.drifts.astype(np.float32),
            "centres": self.centres.astype(np.uint16),
            "frequencies": self.frequencies,
        }

    @classmethod
    def unpacked(cls, arrays: Mapping[str, Array]) -> "Maps":
        rows, centres = arrays["rows"].tolist(), arrays["centres"].astype(int)
        require(0 < len(centres) <= MOST_BEAMS, "maps", f"1 to {MOST_BEAMS} beams", len(centres))
        shape = len(rows), len(RATES), len(centres) + 1
        steps = zlib.decompressobj().decompress(arrays["power"].tobytes(), int(np.prod(shape)) + 1)
        require(len(steps) == np.prod(shape), "maps", f"powers of the shape {shape}", f"{len(steps)} of them")
        levels = (10 ** (np.arange(256) / STEPS_PER_DB / 10 - 1)).astype(np.float32)
        powers = levels[np.frombuffer(steps, np.uint8).reshape(shape)]
        parts = zip(rows, powers, arrays["numbers"].tolist(), strict=True)
        by_frame = {row: Map(power[:, 1:], power[:, 0], *numbers) for row, power, numbers in parts}
        return cls(by_frame, arrays["drifts"], centres, arrays["frequencies"])
