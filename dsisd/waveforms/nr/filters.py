"""The linear minimum mean squared error (LMMSE) channel filter for given profiles, in their Karhunen-Loève basis.

In a window, a layer's channel is a sum of a few components, each a shape in frequency times a shape in time, with
independent weights a of unit power. The pilots are y = Aa + n, with noise of unit power. With A = QSVᴴ, the estimate
is â = VS(S² + 1)⁻¹Qᴴy. The components of one layer that share a shape in time add up to a term.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, adjoint, squared
from dsisd.simd.lanes import aligned
from dsisd.waveforms.nr import lattice
from dsisd.waveforms.nr.fading import WAVES, Profile
from dsisd.waveforms.nr.kernels import SYMBOLS
from dsisd.waveforms.nr.tables import TONES
from dsisd.waveforms.nr.windows import Group, Pattern, groups_of, padded

WORTHWHILE = 1e-3  # of the noise power: the least by which a component must lower the estimate's error
TOLERANCE = 0.02  # of the noise power: the error that interpolating G may leave along each axis
SPARE_SINR = 100  # G need not be precise beyond an SINR of this many times the constellation's size
LARGEST_STEP = 9  # subcarriers between G's nodes, for the ripple where windows fade into each other


class Shapes(NamedTuple):
    """One user's, with the strongest first."""

    in_frequency: Array  # (a window's subcarriers, count), with the roots of their powers
    in_time: Array  # (the pattern's times, count)
    powers: Array  # of each pair of them in one element, (in time, in frequency)

    @classmethod
    def of(cls, pattern: Pattern, profile: Profile) -> "Shapes":
        waves, times = WAVES[: TONES * pattern.blocks] * np.sqrt(profile.powers), np.array(pattern.times)
        strengths, mixes = np.linalg.eigh(adjoint(waves) @ waves)
        shares, in_time = np.linalg.eigh(profile.in_time(np.subtract.outer(times, times)))
        strengths, shares = strengths[::-1].clip(0), shares[::-1].clip(0)
        powers = np.outer(shares / len(times), strengths / len(waves))
        return cls(waves @ mixes[:, ::-1], in_time[:, ::-1] * np.sqrt(shares), powers)

    def counts(self, gain: float) -> list[int]:
        """How many shapes in frequency are worth estimating with each shape in time, if the pilots have this energy."""
        counts = (self.powers**2 * gain > WORTHWHILE * (1 + self.powers * gain)).sum(axis=1)
        return counts[counts > 0].tolist() or [1]


class Reading(NamedTuple):
    """How one user's energy Σ power·|â|² in a snapshot is distributed, for noise of unit power."""

    without: float  # its mean where the user is silent
    deviation: float  # and its standard deviation then
    added: float  # what the user adds to the mean, at the profile's SNR


