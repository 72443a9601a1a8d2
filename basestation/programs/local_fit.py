"""A station's own term of the `dsisd` objective, w‖Y − HX‖², with H = background + A f + slack."""

from collections.abc import Callable

import numpy as np

from dsisd.arrays import Array, each, plus_diagonal
from dsisd.imaging.alignment import drift
from dsisd.methods.admm.projection import has_real_symbols
from dsisd.methods.admm.steps import ImageStep, symbol_step
from dsisd.methods.pool import group_mean
from dsisd.methods.station import StationFrames, solve_right
from dsisd.protocol.messages import StationTuning
from dsisd.protocol.program import Plan


class LocalFit:
    """Works in the common scale, with the station's gain, phase and delay taken out."""

    def __init__(self, plan: Plan, frames: StationFrames, tuning: StationTuning) -> None:
        self._plan, self._frames, self._tuning = plan, frames, tuning
        self._step = plan.image_step
        self._imaged = slice(0 if self._step is None else frames.imaged)
        self._undo = np.repeat(1 / tuning.gain[:, None], frames.samples.shape[1], axis=1)
        if plan.model.frequencies is not None:
            self._undo[:, : frames.imaged] = 1 / drift(tuning.gain, tuning.delay, plan.model.frequencies)
        self._background: Array | None = None
        if frames.background is not None:
            self._background = frames.background * ((frames.rms > 0) / tuning.scale)[:, None, None, None]
        self._data = frames.data * each(self._undo, frames.data)
        self._channel: Array | None = None

    @property
    def channel(self) -> Array:
        """The last H, in the station's own unit."""
        assert self._channel is not None
        return self._channel / self._undo[..., None, None]

    def no_symbols(self) -> Array:
        shape = (*self._data.shape[:2], self._plan.model.user_antennas, self._data.shape[-1])
        return np.zeros(shape, np.float32 if has_real_symbols(self._plan) else np.complex64)

    def image(self, symbols: Array, penalty: Array, anchor: Array | None) -> Array | None:
        """The f step. It also sets the channel that the next X step uses."""
        products, gram = self._statistics(symbols)
        parts, image = [], None
        if self._step is not None and anchor is not None:
            image, channel = self._fit_model(self._step, *self._echo(products, gram), penalty, anchor)
            parts.append(channel if self._background is None else channel + self._background)
        free = slice(self._imaged.stop, None)
        if products[:, free].size:
            # The geometry says nothing of these tones, so their channel is the station's own estimate.
            parts.append(solve_right(products[:, free], gram[:, free])[0])
        self._channel = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return image

    def symbols(self, penalty: Array, anchor: Array) -> Array:
        """The X step."""
        assert self._channel is not None
        return symbol_step(self._channel, self._data, penalty / self._tuning.weight, anchor, np.isrealobj(anchor))

    def image_only(self, decided: Array | None, numbers: Array, penalty: Array) -> Callable[[Array, Array], Array]:
        """The f step once the symbols are fixed, for the frames with these numbers."""
        assert self._step is not None
        products, gram = self._echo(*self._statistics(decided))
        products, gram = (group_mean(part, numbers, self._plan.settings.average) for part in (products, gram))
        return self._step.factorise(products, gram, penalty / self._tuning.weight)

    def _statistics(self, symbols: Array | None) -> tuple[Array, Array]:
        products, gram = self._frames.correlate(symbols)
        gram = np.broadcast_to(gram, (*products.shape[:2], *gram.shape[-2:])).astype(complex)
        return products * self._undo[..., None, None].astype(complex), gram

    def _echo(self, products: Array, gram: Array) -> tuple[Array, Array]:
        products, gram = products[:, self._imaged], gram[:, self._imaged]
        return products if self._background is None else products - self._background @ gram, gram

    def _fit_model(
        self, step: ImageStep, products: Array, gram: Array, penalty: Array, anchor: Array
    ) -> tuple[Array, Array]:
        slack, penalty = each(self._tuning.slack, gram), penalty / self._tuning.weight
        if not slack.any():
            image = step.solve(products, gram, penalty, anchor)
            return image, step.channel(image)
        # A free error E in the channel, at a cost of ‖E‖²/γ, turns C and R into C(I + γR)⁻¹ and R(I + γR)⁻¹.
        soften = np.linalg.inv(plus_diagonal(slack * gram, 1.0))
        products, gram = products @ soften, gram @ soften
        image = step.solve(products, gram, penalty, anchor)
        modelled = step.channel(image)
        return image, modelled + slack * (products - modelled @ gram)
