"""NetCDF's conventions for packed and missing values, applied as the netCDF4 library applies them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.files.stored import Stored

_ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
_DEFAULT_FILLS = {  # a byte has no value to spare
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def default_fill(dtype: np.dtype) -> float | None:
    """What NetCDF leaves where nothing was written, in a variable with no `_FillValue`."""
    return _DEFAULT_FILLS.get(dtype.str[1:])


def unpacked(stored: Stored, dtype: np.dtype, attributes: Mapping[str, Any], fill: float | None) -> Stored:
    """`stored` with its scale applied, and NaN where it is missing. `fill` stands in for an absent `_FillValue`."""
    if stored.is_complex:
        return stored
    given = {key: np.ravel(attributes[key]) for key in _ATTRIBUTES if key in attributes}
    given = {key: values for key, values in given.items() if values.size and values.dtype.kind in "iuf"}
    unsigned = dtype.kind == "i" and np.ravel(attributes.get("_Unsigned", "")).astype(str)[0].lower() == "true"
    if fill is not None:
        given.setdefault("_FillValue", np.array([fill], dtype))
    if not given and not unsigned:
        return stored
    meant = np.dtype(f"u{dtype.itemsize}") if unsigned else dtype

    def marks(key: str) -> list[Any]:
        """An attribute's values as the variable would hold them, or none if it could not."""
        values = given.get(key, np.empty(0))
        with np.errstate(invalid="ignore", over="ignore"):
            held = values.astype(dtype)
        return list(held.astype(meant)) if np.array_equal(held, values, equal_nan=True) else []

    missing = marks("missing_value") + marks("_FillValue")
    valid = marks("valid_range")
    if len(valid) != 2:
        valid = [(marks("valid_min") or [-np.inf])[0], (marks("valid_max") or [np.inf])[0]]
    scale, shift = (np.float64(given.get(key, [usual])[0]) for key, usual in (("scale_factor", 1), ("add_offset", 0)))

    def unpack(packed: Array) -> Array:
        values = packed.astype(meant, copy=False)
        absent = np.isin(values, np.array(missing, meant)) | (values < valid[0]) | (values > valid[1])
        return np.where(absent, np.nan, values * scale + shift if (scale, shift) != (1, 0) else values)

    return stored.then(unpack, is_complex=False)
