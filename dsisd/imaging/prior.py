"""What is assumed of the scene. Every run fits the ridge, and another prior goes on from that fit."""

from collections.abc import Callable
from dataclasses import dataclass

from dsisd.arrays import Array
from dsisd.imaging.fit import EchoFit
from dsisd.imaging.spectrum import Spectra
from dsisd.model import Model


@dataclass(frozen=True, eq=False)
class SparseImage:
    cells: Array
    reflectivity: Array
    strength: Array
    targets: Array


class Imager:
    """A prior set up for one geometry. This one is the ridge, which leaves the fit as it is."""

    def __init__(self, model: Model, spectra: Spectra) -> None:
        assert model.grid is not None
        self._model, self._grid, self._spectra = model, model.grid, spectra

    def echo(self, fit: EchoFit) -> tuple[Array, Array]:
        """The echo's components under this prior, and the share of each that follows the noise: (frames, rank)."""
        return fit.shrunk, fit.kept

    def image(self, fit: EchoFit, units: Array) -> SparseImage | None:
        """The image on its cells, or None for the ridge's. `units` takes each frame to the result's unit."""
        return None


@dataclass(frozen=True)
class Prior:
    name: str
    set_up: Callable[[Model, Spectra], Imager]
    has_ridge: bool = False  # whether --ridge weighs it
