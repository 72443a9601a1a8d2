"""A station's two updates in the `dsisd` method, which are the paper's (A1) and (A2).

The station holds samples Y = H(f) X + noise, and w weights it by its noise. In each round it solves

    f = argmin w‖Y − H(f) X‖² + p_f‖f − v_f‖²      (A1), `LocalProblem.update_f`
    X = argmin w‖Y − H(f) X‖² + p_X‖X − v_X‖²      (A2), `LocalProblem.update_x`

The penalties p and the proximal centres v come from the dual updates in `dsisd.methods.admm.duals`. On the star,
p is ρ, and v is the consensus less the dual variable. H(f) is the background plus the scene's echo A f. Until the
symbols are decided, H may also leave that model by a slack.

    Y   (frames, subcarriers, antennas, symbols)
    H   (frames, subcarriers, antennas, user antennas)
    X   (frames, subcarriers, user antennas, symbols)
    f   (frames, rank): the reflectivity, as its coefficients in a basis of all that the antennas can see
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from dsisd import linear
from dsisd.arrays import Array, adjoint, each, energy, squared
from dsisd.imaging.alignment import drift
from dsisd.methods.admm.duals import ConsensusVariable
from dsisd.methods.common.node import Node
from dsisd.methods.common.stacked import group_mean
from dsisd.methods.common.station import StationFrames, solve_right
from dsisd.protocol.messages import StationTuning

from .image_step import ImageStep  # relative, for `orchestrator.network.services`


def symbol_step(channel: Array, data: Array, penalty: Array, centre: Array, real: bool = False) -> Array:
    """argmin ‖Y − HX‖² + p‖X − v‖², which is (HᴴH + pI)⁻¹(HᴴY + pv). p is (frames,), and X is real if asked."""
    matched = linear.product(channel, data, adjoined=True, real=real)
    matched += each(penalty, matched) * centre
    return linear.product(linear.inverse(linear.gram(channel, real), penalty[:, None]), matched)


def _image_step(node: Node) -> ImageStep | None:
    """The f update's solver for this station's antennas, or None where the scenario has no image."""
    if node.spectra is None:
        return None
    return ImageStep(node.spectra.basis.for_antennas(node.spectra.antennas[node.model.names.index(node.place.name)]))


class LocalProblem:
    """One station's term of the objective, in the scale that all share and without its gain, phase and delay.

    `frames` marks the frames of the batch that it covers.
    """

    def __init__(self, node: Node, numbers: Array, station: StationFrames, tuning: StationTuning) -> None:
        self._node, self._numbers, self._station = node, numbers, station
        self._step = node.once("image step", lambda: _image_step(node))
        self._imaged = slice(0) if self._step is None else station.layout.data_tones
        self._weight, self._slack, self.ridge_share = tuning.weight, tuning.slack, tuning.ridge / node.plan.stations
        self._undo = np.repeat(1 / tuning.gain[:, None], station.samples.shape[1], axis=1)
        if node.model.frequencies is not None:
            self._undo[:, station.layout.data_tones] = 1 / drift(tuning.gain, tuning.delay, node.model.frequencies)
        self._background: Array | None = None
        if station.background is not None:
            self._background = station.background * ((station.rms > 0) / tuning.scale)[:, None, None, None]
        self._data = station.data * each(self._undo, station.data)
        # C = Y Xᴴ and R = X Xᴴ over the known symbols, and ‖Y‖² on each tone.
        self._products, self._excitation = self._known(None)
        self._power = squared(self._undo) * np.vecdot(station.samples, station.samples).real.sum(axis=2)
        self._factorised: Callable[[Array], Array] | None = None
        self._channel: Array | None = None
        self.frames = np.ones(len(numbers), bool)

    def select(self, frames: Array) -> "LocalProblem":
        """The same problem in only these frames of the batch."""
        if frames.all():
            return self
        part = copy(self)
        for name in ("_weight", "_slack", "ridge_share", "_undo", "_background", "_data", "_products", "_excitation"):
            setattr(part, name, None if (whole := getattr(self, name)) is None else whole[frames])
        part._power, part._channel, part.frames = self._power[frames], None, frames
        return part

    def with_symbols(self, decided: Array | None, penalty: Array) -> "LocalProblem":
        """The problem in f alone once the symbols are `decided`. It is factorised once, for this penalty."""
        assert self._step is not None
        fixed, (products, excitation) = copy(self), self._known(decided)
        power = self._power[:, self._imaged]
        if self._background is not None:
            power = _misfit(power, products[:, self._imaged], excitation[:, self._imaged], self._background)
        fixed._products, fixed._excitation, fixed._power = (
            group_mean(part, self._station.rms > 0, self._numbers, self._node.settings.average)
            for part in (*self._echo(products, excitation), power)
        )
        fixed._background = None
        fixed._factorised = self._step.factorise(fixed._products, fixed._excitation, penalty / self._weight)
        return fixed

    def zero_channel(self) -> Array:
        return np.zeros_like(self._products)

    @property
    def channel(self) -> Array:
        """The last H, in the station's own unit."""
        assert self._channel is not None
        return self._channel / self._undo[..., None, None]

    def update_f(self, symbols: Array | None, on_f: ConsensusVariable) -> Array | None:
        """(A1), given X. It also sets the channel H that the next X update uses. With no image, it returns None."""
        if self._factorised is not None:
            running = on_f.centre
            centre = np.zeros((len(self.frames), running.shape[1]), complex)
            centre[self.frames] = running
            return self._factorised(centre)[self.frames]
        products, excitation = self._statistics(symbols)
        image, softened = None, self._softened(*self._echo(products, excitation))
        if self._step is not None:
            image = self._step.solve(*softened, on_f.penalty / self._weight, on_f.centre.astype(complex))
        self._channel = self._channel_for(image, softened, products, excitation)
        return image

    def update_x(self, on_x: ConsensusVariable) -> Array:
        """(A2), with the channel of the last f update."""
        assert self._channel is not None
        centre = on_x.centre
        return symbol_step(self._channel, self._data, on_x.penalty / self._weight, centre, np.isrealobj(centre))

    def evaluate(self, image: Array | None, symbols: Array | None) -> tuple[Array, dict[str, Array]]:
        """w‖Y − H(f) X‖² with the cost of any slack, and half its gradients in "f" and "x". Both are by frame."""
        products, excitation = self._statistics(symbols)
        softened, gradients = self._softened(*self._echo(products, excitation)), {}
        channel = self._channel_for(image, softened, products, excitation)
        misfit = _misfit(self._power, products, excitation, channel).sum(axis=1)
        if self._step is not None and image is not None:
            left = softened[0] - self._step.channel(image) @ softened[1]
            misfit += self._slack * energy(left)
            gradients["f"] = -each(self._weight, image) * self._step.adjoint(left)
        if symbols is not None:
            matched = adjoint(channel) @ (channel @ symbols - self._data)
            gradients["x"] = each(self._weight, matched) * (matched if np.iscomplexobj(symbols) else matched.real)
        return self._weight * misfit, gradients

    def _known(self, decided: Array | None) -> tuple[Array, Array]:
        products, excitation = self._station.correlate(decided)
        excitation = np.broadcast_to(excitation, (*products.shape[:2], *excitation.shape[-2:])).astype(complex)
        return products * self._undo[..., None, None].astype(complex), excitation

    def _statistics(self, symbols: Array | None) -> tuple[Array, Array]:
        """C and R over the known symbols and these."""
        if symbols is None:
            return self._products, self._excitation
        heard, sent = linear.correlation(self._data, symbols), linear.correlation(symbols, symbols)
        return self._products + heard, self._excitation + sent

    def _echo(self, products: Array, excitation: Array) -> tuple[Array, Array]:
        """C and R on the imaged subcarriers, with the background's part taken out of C."""
        products, excitation = products[:, self._imaged], excitation[:, self._imaged]
        return products if self._background is None else products - self._background @ excitation, excitation

    def _softened(self, products: Array, excitation: Array) -> tuple[Array, Array]:
        """A free error E in the channel, at a cost of ‖E‖²/γ, turns C and R into C(I + γR)⁻¹ and R(I + γR)⁻¹."""
        if not self._slack.any():
            return products, excitation
        soften = linear.inverse(each(self._slack, excitation) * excitation, 1.0)
        return products @ soften, excitation @ soften

    def _channel_for(
        self, image: Array | None, softened: tuple[Array, Array], products: Array, excitation: Array
    ) -> Array:
        """H(f) on all tones, with the best free error that the slack γ allows."""
        parts, free = [], slice(self._imaged.stop, None)
        if self._step is not None and image is not None:
            channel = self._step.channel(image)
            if self._slack.any():
                channel = channel + each(self._slack, channel) * (softened[0] - channel @ softened[1])
            parts.append(channel if self._background is None else channel + self._background)
        if products[:, free].size:
            # The geometry says nothing of these tones, so their channel is the station's own estimate.
            parts.append(solve_right(products[:, free], excitation[:, free])[0])
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def _misfit(power: Array, products: Array, excitation: Array, channel: Array) -> Array:
    """‖Y − HX‖² on each tone, from ‖Y‖², C and R."""
    return power + (channel.conj() * (channel @ excitation - 2 * products)).real.sum(axis=(2, 3))
