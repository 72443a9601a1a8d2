"""Which resource elements of a slot carry data, and which the demodulation reference signal (DMRS).

A grid here is (allocated symbols, allocated subcarriers, ...). The ports of one code-division multiplexing (CDM) group
share subcarriers, and differ by an orthogonal cover code.
"""

from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.gold import gold
from dsisd.waveforms.nr.tables import CDM_GROUPS, LATER_DMRS, SYMBOLS, TONES


class Allocation:
    """Layers are numbered through all users in turn."""

    def __init__(self, nr: Nr) -> None:
        self.nr, self.subcarriers = nr, TONES * nr.resource_blocks
        self.ports = [port for user in nr.users for port in user.dmrs_ports]
        edges = accumulate((len(user.dmrs_ports) for user in nr.users), initial=0)
        self.layers = [slice(*ends) for ends in pairwise(edges)]  # of each user
        self.boost = nr.dmrs_cdm_groups_without_data**0.5

    @cached_property
    def dmrs_symbols(self) -> Array:
        nr = self.nr
        rows = LATER_DMRS[nr.mapping_type, nr.dmrs_length]
        choices = ((), *rows.get(max((count for count in rows if count <= nr.symbols), default=0), ()))
        later = choices[min(nr.dmrs_additional_position, len(choices) - 1)]
        first = nr.dmrs_type_a_position if nr.mapping_type == "A" else 0
        return np.add.outer([first, *later], range(nr.dmrs_length)).ravel()

    def group_of(self, port: int) -> int:
        return port // 2 % len(CDM_GROUPS[self.nr.dmrs_type])

    def tones_of(self, group: int, blocks: int | None = None) -> Array:
        """A CDM group's subcarriers, in all resource blocks or the first few."""
        starts = TONES * np.arange(blocks or self.nr.resource_blocks)
        return np.add.outer(starts, CDM_GROUPS[self.nr.dmrs_type][group]).ravel()

    def cover(self, port: int, tones: int) -> Array:
        """The cover code that multiplies the sequence for this port, (DMRS symbols, its first `tones`)."""
        in_time = port // (2 * len(CDM_GROUPS[self.nr.dmrs_type])) * np.arange(len(self.dmrs_symbols))
        return self.boost * (-1.0) ** np.add.outer(in_time, port * np.arange(tones))

    @cached_property
    def data(self) -> Array:
        """The elements that carry data, in the order in which they are filled, as indices into a flat grid."""
        free = np.ones((self.nr.symbols, self.subcarriers), bool)
        for group in range(self.nr.dmrs_cdm_groups_without_data):
            free[np.ix_(self.dmrs_symbols, self.tones_of(group))] = False
        return np.flatnonzero(free)

    def sequence(self, slot: int, identity: int | None = None) -> Array:
        """The DMRS that all ports share, (DMRS symbols, a group's tones)."""
        nr, each = self.nr, len(CDM_GROUPS[self.nr.dmrs_type][0])
        identity = nr.dmrs_identity if identity is None else identity
        symbols = SYMBOLS * slot + nr.first_symbol + self.dmrs_symbols
        seeds = (2**17 * (symbols + 1) * (2 * identity + 1) + 2 * identity + nr.n_scid) % 2**31
        bits = gold(seeds, 2 * each * (nr.first_resource_block + nr.resource_blocks))
        return ((1 - 2 * bits[:, 2 * each * nr.first_resource_block :].astype(float)) / 2**0.5).view(complex)

    def grid(self, slot: int, symbols: Array) -> Array:
        """A slot's grid with its DMRS, and with `symbols` (data elements, layers) on the data elements."""
        grid = np.zeros((self.nr.symbols, self.subcarriers, len(self.ports)), np.complex64)
        grid.reshape(-1, len(self.ports))[self.data], sequence = symbols, self.sequence(slot)
        for layer, port in enumerate(self.ports):
            elements = np.ix_(self.dmrs_symbols, self.tones_of(self.group_of(port)))
            grid[..., layer][elements] = sequence * self.cover(port, sequence.shape[1])
        return grid
