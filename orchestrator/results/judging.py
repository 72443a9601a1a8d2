"""Adds the verdict to a batch's arrays, and gathers what was found in it."""

from collections.abc import Mapping

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.finding import FRAMES, Finding, found_in
from dsisd.diagnostics.table import cause_of
from dsisd.diagnostics.verdict import poor_images, unreliable_symbols
from dsisd.model import Model
from dsisd.protocol.solution import Solution

EXPECTED = "expected_symbol_error_rate"


def add_verdict(model: Model, arrays: dict[str, Array], first: Solution, causes: list[Finding]) -> list[Finding]:
    """Add `reliable` for the `first` solution, whose results the arrays hold. Return all the nodes' findings."""
    numbers, findings = arrays["frame_numbers"], [*causes, *_silences(model, arrays)]
    passed = None if first.decoded is None else first.decoded.passed
    if passed is not None and not len(first.rms):
        arrays["reliable"] = passed  # Nothing was sensed, and a CRC vouches for the rest whatever else was found.
        return findings
    heard = first.rms.max(axis=1) > 0
    reliable = heard.copy() if passed is None else heard & passed
    if (reliability := first.reliability) is not None:
        arrays[EXPECTED] = np.where(heard, reliability.expected, 1)
        unreliable = heard & unreliable_symbols(reliability.expected, reliability.misfit)
        findings += found_in(numbers[unreliable], "unreliable_symbols", _unreliable(model))
        reliable &= ~unreliable
    if (imaging := first.imaging) is not None:
        poor = heard & poor_images(imaging.explained, imaging.standard_error, imaging.empty)
        findings += found_in(numbers[poor], "poor_fit", f"The image cannot be trusted in {FRAMES}")
        if "targets" not in arrays:  # a list of targets has its own test for an empty scene
            findings += found_in(numbers[heard & imaging.empty], "empty_scene", _EMPTY)
        reliable &= ~poor
    arrays["reliable"] = reliable & ~spoiled(numbers, findings, dict(zip(model.names, arrays["heard"].T, strict=True)))
    return findings


def spoiled(numbers: Array, findings: list[Finding], heard: Mapping[str, Array] | None = None) -> Array:
    """Which frames the findings make unreliable. A station's fault counts only where that station was `heard`."""
    hit = np.zeros(len(numbers), bool)
    for finding in findings:
        if cause_of(finding.code).spoils:
            found = np.isin(numbers, finding.frames) if finding.frames else True
            hit |= found & (heard or {}).get(finding.station, True)
    return hit


_EMPTY = (
    f"The scene looks empty in {FRAMES}: no echo stands out from the noise, so the image's peaks may be noise too."
    " --average N can bring out a weaker echo."
)


def _unreliable(model: Model) -> str:
    causes = ["wrong pilots or modulation", "interference", "a channel that changes within a frame"]
    causes += [f"an [{model.waveform.name}] table that is not the burst's"] * model.spec.time_samples
    return (
        f"The symbols cannot be trusted in {FRAMES}: they do not fit the model, and no cause was found."
        f" Likely causes: {'; '.join(causes)}."
    )


def _silences(model: Model, arrays: dict[str, Array]) -> list[Finding]:
    nothing = "No burst was found" if model.spec.drifts else "All samples are zero"
    numbers, anyone = arrays["frame_numbers"], arrays["heard"].max(axis=1)
    sentence = f"{nothing} in {FRAMES}: nothing was decoded or imaged there."
    findings = found_in(numbers[~anyone], "silent_frames", sentence)
    for name, missed in zip(model.names, (arrays["served"] & ~arrays["heard"] & anyone[:, None]).T, strict=True):
        sentence = f"{nothing} at station {name} in {FRAMES}, so it added nothing there."
        findings += found_in(numbers[missed], "silent_station", sentence, name)
    return findings
