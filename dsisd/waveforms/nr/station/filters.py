"""The linear minimum mean squared error (LMMSE) channel filter for given profiles, in their Karhunen-Loève basis.

In a window, a layer's channel is a sum of a few components, each a shape in frequency times a shape in time, with
independent weights a of unit power. The pilots are y = Aa + n, with noise of unit power. With A = QSVᴴ, the estimate
is â = VS(S² + 1)⁻¹Qᴴy. The components of one layer that share a shape in time add up to a term.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from dsisd.arrays import Array, adjoint, squared
from dsisd.simd.lanes import aligned
from dsisd.waveforms.nr import lattice
from dsisd.waveforms.nr.station.fading import DELAYS, WAVES, Profile
from dsisd.waveforms.nr.station.kernels import SYMBOLS
from dsisd.waveforms.nr.station.windows import Group, Pattern, groups_of, padded
from dsisd.waveforms.nr.tables import TONES

WORTHWHILE = 1e-3  # of the noise power: the least by which a component must lower the estimate's error
TOLERANCE = 0.01  # of the noise power: the error that interpolating G may leave along each axis
SPARE_SINR = 100  # G need not be precise beyond an SINR of this many times the constellation's size
LARGEST_STEP = 9  # subcarriers between G's nodes, for the ripple where windows fade into each other


class Shapes(NamedTuple):
    """One user's, with the strongest first."""

    in_frequency: Array  # (a window's subcarriers, count), with the roots of their powers
    in_time: Array  # (the pattern's times, count)
    powers: Array  # of each pair of them in one element, (in time, in frequency)

    @classmethod
    @lru_cache(256)
    def of(cls, profile: Profile, blocks: int, symbols: range) -> "Shapes":
        width, times = TONES * blocks, np.array(symbols)
        # Counted from the window's middle, the waves have real products.
        waves = WAVES[:width] * (np.sqrt(profile.powers) * np.exp(1j * np.pi * (width - 1) * DELAYS))
        strengths, mixes = np.linalg.eigh((adjoint(waves) @ waves).real)
        shares, in_time = np.linalg.eigh(j0(profile.doppler * np.subtract.outer(times, times)))
        strengths, shares = strengths[::-1].clip(0), shares[::-1].clip(0)
        in_time = in_time[:, ::-1] * np.sqrt(shares) * np.exp(1j * profile.shift * times)[:, None]
        return cls(waves @ mixes[:, ::-1], in_time, np.outer(shares / len(times), strengths / width))

    def scaled(self, factor: float) -> "Shapes":
        return Shapes(self.in_frequency * factor**0.5, self.in_time, self.powers * factor)

    def counts(self, gain: float) -> list[int]:
        """How many shapes in frequency are worth estimating with each shape in time, if the pilots have this energy."""
        counts = (self.powers**2 * gain > WORTHWHILE * (1 + self.powers * gain)).sum(axis=1)
        return counts[counts > 0].tolist() or [1]


class GroupFilter:
    """The arrays that `kernels.project` takes for one code-division multiplexing (CDM) group.

    `column` is where its components start among those of all groups.
    """

    def __init__(
        self, pattern: Pattern, group: Group, shapes: Sequence[Shapes], counts: Sequence[list[int]], column: int
    ) -> None:
        times, columns, in_frequency, powers = np.array(pattern.dmrs_symbols) - pattern.times.start, [], [], []
        self.column, self.layer_edges, owners = column, dict[int, Array](), list[int]()  # of each layer's terms
        for user, layers, covers in zip(group.users, group.layers, group.process.covers, strict=True):
            own = shapes[user]
            pairs = np.array([(j, i) for j, count in enumerate(counts[user]) for i in range(count)]).T
            at_pilots = own.in_time[times][:, None, pairs[0]] * own.in_frequency[group.tones][:, pairs[1]]
            for layer, cover in zip(layers, covers, strict=True):
                columns.append(at_pilots * cover[..., None])
                in_frequency.append(own.in_frequency.T[pairs[1]])
                powers.append(own.powers[*pairs])
                self.layer_edges[layer] = column + len(owners) + np.cumsum([0, *counts[user]])
                owners += [user] * pairs.shape[1]
        design, power = np.concatenate(columns, axis=2).reshape(-1, len(owners)), np.concatenate(powers)
        strengths, mixes = np.linalg.eigh(adjoint(design) @ design)
        is_seen = strengths >= min(max(1e-3, 1e-9 * strengths[-1]), strengths[-1])
        strengths, mixes = np.maximum(strengths[is_seen], 1e-30), mixes[:, is_seen]
        self._basis, self._gains = design @ (mixes / np.sqrt(strengths)), strengths / (strengths + 1)
        mix = mixes * (np.sqrt(strengths) / (strengths + 1))
        self.basis, self.mix = _in_lanes(self._basis.conj()).reshape(len(times), len(group.tones), -1), _in_lanes(mix.T)
        self.shapes = np.zeros((self.mix.shape[1], TONES * pattern.blocks), complex)
        self.shapes[: len(owners)] = np.concatenate(in_frequency)
        self.explained = float(power @ squared(mixes) @ self._gains)
        # The noise is ‖y − Aâ‖² over these degrees of freedom, which is the step that `fading` takes too.
        self.freedom = len(design) - float(self._gains.sum())
        # `readout` gives that energy, and each user's Σ power·|â|², from the energies of Qᴴy and of â.
        self.readout = np.zeros((1 + len(shapes), 2, self.mix.shape[1]), np.float32)
        self.moments = np.zeros((3, len(shapes)))
        self.readout[0, 0, : len(strengths)] = (1 - self._gains) ** 2
        for user in group.users:
            weights = self.readout[1 + user, 1, : len(owners)] = power * (np.array(owners) == user)
            form = adjoint(mix) @ (mix * weights[:, None])
            self.moments[:, user] = form.trace().real, np.vdot(form, form).real, form.diagonal().real @ strengths
        self._mending: dict[int, Array] = {}

    def mending(self, tone: int) -> Array:
        """What predicts one tone's pilots from a snapshot in which they are zero, (pilots, DMRS symbols)."""
        if tone not in self._mending:
            own = np.arange(tone, len(self._basis), self.basis.shape[1])
            rows = -(self._basis[own] * self._gains) @ adjoint(self._basis)  # of the covariance's inverse
            rows[np.arange(len(own)), own] += 1
            self._mending[tone] = -np.linalg.solve(rows[:, own], rows).T.astype(np.complex64)
        return self._mending[tone]


