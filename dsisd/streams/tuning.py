"""What a waveform needs of a stream, and how one that was recorded otherwise is brought to that."""

from dataclasses import dataclass

from dsisd.errors import InputError, coded
from dsisd.model import Model
from dsisd.streams.retuned import Retuned
from dsisd.streams.samples import SampleStream

WIFI_BAND = 18e6  # hertz, that the tones and a radio's error in tuning take up
MOST_OVERSAMPLING = 64


@dataclass(frozen=True)
class Tuning:
    """It mirrors the message of its name. Rates are samples a second, and `band` is in hertz."""

    rate: float
    band: float
    recorded_rate: float | None = None
    carrier_hz: float | None = None

    @classmethod
    def of(cls, model: Model, name: str | None = None) -> "Tuning":
        streaming = model.streaming
        assert streaming is not None
        recorded = (name and model.station(name).sample_rate) or streaming.recorded_rate
        if model.ofdm is None:
            return cls(streaming.rate, WIFI_BAND, recorded, model.wifi.carrier_hz if model.wifi else None)
        share = min((2 * int(abs(model.ofdm.bins).max()) + 1) / model.ofdm.fft, 1)
        return cls(streaming.rate, share * streaming.rate, recorded)

    def check_rate(self, rate: float) -> None:
        if not 0 < self.band <= rate <= MOST_OVERSAMPLING * self.rate:
            expected = f"{self.band:,.0f} to {MOST_OVERSAMPLING * self.rate:,.0f} samples a second"
            raise InputError(f"expected {expected}, which hold the signal's band, found {rate:,.10g}")


def tuned(stream: SampleStream, tuning: Tuning, conjugate: bool) -> SampleStream:
    """What the stream says of its own rate and centre overrules the scenario."""
    rate, notes = stream.rate or tuning.recorded_rate or tuning.rate, stream.notes
    tuning.check_rate(rate)
    if tuning.recorded_rate and abs(rate / tuning.recorded_rate - 1) > 1e-6:
        sentence = (
            f"{stream.file_name} has {rate:,.0f} samples a second by its core:sample_rate, which is used, but the"
            f" scenario's sample_rate_hz is {tuning.recorded_rate:,.0f}. Correct whichever is wrong."
        )
        notes += (coded(f"The file {sentence}", "sigmf_rate"),)
    shift = tuning.carrier_hz - stream.carrier_hz if tuning.carrier_hz and stream.carrier_hz else 0.0
    if abs(shift) > (rate - tuning.band) / 2:
        sentence = (
            f"expected a recording that holds the channel at wifi.carrier_hz, {tuning.carrier_hz:,.0f} Hz, found"
            f" {rate:,.0f} samples a second round {stream.carrier_hz:,.0f} Hz, by its core:frequency"
        )
        raise InputError(coded(sentence, "sigmf_frequency"))
    if rate != tuning.rate or shift or conjugate:
        stream = Retuned(stream, tuning.rate / rate, shift / rate, conjugate)
        stream.carrier_hz = tuning.carrier_hz or stream.carrier_hz
    stream.notes = notes
    return stream
