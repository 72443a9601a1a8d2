"""The trackers' interface. A tracker's state can be stored, so batch sizes and resuming do not change the result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from dsisd.arrays import Array
from dsisd.model import Grid

Channels = Mapping[str, Array]  # of the stations that heard a frame: (tones, antennas, user antennas)


@dataclass(frozen=True, eq=False)
class Step:
    """What one frame gave."""

    image: Array  # on the tracker's grid
    rows: Array  # for people, (tracks, 7) as id, position and velocity; for the user, (1, 3)
    fits: bool = True  # whether some place in the area accounts for what the stations see
    drifts: Mapping[str, tuple[complex, float]] = field(default_factory=dict)  # gain, and delay in seconds
    direct_shares: Mapping[str, float] = field(default_factory=dict)


class Tracker(Protocol):
    grid: Grid
    blur: float  # how alike places half a metre apart look, from 0 to 1

    def step(self, channels: Channels, time: float | None) -> Step:
        """Process the next frame. Times must never decrease."""

    def state(self) -> dict[str, Array]: ...

    def restore(self, state: Mapping[str, Array]) -> None: ...