class Filter:
    def __init__(self, pattern: Pattern, profiles: Sequence[Profile], factors: Sequence[float]) -> None:
        """Each profile's powers are multiplied by its factor."""
        pairs, groups = list(zip(profiles, factors, strict=True)), groups_of(pattern)
        self._pattern, self.profiles = pattern, [each.scaled(factor) for each, factor in pairs]
        shapes = [Shapes.of(each, pattern.blocks, pattern.times).scaled(factor) for each, factor in pairs]
        gain = float(squared(groups[0].process.covers[0][0]).sum())
        counts = [each.counts(gain) for each in shapes]
        self._owners = [user for user, ports in enumerate(pattern.ports) for _ in ports]
        self.groups: list[GroupFilter] = []
        for group in groups:
            self.groups.append(GroupFilter(pattern, group, shapes, counts, sum(len(it.shapes) for it in self.groups)))
        self.shapes = _in_lanes(np.concatenate([group.shapes for group in self.groups]))
        by_layer = {layer: edges for group in self.groups for layer, edges in group.layer_edges.items()}
        self.spans = np.array([span for layer in sorted(by_layer) for span in pairwise(by_layer[layer])])  # of terms
        self.edges = np.cumsum([0, *(len(counts[user]) for user in self._owners)])  # of each layer's terms
        self.freedom = sum(group.freedom for group in self.groups)
        # For noise of unit power: each user's energy where it is silent, its variance then, and what the user adds.
        self.moments = np.sum([group.moments for group in self.groups], axis=0).T.tolist()
        self._in_time = np.concatenate([shapes[user].in_time.T[: len(counts[user])] for user in self._owners])
        snr = sum(self.profiles[user].snr for user in self._owners)
        self.error = max(snr - sum(group.explained for group in self.groups), 0)  # summed over the layers
        self._times: dict[tuple[tuple[int, ...], ...], Array] = {}
        self._nodes: dict[int, tuple[int, int]] = {}

    def in_time(self, *choices: tuple[int, ...]) -> Array:
        """Each term's shape at each choice of symbols, (choices, terms, symbols padded with zeros)."""
        if choices not in self._times:
            values = self._times[choices] = np.zeros((len(choices), len(self._in_time), SYMBOLS), np.complex64)
            for own, symbols in zip(values, choices, strict=True):
                own[:, : len(symbols)] = self._in_time[:, np.array(symbols) - self._pattern.times.start]
        return self._times[choices]

    def nodes(self, symbol_bits: int, subcarriers: int) -> tuple[int, int]:
        """The fewest nodes in time and in frequency on which G is precise enough."""
        if symbol_bits not in self._nodes:
            least = min(each.snr for each in self.profiles)
            tolerance = TOLERANCE * max(least / (SPARE_SINR * 2**symbol_bits), 1)
            times, tones = (lattice.fewest(each, tolerance) for each in self._correlations)
            self._nodes[symbol_bits] = times, tones
        (times, tones), width = self._nodes[symbol_bits], TONES * self._pattern.blocks
        if subcarriers == width:
            return times, tones
        return times, max(-(-(subcarriers - 1) * (tones - 1) // (width - 1)), -(-subcarriers // LARGEST_STEP)) + 1

    @cached_property
    def _correlations(self) -> list[Array]:
        """Those of each user's row of G over its gain, by lag in time and by lag in frequency."""
        in_time = np.array([each.in_time(np.arange(len(self._pattern.times))) for each in self.profiles])
        in_frequency = np.array(
            [WAVES[: TONES * self._pattern.blocks] @ it.powers / max(it.snr, 1e-30) for it in self.profiles]
        )
        snrs = np.array([each.snr * len(ports) for each, ports in zip(self.profiles, self._pattern.ports, strict=True)])
        return [(each.conj() * (snrs @ each)).real for each in (in_time, in_frequency)]


def _in_lanes(matrix: Array) -> Array:
    """The matrix in single precision, with its rows padded with zeros to whole lanes."""
    values = aligned(np.complex64, len(matrix), padded(matrix.shape[1]))
    values[:, : matrix.shape[1]], values[:, matrix.shape[1] :] = matrix, 0
    return values
