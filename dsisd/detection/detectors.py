"""The detectors by purpose, for any leading axes. `dsisd.detection.exact` defines G and Z."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.constellation import Constellation
from dsisd.detection.exact import search_all
from dsisd.detection.kbest import search_tree
from dsisd.phy.equaliser import block_equalise
from dsisd.registry import Plugin, returned

EXACT_UP_TO_BITS = 10  # 1,024 candidates, past which the tree search is cheaper


@dataclass(frozen=True)
class Detector:
    name: str
    detect: Callable[[Array, Array, Constellation, bool], tuple[Array, Array | None]]  # as `likeliest` does
    takes_real_parts: bool = True  # whether it can work on the real parts of G and Z alone, as for BPSK
    inverts: bool = False  # whether it inverts the channel, which must then not be shrunk


def likeliest(gram: Array, matched: Array, constellation: Constellation, soft: bool) -> tuple[Array, Array | None]:
    """Return maximum-likelihood (ML) or near-ML labels shaped like Z and, if `soft`, LLRs with bits on a last axis."""
    antennas, symbols = matched.shape[-2:]
    search = search_all if antennas * constellation.bits_per_symbol <= EXACT_UP_TO_BITS else search_tree
    blocks = gram.reshape(-1, antennas, antennas), matched.reshape(-1, antennas, symbols)
    labels, llr = search(*blocks, constellation, soft)
    return labels.reshape(matched.shape), None if llr is None else llr.reshape(*matched.shape, -1)


def zero_forcing(gram: Array, matched: Array, constellation: Constellation, soft: bool) -> tuple[Array, None]:
    """The paper's equation (3), then the nearest point. It gives no soft bits."""
    return constellation.nearest(np.linalg.pinv(gram, rcond=1e-6, hermitian=True) @ matched), None


def lmmse(gram: Array, matched: Array, constellation: Constellation, soft: bool) -> tuple[Array, None]:
    return constellation.nearest(block_equalise(gram, matched)), None


def plugin_detector(name: str, function: Plugin) -> Detector:
    """A user's `function(gram, matched, points)`, as docs/plugins.md describes it."""

    def detect(gram: Array, matched: Array, constellation: Constellation, soft: bool) -> tuple[Array, Array | None]:
        grams, blocks = gram.reshape(-1, *gram.shape[-2:]), matched.reshape(-1, *matched.shape[-2:])
        # A silent frame has no channel, and its result is dropped. It must not make the user's solver fail.
        grams = np.where(grams.any(axis=(1, 2), keepdims=True), grams, np.eye(gram.shape[-1], dtype=gram.dtype))
        answer = function(grams, blocks.copy(), constellation.points.copy())
        symbols, llr = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
        labels = constellation.nearest(returned(f"--detector {name}", "symbols", symbols, blocks.shape))
        if llr is None or not soft:
            return labels.reshape(matched.shape), None
        llr = returned(f"--detector {name}", "soft bits", llr, (*blocks.shape, constellation.bits_per_symbol))
        return labels.reshape(matched.shape), llr.real.reshape(*matched.shape, -1)

    return Detector(name, detect, takes_real_parts=False)


ML = Detector("ml", likeliest)
NEAREST = Detector(
    "nearest", likeliest
)  # A method then rounds its own soft symbols, and only the verdict uses G and Z.
