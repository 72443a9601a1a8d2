"""One station's work on a batch of NR slots. The DMRS is the demodulation reference signal."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.finding import Finding
from dsisd.protocol.messages import StationStatistics, Statistic
from dsisd.waveforms.decoding import CodedBatch
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.data_aided import sensed_channels, sent_blocks
from dsisd.waveforms.nr.dmrs_search import other_dmrs
from dsisd.waveforms.nr.estimation import HEARD, Estimator
from dsisd.waveforms.nr.fading import Profile
from dsisd.waveforms.nr.front_end import FrontEnd, front_end
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.matching import z_and_g
from dsisd.waveforms.nr.pilots import Pilots, places_of
from dsisd.waveforms.nr.segments import Segment, clusters_of
from dsisd.waveforms.nr.statistics import NOTHING, encode

SYNC = "sync-"  # the prefix of the front end's keys in a station's state
WORTH_SENDING = 1.5  # standard deviations of evidence for some user's DMRS, below which Z would be only noise


class SlotReceiver:
    def __init__(self, name: str, nr: Nr, slots: Sequence[Slot], batch: CodedBatch) -> None:
        self._name, self._nr, self._slots, self._batch = name, nr, slots, batch
        state = batch.states.get(name, {})
        self._sync = {key.removeprefix(SYNC): values for key, values in state.items() if key.startswith(SYNC)}
        self._front_end, self._estimator = front_end(nr, name, batch, self._sync), Estimator(state)
        self._origin, self._profiles = (nr.lowest_block, nr.dc_subcarrier), dict[int, Sequence[Profile]]()

    def state(self) -> dict[str, Array]:
        return self._estimator.state() | {SYNC + key: values for key, values in self._front_end.state().items()}

    def statistics(self, bits: int | None) -> StationStatistics:
        """Z and G for each segment of each slot, and for each of a segment's users its SNR and its evidence.

        `rows` are the slots whose samples are held. `levels` are each slot's rms and the share of its power that is noise.
        """
        parts, users, rows, levels = list[Statistic](), list[tuple[float, float]](), [], []
        loudest, suspect = 0.0, None
        for row, (slot, grid) in enumerate(self._grids(self._front_end)):
            power = noise = evidence = 0.0
            segments = [segment for cluster in clusters_of(self._nr.dmrs, slot.grants) for segment in cluster.segments]
            for segment in segments:
                if grid is None or not (pilots := self._pilots(slot, segment, grid)).scale:
                    parts.append(NOTHING)
                    users += [(0.0, 0.0)] * len(segment.grants)
                    continue
                found = self._estimator(pilots)
                parts.append(NOTHING)
                if max(found.evidence) > WORTH_SENDING:
                    symbol_bits = max(self._nr.sizes(grant).symbol_bits for grant in segment.grants)
                    parts[-1] = encode(segment, *z_and_g(pilots, found, symbol_bits, grid.erased), bits)
                snrs = [snr * len(grant.dmrs_ports) for snr, grant in zip(found.snrs, segment.grants, strict=True)]
                users += zip(snrs, found.evidence, strict=True)
                own = found.noise / pilots.scale**2 / len(segments)
                power, noise, evidence = power + own * (1 + sum(snrs)), noise + own, max(evidence, *found.evidence)
                self._profiles[row] = found.filter.profiles
            rows += [row] * (grid is not None)
            levels.append((power**0.5, noise / power if power else 1.0))
            # Of the slots that lack the DMRS, the loudest is the least likely to be idle.
            if self._batch.diagnose and grid is not None and evidence < 2 * HEARD and power > loudest:
                loudest, suspect = power, (row, grid._replace(values=grid.values.copy()))
        findings = self._front_end.findings() + (self._other_dmrs(*suspect) if suspect else [])
        figures = np.array(levels).reshape(-1, 2), tuple(findings), np.array(users).reshape(-1, 2)
        return StationStatistics(self._name, np.array(rows, np.int64), tuple(parts), *figures)

    def estimate_channels(self, rows: Array, payloads: Mapping[str, Array]) -> Array:
        """Data-aided estimates (slots, resource blocks, antennas, sensed layers), which are 0 where a block failed."""
        nr, sent = self._nr, sent_blocks(self._nr, len(self._batch.numbers), rows, payloads)
        assert self._batch.frames is not None
        grids, antennas = self._grids(front_end(nr, self._name, self._batch, self._sync)), self._batch.frames.shape[-2]
        return np.array(
            [sensed_channels(nr, *pair, antennas, sent[row], self._profiles.get(row)) for row, pair in enumerate(grids)]
        )

    def _grids(self, source: FrontEnd) -> Iterator[tuple[Slot, Grid | None]]:
        count = len(self._batch.numbers)
        return zip(self._slots[:count], source.grids(self._slots, count), strict=True)

    def _pilots(self, slot: Slot, segment: Segment, grid: Grid) -> Pilots:
        return Pilots(places_of(segment, *self._origin, grid.first_symbol), slot.number % self._nr.slots_in_frame, grid)

    def _other_dmrs(self, row: int, grid: Grid) -> list[Finding]:
        """A cell's front end finds its own slots by the DMRS, and reports if it cannot."""
        if self._nr.is_cell:
            return []
        (segment,) = clusters_of(self._nr.dmrs, self._slots[row].grants)[0].segments
        places = places_of(segment, *self._origin, grid.first_symbol)
        return other_dmrs(self._nr, self._name, int(self._batch.numbers[row]), places, grid)
