"""The checks, and every cause of a warning. Causes are ranked, since an early one also trips later checks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Flag, auto
from typing import Any

from dsisd.diagnostics import chains, files, outcome, samples, site, tones, tracking
from dsisd.diagnostics.evidence import AtStation, Described, Detected, Imaged, Site, Tracked
from dsisd.diagnostics.finding import Finding


class Harm(Flag):
    """The symptoms that a fault can have."""

    NONE = 0
    RECEPTION = auto()  # a station finds no signal
    CONSISTENCY = auto()  # a station's symbols are not the others'
    SYMBOLS = auto()
    IMAGE = auto()
    UNKNOWN = auto()  # something is wrong, and no cause is known
    SIGNAL = CONSISTENCY | SYMBOLS | IMAGE | UNKNOWN
    SCENE = IMAGE | UNKNOWN


@dataclass(frozen=True)
class Cause:
    """A finding is dropped in frames where an earlier cause `explains` a symptom that the finding `is_seen_by`."""

    code: str
    is_seen_by: Harm = Harm.NONE
    explains: Harm = Harm.NONE
    spoils: bool = False  # whether its frames are unreliable, however well they seem to fit
    is_sampled: bool = False  # whether its check is slow, and so runs only now and then until it finds something


CHECKS: dict[type, tuple[Callable[[Any], list[Finding]], ...]] = {
    Described: (files.reader_notes, files.other_carrier),
    Site: (site.wrong_units, site.moved_user),
    AtStation: (
        samples.clipped,
        samples.waveform_faults,
        samples.wrong_pilots,
        samples.rotated_bpsk,
        tones.null_tones,
        tones.fft_order,
        tones.rotated_tones,
        chains.chain_faults,
    ),
    Detected: (outcome.wrong_modulation, outcome.poor_detector, outcome.equal_columns, outcome.too_noisy),
    Imaged: (outcome.coarse_bits, outcome.unconverged_image, outcome.unlisted_echo),
    Tracked: (
        tracking.time_order,
        tracking.slow_frames,
        tracking.fast_frames,
        tracking.slow_packets,
        tracking.coarse_layout,
        tracking.contradicting_station,
        tracking.no_direct_path,
        tracking.unplaced,
    ),
}

_CAUSES = (
    Cause("ghz", explains=Harm.IMAGE, spoils=True),
    Cause("millimetres", explains=Harm.IMAGE, spoils=True),
    Cause("sigmf_frequency", Harm.IMAGE, Harm.UNKNOWN),
    Cause("other_dmrs", explains=Harm.SIGNAL),
    Cause("turning_symbols", explains=Harm.SIGNAL),
    Cause("null_tones", explains=Harm.SIGNAL, spoils=True),
    Cause("fft_order", Harm.IMAGE, Harm.IMAGE, spoils=True),
    Cause("swapped_iq", Harm.IMAGE, Harm.SIGNAL | Harm.RECEPTION, spoils=True, is_sampled=True),
    Cause("clipped", explains=Harm.SYMBOLS | Harm.SCENE, spoils=True),
    Cause("several_bursts", explains=Harm.SIGNAL, spoils=True),
    Cause("pilot_polarity", Harm.SYMBOLS, Harm.SIGNAL, spoils=True, is_sampled=True),
    Cause("wrong_pilots", Harm.SYMBOLS, Harm.SIGNAL, spoils=True),
    Cause("dropped_packet", Harm.CONSISTENCY, Harm.CONSISTENCY | Harm.SYMBOLS | Harm.UNKNOWN),
    Cause("wrong_modulation", Harm.SYMBOLS, Harm.SIGNAL, spoils=True, is_sampled=True),
    Cause("quarter_turns", Harm.IMAGE, Harm.IMAGE, spoils=True),
    Cause("gain_steps", Harm.IMAGE, Harm.IMAGE, spoils=True),
    Cause("moved_user", Harm.IMAGE, Harm.IMAGE, spoils=True),
    Cause("coarse_bits", Harm.IMAGE, Harm.IMAGE, spoils=True),
    Cause("poor_detector", Harm.SYMBOLS, Harm.SYMBOLS | Harm.SCENE),
    Cause("equal_columns", Harm.SYMBOLS, Harm.SYMBOLS | Harm.SCENE),
    Cause("too_noisy", Harm.SYMBOLS, Harm.SYMBOLS | Harm.SCENE),
    # `dsisd.methods.common.diagnosis` finds these four, by fitting the image again with the fault undone.
    Cause("dead_antenna"),
    Cause("flipped_antenna", Harm.IMAGE | Harm.CONSISTENCY, Harm.UNKNOWN, spoils=True, is_sampled=True),
    Cause("station_phase", Harm.IMAGE | Harm.CONSISTENCY, Harm.UNKNOWN, spoils=True, is_sampled=True),
    Cause("outside_grid", Harm.IMAGE | Harm.CONSISTENCY, Harm.UNKNOWN, spoils=True, is_sampled=True),
    # The orchestrator derives the remaining causes from a result's arrays.
    Cause("silent_station", Harm.RECEPTION),
    Cause("silent_frames", Harm.RECEPTION),
    Cause("unsensed_slots", explains=Harm.SCENE),
    Cause("empty_scene", Harm.IMAGE),
    Cause("unreliable_symbols", Harm.SYMBOLS, Harm.UNKNOWN),
    Cause("poor_fit", Harm.SCENE, Harm.UNKNOWN),
    Cause("unconverged_image", Harm.SCENE, spoils=True),
    Cause("unlisted_echo", Harm.SCENE, spoils=True),
    Cause("time_order", spoils=True),
    Cause("slow_frames", explains=Harm.SCENE, spoils=True),
    Cause("fast_frames", explains=Harm.SCENE, spoils=True),
    Cause("slow_packets", Harm.UNKNOWN, Harm.SCENE, spoils=True),
    Cause("coarse_layout", Harm.IMAGE, spoils=True),
    Cause("contradicting_station", Harm.IMAGE),
    Cause("no_direct_path", Harm.IMAGE),
    Cause("user_unplaced", Harm.SCENE, spoils=True),
    Cause("motion_unplaced", Harm.SCENE, spoils=True),
)
CAUSES = {cause.code: cause for cause in _CAUSES}


def examine(evidence: object) -> list[Finding]:
    return [finding for check in CHECKS[type(evidence)] for finding in check(evidence)]


def cause_of(code: str) -> Cause:
    """A code with no row, such as a file reader's, spoils and explains nothing."""
    return CAUSES.get(code) or Cause(code)


def rank(code: str) -> int:
    return list(CAUSES).index(code) if code in CAUSES else -1


def unexplained(findings: Iterable[Finding]) -> list[Finding]:
    """Sort the findings by rank, and take from each the frames that an earlier cause accounts for."""
    kept: list[Finding] = []
    for finding in sorted(findings, key=lambda each: rank(each.code)):
        earlier = [
            other
            for other in kept
            if other.code != finding.code
            and cause_of(other.code).explains & cause_of(finding.code).is_seen_by
            and (other.station == finding.station or not (other.station and finding.station))
        ]
        left = set(finding.frames).difference(*(other.frames for other in earlier))
        if not earlier or (left and all(other.frames for other in earlier)):
            kept.append(replace(finding, frames=tuple(sorted(left))))
    return kept
