"""The CFO, in subcarriers, and whether the transmitter used the phase compensation of TS 38.211, section 5.4.

Both turn each symbol by a further step, but only a CFO turns the samples within a symbol. So the two are chosen
together, by the sum of three log-likelihoods:

- The cyclic prefixes give the CFO alone, roughly.
- The DMRS symbols give the step exactly, but for whole turns between them.
- The fourth powers of the data give the step but for quarter turns, and need no second DMRS symbol.
"""

from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal, squared
from dsisd.waveforms.nr.sync.memory import Memory
from dsisd.waveforms.nr.sync.pilots import phasor
from dsisd.waveforms.nr.tables import PREFIX, SYMBOLS

CFOS = np.arange(-1024, 1024) / 2048
KEPT = 0.85  # the weight of the earlier slots
PREFIX_ERROR = 0.025  # the radians by which echoes and Doppler shifts set the prefixes apart from the DMRS
DOPPLER_ERROR = 0.15  # the radians by which fading turns a slot's DMRS symbols
SMALL = 0.02  # a CFO that may be only fading, unless the prefixes show it too
DEAD_BAND = 0.01  # one that is then left to the channel estimator, if it has two DMRS symbols
JUMP = 0.05  # a change of the CFO that makes the earlier slots worthless
RELUCTANCE = 6  # the log-likelihood in favour of leaving such a station alone
REAL_RADIO = 1.5  # the log-likelihood that a transmitter with a CFO is a real one, which compensates
AMPLE = 15  # Beyond this the fourth powers gain slowly, so that their bias does not outweigh the DMRS.
MOST_PAIRS = 150  # for the fourth powers
LOADING = 0.02  # the share of a channel's power that the equaliser takes for noise
CHANCE = 3  # the log-likelihood that fourth powers gain by chance, since their strength is fitted

_LAGS = np.subtract.outer(np.arange(SYMBOLS), np.arange(SYMBOLS)).ravel() == np.arange(1, SYMBOLS)[:, None]
_STEPS = np.exp(-2j * np.pi * (1 + PREFIX) * np.outer(np.arange(1, SYMBOLS), CFOS))
_FOURFOLD_STEPS, _TURNS = _STEPS**4, np.exp(-2j * np.pi * CFOS)


class Turns(NamedTuple):
    """What one slot shows. Each matrix is (later symbol, earlier symbol), and each phasor is as `phasor` gives it."""

    prefix: complex
    pilots: Array
    fourth: Array  # correlations with unit variance, or 0


def pilot_turns(estimates: Array, granted: Array, symbols: tuple[int, ...]) -> Array:
    """`Turns.pilots`, from `Pilots.estimates` and the pairs that are granted."""
    turns = np.zeros((SYMBOLS, SYMBOLS), complex)
    for early, late in combinations(range(len(symbols)), 2):
        shared = granted[early] & granted[late]
        products = estimates[:, late, shared] * estimates[:, early, shared].conj()
        turns[symbols[late], symbols[early]] = phasor(products, DOPPLER_ERROR)
    return turns


def fourth_turns(values: Array, estimates: Array, granted: Array, data: Array, symbol: int) -> Array:
    """`Turns.fourth`, from a grid's values and which of its (subcarriers, symbols) hold data.

    They are equalised by the estimates of one DMRS symbol, on the pairs that are granted.
    """
    turns, pairs = np.zeros((SYMBOLS, SYMBOLS), complex), np.flatnonzero(granted.any(axis=(0, 1)))[:MOST_PAIRS]
    channel = (estimates * granted)[:, granted.any(axis=2)][..., pairs].transpose(2, 0, 1)
    if not (power := squared(channel).sum() / max(len(pairs), 1)):
        return turns
    rows = np.arange(len(values)).reshape(granted.shape[2], -1)[pairs]
    equaliser = np.linalg.solve(plus_diagonal(adjoint(channel) @ channel, LOADING * power), adjoint(channel))
    points = (equaliser[:, None] @ values[rows] * data[rows, None]).reshape(-1, SYMBOLS)
    # Every square constellation's fourth power has a negative mean. Its size is tamed, so that no outlier counts much.
    powers = -np.square(np.square(points) / (squared(points) + squared(points).max(axis=1, keepdims=True) / 4 + 1e-30))
    correlations = powers.sum(axis=0) / np.sqrt(squared(powers).sum(axis=0) + 1e-30)
    turns[:, symbol], turns[symbol] = correlations, correlations.conj()
    return turns


