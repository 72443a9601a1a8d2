"""One station's work on a batch of NR slots. The DMRS is the demodulation reference signal."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.finding import Finding
from dsisd.protocol.messages import StationStatistics, Statistic
from dsisd.waveforms.decoding import CodedBatch
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.segments import Segment, clusters_of, runs_of
from dsisd.waveforms.nr.station.data_aided import sensed_channels, sent_blocks
from dsisd.waveforms.nr.station.dmrs_search import other_dmrs
from dsisd.waveforms.nr.station.estimation import FAINT, HEARD, Estimator
from dsisd.waveforms.nr.station.fading import Profile
from dsisd.waveforms.nr.station.front_end import FrontEnd, front_end, with_state
from dsisd.waveforms.nr.station.matching import z_and_g
from dsisd.waveforms.nr.station.pilots import Pilots, Places, Reading, places_of
from dsisd.waveforms.nr.statistics import encode


class Log:
    """What a station has found in each segment of each slot, in turn."""

    def __init__(self) -> None:
        self.parts: dict[int, Statistic] = {}  # by the number of their first segment
        self.rows, self.noises, self.evidence = list[int](), list[float](), list[float]()
        self._snrs, self._users = list[float](), list[float]()

    def add(self, segment: Segment, rows: range, readings: Sequence[Reading], scales: Sequence[float]) -> None:
        layers = [len(grant.dmrs_ports) for grant in segment.grants]
        self.rows += rows
        for (noise, _, snrs, evidence), scale in zip(readings, scales, strict=True):
            total = 0.0
            for count, snr, each in zip(layers, snrs, evidence, strict=True):
                self._users += count * snr, each
                total += count * snr
            self._snrs.append(total)
            self.noises.append(scale and noise / scale**2)
            self.evidence.append(max(evidence))

    def message(self, station: str, findings: Sequence[Finding]) -> StationStatistics:
        noises, counts = np.array(self.noises), np.bincount(self.rows)
        noise, power = (np.bincount(self.rows, each) / counts for each in (noises, noises * np.add(1, self._snrs)))
        levels = np.column_stack([np.sqrt(power), np.divide(noise, power, np.ones_like(power), where=power > 0)])
        firsts, users = np.array(list(self.parts), np.int64), np.reshape(self._users, (-1, 2))
        return StationStatistics(station, firsts, tuple(self.parts.values()), levels, tuple(findings), users)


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
        log, loudest = Log(), 0.0
        suspect: tuple[int, Grid] | None = None
        for rows, grid, grids in self._runs():
            clusters = clusters_of(self._nr.dmrs, self._slots[rows[0]].grants)
            for segment in (segment for cluster in clusters for segment in cluster.segments):
                if grid is None:
                    log.add(segment, rows, [Reading(0, 0, *[[0.0] * len(segment.grants)] * 2)], [1.0])
                else:
                    self._receive(log, segment, rows, grid, grids, bits)
            # Of the slots that lack the DMRS, the loudest is the least likely to be idle.
            for row in rows if self._batch.diagnose and not self._nr.is_cell else ():
                if grid and log.evidence[row] < 2 * HEARD and log.noises[row] > loudest:
                    loudest, suspect = log.noises[row], (row, grid._replace(values=grids[row - rows[0]].copy()))
        findings = self._front_end.findings() + (self._other_dmrs(*suspect) if suspect else [])
        return log.message(self._name, findings)

    def _receive(self, log: Log, segment: Segment, rows: range, grid: Grid, grids: Array, bits: int | None) -> None:
        slots = [self._slots[row].number % self._nr.slots_in_frame for row in rows]
        symbol_bits = max(self._nr.sizes(grant).symbol_bits for grant in segment.grants)
        for pilots, found in self._estimator(Pilots.of(self._places(segment, grid), slots, grids)):
            own, rows, start = rows[: len(pilots.scales)], rows[len(pilots.scales) :], 0
            for is_heard, alike in groupby([max(reading.evidence) > FAINT for reading in found.readings]):
                part = slice(start, start := start + len(list(alike)))
                if is_heard:
                    outputs = z_and_g(pilots.part(part), found.part(part), symbol_bits, grid.erased)
                    log.parts[len(log.rows) + part.start] = encode(segment, *outputs, bits)
            log.add(segment, own, found.readings, pilots.scales)
            self._profiles |= dict.fromkeys(own, found.filter.profiles)

    def _runs(self) -> Iterator[tuple[range, Grid | None, Array]]:
        """Slots that are worked on together, the first one's grid, and the values of all. Only held grids can be."""
        if self._batch.frames is None or self._nr.fft is not None:
            for row, (_, grid) in enumerate(self._grids(self._front_end)):
                yield range(row, row + 1), grid, np.zeros(0) if grid is None else grid.values[None]
            return
        grids, (_, first) = np.ascontiguousarray(self._batch.frames, np.complex64), next(self._grids(self._front_end))
        for rows in runs_of(self._nr, len(grids)):
            yield rows, first, grids[rows.start : rows.stop]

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
