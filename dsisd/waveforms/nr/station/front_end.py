"""From what a station holds to a `Grid` for each slot."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

from dsisd.arrays import Array
from dsisd.diagnostics.finding import Finding
from dsisd.waveforms.decoding import CodedBatch
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.ofdm import to_grid
from dsisd.waveforms.nr.sync.cell import CellFrontEnd
from dsisd.waveforms.nr.sync.frames import FramesFrontEnd

SYNC = "sync-"  # begins the front end's keys in a station's state


class FrontEnd(Protocol):
    """One station's work on one batch. The same state and batch always give the same grids."""

    def grids(self, slots: Sequence[Slot], count: int) -> Iterator[Grid | None]:
        """The first `count` slots' grids, or None where the samples are not held. Each may overwrite the last."""

    def state(self) -> dict[str, Array]:
        """What the next batch's front end starts from."""

    def findings(self) -> list[Finding]: ...


class HeldGrids:
    """Frames that are grids already."""

    def __init__(self, nr: Nr, frames: Array) -> None:
        self._nr, self._frames = nr, frames

    def grids(self, slots: Sequence[Slot], count: int) -> Iterator[Grid | None]:
        for slot, frame in zip(slots[:count], self._frames, strict=True):
            yield to_grid(self._nr, slot.number, frame)

    def state(self) -> dict[str, Array]:
        return {}

    def findings(self) -> list[Finding]:
        return []


def front_end(nr: Nr, name: str, batch: CodedBatch) -> FrontEnd:
    """The front end of the station with this name."""
    if batch.stream is not None:
        return CellFrontEnd(nr, name, batch.stream, own_state(name, batch))
    assert batch.frames is not None
    return (
        HeldGrids(nr, batch.frames)
        if nr.fft is None
        else FramesFrontEnd(nr, name, batch.frames, own_state(name, batch))
    )


def own_state(name: str, batch: CodedBatch) -> dict[str, Array]:
    """The front end's part of a station's state, which is empty for the first batch."""
    return {key.removeprefix(SYNC): it for key, it in batch.states.get(name, {}).items() if key.startswith(SYNC)}


def with_state(state: Mapping[str, Array], front: FrontEnd) -> dict[str, Array]:
    """A station's state with its front end's part renewed."""
    return {**state, **{SYNC + key: values for key, values in front.state().items()}}
