"""From the rows of a table of grants to checked slots.

A table may have millions of rows but has few distinct values, so each spelling and each shape is checked only once.
"""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import lru_cache, partial
from operator import call, itemgetter
from typing import Any

from dsisd import limits
from dsisd.errors import InputError, require, require_distinct
from dsisd.waveforms.nr.checks import MCS_INDICES, among, check_coding, check_place
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import SYSTEM_FRAMES, Grant, Slot
from dsisd.waveforms.nr.tables import MCS
from dsisd.waveforms.scheduling import GrantReader

COLUMNS = ("frame", "slot", *Grant._fields)
# Other programs' names for a column. To ignore one of these would be to misread the table.
ALIKE = {"ndi": "new_data", "redundancy_version": "rv", "first_rb": "first_resource_block", "sfn": "frame"}
ALIKE |= dict.fromkeys(("harq", "harq_process", "harq_pid"), "harq_id")
ALIKE |= dict.fromkeys(("ports", "port", "layers"), "dmrs_ports")
ALIKE |= {"start_symbol": "first_symbol", "nof_symbols": "symbols", "num_symbols": "symbols"}
HARQ_PROCESSES = 32
KNOWN_SHAPES = 2**16
CLOCK_SECONDS = 2.0  # how far a live row's arrival may be from its slot's time, and still count the wraps
_WHOLE = re.compile(r"'?\+?(?:0x(?P<hex>[0-9a-f]{1,9})|(?P<digits>-?\d{1,12})(?:[.,]0{1,2}|\.0{4,})?)")
_PLACE, _CODING = itemgetter(1, 2, 3, 4, 11), itemgetter(2, 3, 4, 5, 6, 8, 10, 11)  # of a grant's fields


def _whole(key: str, text: str) -> int:
    # NumPy writes exponents, but a spreadsheet's 4.02E+04 has lost digits.
    if (form := re.fullmatch(r"\d\.(\d+)e\+(\d\d)", text)) and len(form[1]) >= int(form[2]):
        text = f"{float(text):.6f}"
    if (match := _WHOLE.fullmatch({"true": "1", "false": "0"}.get(text, text) if key == "new_data" else text)) is None:
        raise InputError(f"{key}: expected a whole number, found {text[:40]!r}")
    return int(match["hex"], 16) if match["hex"] else int(match["digits"])


def _ports(text: str) -> tuple[int, ...]:
    is_ambiguous = re.fullmatch(r"\d+,0+", text)  # It may be one port, with a decimal comma.
    require(not is_ambiguous, "dmrs_ports", "ports with spaces between them", repr(text))
    return tuple(_whole("dmrs_ports", port) for port in re.findall(r"[^\s,;|()\[\]]+", text))


