"""One slot at one station, as the channel estimator takes it."""

from typing import NamedTuple

from dsisd.arrays import Array


class Grid(NamedTuple):
    values: Array  # contiguous complex64 (held subcarriers, antennas, symbols), in the samples' unit
    first_symbol: int = 0  # the slot's symbol at which `values` begin
    erased: tuple[int, ...] = ()  # the slot's symbols whose samples are missing, wholly or in part
