"""What a node checks of a plan, a batch and each message, before it allocates anything for them."""

from dataclasses import is_dataclass
from typing import Any

import numpy as np

from dsisd import limits
from dsisd.checks import check_model
from dsisd.errors import InputError
from dsisd.frame import FrameLayout
from dsisd.imaging.basis import antenna_counts
from dsisd.phy.codec import Signal
from dsisd.protocol.control import Start
from dsisd.protocol.messages import Iterate, Maps, Payloads, RawSamples, Statistics, StatisticsRequest
from dsisd.protocol.program import Plan, ProtocolError

_SYMBOLS = ("frames", "subcarriers", "users", "data")
_CHANNEL = ("frames", "subcarriers", "antennas", "users")
# By field name, as in link.proto. Of any other array, only the frames are known.
_AXES = {
    "total": _SYMBOLS,
    "matched": _SYMBOLS,
    "channel": _CHANNEL,
    "channels": _CHANNEL,
    "background": _CHANNEL[1:],
    "calibration": ("any", "antennas"),
    "phases": ("frames", "users", "data"),
    "levels": ("frames", "any"),
    "bits": ("frames", "any"),
    "sketch": ("frames", "sketch"),
    **dict.fromkeys(
        ("gain", "delay", "weight", "slack", "ridge", "rho_f", "rho_x", "edge_rho_x", "scale", "left_out"), ("frames",)
    ),
}


def check_plan(plan: Plan) -> None:
    model, place, basis = plan.model, plan.place, plan.basis
    check_model(model)
    limits.require_within("stations", max(plan.stations, len(place.neighbours), len(plan.reachable)), limits.STATIONS)
    tree = {*place.children, *([] if place.parent is None else [place.parent])}
    if plan.stations < 1 or not tree <= set(place.neighbours):
        raise InputError("Plan.place: expected at least one station, and the parent and children among the neighbours")
    if basis is not None:
        bands = basis.frequencies.size
        expected = (
            (bands, bands),
            (model.subcarriers, bands),
            (bands, sum(antenna_counts(model)), model.user_antennas),
        )
        found = (basis.reduction.shape, basis.mixing.shape, basis.factor.shape[:-1])
        if found != expected or not basis.unit > 0 or not basis.factor.size:
            raise InputError(f"Plan.basis: expected the shapes {expected}, found {found}")
        # A station that is not a root has only its own rows, but never more columns than all stations have rows.
        antennas = sum(antenna_counts(model)) if place.parent is None else plan.stations * limits.STATION_ANTENNAS
        most = min(0 if model.grid is None else model.grid.cells, bands * antennas * model.user_antennas)
        limits.require_within("Plan.basis: rank", basis.rank, most)


class Shapes:
    """The sizes that a batch's arrays must have. NumPy would broadcast a wrong one, into a wrong or a huge result."""

    def __init__(self, plan: Plan, start: Start) -> None:
        model, frames = plan.model, start.frames
        limits.require_within("frames in a batch", frames.size, limits.BATCH_FRAMES)
        numbered = frames.ndim == 1 and frames.dtype == np.int64 and frames.size
        if not numbered or (frames < 0).any() or (np.diff(frames) <= 0).any():
            raise InputError("Start.frames: expected ascending frame numbers")
        if model.stream is None and (start.search or start.requests):
            raise InputError("Start: expected no search or requests, since the plan has no streams")
        if model.learns_background and not start.search and (start.times is None or start.times.shape != frames.shape):
            raise InputError("Start.times: expected a time for each frame")
        size = 8 * len(frames) * (model.subcarriers or 1) * model.user_antennas * start.symbols
        limits.require_within("bytes of symbols in a batch", size, limits.MESSAGE_BYTES)
        self._sizes: dict[str, Any] = {
            "frames": [len(frames)],
            "users": [model.user_antennas] if model.user_antennas else range(1, limits.USER_ANTENNAS + 1),
            "antennas": range(1, limits.STATION_ANTENNAS + 1),
            "data": [FrameLayout.of(model, start.symbols).data_symbols],
            "any": range(2**32),
        }
        if model.subcarriers is not None:
            self._sizes["subcarriers"] = [model.subcarriers, len(model.spec.tones) or model.subcarriers]

    def set_frames(self, count: int) -> None:
        """Set the number of frames once the bursts are decoded, since only some bursts become frames."""
        self._sizes["frames"] = [count]

    def check(self, sender: str, part: Any, name: str = "") -> None:
        """Refuse a message, or any part of one, with an array of another shape."""
        if isinstance(part, Iterate | Statistics | StatisticsRequest | Payloads | Maps):
            return  # their sizes vary, so their programs check them
        if isinstance(part, RawSamples) and part.sampling is not None:
            return  # the same holds for a station's own packets
        if isinstance(part, Signal):
            for carried in (part.values, part.change):
                if carried is not None:
                    self._check_shape(sender, name, carried.shape)
        elif isinstance(part, np.ndarray):
            self._check_shape(sender, name, part.shape)
        elif isinstance(part, tuple):
            for entry in part:
                self.check(sender, entry, name)
        elif is_dataclass(part):
            for field, value in vars(part).items():
                self.check(sender, value, field)

    def _check_shape(self, sender: str, name: str, shape: tuple[int, ...]) -> None:
        axes = _AXES.get(name, ("frames", *["any"] * (len(shape) - 1)))
        # Where only the samples can tell a size, the first array sets it.
        if len(shape) != len(axes) or any(
            size not in self._sizes.setdefault(axis, [size]) for axis, size in zip(axes, shape, strict=True)
        ):
            known = (sizes[0] if isinstance(sizes := self._sizes.get(axis), list) else axis for axis in axes)
            raise ProtocolError(f"{name} from {sender}: expected ({', '.join(map(str, known))}), found {shape}")
