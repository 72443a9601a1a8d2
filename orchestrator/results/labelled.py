"""A result's arrays with their axes named."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from dsisd.arrays import Array
from dsisd.waveforms.report import report_of
from orchestrator.results.chunk import TABLES

if TYPE_CHECKING:
    from xarray import Dataset

_SYMBOLS = ("subcarrier", "user_antenna", "symbol")
_CELLS = ("y", "x")
_BY_STATION = ("served", "heard", "noise_power", "snr_db", "station_weights", "phase", "gain_db", "delay_s")
# What follows the frame axis.
_AXES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("rounds", "ridge", "explained", "empty", "decoded", "reliable", "expected_symbol_error_rate"), ()),
    **dict.fromkeys(("reflectivity", "image"), _CELLS),
    **dict.fromkeys(("symbols", "soft_symbols"), _SYMBOLS),
    **dict.fromkeys(("bits", "llr"), (*_SYMBOLS, "bit")),
    **dict.fromkeys(("evm", "distortion"), ("user_antenna",)),
    **dict.fromkeys(_BY_STATION, ("station",)),
    **dict.fromkeys(("staleness", "most_staleness"), ("station",)),
    **dict.fromkeys(("trace_f", "trace_dual_f"), ("round", "station", *_CELLS)),
    **dict.fromkeys(("trace_x", "trace_dual_x"), ("round", "station", *_SYMBOLS)),
    **dict.fromkeys(("trace_rho_f", "trace_rho_x", "trace_objective", "trace_gap"), ("round",)),
    "trace_fusion_f": ("round", *_CELLS),
    "trace_fusion_x": ("round", *_SYMBOLS),
    "decision_round": (),
    "doppler_db": ("station", "doppler_hz"),
    "motion_db": ("station",),
    "times_s": (),
    "user_positions": ("axis",),
    "residuals": ("round", "residual"),
    "station_images": ("station", *_CELLS),
    "station_symbols": ("station", *_SYMBOLS),
}
_COORDINATES = ("format_version", "frame_numbers", "station_names", "x", "y", "points", "doppler_hz")
_LISTS: dict[str, tuple[str, ...]] = {
    "targets": ("target", "target_column"),
    "target_covariances": ("target", "plane_axis", "other_plane_axis"),
    "target_ambiguous": ("target",),
    **dict.fromkeys(("tracks", "smoothed_tracks"), ("track_row", "track_column")),
    "track_covariances": ("track_row", "state", "other_state"),
}


def axes_of(arrays: Mapping[str, Array]) -> dict[str, tuple[str, ...]]:
    """The names of the axes of each array that is not a coordinate."""
    whole = {**_LISTS, **report_of(arrays).axes}

    def axes(key: str) -> tuple[str, ...]:
        if key in whole:
            return whole[key]
        if key.startswith("channels_"):
            return "frame", "subcarrier", key.replace("channels", "antenna"), "user_antenna"
        if key not in _AXES:  # a later release wrote it
            return tuple(f"{key}_{axis}" for axis in range(arrays[key].ndim))
        listed = "points" in arrays and _AXES[key][-2:] == _CELLS
        return ("frame", *_AXES[key][:-2], "point") if listed else ("frame", *_AXES[key])

    return {key: axes(key) for key in sorted(arrays) if key not in _COORDINATES}


def to_dataset(arrays: Mapping[str, Array], summary: Mapping[str, Any]) -> "Dataset":
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray, which is not installed: pip install 'dsisd[xarray]'") from None
    places: dict[str, Any] = {"frame": arrays["frame_numbers"], "station": arrays["station_names"]}
    if "points" in arrays:
        places |= {axis: ("point", arrays["points"][:, n], {"units": "m"}) for n, axis in enumerate("xyz")}
    elif "x" in arrays:
        places |= {axis: (axis, arrays[axis], {"units": "m"}) for axis in _CELLS}
    if "residuals" in arrays:
        places |= {"round": range(1, arrays["residuals"].shape[1] + 1), "residual": list(summary["residuals"])}
    places |= {_LISTS[key][1]: list(columns) for key, columns in TABLES.items() if key in arrays}
    places |= {"axis": list("xyz")} if "user_positions" in arrays else {}
    places |= {"times_s": ("frame", arrays["times_s"], {"units": "s"})} if "times_s" in arrays else {}
    if "track_covariances" in arrays:
        places |= {axis: ["x_m", "y_m", "vx_m_s", "vy_m_s"] for axis in ("state", "other_state")}
    if "doppler_hz" in arrays:
        places["doppler_hz"] = ("doppler_hz", arrays["doppler_hz"], {"units": "Hz"})
    variables = {key: (axes, arrays[key]) for key, axes in axes_of(arrays).items() if key not in places}
    return xarray.Dataset(variables, places, {"summary_json": json.dumps(summary)})