class GroupFilter:
    """The arrays that `kernels.project` and `kernels.expand` take. `terms` is each layer's first."""

    def __init__(
        self, pattern: Pattern, group: Group, shapes: Sequence[Shapes], counts: Sequence[list[int]], terms: Array
    ) -> None:
        times, columns, in_frequency, powers, owners = (
            np.array(pattern.dmrs_symbols) - pattern.times.start,
            [],
            [],
            [],
            [],
        )
        edges, numbers = [0], []
        for user, layers, covers in zip(group.users, group.layers, group.process.covers, strict=True):
            own, pairs = shapes[user], np.array([(j, i) for j, count in enumerate(counts[user]) for i in range(count)])
            at_pilots = own.in_time[times][:, None, pairs[:, 0]] * own.in_frequency[group.tones][:, pairs[:, 1]]
            for layer, cover in zip(layers, covers, strict=True):
                columns.append(at_pilots * cover[..., None])
                in_frequency.append(own.in_frequency.T[pairs[:, 1]])
                powers.append(own.powers[pairs[:, 0], pairs[:, 1]])
                owners += [user] * len(pairs)
                edges += (edges[-1] + np.cumsum(counts[user])).tolist()
                numbers += range(terms[layer], terms[layer + 1])
        design, power = np.concatenate(columns, axis=2).reshape(-1, len(owners)), np.concatenate(powers)
        strengths, mixes = np.linalg.eigh(adjoint(design) @ design)
        is_seen = strengths >= min(max(1e-3, 1e-9 * strengths[-1]), strengths[-1])
        strengths, mixes = np.maximum(strengths[is_seen], 1e-30), mixes[:, is_seen]
        self._basis, self._gains = design @ (mixes / np.sqrt(strengths)), strengths / (strengths + 1)
        mix = mixes * (np.sqrt(strengths) / (strengths + 1))
        self.basis = _in_lanes(self._basis.conj()).reshape(len(times), len(group.tones), -1)
        self.mix, self.shapes = _in_lanes(mix.T), _in_lanes(np.concatenate(in_frequency))
        self.edges, self.terms = np.array(edges), np.array(numbers)
        self.explained = float(power @ squared(mixes) @ self._gains)
        # The noise is ‖y − Aâ‖² over these degrees of freedom, which is the step that `fading` takes too.
        self.freedom = len(design) - float(self._gains.sum())
        # The rows of `readout` give that and each user's energy, from the energies of Qᴴy and of â.
        self.readout, self.readings = np.zeros((1 + len(group.users), 2, self.mix.shape[1]), np.float32), []
        self.readout[0, 0, : len(strengths)] = (1 - self._gains) ** 2
        for row, user in enumerate(group.users, 1):
            weights = self.readout[row, 1, : len(owners)] = power * (np.array(owners) == user)
            form = adjoint(mix) @ (mix * weights[:, None])
            added = float(form.diagonal().real @ strengths)
            self.readings.append(Reading(float(form.trace().real), float(np.linalg.norm(form)), added))
        self.readout = self.readout.reshape(len(self.readout), -1)
        self._mending: dict[int, Array] = {}

    def mending(self, tone: int) -> Array:
        """What turns a snapshot into one tone's departure from all that the others predict, (pilots, DMRS symbols)."""
        if tone not in self._mending:
            own = np.arange(tone, len(self._basis), self.basis.shape[1])
            rows = -(self._basis[own] * self._gains) @ adjoint(self._basis)  # of the covariance's inverse
            rows[np.arange(len(own)), own] += 1
            self._mending[tone] = np.linalg.solve(rows[:, own], rows).T.astype(np.complex64)
        return self._mending[tone]


class Filter:
    def __init__(self, pattern: Pattern, profiles: Sequence[Profile]) -> None:
        self._pattern, self.profiles = pattern, profiles
        shapes, groups = [Shapes.of(pattern, each) for each in profiles], groups_of(pattern)
        gain = float(squared(groups[0].process.covers[0][0]).sum())
        counts = [each.counts(gain) for each in shapes]
        self._owners = [user for user, ports in enumerate(pattern.ports) for _ in ports]
        self.edges = np.cumsum([0, *(len(counts[user]) for user in self._owners)])  # of each layer's terms
        self.groups = [GroupFilter(pattern, group, shapes, counts, self.edges) for group in groups]
        self._in_time = np.concatenate([shapes[user].in_time.T[: len(counts[user])] for user in self._owners])
        snr = sum(profiles[user].snr for user in self._owners)
        self.error = max(snr - sum(group.explained for group in self.groups), 0)  # summed over the layers
        self._times: dict[tuple[int, ...], Array] = {}
        self._nodes: dict[int, tuple[int, int]] = {}

    def in_time(self, symbols: tuple[int, ...]) -> Array:
        """Each term's shape at these symbols, (terms, symbols padded with zeros)."""
        if symbols not in self._times:
            values = self._times[symbols] = np.zeros((len(self._in_time), SYMBOLS), np.complex64)
            values[:, : len(symbols)] = self._in_time[:, np.array(symbols) - self._pattern.times.start]
        return self._times[symbols]

    def nodes(self, symbol_bits: int, subcarriers: int) -> tuple[int, int]:
        """The fewest nodes in time and in frequency on which G is precise enough."""
        if symbol_bits not in self._nodes:
            least = min(each.snr for each in self.profiles)
            tolerance = TOLERANCE * len(self._owners) * max(least / (SPARE_SINR * 2**symbol_bits), 1)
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
