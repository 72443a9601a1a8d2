"""What crosses from one batch to the next."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from dsisd.arrays import Array


@dataclass
class Memory:
    """Its fields are numbers, arrays or other memories, and all have defaults."""

    def saved(self, prefix: str = "") -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        for name, value in vars(self).items():
            key = prefix + name
            arrays |= value.saved(f"{key}-") if isinstance(value, Memory) else {key: np.array(value, ndmin=1)}
        return arrays

    def restored(self, arrays: Mapping[str, Array], prefix: str = "") -> Self:
        """Take the fields from what `saved` gave. With no arrays, they stay as they are."""
        for name, value in vars(self).items() if arrays else ():
            key = prefix + name
            if isinstance(value, Memory):
                value.restored(arrays, f"{key}-")
            else:
                setattr(self, name, arrays[key].copy() if isinstance(value, np.ndarray) else arrays[key].item())
        return self
