"""A station's LMMSE estimate of every layer's channel through a slot, from the DMRS alone.

LMMSE is linear minimum mean squared error, and the DMRS is the demodulation reference signal.
"""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, adjoint
from dsisd.waveforms.nr.allocation import Allocation
from dsisd.waveforms.nr.fading import Fit, Process
from dsisd.waveforms.nr.tables import CDM_GROUPS, TONES

WINDOW_BLOCKS = 6


@dataclass(frozen=True, eq=False)
class Estimate:
    """Powers are those of one element at one antenna."""

    channel: Array  # (symbols, layers, antennas, subcarriers)
    noise: float
    error: float  # of the estimate, summed over the layers
    powers: Array  # of each layer
    delays: Array  # each layer's mean, in parts of a symbol
    shifts: Array  # each layer's Doppler shift, in radians a symbol


class Estimator:
    def __init__(self, allocation: Allocation) -> None:
        nr, self._allocation = allocation.nr, allocation
        blocks, times = min(nr.resource_blocks, WINDOW_BLOCKS), allocation.dmrs_symbols
        self._width, each = TONES * blocks, len(CDM_GROUPS[nr.dmrs_type][0])
        last = nr.resource_blocks - blocks
        firsts = np.unique([*range(0, last, WINDOW_BLOCKS // 2), last])
        self._starts, self._pilots = TONES * firsts, np.add.outer(each * firsts, np.arange(each * blocks))
        # Windows overlap and fade into each other, so that the estimate is smooth and G can be sent sparsely.
        taper = np.sin(np.pi * (np.arange(self._width) + 0.5) / self._width) ** 2
        covered = np.add.outer(self._starts, np.arange(self._width))
        self._shares = (taper / np.bincount(covered.ravel(), np.tile(taper, len(firsts)))[covered]).astype(np.float32)
        self._groups: dict[int, tuple[Process, list[list[int]]]] = {}  # by CDM group, with each user's layers in it
        for group in sorted({allocation.group_of(port) for port in allocation.ports}):
            inside = [layer for layer, port in enumerate(allocation.ports) if allocation.group_of(port) == group]
            users = [ids for span in allocation.layers if (ids := [n for n in inside if span.start <= n < span.stop])]
            covers = [np.array([allocation.cover(allocation.ports[n], each * blocks) for n in ids]) for ids in users]
            can_move = len(times) > nr.dmrs_length
            process = Process(times, allocation.tones_of(group, blocks), self._width, covers, can_move)
            self._groups[group] = process, users

    def __call__(self, slot: int, grid: Array) -> Estimate:
        """`grid` is (symbols, subcarriers, antennas), at unit power."""
        allocation, layers = self._allocation, len(self._allocation.ports)
        channel = np.zeros((len(grid), layers, *grid.shape[:0:-1]), np.complex64)
        (powers, delays, shifts, errors), noises = np.zeros((4, layers)), []
        undo = allocation.sequence(slot).conj()[..., None]
        for group, (process, users) in self._groups.items():
            pilots = grid[np.ix_(allocation.dmrs_symbols, allocation.tones_of(group))] * undo
            snapshots = pilots[:, self._pilots].swapaxes(1, 2).reshape(-1, len(self._starts) * grid.shape[2])
            fit = process.learn(snapshots)
            noises.append(fit.noise)
            weighted = (fit.inverse @ snapshots).reshape(*process.shape[:2], -1)
            for user, (ids, profile) in enumerate(zip(users, fit.profiles, strict=True)):
                powers[ids], shifts[ids] = profile.powers.sum(), profile.shift
                delays[ids] = profile.powers @ process.delays / max(profile.powers.sum(), 1e-30)
                for index, layer in enumerate(ids):
                    channel[:, layer], errors[layer] = self._layer(process, fit, user, index, weighted)
        return Estimate(channel, float(np.mean(noises)), float(errors.clip(0).sum()), powers, delays, shifts)

    def _layer(self, process: Process, fit: Fit, user: int, index: int, weighted: Array) -> tuple[Array, float]:
        """One layer's channel, (symbols, antennas, subcarriers), and that estimate's mean squared error."""
        profile, cover, symbols = fit.profiles[user], process.covers[user][index], self._allocation.nr.symbols
        in_time = profile.in_time(np.subtract.outer(np.arange(symbols), process.times))
        in_frequency = (process.waves * profile.powers) @ adjoint(process.at_tones)
        windows = (in_frequency @ (cover[..., None] * weighted)).reshape(len(cover), self._width, len(self._starts), -1)
        joined = np.zeros((len(cover), self._allocation.subcarriers, windows.shape[3]), complex)
        for window, (start, share) in enumerate(zip(self._starts, self._shares, strict=True)):
            joined[:, start : start + self._width] += windows[:, :, window] * share[:, None]
        reach = np.kron(adjoint(in_time) @ in_time, adjoint(in_frequency) @ in_frequency) * np.outer(cover, cover)
        explained = np.vdot(reach, fit.inverse).real / (symbols * self._width)
        return np.tensordot(in_time, joined.swapaxes(1, 2), 1), profile.powers.sum() - explained
