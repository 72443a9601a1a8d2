"""NR's transport blocks in a result: their arrays, each user's figures, and the warnings on those."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model, Nr
from dsisd.protocol.solution import Slots
from dsisd.waveforms.nr.allocation import Allocation
from dsisd.waveforms.nr.sizes import Sizes

if TYPE_CHECKING:
    from orchestrator.results.tally import Tally

BLOCKS, PASSED, SINR, SOFT_BITS = "transport_blocks", "crc_passed", "sinr_db", "soft_bits"
FIXED = ("rntis", "block_bytes", "coded_bits")
FAILED, AMPLE, WRONG = "block_error_rate", "ample_sinr", "wrong_blocks"  # a tally's means
AMPLE_DB = 5.0  # over the least SINR that could carry a block
DEAF_DB, APART_DB = -5.0, 10.0  # a station's SNR, and how far that is below the best one's


def _sizes(nr: Nr) -> list[Sizes]:
    allocation = Allocation(nr)
    return [Sizes.of(allocation, user) for user in nr.users]


def _least_db(nr: Nr) -> Array:
    return 10 * np.log10([2**sizes.efficiency - 1 for sizes in _sizes(nr)])


def user_arrays(nr: Nr) -> dict[str, Array]:
    rows = [(user.rnti, sizes.bits // 8, sizes.coded_bits) for user, sizes in zip(nr.users, _sizes(nr), strict=True)]
    return dict(zip(FIXED, np.array(rows).T.copy(), strict=True))


def block_arrays(slots: Slots) -> dict[str, Array]:
    arrays = {BLOCKS: slots.blocks.data, PASSED: slots.blocks.graphs > 0, SINR: 10 * np.log10(slots.sinr.clip(1e-6))}
    return arrays if slots.soft_bits is None else arrays | {SOFT_BITS: slots.soft_bits}


def count_blocks(nr: Nr, arrays: dict[str, Array], tally: "Tally") -> None:
    tally.note(FAILED, ~arrays[PASSED])
    tally.note(SINR, arrays[SINR], np.broadcast_to(arrays["heard"].max(axis=1, keepdims=True), arrays[SINR].shape))
    tally.note(AMPLE, arrays[SINR] > _least_db(nr) + AMPLE_DB)


def summarise_users(nr: Nr, tally: "Tally") -> dict[str, Any]:
    failed, nothing = tally.sums.get(FAILED, [0] * len(nr.users)), [None] * len(nr.users)
    summary = {
        "rntis": [user.rnti for user in nr.users],
        "blocks_passed": [tally.frames - round(count) for count in failed],
        FAILED: tally.mean(FAILED) or nothing,
        SINR: tally.mean(SINR) or nothing,
    }
    return summary | ({WRONG: round(sum(tally.sums[WRONG]))} if WRONG in tally.sums else {})


def block_warnings(model: Model, bits: int | None, tally: "Tally") -> Iterator[tuple[str, str]]:
    if model.nr is None or FAILED not in tally.sums:
        return
    is_explained = any(cause["code"] == "other_dmrs" for cause in tally.causes)
    figures = (tally.mean(key) or [] for key in (FAILED, AMPLE, SINR))
    for user, least, failed, ample, sinr in zip(model.nr.users, _least_db(model.nr), *figures, strict=True):
        said = f"No block of the user with rnti {user.rnti} passed"
        if failed == 1 and (ample or 0) >= 0.5:
            sentence = (
                f"{said}, though its SINR of {sinr:.0f} dB is ample. Check its rnti, mcs, mcs_table, scrambling_id and"
                " dmrs_ports, and nr.symbols, resource_blocks, dmrs_additional_position and"
                " dmrs_cdm_groups_without_data. Retransmissions, transform precoding, PT-RS and UCI are not served."
            )
            yield "blocks_fail", sentence
        elif failed == 1 and sinr is not None and not is_explained:
            sentence = (
                f"{said}. Its SINR is {sinr:.0f} dB, and its MCS needs about {least + 3:.0f}. If it should be stronger,"
                f" {'give more --bits, or ' * bool(bits)}check its dmrs_ports, and nr.cell_id, first_slot, slot_step,"
                " n_scid, first_resource_block and the other dmrs keys."
                " List every user who shares the allocation."
            )
            yield (
                "weak_user",
                sentence + " Check nr.fft and phase_compensation, and where slots start." * model.holds_time,
            )
    levels = [-math.inf if level is None else level for level in tally.mean("station_snr_db") or []]
    for name, level in zip(model.names, levels, strict=False):
        if -math.inf < level < min(DEAF_DB, max(levels) - APART_DB) and not is_explained:
            yield (
                "no_dmrs",
                f"Station {name} hardly finds the DMRS, and adds little. Check that it holds the same slots.",
            )
