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

import numpy as np

from dsisd import linear
from dsisd.arrays import Array, each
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
    """One station's term of the objective, in the scale that all share and without its gain, phase and delay."""

    def __init__(self, node: Node, station: StationFrames, tuning: StationTuning) -> None:
        self._average, self._station, self._tuning = node.settings.average, station, tuning
        self._step = node.once("image step", lambda: _image_step(node))
        self._imaged = slice(0) if self._step is None else station.layout.data_tones
        self._undo = np.repeat(1 / tuning.gain[:, None], station.samples.shape[1], axis=1)
        if node.model.frequencies is not None:
            self._undo[:, station.layout.data_tones] = 1 / drift(tuning.gain, tuning.delay, node.model.frequencies)
        self._background: Array | None = None
        if station.background is not None:
            self._background = station.background * ((station.rms > 0) / tuning.scale)[:, None, None, None]
        self._data = station.data * each(self._undo, station.data)
        self._channel: Array | None = None

    @property
    def channel(self) -> Array:
        """The last H, in the station's own unit."""
        assert self._channel is not None
        return self._channel / self._undo[..., None, None]

    def update_f(self, symbols: Array, on_f: ConsensusVariable) -> Array | None:
        """(A1), given X. It also sets the channel H that the next X update uses. With no image, it returns None."""
        products, excitation = self._statistics(symbols)
        parts, image = [], None
        if self._step is not None:
            image, channel = self._fit_model(self._step, *self._echo(products, excitation), on_f.penalty, on_f.centre)
            parts.append(channel if self._background is None else channel + self._background)
        free = slice(self._imaged.stop, None)
        if products[:, free].size:
            # The geometry says nothing of these tones, so their channel is the station's own estimate.
            parts.append(solve_right(products[:, free], excitation[:, free])[0])
        self._channel = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return image

    def update_x(self, on_x: ConsensusVariable) -> Array:
        """(A2), with the channel of the last f update."""
        assert self._channel is not None
        centre = on_x.centre
        return symbol_step(self._channel, self._data, on_x.penalty / self._tuning.weight, centre, np.isrealobj(centre))

    def f_update_for(self, decided: Array | None, numbers: Array, penalty: Array) -> Callable[[Array, Array], Array]:
        """(A1) with the symbols `decided`, factorised once. It takes the proximal centre and the running frames."""
        assert self._step is not None
        products, excitation = self._echo(*self._statistics(decided))
        heard = self._station.rms > 0
        products, excitation = (group_mean(part, heard, numbers, self._average) for part in (products, excitation))
        step = self._step.factorise(products, excitation, penalty / self._tuning.weight)

        def on_running(centre: Array, running: Array) -> Array:
            if len(running) == len(numbers):
                return step(centre)
            whole = np.zeros((len(numbers), centre.shape[1]), centre.dtype)
            whole[running] = centre
            return step(whole)[running]

        return on_running

    def _statistics(self, symbols: Array | None) -> tuple[Array, Array]:
        """C = Y Xᴴ and R = X Xᴴ, over the pilots and these data symbols."""
        products, excitation = self._station.correlate(symbols)
        excitation = np.broadcast_to(excitation, (*products.shape[:2], *excitation.shape[-2:])).astype(complex)
        return products * self._undo[..., None, None].astype(complex), excitation

    def _echo(self, products: Array, excitation: Array) -> tuple[Array, Array]:
        """C and R on the imaged subcarriers, with the background's part taken out of C."""
        products, excitation = products[:, self._imaged], excitation[:, self._imaged]
        return products if self._background is None else products - self._background @ excitation, excitation

    def _fit_model(
        self, step: ImageStep, products: Array, excitation: Array, penalty: Array, centre: Array
    ) -> tuple[Array, Array]:
        slack, penalty = each(self._tuning.slack, excitation), penalty / self._tuning.weight
        if not slack.any():
            image = step.solve(products, excitation, penalty, centre)
            return image, step.channel(image)
        # A free error E in the channel, at a cost of ‖E‖²/γ, turns C and R into C(I + γR)⁻¹ and R(I + γR)⁻¹.
        soften = linear.inverse(slack * excitation, 1.0)
        products, excitation = products @ soften, excitation @ soften
        image = step.solve(products, excitation, penalty, centre)
        modelled = step.channel(image)
        return image, modelled + slack * (products - modelled @ excitation)
