"""One station's work on a batch of NR slots. The DMRS is the demodulation reference signal."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import mul

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.finding import Finding
from dsisd.protocol.messages import StationStatistics, Statistic
from dsisd.waveforms.decoding import CodedBatch
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.data_aided import sensed_channels, sent_blocks
from dsisd.waveforms.nr.dmrs_search import other_dmrs
from dsisd.waveforms.nr.estimation import FAINT, HEARD, Estimator
from dsisd.waveforms.nr.fading import Profile
from dsisd.waveforms.nr.front_end import FrontEnd, front_end, with_state
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.matching import z_and_g
from dsisd.waveforms.nr.pilots import Measurement, Pilots, Places, places_of
from dsisd.waveforms.nr.segments import Segment, clusters_of, runs_of
from dsisd.waveforms.nr.statistics import encode


class SlotReceiver:
    def __init__(self, name: str, nr: Nr, slots: Sequence[Slot], batch: CodedBatch) -> None:
        self._name, self._nr, self._slots, self._batch = name, nr, slots, batch
        self._front_end, self._estimator = front_end(nr, name, batch), Estimator(batch.states.get(name, {}))
        self._origin, self._profiles = (nr.lowest_block, nr.dc_subcarrier), dict[int, Sequence[Profile]]()

    def state(self) -> dict[str, Array]:
        return with_state(self._estimator.state(), self._front_end)

    def statistics(self, bits: int | None) -> StationStatistics:
        """Z and G for the segments in which any DMRS shows.

        The segments of all slots are numbered in turn, and `rows` has the first of each part. `levels` are each
        slot's rms, and the share of its power that is noise. `users` are the SNR and the evidence of each segment's.
        """
        parts, firsts, users, number = list[Statistic](), list[int](), list[tuple[float, float]](), 0
        powers, noises, evidence = ([0.0] * len(self._batch.numbers) for _ in range(3))
        suspect: tuple[int, Grid] | None = None
        for rows, grid, grids in self._runs():
            segments = [
                it for cluster in clusters_of(self._nr.dmrs, self._slots[rows[0]].grants) for it in cluster.segments
            ]
            for segment in segments:
                if grid is None:
                    users += [(0.0, 0.0)] * len(segment.grants)
                    number += 1
                    continue
                slots = [self._slots[row].number % self._nr.slots_in_frame for row in rows]
                pending, layers = iter(rows), [len(grant.dmrs_ports) for grant in segment.grants]
                for pilots, found in self._estimator(Pilots.of(self._places(segment, grid), slots, grids)):
                    for start, output in self._outputs(pilots, found, grid.erased, bits):
                        firsts.append(number + start)
                        parts.append(output)
                    number += len(found.readings)
                    for reading, scale, row in zip(found.readings, pilots.scales, pending, strict=False):
                        snrs, noise = (
                            [*map(mul, reading.snrs, layers)],
                            scale and reading.noise / scale**2 / len(segments),
                        )
                        users += zip(snrs, reading.evidence, strict=True)
                        powers[row], noises[row] = powers[row] + noise * (1 + sum(snrs)), noises[row] + noise
                        evidence[row], self._profiles[row] = (
                            max(evidence[row], *reading.evidence),
                            found.filter.profiles,
                        )
            # Of the slots that lack the DMRS, the loudest is the least likely to be idle.
            for index, row in enumerate(rows if self._batch.diagnose and not self._nr.is_cell else ()):
                if grid and evidence[row] < 2 * HEARD and powers[row] > (powers[suspect[0]] if suspect else 0):
                    suspect = row, grid._replace(values=grids[index].copy())
        levels = [(power**0.5, noise / power if power else 1.0) for power, noise in zip(powers, noises, strict=True)]
        findings = tuple(self._front_end.findings() + (self._other_dmrs(*suspect) if suspect else []))
        return StationStatistics(
            self._name, np.array(firsts, np.int64), tuple(parts), np.array(levels), findings, np.array(users)
        )

    def _runs(self) -> Iterator[tuple[range, Grid | None, Array]]:
        """Slots that are worked on together, the first one's grid, and the values of all. Only held grids can be."""
        if self._batch.frames is None or self._nr.fft is not None:
            for row, (_, grid) in enumerate(self._grids(self._front_end)):
                yield range(row, row + 1), grid, np.zeros(0) if grid is None else grid.values[None]
            return
        grids, (_, first) = np.ascontiguousarray(self._batch.frames, np.complex64), next(self._grids(self._front_end))
        for rows in runs_of(self._nr, len(grids)):
            yield rows, first, grids[rows.start : rows.stop]

    def _outputs(
        self, pilots: Pilots, found: Measurement, erased: tuple[int, ...], bits: int | None
    ) -> Iterator[tuple[int, Statistic]]:
        """The Z and G of each stretch of these slots that is worth sending, with its first slot."""
        segment, start = pilots.places.segment, 0
        symbol_bits = max(self._nr.sizes(grant).symbol_bits for grant in segment.grants)
        for is_heard, alike in groupby(max(reading.evidence) > FAINT for reading in found.readings):
            rows = slice(start, start := start + len(list(alike)))
            if is_heard:
                yield (
                    rows.start,
                    encode(segment, *z_and_g(pilots.part(rows), found.part(rows), symbol_bits, erased), bits),
                )

    def estimate_channels(self, rows: Array, payloads: Mapping[str, Array]) -> Array:
        """Data-aided estimates (slots, resource blocks, antennas, sensed layers), which are 0 where a block failed."""
        nr, sent = self._nr, sent_blocks(self._nr, len(self._batch.numbers), rows, payloads)
        assert self._batch.frames is not None
        grids, antennas = self._grids(front_end(nr, self._name, self._batch)), self._batch.frames.shape[-2]
        return np.array(
            [sensed_channels(nr, *pair, antennas, sent[row], self._profiles.get(row)) for row, pair in enumerate(grids)]
        )

    def _grids(self, source: FrontEnd) -> Iterator[tuple[Slot, Grid | None]]:
        count = len(self._batch.numbers)
        return zip(self._slots[:count], source.grids(self._slots, count), strict=True)

    def _places(self, segment: Segment, grid: Grid) -> Places:
        return places_of(segment, *self._origin, grid.first_symbol)

    def _other_dmrs(self, row: int, grid: Grid) -> list[Finding]:
        (segment,) = clusters_of(self._nr.dmrs, self._slots[row].grants)[0].segments
        return other_dmrs(self._nr, self._name, int(self._batch.numbers[row]), self._places(segment, grid), grid)
