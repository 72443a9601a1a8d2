"""Joins batches into `result.npz` or into a larger batch, holding one batch in memory at a time."""

import shutil
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from dsisd.arrays import Array
from orchestrator.results.chunk import ROWS_OF, padded_rounds
from orchestrator.results.iterations import is_per_round
from orchestrator.results.judging import EXPECTED

SPOOL_BYTES = 2**18  # of an array, from which it waits on disk
UNKNOWN_IF_MISSING = (EXPECTED, "target_covariances", "times_s", "track_covariances", "doppler_db", "motion_db")


class _Column:
    """One array's rows so far, spooled to disk because a zip file takes one member at a time."""

    def __init__(self, spool: IO[bytes], like: Array, missing: float) -> None:
        self._missing = missing
        self._spool, self._dtype, self._row, self.rows = spool, like.dtype, like.shape[1:], 0

    def extend(self, values: Array) -> None:
        self._spool.write(np.ascontiguousarray(values, self._dtype).reshape(-1).view(np.uint8).data)
        self.rows += len(values)

    def fill_to(self, rows: int) -> None:
        """Pad for batches that lacked this array, as when the only station with a background was lost."""
        self.extend(np.full((rows - self.rows, *self._row), self._missing, self._dtype))

    def write(self, member: IO[bytes]) -> None:
        header = {"descr": self._dtype.str, "fortran_order": False, "shape": (self.rows, *self._row)}
        np.lib.format.write_array_header_1_0(member, header)
        self._spool.seek(0)
        shutil.copyfileobj(self._spool, member, 2**20)
        self._spool.close()


def assemble(path: Path, fixed: Mapping[str, Array], batches: Iterable[Mapping[str, Array]], rounds: int) -> None:
    with ExitStack() as stack:
        columns: dict[str, _Column] = {}
        counts = Counter[str]()  # rows so far, by table
        for batch in batches:
            for key, values in batch.items():
                values = padded_rounds(values, rounds) if is_per_round(key) else values
                if key not in columns:
                    spool = stack.enter_context(tempfile.SpooledTemporaryFile(SPOOL_BYTES, dir=str(path.parent)))
                    columns[key] = _Column(spool, values, np.nan if key in UNKNOWN_IF_MISSING else 0)
                columns[key].fill_to(counts[ROWS_OF.get(key, "frame_numbers")])
                columns[key].extend(values)
            counts.update({key: len(batch[key]) for key in {"frame_numbers", *ROWS_OF.values()} if key in batch})
        archive = stack.enter_context(zipfile.ZipFile(path, "w"))
        for key, values in fixed.items():
            with archive.open(f"{key}.npy", "w") as member:
                np.lib.format.write_array(member, values, allow_pickle=False)
        for key, column in sorted(columns.items()):
            column.fill_to(counts[ROWS_OF.get(key, "frame_numbers")])
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                column.write(member)