@dataclass
class Frequency(Memory):
    compensated: bool = False
    cfo: float = 0.0
    # The sums of `Turns` over slots. Rows are without and with the compensation, and columns are lags of 1 to 13.
    prefix: complex = 0j
    pilots: Array = field(default_factory=lambda: np.zeros((2, SYMBOLS - 1), complex))
    fourth: Array = field(default_factory=lambda: np.zeros((2, SYMBOLS - 1), complex))
    fourth_variance: float = 0.0

    def after_jump(self, prefix: complex) -> float | None:
        """The CFO that one slot's prefixes give, if it is far from the present one."""
        return float(np.angle(prefix)) / (2 * np.pi) if _differs(prefix, self.cfo, JUMP) else None

    def add(self, turns: Turns, removed: Array, compensation: Array) -> None:
        """`removed` is what the symbols were multiplied by before the turns were measured."""
        kept = KEPT if self.after_jump(turns.prefix) is None else 0
        phases = np.stack([removed, removed * compensation]).conj()
        pairs = (phases[:, :, None] * phases[:, None].conj()).reshape(2, -1)
        self.prefix = kept * self.prefix + turns.prefix
        self.pilots = kept * self.pilots + (pairs * turns.pilots.ravel()) @ _LAGS.T
        self.fourth = kept * self.fourth + (np.square(np.square(pairs)) * turns.fourth.ravel()) @ _LAGS.T
        self.fourth_variance = kept**2 * self.fourth_variance + float((_LAGS @ (turns.fourth.ravel() != 0)).sum()) / 2

    def choose(self, compensated: bool, doubt: float) -> None:
        """Move to the likeliest values. To depart from `compensated`, they must gain a log-likelihood of `doubt`."""
        has_pilots, row = bool(self.pilots.any()), int(compensated)
        exact = (self.pilots @ _STEPS).real + (self._prefix(PREFIX_ERROR * has_pilots) * _TURNS).real
        scores = exact + self._fourth_scores()
        scores[0, abs(CFOS) > SMALL] -= REAL_RADIO
        scores[1 - row] -= doubt
        # A station that seems to have no CFO is left as it is, unless something else is much likelier.
        if seems_still := not _differs(self.prefix, 0):
            scores[row, abs(CFOS) <= SMALL * has_pilots] += RELUCTANCE
        row, column = divmod(int(scores.argmax()), len(CFOS))
        # The fourth powers have a slight bias, so they refine the CFO only where the DMRS cannot.
        near = abs(CFOS - CFOS[column]) <= SMALL
        cfo = float(CFOS[near][(exact if has_pilots else scores)[row, near].argmax()])
        is_negligible = has_pilots and seems_still and abs(cfo) <= DEAD_BAND
        self.compensated, self.cfo = bool(row), 0.0 if is_negligible else cfo

    def is_unexplained(self) -> bool:
        """Whether the symbols turn by a step that the prefixes' CFO cannot cause."""
        steps, prefix = (self.pilots[0] @ _STEPS).real + self._fourth_scores()[0], self._prefix(PREFIX_ERROR)
        return bool(steps.max() + abs(prefix) - (steps + (prefix * _TURNS).real).max() > 2 * RELUCTANCE)

    def _prefix(self, floor: float) -> complex:
        return self.prefix / (1 + abs(self.prefix) * floor**2)

    def _fourth_scores(self) -> Array:
        """(2, CFOS). How well fourth powers correlate depends on the layers, so the likeliest strength is assumed."""
        fourth = (self.fourth @ _FOURFOLD_STEPS).real.clip(0) ** 2 / (2 * self.fourth_variance or 1)
        return AMPLE * np.log1p((fourth - CHANCE).clip(0) / AMPLE)


def _differs(prefix: complex, cfo: float, least: float = 0) -> bool:
    """Whether the prefixes' CFO differs from this one by more than `least`, and by more than chance."""
    angle = abs(np.angle(prefix * np.exp(-2j * np.pi * cfo)))
    return bool(angle > 2 * np.pi * least and angle**2 * abs(prefix) > 16)
