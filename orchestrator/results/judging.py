"""Adds the verdict to a batch's arrays, and gathers what was found in it."""

from collections.abc import Mapping

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.finding import FRAMES, Finding, found_in
from dsisd.diagnostics.table import cause_of
from dsisd.diagnostics.verdict import doubtful_symbols, poor_images
from dsisd.model import Model
from dsisd.protocol.solution import Solution

EXPECTED = "expected_symbol_error_rate"


def add_verdict(model: Model, arrays: dict[str, Array], solutions: list[Solution]) -> list[Finding]:
    """The verdict is on the first solution, whose symbols and image the arrays hold."""
    first, numbers = solutions[0], arrays["frame_numbers"]
    findings = [cause for solution in solutions for cause in solution.causes]
    findings += _silences(model, arrays)
    heard = first.rms.max(axis=1) > 0
    reliable = heard.copy()
    if first.slots is not None:
        reliable &= first.slots.blocks.graphs.all(axis=1)
        if model.grid is not None:
            findings += found_in(numbers[~heard & arrays["heard"].max(axis=1)], "unsensed_slots", _UNSENSED)
    if (assurance := first.assurance) is not None:
        arrays[EXPECTED] = np.where(heard, assurance.expected, 1)
        doubtful = heard & doubtful_symbols(assurance.expected, assurance.misfit)
        findings += found_in(numbers[doubtful], "unreliable_symbols", _unreliable(model))
        reliable &= ~doubtful
    if (imaging := first.imaging) is not None:
        poor = heard & poor_images(imaging.explained, imaging.doubt, imaging.empty)
        findings += found_in(numbers[poor], "poor_fit", f"The image cannot be trusted in {FRAMES}")
        if "targets" not in arrays:  # whose own test says whether anything is there
            findings += found_in(numbers[heard & imaging.empty], "empty_scene", _EMPTY)
        reliable &= ~poor
    arrays["reliable"] = reliable & ~spoiled(numbers, findings, dict(zip(model.names, arrays["heard"].T, strict=True)))
    return findings


def spoiled(numbers: Array, findings: list[Finding], heard: Mapping[str, Array] | None = None) -> Array:
    """A station's fault spoils no frame in which that station was not `heard`, and so took no part."""
    hit = np.zeros(len(numbers), bool)
    for finding in findings:
        if cause_of(finding.code).spoils:
            found = np.isin(numbers, finding.frames) if finding.frames else True
            hit |= found & (heard or {}).get(finding.station, True)
    return hit


_UNSENSED = f"The sensed user's block failed in {FRAMES}, so there is no scene from there."
_EMPTY = (
    f"The scene looks empty in {FRAMES}: no echo stands out from the noise, so the image's peaks may be noise too."
    " --average N can bring out a weaker echo."
)


def _unreliable(model: Model) -> str:
    causes = ["wrong pilots or modulation", "interference", "a channel that changes within a frame"]
    causes += ["an [ofdm] table that is not the burst's"] * (model.ofdm is not None)
    return (
        f"The symbols cannot be trusted in {FRAMES}: they do not fit the model, and no cause was found."
        f" Likely causes: {'; '.join(causes)}."
    )


def _silences(model: Model, arrays: dict[str, Array]) -> list[Finding]:
    nothing = "No burst was found" if model.ofdm else "All samples are zero"
    numbers, anyone = arrays["frame_numbers"], arrays["heard"].max(axis=1)
    findings = found_in(
        numbers[~anyone], "silent_frames", f"{nothing} in {FRAMES}: nothing was decoded or imaged there."
    )
    for name, missed in zip(model.names, (arrays["served"] & ~arrays["heard"] & anyone[:, None]).T, strict=True):
        sentence = f"{nothing} at station {name} in {FRAMES}, so it added nothing there."
        findings += found_in(numbers[missed], "silent_station", sentence, name)
    return findings
