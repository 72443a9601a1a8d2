"""The projection Π of the soft symbols onto the constellation, or onto its convex hull, in each round."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.frame import FrameLayout
from dsisd.methods.common.decisions import derotate, rotate
from dsisd.methods.common.node import Node

STRETCH = 1.15  # pushes BPSK and QPSK towards their corners; it would bias the inner points of QAM


@dataclass(frozen=True)
class Projection:
    kind: str | None  # one of `dsisd.settings.PROJECTIONS`
    layout: FrameLayout

    @property
    def is_real(self) -> bool:
        """Constrained BPSK has no imaginary part to solve for or to send."""
        return self.kind != "none" and self.layout.is_real

    def zeros(self, node: Node, frames: int, tones: int) -> tuple[Array, Array]:
        """f and X before the first round. Where there is no grid, f has no coefficients."""
        f = np.zeros((frames, 0 if node.plan.basis is None else node.plan.basis.rank), np.complex64)
        shape = frames, tones, self.layout.streams, self.layout.data_symbols
        return f, np.zeros(shape, np.float32 if self.is_real else np.complex64)

    def __call__(self, payload: Array) -> Array:
        """Project the data tones. Tracking tones are left free, so that they show the phases."""
        if self.kind == "none":
            return payload
        if not self.layout.drifts:
            return self._constrain(payload)
        data, phases = derotate(self.layout, payload)
        return np.concatenate([rotate(self._constrain(data), phases), payload[:, data.shape[1] :]], axis=1)

    def _constrain(self, symbols: Array) -> Array:
        points = self.layout.constellation
        if self.kind == "hull":
            return points.clip(symbols * STRETCH if points.bits_per_symbol <= 2 else symbols)
        nearest = points.symbols(points.nearest(symbols))
        return nearest if np.iscomplexobj(symbols) else nearest.real