class TableReader(GrantReader[Slot]):
    def __init__(self, nr: Nr, after: int | None) -> None:
        self._nr, self._number, self._slots_in_frame = nr, after, nr.slots_in_frame
        self._defaults: dict[str, object] = {"dmrs_ports": (0,), "harq_id": 0, "new_data": 1, "rv": 0}
        for key in ("first_symbol", "symbols", "mcs_table", "mapping_type", "scrambling_id"):
            self._defaults[key] = getattr(nr, key)
        self._ranges: dict[str, Sequence[object]] = {
            "frame": range(SYSTEM_FRAMES),
            "slot": range(nr.slots_in_frame),
            "rnti": range(2**16),
            "mcs": range(MCS_INDICES),
            "harq_id": range(HARQ_PROCESSES),
            "new_data": range(2),
            "rv": range(4),
            "mcs_table": tuple(MCS),
            "mapping_type": ("A", "B"),
            "scrambling_id": range(1024),
        }
        self._parsers = [lru_cache(4096)(partial(self._parse, key)) for key in COLUMNS]
        self._sound: set[tuple[object, ...]] = set()  # the places and the codings that have been checked
        self._pick: Callable[[Sequence[str]], Any] = tuple
        self._width, self._has_harq = 0, False
        self._groups: list[list[Grant]] = []  # the latest slot's grants, gathered where they overlap
        self._grants: dict[tuple[int, int], Grant] = {}  # the same in order, by user and HARQ process
        self._occupied = 0  # a bit for each of their resource blocks
        self._flushed = 0  # how many of them have been returned

    def set_header(self, names: Sequence[str]) -> None:
        require_distinct([name for name in names if name in COLUMNS], "", "columns")
        absent = [key for key in COLUMNS if key not in names]
        for name in set(names).difference(COLUMNS):
            for key in {ALIKE.get(name), *get_close_matches(name, absent, n=1, cutoff=0.8)}.intersection(absent):
                raise InputError(f"expected a column named {key}, found {name!r}. Rename it, or remove it")
        lacking = [key for key in absent if key not in self._defaults]
        require(not lacking, "", f"a column named {' and '.join(lacking)}", f"only {', '.join(names)}"[:300])
        self._pick = itemgetter(*(names.index(key) if key in names else -1 for key in COLUMNS))
        self._width, self._has_harq = len(names), {"harq_id", "new_data", "rv"}.isdisjoint(absent)

    def add(self, cells: Sequence[str], waited: float = 0.0) -> Slot | None:
        if len(cells) != self._width and (len(cells) < self._width or "".join(cells[self._width :]).strip()):
            raise InputError(f"expected {self._width} cells, as the header has, found {len(cells)}")
        frame, slot, *fields = map(call, self._parsers, self._pick([*cells, ""]))
        self._check(grant := Grant._make(fields))
        number = self._unwrapped(frame * self._slots_in_frame + slot, waited)
        done = None
        if number != self._number:
            done, self._grants, self._groups, self._occupied, self._flushed = self.flush(), {}, [], 0, 0
        self._join(grant)
        self._number = number
        return done

    def flush(self) -> Slot | None:
        grants, self._flushed = tuple(self._grants.values())[self._flushed :], len(self._grants)
        return Slot(self._number, grants) if grants and self._number is not None else None

    def _parse(self, key: str, cell: str) -> Any:
        if not (text := cell.strip().lower()):
            require(key in self._defaults, key, "a value", "an empty cell")
            return self._defaults[key]
        value = _ports(text) if key == "dmrs_ports" else text.upper() if key == "mapping_type" else _whole(key, text)
        if key in self._ranges:
            among(key, value, self._ranges[key])
        return value

    def _check(self, grant: Grant) -> None:
        for shape, check in ((_PLACE(grant), check_place), (_CODING(grant), check_coding)):
            if shape not in self._sound:
                check(self._nr, grant)
                self._sound = self._sound if len(self._sound) < KNOWN_SHAPES else set()
                self._sound.add(shape)
        if not self._has_harq and (grant.rv or not grant.new_data):
            raise InputError("expected the columns harq_id, new_data and rv for a retransmission, found only some")

    def _unwrapped(self, wrapped: int, waited: float) -> int:
        """The slot's number. Of those that wrap alike, it is the nearest to the last, unless a live pause says more."""
        if self._number is None:
            return wrapped
        period, in_second = SYSTEM_FRAMES * self._slots_in_frame, 100 * self._slots_in_frame
        step = (wrapped - self._number + period // 2) % period - period // 2
        if waited > CLOCK_SECONDS and not 0 <= step < in_second / 10:  # Rows that follow on were only held up.
            timed = step + period * round((waited * in_second - step) / period)
            step = timed if abs(timed / in_second - waited) < CLOCK_SECONDS else step
        if step < 0 or not (step or self._grants):
            now, last = (
                "frame {}, slot {}".format(*divmod(it % period, in_second // 100)) for it in (wrapped, self._number)
            )
            raise InputError(f"expected rows in order of time and under 5.12 s apart, found {now} after {last}")
        return self._number + step

    def _join(self, grant: Grant) -> None:
        if (process := (grant.rnti, grant.harq_id)) in self._grants:
            raise InputError(
                f"harq_id: expected one grant in a slot for process {grant.harq_id} of rnti {grant.rnti}, found two"
            )
        blocks, group = ((1 << grant.resource_blocks) - 1) << grant.first_resource_block, [grant]
        if blocks & self._occupied:
            for other in filter(grant.overlaps, self._grants.values()):
                self._check_shared(grant, other)
            met = [each for each in self._groups if any(map(grant.overlaps, each))]
            group += [other for each in met for other in each]
            layers = sum(len(each.dmrs_ports) for each in group)
            limits.require_within("layers in grants that overlap", layers, limits.USER_ANTENNAS)
            self._groups = [each for each in self._groups if each not in met]
        self._groups.append(group)
        self._grants[process], self._occupied = grant, self._occupied | blocks

    def _check_shared(self, grant: Grant, other: Grant) -> None:
        whose = f"rnti {other.rnti}, whose grant it overlaps"
        shared = sorted({*grant.dmrs_ports} & {*other.dmrs_ports})
        require(not shared, "dmrs_ports", f"other ports than {whose}", f"port {shared[:1] and shared[0]} in both")
        own, theirs = self._nr.dmrs.symbols(grant), self._nr.dmrs.symbols(other)
        require(own == theirs, "symbols", f"DMRS in the symbols {list(theirs)}, as for {whose}", list(own))
