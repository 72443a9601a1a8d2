"""What a frame holds: which of its cells are pilots, tracking tones or data, and what energy they carry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsisd.arrays import Array
from dsisd.constellation import Constellation, constellation
from dsisd.model import Model


@dataclass(frozen=True, eq=False)
class FrameLayout:
    """A frame is (tones, streams, symbols), with a stream for each user antenna.

    Pilots come before the payload, which has data on its first tones and known values on the tracking tones after
    them. Channel estimates are frames with the pilots X = I and no payload.
    """

    pilots: Array  # (1 or tones, streams, pilot symbols)
    data_symbols: int
    data_tones: slice
    tracking: Array  # (tracking tones, data symbols), sent by every stream
    modulation: str | None
    drifts: bool  # whether phases move within a frame

    @classmethod
    def of(cls, model: Model, length: int) -> "FrameLayout":
        """`length` is a frame's symbols, with the pilots."""
        spec, tones = model.spec, slice(model.subcarriers)
        if model.pilots is None:
            return cls(np.eye(model.user_antennas)[None], 0, tones, spec.tracking, None, False)
        data_symbols = length - model.pilots.shape[-1]
        return cls(model.tone_pilots, data_symbols, tones, spec.tracking, model.modulation, spec.drifts)

    @property
    def streams(self) -> int:
        return self.pilots.shape[1]

    @property
    def pilot_symbols(self) -> int:
        return self.pilots.shape[2]

    @property
    def constellation(self) -> Constellation:
        return constellation(self.modulation).upright

    @property
    def turn(self) -> complex:
        """The constellation's rotation, as a unit phasor. The symbols that are sent are the payload times this."""
        return 1 if self.modulation is None else constellation(self.modulation).turn

    @property
    def is_real(self) -> bool:
        """Whether real parts alone carry the data: BPSK, unless its phases drift."""
        return self.constellation.is_real and not self.drifts if self.data_symbols else False

    @cached_property
    def pilot_energy(self) -> float:
        """How many symbols of unit energy one stream's pilots are worth on a tone."""
        return float((abs(self.pilots) ** 2).sum(axis=-1).mean())

    @property
    def energy(self) -> float:
        """One stream's energy on a tone over the whole frame, in symbols of unit energy."""
        return self.pilot_energy + self.data_symbols

    def pilot_part(self, frames: Array) -> Array:
        return frames[..., : self.pilot_symbols]

    def payload(self, frames: Array) -> Array:
        """The symbols after the pilots. It is a view, so writing to it changes the frames."""
        return frames[..., self.pilot_symbols :]

    def with_tracking(self, data: Array) -> Array:
        """Append the tracking tones to `data`, which is (frames, data tones, streams, data symbols)."""
        if not len(self.tracking):
            return data
        values = (self.tracking / self.turn).astype(np.complex64)[:, None]
        return np.concatenate([data, np.broadcast_to(values, (len(data), len(values), *data.shape[2:]))], axis=1)

    def with_pilots(self, payload: Array) -> Array:
        frames = np.empty((*payload.shape[:-1], self.pilot_symbols + self.data_symbols), np.complex64)
        self.pilot_part(frames)[...], self.payload(frames)[...] = self.pilots, payload
        return frames
