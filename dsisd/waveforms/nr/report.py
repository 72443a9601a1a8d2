"""NR's transport blocks in a result: their arrays, each user's figures, and the warnings on those."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model
from dsisd.protocol.solution import Decoded
from dsisd.settings import Settings
from dsisd.waveforms.nr.allocation import Allocation
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.sizes import Sizes
from dsisd.waveforms.report import Report, Totals

BLOCKS, PASSED, SINR, SOFT_BITS = "transport_blocks", "crc_passed", "sinr_db", "soft_bits"
FIXED = ("rntis", "block_bytes", "coded_bits")
FAILED, AMPLE, WRONG = "block_error_rate", "ample_sinr", "wrong_blocks"  # the keys of running means
AMPLE_DB = 5.0  # over the least SINR that could carry a block
DEAF_DB, APART_DB = -5.0, 10.0  # a station's SNR, and how far that is below the best one's


class BlockReport(Report):
    axes: ClassVar = {
        **dict.fromkeys((PASSED, SINR), ("frame", "user")),
        **dict.fromkeys(FIXED, ("user",)),
        BLOCKS: ("frame", "user", "byte"),
        SOFT_BITS: ("frame", "user", "coded_bit"),
    }
    truth_key = BLOCKS

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        assert isinstance(model.waveform, Nr)
        allocation, self._users = Allocation(model.waveform), model.waveform.users
        self._sizes = [Sizes.of(allocation, user) for user in self._users]
        self._least_db = 10 * np.log10([2**sizes.efficiency - 1 for sizes in self._sizes])

    def fixed_arrays(self) -> dict[str, Array]:
        rows = [(user.rnti, it.bits // 8, it.coded_bits) for user, it in zip(self._users, self._sizes, strict=True)]
        return dict(zip(FIXED, np.array(rows).T.copy(), strict=True))

    def arrays(self, decoded: Decoded | None, timeline: object) -> dict[str, Array]:
        assert decoded is not None
        given = decoded.arrays
        arrays = {BLOCKS: given["blocks"], PASSED: given["graphs"] > 0, SINR: 10 * np.log10(given["sinr"].clip(1e-6))}
        return arrays | ({SOFT_BITS: given["llrs"]} if "llrs" in given else {})

    def count(self, arrays: Mapping[str, Array], totals: Totals) -> None:
        heard = np.broadcast_to(arrays["heard"].max(axis=1, keepdims=True), arrays[SINR].shape)
        totals.note(FAILED, ~arrays[PASSED])
        totals.note(SINR, arrays[SINR], heard)
        totals.note(AMPLE, arrays[SINR] > self._least_db + AMPLE_DB)

    def score(self, sent: Array, arrays: Mapping[str, Array], totals: Totals) -> str | None:
        frames, found = arrays["frame_numbers"], arrays[BLOCKS]
        if sent.shape[1:] != found.shape[1:] or frames[-1] >= len(sent):
            totals.sums.pop(WRONG, None)
            problem = f"its transport blocks have the shape {sent.shape}, unlike the result's"
            return f"No blocks are compared with truth.npz: {problem}."
        totals.note(WRONG, arrays[PASSED] & (sent[frames] != found).any(axis=2))
        return None

    def summary(self, totals: Totals) -> dict[str, Any]:
        failed, nothing = totals.sums.get(FAILED, [0] * len(self._users)), [None] * len(self._users)
        summary = {
            "rntis": [user.rnti for user in self._users],
            "blocks_passed": [totals.frames - round(count) for count in failed],
            FAILED: totals.mean(FAILED) or nothing,
            SINR: totals.mean(SINR) or nothing,
        }
        return summary | ({WRONG: round(sum(totals.sums[WRONG]))} if WRONG in totals.sums else {})

    @staticmethod
    def headlines(summary: Mapping[str, Any]) -> dict[str, str]:
        rows = {}
        for user, rnti in enumerate(summary.get("rntis", []) if summary["frames"] else []):
            passed, rate, sinr = (summary[key][user] for key in ("blocks_passed", FAILED, SINR))
            rows[f"rnti {rnti}"] = f"{passed:,} block{'s' * (passed != 1)} passed, error rate {rate:.3g}"
            rows[f"rnti {rnti}"] += "" if sinr is None else f", SINR {sinr:.1f} dB"
        if WRONG in summary:
            rows["against truth"] = f"{summary[WRONG]:,} of the blocks that passed differ"
        return rows

    def warnings(self, totals: Totals, settings: Settings) -> Iterator[tuple[str, str]]:
        if FAILED not in totals.sums:
            return
        is_explained = any(cause["code"] == "other_dmrs" for cause in totals.causes)
        figures = (totals.mean(key) or [] for key in (FAILED, AMPLE, SINR))
        for user, least, failed, ample, sinr in zip(self._users, self._least_db, *figures, strict=True):
            said = f"No block of the user with rnti {user.rnti} passed"
            if failed == 1 and (ample or 0) >= 0.5:
                sentence = (
                    f"{said}, though its SINR of {sinr:.0f} dB is ample. Check its rnti, mcs, mcs_table, scrambling_id"
                    " and dmrs_ports, and nr.symbols, resource_blocks, dmrs_additional_position and"
                    " dmrs_cdm_groups_without_data. Retransmissions, transform precoding, PT-RS and UCI are not served."
                )
                yield "blocks_fail", sentence
            elif failed == 1 and sinr is not None and not is_explained:
                sentence = (
                    f"{said}. Its SINR is {sinr:.0f} dB, and its MCS needs about {least + 3:.0f}. If it should be"
                    f" stronger, {'give more --bits, or ' * bool(settings.bits)}check its dmrs_ports, and nr.cell_id,"
                    " first_slot, slot_step, n_scid, first_resource_block and the other dmrs keys."
                    " List every user who shares the allocation."
                )
                timing = " Check nr.fft and phase_compensation, and where slots start."
                yield "weak_user", sentence + timing * self.model.spec.time_samples
        levels = [-math.inf if level is None else level for level in totals.mean("station_snr_db") or []]
        for name, level in zip(self.model.names, levels, strict=False):
            if -math.inf < level < min(DEAF_DB, max(levels) - APART_DB) and not is_explained:
                sentence = f"Station {name} hardly finds the DMRS, and adds little. Check that it holds the same slots."
                yield "no_dmrs", sentence
