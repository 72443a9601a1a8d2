"""One segment's demodulation reference signal (DMRS) at one station, and what a filter makes of it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr import kernels
from dsisd.waveforms.nr.fading import LEAST_NOISE
from dsisd.waveforms.nr.filters import Filter, GroupFilter
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.segments import Segment
from dsisd.waveforms.nr.tables import TONES
from dsisd.waveforms.nr.windows import Pattern, groups_of, windows_of

OVERLAP = 1.5  # Windows share pilots, which raises the variance of a sum over them by this factor.
MASKED = 1e-3  # A user so much weaker than another may be only that one's leakage.


class Measurement(NamedTuple):
    filter: Filter
    weights: list[Array]  # each group's â, (snapshots, components)
    noise: float  # in the pilots' unit
    freedom: float  # the independent values that gave the noise
    snrs: list[float]  # each user's, for one layer at one antenna
    evidence: list[float]  # by how many standard deviations each user's energy exceeds that of noise alone


class Places:
    """Where a segment's pilots are in a station's grids, which start at `lowest_block` and `first_symbol`."""

    def __init__(self, segment: Segment, lowest_block: int, dc_subcarrier: int | None, first_symbol: int) -> None:
        self.segment, self.pattern = segment, Pattern.of(segment)
        self.groups, self.windows = groups_of(self.pattern), windows_of(segment.dmrs.type, len(segment.blocks))
        first = TONES * (segment.blocks.start - lowest_block)
        self.rows = slice(first, first + segment.subcarriers)
        self.tones = [segment.dmrs.tones(group.number, len(segment.blocks)) for group in self.groups]
        self.dmrs_symbols, self.symbols = (
            np.array(it) - first_symbol for it in (segment.dmrs_symbols, segment.symbols)
        )
        self.dc: tuple[int, int, int] | None = (
            None  # its group, the first pilot of its best window, and its place there
        )
        for index, tones in enumerate(self.tones):
            for at in np.flatnonzero(tones == segment.dc_at(lowest_block, dc_subcarrier)).tolist():
                start = int(self.windows.firsts[abs(self.windows.firsts + len(self.groups[0].tones) / 2 - at).argmin()])
                self.dc = index, start, at - start


places_of = lru_cache(256)(Places)


@lru_cache(256)
def _undoing(segment: Segment, slot: int) -> Array:
    return segment.dmrs.sequence(slot, segment.dmrs_symbols, segment.blocks).conj()


class Pilots:
    """Each group's (antennas, DMRS symbols, tones), with the sequence divided out.

    They are the grid's times `scale`, which is 0 if that is silent. `slot` is the number within the frame.
    """

    def __init__(self, places: Places, slot: int, grid: Grid) -> None:
        self.places, self.samples, self.values, scale = places, grid.values[places.rows], [], np.zeros(1)
        undo, antennas = _undoing(places.segment, slot), grid.values.shape[1]
        assert (
            len(self.samples) == places.segment.subcarriers
            and places.pattern.times.stop - grid.first_symbol <= grid.values.shape[2]
        )
        for tones in places.tones:
            self.values.append(values := np.empty((antennas, *undo.shape), np.complex64))
            kernels.take_pilots(self.samples, tones, places.dmrs_symbols, undo, values, scale)
        self.scale, self.count = float(scale[0]), antennas * len(places.windows.firsts)

    def snapshots(self, group: int) -> Array:
        """(DMRS symbols × a window's tones, snapshots)."""
        windows = np.add.outer(np.arange(len(self.places.groups[group].tones)), self.places.windows.firsts)
        return self.values[group][:, :, windows].transpose(1, 2, 3, 0).reshape(-1, self.count)

    def measure(self, chosen: Filter) -> Measurement:
        places, count, users = self.places, self.count, len(chosen.profiles)
        if places.dc is not None:
            self._mend(chosen.groups[places.dc[0]], *places.dc)
        weights, left, freedom, sums = [], 0.0, 0.0, [[0.0] * 4 for _ in range(users)]
        for values, group, own in zip(self.values, places.groups, chosen.groups, strict=True):
            rows, width = -(-count // kernels.TOGETHER) * kernels.TOGETHER, own.mix.shape[1]
            weights.append(np.empty((rows, width), np.complex64))
            work, energies, residual = (
                np.empty((rows, own.basis.shape[2]), np.complex64),
                np.empty((2, width), np.float32),
                np.empty(1),
            )
            kernels.project(values, places.windows.firsts, own.basis, own.mix, work, weights[-1], energies, residual)
            unexplained, *found = (own.readout @ energies.ravel()).tolist()
            left, freedom = left + unexplained + residual.item(), freedom + own.freedom
            for user, energy, (without, deviation, added) in zip(group.users, found, own.readings, strict=True):
                before = sums[user]
                sums[user] = [
                    before[0] + energy / count,
                    before[1] + without,
                    before[2] + deviation**2,
                    before[3] + added,
                ]
        powers = [
            energy / max(added, 1e-30) * it.snr for (energy, _, _, added), it in zip(sums, chosen.profiles, strict=True)
        ]
        noise = max(left / (count * freedom), LEAST_NOISE * sum(powers), 1e-30)
        independent, snrs, evidence = count / (OVERLAP if len(places.windows.firsts) > 1 else 1), [], []
        for (energy, without, variance, added), profile in zip(sums, chosen.profiles, strict=True):
            excess = energy / noise - without
            snrs.append(max(excess, 0) / max(added, 1e-30) * profile.snr)
            evidence.append(excess / max((variance + without**2 / freedom) / independent, 1e-60) ** 0.5)
        if users > 1:
            evidence = [each * (snr >= MASKED * max(snrs)) for each, snr in zip(evidence, snrs, strict=True)]
        return Measurement(chosen, weights, noise, freedom * independent, snrs, evidence)

    def _mend(self, own: GroupFilter, group: int, first: int, tone: int) -> None:
        """Replace the pilots on the DC subcarrier, where carriers leak, by what their neighbours predict."""
        window = self.values[group][:, :, first : first + own.basis.shape[1]]
        window[:, :, tone] -= window.reshape(len(window), -1) @ own.mending(tone)
