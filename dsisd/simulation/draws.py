"""Random numbers, on a stream for each frame and purpose, so that changing one setting leaves the other draws alone."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from dsisd.arrays import Array


class Stream(IntEnum):
    """These numbers fix what a seed means. Add to them, and never reorder them."""

    SCENE = 0
    SYMBOLS = 1
    NOISE = 2
    FAULTS = 3
    DISTORTION = 4
    ARRIVAL = 5
    CHAINS = 6
    DRIFT = 7
    CLOCK = 8
    SQUARE = 9
    WALKS = 10
    FURNITURE = 11
    RADIOS = 12
    FADING = 13
    CARDS = 14
    LOSSES = 15
    SCHEDULE = 16
    DOWNLINK = 17


def generator(seed: int, stream: Stream, frame: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), frame)))


def draw(seed: int, stream: Stream, frames: range, sample: Callable[[np.random.Generator], Array]) -> Array:
    """One `sample` for each frame, stacked."""
    return np.stack([sample(generator(seed, stream, frame)) for frame in frames])


def complex_normal(seed: int, stream: Stream, frames: range, shape: tuple[int, ...]) -> Array:
    """CN(0, 1), as complex64 (frames, *shape)."""
    parts = np.empty((len(frames), *shape, 2), np.float32)
    for frame, part in zip(frames, parts, strict=True):
        generator(seed, stream, frame).standard_normal(dtype=np.float32, out=part)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]
