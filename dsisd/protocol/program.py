"""A node's part in a method is a generator. It yields what it wants done, and does no I/O itself."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from dsisd.arrays import Array
from dsisd.imaging.basis import Basis, antenna_counts
from dsisd.imaging.sparse import SparsePrior
from dsisd.imaging.spectrum import Spectra
from dsisd.methods.admm.steps import ImageStep
from dsisd.model import Model
from dsisd.protocol.messages import Message
from dsisd.protocol.solution import Solution
from dsisd.recording import Recording
from dsisd.settings import Settings


class ProtocolError(Exception):
    """A peer sent something that the method does not allow at this step."""


@dataclass(frozen=True)
class Place:
    """A node's position in the graph, and in the graph's spanning tree."""

    name: str
    neighbours: tuple[str, ...] = ()
    parent: str | None = None
    children: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a node is told before its first batch. Only a root gets every station's part of model and basis."""

    place: Place
    model: Model
    settings: Settings
    stations: int
    basis: Basis | None = None

    @cached_property
    def spectra(self) -> Spectra | None:
        return None if self.basis is None else Spectra(self.basis, antenna_counts(self.model))

    @cached_property
    def sparse_prior(self) -> SparsePrior | None:
        return SparsePrior(self.model, self.spectra) if self.spectra and self.settings.prior == "sparse" else None

    @cached_property
    def image_step(self) -> ImageStep | None:
        """The f step on this station's own rows."""
        if self.basis is None or self.spectra is None:
            return None
        return ImageStep(self.basis.for_antennas(self.spectra.antennas[self.model.names.index(self.place.name)]))


@dataclass(frozen=True, eq=False)
class Batch:
    frames: Array  # their numbers, ascending
    symbols: int  # in each frame, pilots included; 1 for channel estimates
    held: Recording | None = None  # a station's own data for them
    diagnose: bool = False  # whether the root looks for faulty antennas too


@dataclass(frozen=True, eq=False)
class Exchange:
    """Send these, then wait for one message of the given kind from each expected peer: the reply, by name."""

    send: Mapping[str, Message] = field(default_factory=dict)
    expect: tuple[str, ...] = ()
    kind: type | None = None


@dataclass(frozen=True, eq=False)
class Report:
    """The end of a round. Summed over the nodes, √(errors / sizes) are its residuals, (running frames, kinds).

    At a checkpoint the node waits, and the reply is a mask of those frames that run on. Otherwise it is None.
    """

    round: int
    errors: Array | None = None
    sizes: Array | None = None
    checkpoint: bool = False


T = TypeVar("T")
Steps = Generator[Exchange | Report, Any, T]
Program = Callable[[Plan, Batch], Steps[Solution | None]]  # only a root returns a solution
