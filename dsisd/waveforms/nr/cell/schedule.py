"""Slots and their grants as one array, in which they go from the orchestrator to the nodes.

It is int64, with a row for each grant: its slot's number, and the fields of `Grant`. Ports take the last four columns.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from itertools import groupby
from operator import itemgetter

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import naming, require
from dsisd.waveforms.nr.checks import MOST_LAYERS, check_coding, check_place
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Grant, Slot
from dsisd.waveforms.nr.tables import MCS

COLUMNS = 13 + MOST_LAYERS
NONE = -1  # for a port beyond the last, and for the cell's own scrambling identity


def packed(slots: Iterable[Slot]) -> Array:
    rows = [(slot.number, *_row(grant)) for slot in slots for grant in slot.grants]
    return np.array(rows, np.int64).reshape(-1, COLUMNS)


def _row(grant: Grant) -> tuple[int, ...]:
    identity, spare = grant.scrambling_id, [NONE] * (MOST_LAYERS - len(grant.dmrs_ports))
    rest = grant.mapping_type == "B", NONE if identity is None else identity
    return *grant[:6], *grant[7:11], *rest, *grant.dmrs_ports, *spare


def unpacked(nr: Nr, schedule: Array) -> list[Slot]:
    """The slots. Each grant is checked again, since kernels index their arrays by it."""
    is_table = schedule.dtype == np.int64 and schedule.shape[1:] == (COLUMNS,) and (np.diff(schedule[:, 0]) >= 0).all()
    require(is_table, "Start.schedule", f"rows of {COLUMNS} whole numbers in order of time", "others")
    with naming("Start.schedule"):
        by_slot, grant = groupby(schedule.tolist(), itemgetter(0)), _cached(nr)
        return [Slot(number, tuple(grant(*row[1:]) for row in rows)) for number, rows in by_slot]


@lru_cache(4)
def _cached(nr: Nr) -> Callable[..., Grant]:
    """A row comes many times, as look-ahead."""
    return lru_cache(2**13)(partial(_grant, nr))


def _grant(nr: Nr, *row: int) -> Grant:
    (harq_id, new_data, rv, table, is_b, identity), ports = row[6:12], tuple(it for it in row[12:] if it != NONE)
    require(table in MCS and 0 <= rv < 4, "", "an MCS table and a redundancy version", f"{table} and {rv}")
    rnti, first_block, blocks, first_symbol, symbols, mcs = row[:6]
    rest = harq_id, new_data, rv, table, "B" if is_b else "A", None if identity == NONE else identity
    grant = Grant(rnti, first_block, blocks, first_symbol, symbols, mcs, ports, *rest)
    check_place(nr, grant)
    check_coding(nr, grant)
    return grant
