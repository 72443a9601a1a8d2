"""An array as a file holds it, before its axes have a meaning."""

import io
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import DsisdError, InputError, Note, require

_BLOCK_BYTES = 4 * 2**20
_SEEK_WORTH_BYTES = 8192  # a shorter gap is quicker to read through than to jump

Slab = Callable[[int, int, int], Array]


@dataclass(frozen=True)
class Stored:
    """`slab(axis, start, stop)` reads that range of one axis, and all of the others."""

    shape: tuple[int, ...]
    is_complex: bool
    slab: Slab
    labels: tuple[str, ...] | None = None  # the axes' names, in formats that keep them
    indirect: bool = False  # behind a link, or an element of a MATLAB struct or cell array
    carrier_hz: float | None = None
    notes: tuple[Note, ...] = ()
    is_fresh: bool = False  # whether each slab is a new array, which its reader may keep
    pairs: Slab | None = None  # reads the raw pairs of I and Q, where the file holds them so

    @classmethod
    def of(cls, values: Array, labels: tuple[str, ...] | None = None) -> "Stored":
        def slab(axis: int, start: int, stop: int) -> Array:
            return values[(slice(None),) * axis + (slice(start, stop),)]

        return cls(values.shape, np.iscomplexobj(values), slab, labels)

    def whole(self) -> Array:
        return self.slab(0, 0, self.shape[0])

    def reversed(self) -> "Stored":
        """The transpose: what the writer saw, if it stored columns first."""
        last = len(self.shape) - 1

        def slab(axis: int, start: int, stop: int) -> Array:
            return self.slab(last - axis, start, stop).T

        return replace(self, shape=self.shape[::-1], slab=slab, labels=self.labels and self.labels[::-1], pairs=None)

    def then(self, convert: Callable[[Array], Array], is_complex: bool) -> "Stored":
        return replace(self, is_complex=is_complex, slab=lambda *where: convert(self.slab(*where)))


def joined(real: Array, imaginary: Array) -> Array:
    """Complex values from their parts. Unlike real + 1j·imaginary, this keeps infinities as they are."""
    values = np.empty(real.shape, np.result_type(real.dtype, imaginary.dtype, np.complex64))
    values.real, values.imag = real, imaginary
    return values


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn a failure to read into an InputError. Libraries raise nearly any exception on a damaged file."""
    try:
        yield
    except DsisdError:
        raise
    except FileNotFoundError:
        raise InputError("expected a file, found none") from None
    except PermissionError:
        raise InputError("expected a file that can be read, found that permission is denied") from None
    except MemoryError:
        raise InputError(f"expected {kind} that fits in memory, found a larger one") from None
    except Exception as error:
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"expected {kind}, found one that is cut or damaged ({reason})") from None


def on_disk(path: Path, offset: int, dtype: np.dtype, shape: tuple[int, ...]) -> Stored:
    """A C-ordered array at `offset` in a file.

    Each read opens the file afresh. So threads share nothing, and unlike with a memory map, pages do not pile up in
    the process and a file that shrinks does not kill it.
    """
    end = offset + math.prod(shape) * dtype.itemsize
    name, record_bytes = str(path), math.prod(shape[1:]) * dtype.itemsize

    def require_whole() -> None:
        require((size := path.stat().st_size) >= end, "", f"{end:,} bytes", f"{size:,}: the file is cut")

    def slab(axis: int, start: int, stop: int) -> Array:
        if axis == 0:  # a stream is read thousands of times a second, so the usual case takes the shortest way
            values = np.empty((stop - start, *shape[1:]), dtype)
            with suppress(OSError), io.FileIO(name) as file:
                file.seek(offset + start * record_bytes)
                if file.readinto(values) == values.nbytes and file.seek(0, io.SEEK_END) >= end:  # type: ignore[arg-type]
                    return values
        return careful_slab(axis, start, stop)

    def careful_slab(axis: int, start: int, stop: int) -> Array:
        rows, step = math.prod(shape[:axis]), math.prod(shape[axis + 1 :]) * dtype.itemsize
        row_bytes, wanted = shape[axis] * step, (stop - start) * step
        values = np.empty((rows, wanted), np.uint8)
        with reading("a whole file"), path.open("rb") as file:

            def fill(target: Array, position: int) -> None:
                file.seek(offset + position)
                if file.readinto(target.data) != target.nbytes:
                    raise InputError(f"expected {end:,} bytes, found fewer: the file is cut")

            require_whole()
            if rows == 1 or row_bytes - wanted > _SEEK_WORTH_BYTES:
                for row in range(rows):
                    fill(values[row], row * row_bytes + start * step)
            else:
                block = np.empty((min(rows, max(1, _BLOCK_BYTES // row_bytes)), row_bytes), np.uint8)
                for row in range(0, rows, len(block)):
                    part = block[: rows - row]
                    fill(part, row * row_bytes)
                    values[row : row + len(part)] = part[:, start * step : stop * step]
        return values.view(dtype).reshape(*shape[:axis], stop - start, *shape[axis + 1 :])

    require_whole()
    return Stored(shape, dtype.kind == "c", slab, is_fresh=True)
