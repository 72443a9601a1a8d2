"""The data-aided channel estimate: once its blocks are decoded, a whole slot serves as a pilot."""

from collections.abc import Mapping, Sequence

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal
from dsisd.linear import unit_power
from dsisd.protocol.program import ProtocolError
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.sizes import Block
from dsisd.waveforms.nr.station.fading import Profile
from dsisd.waveforms.nr.tables import TONES
from dsisd.waveforms.nr.uplink import transmit

SLOPE_RIDGE = 0.01  # times the number of elements; it keeps the slopes from overfitting where elements are few

Sent = dict[int, tuple[Block, Array]]  # one slot's blocks that passed, with their bytes, by user


def sent_blocks(nr: Nr, count: int, rows: Array, payloads: Mapping[str, Array]) -> list[Sent]:
    """Check and split the blocks that the root has broadcast for so many slots."""
    graphs, data = (payloads.get(key, np.zeros(0)) for key in ("graphs", "data"))
    readings = [{block.graph: block for block in nr.sizes(grant).readings} for grant in nr.standing_grants]
    problem = ProtocolError("Payloads: expected a block for each slot and user")
    if (len(rows), graphs.shape, data.ndim, data.dtype) != (count, (count * len(readings),), 1, np.uint8):
        raise problem
    slots, at = [Sent() for _ in range(count)], 0
    for index in np.flatnonzero(graphs).tolist():
        row, user = divmod(index, len(readings))
        if (block := readings[user].get(graphs[index])) is None or at + block.bits // 8 > len(data):
            raise problem
        slots[row][user], at = (block, data[at : at + block.bits // 8]), at + block.bits // 8
    return slots


def sensed_channels(
    nr: Nr, slot: Slot, grid: Grid | None, antennas: int, sent: Sent, profiles: Sequence[Profile] | None
) -> Array:
    """The sensed users' channels (resource blocks, antennas, layers). Users whose blocks failed count as noise."""
    owners = np.array([user for user, grant in enumerate(slot.grants) for _ in grant.dmrs_ports])
    channel = np.zeros((nr.resource_blocks, antennas, len(owners)), np.complex64)
    if grid is not None and profiles is not None and sent.keys() & nr.sensed:
        times, lowest = np.array(slot.grants[0].times), TONES * (nr.first_resource_block - nr.lowest_block)
        heard = grid.values[lowest : lowest + TONES * nr.resource_blocks][..., times - grid.first_symbol]
        heard, rms = unit_power(np.ascontiguousarray(heard.transpose(2, 0, 1))[None])
        grids = [transmit(nr, slot.number, slot.grants[user], data, block) for user, (block, data) in sent.items()]
        symbols, known = np.concatenate(grids, axis=2), np.isin(owners, list(sent))
        symbols[list(grid.erased)] = 0
        if nr.dc_subcarrier is not None and 0 <= nr.dc_subcarrier - lowest < symbols.shape[1]:
            symbols[:, nr.dc_subcarrier - lowest] = 0
        motion = np.array([(profiles[user].delay, profiles[user].shift) for user in owners[known]]).T
        channel[..., known] = rms[0] * estimate_channel(heard[0], symbols[times], *motion)
    return channel[..., np.isin(owners, nr.sensed)]


def estimate_channel(grid: Array, sent: Array, delays: Array, shifts: Array) -> Array:
    """The channel at the middle of each resource block and of the symbols, (resource blocks, antennas, layers).

    It is a least-squares fit over the block, with slopes in frequency and time. `grid` is (symbols, subcarriers,
    antennas) and `sent` is (symbols, subcarriers, layers). `delays` and Doppler `shifts` are each layer's means.
    """
    symbols, subcarriers, layers = sent.shape
    times, tones = np.meshgrid(
        np.arange(symbols) - (symbols - 1) / 2, np.arange(TONES) - (TONES - 1) / 2, indexing="ij"
    )
    rotation = np.exp(1j * (times[..., None] * shifts - 2 * np.pi * tones[..., None] * delays))
    terms = np.concatenate([rotation * term[..., None] for term in (1 + 0 * times, tones / 3.5, times / 4)], axis=-1)

    def by_block(values: Array) -> Array:
        blocks = values.reshape(symbols, -1, TONES, values.shape[2]).swapaxes(0, 1)
        return blocks.reshape(subcarriers // TONES, symbols * TONES, -1)

    design = np.tile(by_block(sent), 3) * terms.reshape(-1, 3 * layers)
    ridge = np.repeat([1e-9, SLOPE_RIDGE, SLOPE_RIDGE], layers) * symbols * TONES
    fitted = np.linalg.solve(plus_diagonal(adjoint(design) @ design, ridge), adjoint(design) @ by_block(grid))
    return fitted[:, :layers].swapaxes(1, 2)
