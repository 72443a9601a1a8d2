"""Checks on what a station's file says of itself."""

from dsisd.diagnostics.evidence import Described
from dsisd.diagnostics.finding import Finding
from dsisd.recording import STATION


def reader_notes(at: Described) -> list[Finding]:
    findings: list[Finding] = []
    for note in at.held.notes:
        sentence = note.sentence.replace(STATION, f"station {at.name}")
        subject = sentence if any(each.code == note.code for each in findings) else ""  # Notes may share a code.
        findings.append(Finding(note.code, sentence[:1].upper() + sentence[1:], station=at.name, subject=subject))
    return findings


def other_carrier(at: Described) -> list[Finding]:
    if at.held.carrier_hz is None or at.model.frequencies is None:
        return []
    if abs(at.held.carrier_hz - (at.model.spec.carrier_hz or 0)) < 1e3:
        return []
    lowest, highest = at.model.frequencies.min(), at.model.frequencies.max()
    if abs(at.held.carrier_hz - (middle := (lowest + highest) / 2)) <= max((highest - lowest) / 4, 5e-4 * middle):
        return []
    sentence = (
        f"The file at station {at.name} was recorded at {at.held.carrier_hz:,.0f} Hz, by its core:frequency, but"
        f" signal.frequencies_hz is centred on {middle:,.0f} Hz, which is used. Correct whichever is wrong."
    )
    return [Finding("sigmf_frequency", sentence, station=at.name)]
