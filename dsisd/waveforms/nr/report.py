"""NR's transport blocks in a result: their arrays, each user's figures, and the warnings on those."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model
from dsisd.protocol.solution import Decoded
from dsisd.settings import Settings
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.outcome import Outcome
from dsisd.waveforms.report import Report, Totals

BLOCKS, PASSED, IDLE, SINR, SOFT_BITS = "transport_blocks", "crc_passed", "idle", "sinr_db", "soft_bits"
FIXED = ("rntis", "block_bytes", "coded_bits")
FAILED, AMPLE, WRONG = "block_error_rate", "failed_at_ample_sinr", "wrong_blocks"  # the keys of running means
DEAF_DB, APART_DB = -5.0, 10.0  # a station's SNR, and how far that is below the best one's
RARE_BLOCKS, RARE_SHARE = 1, 0.01  # So few failures at an ample SINR may be chance.
UNSERVED = "uplink control information (UCI) on the PUSCH, such as CSI reports, transform precoding and PT-RS"


def decibels(ratios: Array) -> Array:
    return 10 * np.log10(ratios.clip(1e-6))


def is_explained(totals: Totals, codes: tuple[str, ...] = ("other_dmrs", "turning_symbols")) -> bool:
    """Whether a station has found why blocks fail, so that guesses would only mislead."""
    return any(cause["code"] in codes for cause in totals.causes)


def ample_failures(rnti: int | str, failed: float, answered: float, causes: str = "") -> Iterator[tuple[str, str]]:
    """The warning for a user with some blocks that passed, and so many that `failed` at an ample SINR."""
    if failed > max(RARE_BLOCKS, RARE_SHARE * answered):
        said = f"{failed:,.0f} of {answered:,.0f} blocks of the user with rnti {rnti} failed at an ample SINR."
        yield (
            "blocks_fail",
            f"{said} Likely causes: {causes}a burst of interference, or what is not served: {UNSERVED}.",
        )


class BlockReport(Report):
    axes: ClassVar = {
        **dict.fromkeys((PASSED, IDLE, SINR), ("frame", "user")),
        **dict.fromkeys(FIXED, ("user",)),
        BLOCKS: ("frame", "user", "byte"),
        SOFT_BITS: ("frame", "user", "coded_bit"),
    }
    truth_key = BLOCKS

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        nr = model.waveform
        assert isinstance(nr, Nr)
        self._rntis, sizes = [user.rnti for user in nr.users], map(nr.sizes, nr.standing_grants)
        rows = [(it.block.bits // 8, it.coded_bits, it.efficiency(it.block)) for it in sizes if it.block]
        self._bytes, self._coded_bits, efficiencies = map(np.array, zip(*rows, strict=True))
        self._least_db = decibels(2**efficiencies - 1)

    def fixed_arrays(self) -> dict[str, Array]:
        return dict(zip(FIXED, (np.array(self._rntis), self._bytes.copy(), self._coded_bits.copy()), strict=True))

    def arrays(self, decoded: Decoded | None, timeline: object) -> dict[str, Array]:
        assert decoded is not None
        given, outcomes = decoded.arrays, decoded.arrays["outcomes"].reshape(len(decoded.rows), -1)
        passed, idle = outcomes == Outcome.PASSED, (outcomes == Outcome.IDLE) | (outcomes == Outcome.UNRECORDED)
        arrays = {BLOCKS: _padded(given["data"], self._bytes, passed), PASSED: passed, IDLE: idle}
        arrays[SINR] = decibels(given["sinr"]).reshape(passed.shape)
        if "llrs" in given:
            arrays[SOFT_BITS] = _padded(given["llrs"], self._coded_bits, np.ones_like(passed))
        return arrays

    def idle_frames(self, decoded: Decoded) -> Array:
        outcomes = decoded.arrays["outcomes"].reshape(len(decoded.rows), -1)
        return ((outcomes == Outcome.IDLE) | (outcomes == Outcome.UNRECORDED)).all(axis=1)

    def count(self, arrays: Mapping[str, Array], decoded: Decoded | None, totals: Totals) -> None:
        assert decoded is not None
        answered = ~arrays[IDLE]
        totals.note(FAILED, failed := ~arrays[PASSED], answered)
        totals.note(SINR, arrays[SINR], answered)
        totals.note(AMPLE, failed & decoded.arrays["ample"].reshape(failed.shape), answered)

    def score(self, sent: Array, arrays: Mapping[str, Array], totals: Totals) -> str | None:
        frames, found = arrays["frame_numbers"], arrays[BLOCKS]
        if sent.shape[1:] != found.shape[1:] or frames[-1] >= len(sent):
            totals.sums.pop(WRONG, None)
            problem = f"its transport blocks have the shape {sent.shape}, unlike the result's"
            return f"No blocks are compared with truth.npz: {problem}."
        totals.note(WRONG, arrays[PASSED] & (sent[frames] != found).any(axis=2))
        return None

    def summary(self, totals: Totals) -> dict[str, Any]:
        zeros, nothing = [0] * len(self._rntis), [None] * len(self._rntis)
        answered, failed = totals.weights.get(FAILED, zeros), totals.sums.get(FAILED, zeros)
        summary = {
            "rntis": self._rntis,
            "blocks_passed": [round(count - lost) for count, lost in zip(answered, failed, strict=True)],
            "idle_grants": [totals.frames - round(count) for count in answered],
            FAILED: totals.mean(FAILED) or nothing,
            SINR: totals.mean(SINR) or nothing,
        }
        return summary | ({WRONG: round(sum(totals.sums[WRONG]))} if WRONG in totals.sums else {})

    @staticmethod
    def headlines(summary: Mapping[str, Any]) -> dict[str, str]:
        rows, rntis = {}, summary.get("rntis", []) if summary["frames"] else []
        for user, rnti in enumerate(rntis):
            passed, rate, sinr = (summary[key][user] for key in ("blocks_passed", FAILED, SINR))
            rows[f"rnti {rnti}"] = user_headline(passed, rate, summary.get("idle_grants", [0] * len(rntis))[user], sinr)
        if WRONG in summary:
            rows["against truth"] = f"{summary[WRONG]:,} of the blocks that passed differ"
        return rows

    def warnings(self, totals: Totals, settings: Settings) -> Iterator[tuple[str, str]]:
        if FAILED not in totals.sums:
            return
        has_cause = is_explained(totals)
        levels = [-math.inf if level is None else level for level in totals.mean("station_snr_db") or []]
        amply = totals.sums.get(AMPLE, [0] * len(self._rntis))
        figures = totals.weights[FAILED], totals.sums[FAILED], amply, totals.mean(SINR) or []
        for rnti, least, answered, failed, ample, sinr in zip(self._rntis, self._least_db, *figures, strict=True):
            said = f"No block of the user with rnti {rnti} passed"
            if is_explained(totals, ("turning_symbols",)):
                break
            if failed < answered:
                yield from ample_failures(rnti, ample, answered)
            elif 2 * ample >= answered > 0:
                sentence = (
                    f"{said}, though its SINR of {sinr:.0f} dB is ample. Check its rnti, mcs, mcs_table, scrambling_id"
                    " and dmrs_ports, and nr.symbols, resource_blocks, x_overhead, dmrs_additional_position and"
                    " dmrs_cdm_groups_without_data. Retransmissions need nr.grants. Transform precoding, PT-RS and"
                    " UCI are not served."
                )
                yield "blocks_fail", sentence
            elif max(levels, default=-math.inf) > -math.inf and not has_cause:
                heard = "No station found its DMRS" if sinr is None else f"Its SINR is {sinr:.0f} dB"
                sentence = (
                    f"{said}. {heard}, and its MCS needs about {least + 3:.0f} dB. If it should be"
                    f" stronger, {'give more --bits, or ' * bool(settings.bits)}check its dmrs_ports, and nr.cell_id,"
                    " first_slot, slot_step, n_scid, first_resource_block and the other dmrs keys."
                    " List every user who shares the allocation."
                )
                yield "weak_user", sentence + " Check nr.fft, and where slots start." * self.model.spec.time_samples
        for name, level in zip(self.model.names, levels, strict=False):
            if -math.inf < level < min(DEAF_DB, max(levels) - APART_DB) and not has_cause:
                sentence = f"Station {name} hardly finds the DMRS, and adds little. Check that it holds the same slots."
                yield "no_dmrs", sentence


def user_headline(passed: int, error_rate: float | None, idle: int, sinr_db: float | None) -> str:
    parts = [f"{passed:,} block{'s' * (passed != 1)} passed"]
    parts += [] if error_rate is None else [f"error rate {error_rate:.3g}"]
    parts += [f"{idle:,} idle"] * bool(idle)
    return ", ".join(parts + ([] if sinr_db is None else [f"SINR {sinr_db:.1f} dB"]))


def _padded(values: Array, lengths: Array, present: Array) -> Array:
    """(frames, users, the longest) from the `present` users' rows of these `lengths`, which lie end to end."""
    padded = np.zeros((*present.shape, lengths.max()), values.dtype)
    if (lengths == lengths[0]).all():
        padded[present] = values.reshape(-1, lengths[0])
    else:
        padded[present[..., None] & (np.arange(lengths.max()) < lengths[:, None])] = values
    return padded
