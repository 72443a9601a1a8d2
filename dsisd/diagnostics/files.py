"""Checks on what a station's file says of itself."""

from dsisd.diagnostics.evidence import Described
from dsisd.diagnostics.finding import Finding


def reader_notes(at: Described) -> list[Finding]:
    return [Finding(it.code, it.sentence[:1].upper() + it.sentence[1:], station=at.name) for it in at.held.notes]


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
