"""Brings a stream to the sample rate and the centre frequency that its waveform needs."""

from dsisd.errors import InputError, Note, coded
from dsisd.streams.retuned import Retuned
from dsisd.streams.samples import SampleStream
from dsisd.waveforms.interface import StreamSpec

MOST_OVERSAMPLING = 64


def check_rate(spec: StreamSpec, rate: float) -> None:
    if not 0 < spec.band <= rate <= MOST_OVERSAMPLING * spec.rate:
        expected = f"{spec.band:,.0f} to {MOST_OVERSAMPLING * spec.rate:,.0f} samples a second"
        raise InputError(f"expected {expected}, which hold the signal's band, found {rate:,.10g}")


def tuned(stream: SampleStream, spec: StreamSpec, conjugate: bool, table: str) -> SampleStream:
    """What the stream says of its own rate and centre overrules the scenario's `table`."""
    rate, notes = stream.rate or spec.recorded_rate or spec.rate, stream.notes
    check_rate(spec, rate)
    if spec.recorded_rate and abs(rate / spec.recorded_rate - 1) > 1e-6:
        sentence = (
            f"{stream.file_name} has {rate:,.0f} samples a second by its core:sample_rate, which is used, but the"
            f" scenario's sample_rate_hz is {spec.recorded_rate:,.0f}. Correct whichever is wrong."
        )
        notes += (Note("sigmf_rate", f"The file {sentence}"),)
    shift = spec.carrier_hz - stream.carrier_hz if spec.carrier_hz and stream.carrier_hz else 0.0
    if abs(shift) > (rate - spec.band) / 2:
        sentence = (
            f"expected a recording that holds the channel at {table}.carrier_hz, {spec.carrier_hz:,.0f} Hz, found"
            f" {rate:,.0f} samples a second round {stream.carrier_hz:,.0f} Hz, by its core:frequency"
        )
        raise InputError(coded(sentence, "sigmf_frequency"))
    if rate != spec.rate or shift or conjugate:
        stream = Retuned(stream, spec.rate / rate, shift / rate, conjugate)
        stream.carrier_hz = spec.carrier_hz or stream.carrier_hz
    stream.notes = notes
    return stream
