"""What a user's method sees of its station. This is public, as `dsisd.api.Station`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.methods.plugins.imaging import ChannelModel

SUM, SWAP, MIX, SEND, REPORT, END = "sum", "swap", "mix", "send", "report", "end"


@dataclass(frozen=True, eq=False)
class Request:
    step: str
    values: Any  # an array, or arrays by the name of a neighbour or a residual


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
    noise_power    (frames,), the noise variance of a sample before it was scaled; 0 in a missed frame
    degrees        each neighbour's number of neighbours, by name

    A method with `uses_operator = True` also has the model channel = background + operator · f. The image f is
    (frames, rank), and is the same at all stations. It holds the reflectivity's coefficients in an orthonormal basis.
    """

    name: str
    samples: Array
    channel: Array
    pilots: Array
    pilot_samples: Array
    points: Array
    stations: int
    rounds: int | None
    noise_power: Array | None = None
    degrees: Mapping[str, int] = field(default_factory=dict)
    _model: ChannelModel | None = field(default=None, repr=False)

    @property
    def neighbours(self) -> tuple[str, ...]:
        """The stations that this one can send to. On the star, they are all the others."""
        return tuple(self.degrees)

    @property
    def weights(self) -> dict[str, float]:
        """This station's row of the Metropolis mixing matrix, by name. It includes the station itself."""
        weights = {name: 1 / (1 + max(degree, len(self.degrees))) for name, degree in self.degrees.items()}
        return {self.name: 1 - sum(weights.values())} | weights

    @property
    def operator(self) -> Array:
        """The imaging operator as a dense array, (frames, subcarriers, antennas, user antennas, rank)."""
        return self._channel_model().dense

    @property
    def background(self) -> Array:
        """The channel of the empty scene, shaped like `channel`."""
        return self._channel_model().background

    @property
    def ridge(self) -> Array:
        """The weight of ‖f‖² beside the sum of all stations' squared errors, (frames,)."""
        return self._channel_model().ridge

    @property
    def rank(self) -> int:
        """The number of coefficients in f."""
        return self._channel_model().rank

    def forward(self, image: ArrayLike) -> Array:
        """operator · f, from (frames, rank) to the shape of `channel`. It does not build the dense operator."""
        return self._channel_model().forward(image)

    def adjoint(self, channel: ArrayLike) -> Array:
        """The adjoint of `forward`, from the shape of `channel` to (frames, rank)."""
        return self._channel_model().adjoint(channel)

    def sum(self, values: ArrayLike) -> Request:
        """`total = yield station.sum(values)` adds up an array, with frames first, over all stations."""
        return Request(SUM, values)

    def swap(self, values: ArrayLike) -> Request:
        """`got = yield station.swap(values)` gives each neighbour's array by name; on the star, all the others'."""
        return Request(SWAP, values)

    def mix(self, values: ArrayLike) -> Request:
        """`mean = yield station.mix(values)` averages this station's array and its neighbours', with `weights`."""
        return Request(MIX, values)

    def send(self, values: Mapping[str, ArrayLike]) -> Request:
        """`got = yield station.send({name: array})` sends to those neighbours alone, and gives what came, by name.

        All stations take this step together. One that has nothing to send passes {}.
        """
        return Request(SEND, values)

    def report(self, /, **residuals: ArrayLike | tuple[ArrayLike, ArrayLike]) -> Request:
        """`yield station.report(name=(difference, reference))` ends a round. Arrays have frames first.

        A frame's residual is √(Σ‖difference‖² / Σ‖reference‖²), with sums over the stations. Without a reference, it is
        the root mean square of the stations' norms.
        """
        return Request(REPORT, residuals)

    def _channel_model(self) -> ChannelModel:
        if self._model is None:
            raise InputError(
                "--method: to use the imaging operator, give the method the attribute uses_operator = True"
            )
        return self._model
