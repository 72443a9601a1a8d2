"""One station's side of a batch of NR slots."""

from collections.abc import Iterator

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.cures import CONJUGATE
from dsisd.diagnostics.finding import Cure, Finding
from dsisd.linear import unit_power
from dsisd.protocol.messages import Blocks, SlotOutputs
from dsisd.waveforms.nr import lattice
from dsisd.waveforms.nr.cancellation import matched_filter
from dsisd.waveforms.nr.data_aided import sound
from dsisd.waveforms.nr.dmrs_search import better_setting
from dsisd.waveforms.nr.estimation import Estimator
from dsisd.waveforms.nr.ofdm import to_grid
from dsisd.waveforms.nr.statistics import NOTHING, write_output
from dsisd.waveforms.nr.uplink import Uplink

SPARE_SINR = 100  # over a point's 2^bits, beyond which G's precision gains nothing


class StationReceiver:
    def __init__(self, name: str, uplink: Uplink, numbers: Array, frames: Array) -> None:
        self._name, self._uplink, self._numbers, self._frames = name, uplink, numbers, frames
        self._motion = np.zeros((len(numbers), 2, len(uplink.ports)))  # each layer's mean delay, and its shift

    def outputs(self, estimator: Estimator, bits: int | None, diagnose: bool) -> SlotOutputs:
        uplink, slots, loudest, suspect = self._uplink, [], 0.0, None
        levels = np.tile([0.0, 1.0], (len(self._numbers), 1))
        enough = SPARE_SINR * 2 ** max(sizes.mcs.bits for sizes in uplink.sizes)
        for row, (slot, grid, rms) in enumerate(self._grids()):
            if not rms:
                slots.append(NOTHING)
                continue
            found = estimator(slot, grid)
            levels[row] = rms, found.noise / (found.noise + found.powers.sum())
            self._motion[row] = found.delays, found.shifts
            scale = np.float32((found.noise + found.error) ** -0.5)
            matched, packed = matched_filter(found.channel * scale, grid * scale)
            slots.append(write_output(uplink, matched[uplink.data], lattice.thin(packed, enough), bits))
            # Of the slots that lack the DMRS, the loudest is the least likely to be idle.
            if diagnose and found.powers.sum() < found.noise and rms > loudest:
                loudest, suspect = rms, (int(self._numbers[row]), grid)
        findings = self._other_dmrs(*suspect) if suspect else []
        return SlotOutputs(self._name, tuple(slots), levels, tuple(findings))

    def channels(self, blocks: Blocks) -> Array:
        """(slots, resource blocks, antennas, the sensed users' layers), with zeros where a block failed."""
        uplink, parts = self._uplink, []
        for row, (slot, grid, rms) in enumerate(self._grids()):
            channel = np.zeros((uplink.nr.resource_blocks, grid.shape[2], len(uplink.ports)), np.complex64)
            if blocks.graphs[row, uplink.nr.sensed].any():
                known = np.repeat(blocks.graphs[row] > 0, [sizes.layers for sizes in uplink.sizes])
                sent = uplink.transmit(slot, blocks.data[row], blocks.graphs[row])[..., known]
                channel[..., known] = rms * sound(grid, sent, *self._motion[row][:, known])
            parts.append(np.concatenate([channel[..., uplink.layers[user]] for user in uplink.nr.sensed], axis=-1))
        return np.array(parts)

    def _grids(self) -> Iterator[tuple[int, Array, float]]:
        """Each slot's number, its grid at unit power, and its rms."""
        for number, frame in zip(self._numbers, self._frames, strict=True):
            slot = self._uplink.nr.slot_of(number)
            scaled, size = unit_power(frame[None])  # before any FFT, which could overflow
            grid, rms = unit_power(to_grid(self._uplink.nr, slot, scaled[0])[None])
            yield slot, grid[0], float(size[0]) * float(rms[0])

    def _other_dmrs(self, frame: int, grid: Array) -> list[Finding]:
        if (setting := better_setting(self._uplink, frame, grid)) is None:
            return []
        cure = Cure.of(*setting)
        fits = f"{cure.key} = {cure.value}"
        if cure == CONJUGATE:
            fits = "the samples conjugated; change the station's `conjugate`"
        elif cure.key == "nr.first_slot" and frame:
            fits += f" in frame {frame}; if earlier frames fit as they are, nr.slot_step is wrong"
        sentence = f"The DMRS at station {self._name} is not the scenario's. It fits {fits}."
        return [Finding("other_dmrs", sentence, station=self._name, cures=(cure,))]
