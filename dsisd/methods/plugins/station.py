"""What a user's method sees of its station. This is public, as `dsisd.api.Station`."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from dsisd.arrays import Array

SUM, SWAP, END = "sum", "swap", "end"


@dataclass(frozen=True, eq=False)
class Request:
    step: str
    values: ArrayLike


@dataclass(frozen=True, eq=False)
class Station:
    """One station's batch of frames, scaled so that samples = channel @ symbols + noise of variance 1.

    samples        (frames, subcarriers, antennas, data symbols)
    channel        (frames, subcarriers, antennas, user antennas), by least squares from the pilots
    pilots         (1 or subcarriers, user antennas, pilot symbols)
    pilot_samples  (frames, subcarriers, antennas, pilot symbols)
    points         the constellation, at unit mean energy
    stations       how many take part
    rounds         --rounds, for a method that has the attribute `rounds`; otherwise None
    """

    name: str
    samples: Array
    channel: Array
    pilots: Array
    pilot_samples: Array
    points: Array
    stations: int
    rounds: int | None

    def sum(self, values: ArrayLike) -> Request:
        """`total = yield station.sum(values)` adds up an array, with frames first, over all stations."""
        return Request(SUM, values)

    def swap(self, values: ArrayLike) -> Request:
        """`got = yield station.swap(values)` gives each neighbour's array by name; on the star, all the others'."""
        return Request(SWAP, values)
