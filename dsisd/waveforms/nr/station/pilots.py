"""One segment's demodulation reference signal (DMRS) at one station in a few slots, and what a filter makes of it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr.segments import Segment
from dsisd.waveforms.nr.station import kernels
from dsisd.waveforms.nr.station.fading import LEAST_NOISE
from dsisd.waveforms.nr.station.filters import Filter, GroupFilter
from dsisd.waveforms.nr.station.windows import Pattern, groups_of, windows_of
from dsisd.waveforms.nr.tables import TONES

OVERLAP = 1.5  # Windows share pilots, which raises the variance of a sum over them by this factor.
MASKED = 1e-3  # A user so much weaker than another may be only that one's leakage.


class Reading(NamedTuple):
    """What one slot's pilots show through one filter."""

    noise: float  # in the pilots' unit
    freedom: float  # the independent values that gave the noise
    snrs: list[float]  # each user's, for one layer at one antenna
    evidence: list[float]  # by how many standard deviations each user's energy exceeds that of noise alone


class Measurement(NamedTuple):
    filter: Filter
    weights: Array  # â, (slots, snapshots, components)
    readings: list[Reading]

    def part(self, rows: slice) -> "Measurement":
        return Measurement(self.filter, self.weights[rows], self.readings[rows])


class Places:
    """Where a segment's pilots are in a station's grids, which start at `lowest_block` and `first_symbol`."""

    def __init__(self, segment: Segment, lowest_block: int, dc_subcarrier: int | None, first_symbol: int) -> None:
        self.segment, self.pattern = segment, Pattern.of(segment)
        self.groups, self.windows = groups_of(self.pattern), windows_of(segment.dmrs.type, len(segment.blocks))
        first = TONES * (segment.blocks.start - lowest_block)
        self.rows = slice(first, first + segment.subcarriers)
        self.tones = [first + segment.dmrs.tones(group.number, len(segment.blocks)) for group in self.groups]
        self.dmrs_symbols = np.array(segment.dmrs_symbols) - first_symbol
        self.symbols = np.array((segment.symbols * kernels.SYMBOLS)[: kernels.SYMBOLS]) - first_symbol
        self.last_symbol = max(segment.symbols + segment.dmrs_symbols) - first_symbol
        # A pilot on the DC subcarrier: its group, the first pilot of its best window, and its place there.
        self.dc: tuple[int, int, int] | None = None
        for index, tones in enumerate(self.tones if segment.dc_at(lowest_block, dc_subcarrier) is not None else ()):
            for at in np.flatnonzero(tones == dc_subcarrier).tolist():
                start = int(self.windows.firsts[abs(self.windows.firsts + len(self.groups[0].tones) / 2 - at).argmin()])
                self.dc = index, start, at - start


places_of = lru_cache(256)(Places)


@lru_cache(256)
def _undoing(segment: Segment, slot: int) -> Array:
    return segment.dmrs.sequence(slot, segment.dmrs_symbols, segment.blocks).conj()


class Pilots(NamedTuple):
    places: Places
    grids: Array  # (slots, subcarriers, antennas, symbols)
    values: list[Array]  # each group's (slots, antennas, DMRS symbols, tones), with the sequence divided out
    scales: list[float]  # by which each slot's values are multiplied, or 0 if it is silent

    @classmethod
    def of(cls, places: Places, slots: Sequence[int], grids: Array) -> "Pilots":
        """`slots` are their numbers within the frame."""
        undo, values, scales = np.array([_undoing(places.segment, slot) for slot in slots]), [], np.zeros(len(slots))
        assert len(grids) == len(slots) and grids.shape[1] >= places.rows.stop and grids.shape[3] > places.last_symbol
        for tones in places.tones:
            values.append(np.empty((len(slots), grids.shape[2], *undo.shape[1:]), np.complex64))
            kernels.take_pilots(grids, tones, places.dmrs_symbols, undo, values[-1], scales)
        return cls(places, grids, values, scales.tolist())

    def part(self, rows: slice) -> "Pilots":
        return Pilots(self.places, self.grids[rows], [each[rows] for each in self.values], self.scales[rows])

    def snapshots(self, group: int) -> Array:
        """The first slot's, (DMRS symbols × a window's tones, snapshots)."""
        windows = np.add.outer(np.arange(len(self.places.groups[group].tones)), self.places.windows.firsts)
        picked = self.values[group][0][:, :, windows].transpose(1, 2, 3, 0)
        return picked.reshape(len(picked) * len(windows), -1)

    def measure(self, chosen: Filter) -> Measurement:
        firsts, slots = self.places.windows.firsts, len(self.scales)
        if self.places.dc is not None:
            self._mend(chosen.groups[self.places.dc[0]], *self.places.dc)
        count, sums = len(firsts) * self.grids.shape[2], np.zeros((slots, 1 + len(chosen.profiles)))
        weights = np.empty((slots, -(-count // kernels.TOGETHER) * kernels.TOGETHER, len(chosen.shapes)), np.complex64)
        for values, own in zip(self.values, chosen.groups, strict=True):
            work = (
                np.empty((kernels.TOGETHER, own.basis.shape[2]), np.complex64),
                np.empty((2, own.mix.shape[1]), np.float32),
            )
            kernels.project(values, firsts, own.basis, own.mix, own.readout, own.column, *work, weights, sums)
        independent = count / (OVERLAP if len(firsts) > 1 else 1)
        return Measurement(chosen, weights, _readings(chosen, sums, independent))

    def _mend(self, own: GroupFilter, group: int, first: int, tone: int) -> None:
        """Replace the pilots on the DC subcarrier, where carriers leak, by what their neighbours predict."""
        for window in self.values[group][..., first : first + own.basis.shape[1]]:
            window[..., tone] = 0
            window[..., tone] = window.reshape(len(window), -1) @ own.mending(tone)


def _readings(chosen: Filter, sums: Array, independent: float) -> list[Reading]:
    """`sums` are each slot's mean energies in a snapshot: what is unexplained, and then each user's."""
    users = [
        (
            without,
            profile.snr / max(added, 1e-30),
            (independent / max(variance + without**2 / chosen.freedom, 1e-60)) ** 0.5,
        )
        for (without, variance, added), profile in zip(chosen.moments, chosen.profiles, strict=True)
    ]
    readings, freedom, to_power = [], chosen.freedom * independent, min(user[1] for user in users)
    for left, *energies in sums.tolist():
        noise, snrs, evidence = max(left / chosen.freedom, LEAST_NOISE * to_power * sum(energies), 1e-30), [], []
        for energy, (without, to_snr, to_evidence) in zip(energies, users, strict=True):
            excess = energy / noise - without
            snrs.append(excess * to_snr if excess > 0 else 0.0)
            evidence.append(excess * to_evidence)
        if len(users) > 1:
            evidence = [each * (snr >= MASKED * max(snrs)) for each, snr in zip(evidence, snrs, strict=True)]
        readings.append(Reading(noise, freedom, snrs, evidence))
    return readings
