"""One station's work on a batch of NR slots. The DMRS is the demodulation reference signal."""

from collections.abc import Iterator, Mapping

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.cures import CONJUGATE
from dsisd.diagnostics.finding import Cure, Finding
from dsisd.linear import unit_power
from dsisd.protocol.messages import StationStatistics
from dsisd.protocol.program import ProtocolError
from dsisd.waveforms.nr import lattice
from dsisd.waveforms.nr.data_aided import estimate_channel
from dsisd.waveforms.nr.dmrs_search import better_setting
from dsisd.waveforms.nr.estimation import Estimator
from dsisd.waveforms.nr.ofdm import to_grid
from dsisd.waveforms.nr.statistics import NOTHING, encode, z_and_g
from dsisd.waveforms.nr.uplink import Uplink

SPARE_SINR = 100  # G need not be precise beyond an SINR of this many times the constellation's size


class SlotReceiver:
    def __init__(self, name: str, uplink: Uplink, numbers: Array, frames: Array) -> None:
        self._name, self._uplink, self._numbers, self._frames = name, uplink, numbers, frames
        self._motion = np.zeros((len(numbers), 2, len(uplink.ports)))  # each layer's mean delay and Doppler shift

    def statistics(self, estimator: Estimator, bits: int | None, diagnose: bool) -> StationStatistics:
        """Each slot's Z and G, with its rms and the share of its power that is noise."""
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
            matched, packed = z_and_g(uplink, found.channel * scale, grid * scale)
            slots.append(encode(uplink, matched, lattice.thin(packed, enough), bits))
            # Of the slots that lack the DMRS, the loudest is the least likely to be idle.
            if diagnose and found.powers.sum() < found.noise and rms > loudest:
                loudest, suspect = rms, (int(self._numbers[row]), grid)
        findings = self._other_dmrs(*suspect) if suspect else []
        return StationStatistics(self._name, np.arange(len(slots)), tuple(slots), levels, tuple(findings))

    def estimate_channels(self, rows: Array, payloads: Mapping[str, Array]) -> Array:
        """Data-aided estimates (slots, resource blocks, antennas, sensed layers), which are 0 where a block failed."""
        uplink, (blocks, graphs), parts = self._uplink, self._checked(rows, payloads), []
        for row, (slot, grid, rms) in enumerate(self._grids()):
            channel = np.zeros((uplink.nr.resource_blocks, grid.shape[2], len(uplink.ports)), np.complex64)
            if graphs[row, uplink.nr.sensed].any():
                known = np.repeat(graphs[row] > 0, [sizes.layers for sizes in uplink.sizes])
                sent = uplink.transmit(slot, blocks[row], graphs[row])[..., known]
                channel[..., known] = rms * estimate_channel(grid, sent, *self._motion[row][:, known])
            parts.append(np.concatenate([channel[..., uplink.layers[user]] for user in uplink.nr.sensed], axis=-1))
        return np.array(parts)

    def _checked(self, rows: Array, payloads: Mapping[str, Array]) -> tuple[Array, Array]:
        uplink, (blocks, graphs) = self._uplink, (payloads.get(key, np.zeros(0)) for key in ("blocks", "graphs"))
        shape = len(self._numbers), len(uplink.sizes), max(uplink.block_bytes)
        if (len(rows), blocks.shape, graphs.shape, blocks.dtype) != (shape[0], shape, shape[:2], np.uint8) or any(
            set(used.tolist()) - {0, *known} for used, known in zip(graphs.T, uplink.transports, strict=True)
        ):
            raise ProtocolError("Payloads: expected a block for each slot and user")
        return blocks, graphs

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
