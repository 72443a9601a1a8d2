"""A station's own term of the `dsisd` objective, w‖Y − HX‖², with H = background + A f + slack."""

from collections.abc import Callable

import numpy as np

from dsisd import linear
from dsisd.arrays import Array, each
from dsisd.imaging.alignment import drift
from dsisd.methods.admm.agreement import Agreement
from dsisd.methods.admm.steps import ImageStep, symbol_step
from dsisd.methods.common.node import Node
from dsisd.methods.common.pool import group_mean
from dsisd.methods.common.station import StationFrames, solve_right
from dsisd.protocol.messages import StationTuning


def _image_step(node: Node) -> ImageStep | None:
    """The f step on this station's own rows."""
    if node.spectra is None:
        return None
    return ImageStep(node.spectra.basis.for_antennas(node.spectra.antennas[node.model.names.index(node.place.name)]))


class LocalFit:
    """Works in the common scale, with the station's gain, phase and delay taken out."""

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

    def image(self, symbols: Array, on_f: Agreement) -> Array | None:
        """The f step. It also sets the channel that the next X step uses."""
        products, excitation = self._statistics(symbols)
        parts, image = [], None
        if self._step is not None:
            image, channel = self._fit_model(self._step, *self._echo(products, excitation), on_f.penalty, on_f.anchor)
            parts.append(channel if self._background is None else channel + self._background)
        free = slice(self._imaged.stop, None)
        if products[:, free].size:
            # The geometry says nothing of these tones, so their channel is the station's own estimate.
            parts.append(solve_right(products[:, free], excitation[:, free])[0])
        self._channel = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return image

    def symbols(self, on_x: Agreement) -> Array:
        """The X step."""
        assert self._channel is not None
        anchor = on_x.anchor
        return symbol_step(self._channel, self._data, on_x.penalty / self._tuning.weight, anchor, np.isrealobj(anchor))

    def image_only(self, decided: Array | None, numbers: Array, penalty: Array) -> Callable[[Array, Array], Array]:
        """The f step once the symbols are fixed, for the frames with these numbers."""
        assert self._step is not None
        products, excitation = self._echo(*self._statistics(decided))
        heard = self._station.rms > 0
        products, excitation = (group_mean(part, heard, numbers, self._average) for part in (products, excitation))
        step = self._step.factorise(products, excitation, penalty / self._tuning.weight)

        def on_running(anchor: Array, running: Array) -> Array:
            if len(running) == len(numbers):
                return step(anchor)
            whole = np.zeros((len(numbers), anchor.shape[1]), anchor.dtype)
            whole[running] = anchor
            return step(whole)[running]

        return on_running

    def _statistics(self, symbols: Array | None) -> tuple[Array, Array]:
        products, excitation = self._station.correlate(symbols)
        excitation = np.broadcast_to(excitation, (*products.shape[:2], *excitation.shape[-2:])).astype(complex)
        return products * self._undo[..., None, None].astype(complex), excitation

    def _echo(self, products: Array, excitation: Array) -> tuple[Array, Array]:
        products, excitation = products[:, self._imaged], excitation[:, self._imaged]
        return products if self._background is None else products - self._background @ excitation, excitation

    def _fit_model(
        self, step: ImageStep, products: Array, excitation: Array, penalty: Array, anchor: Array
    ) -> tuple[Array, Array]:
        slack, penalty = each(self._tuning.slack, excitation), penalty / self._tuning.weight
        if not slack.any():
            image = step.solve(products, excitation, penalty, anchor)
            return image, step.channel(image)
        # A free error E in the channel, at a cost of ‖E‖²/γ, turns C and R into C(I + γR)⁻¹ and R(I + γR)⁻¹.
        soften = linear.inverse(slack * excitation, 1.0)
        products, excitation = products @ soften, excitation @ soften
        image = step.solve(products, excitation, penalty, anchor)
        modelled = step.channel(image)
        return image, modelled + slack * (products - modelled @ excitation)
