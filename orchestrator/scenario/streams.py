"""The keys of a scenario whose stations hold streams: [wifi], or [ofdm] with `stream = true`."""

from dataclasses import replace

from dsisd.errors import InputError
from dsisd.model import ALL_SENDERS, TRACKING_INTERVAL, Model, Streaming, Wifi
from dsisd.waveforms.wifi.mpdu import parse_address
from dsisd.waveforms.wifi.standard import RATE, tone_frequencies
from orchestrator.scenario import schema


def check_stream_keys(document: schema.Document) -> None:
    ofdm, stations = document.ofdm, document.stations
    if document.wifi is not None:
        keys = [f"signal.{key}" for key in sorted(document.signal.model_fields_set)] + ["ofdm"] * bool(ofdm)
        keys += [f"station {each.name}: channels" for each in stations if each.channels is not None]
        if keys:
            raise InputError(f"{keys[0]}: expected none with [wifi], whose packets say all that is needed, found one")
    elif ofdm is None or not ofdm.stream:
        keys = ["ofdm.sample_rate_hz"] * bool(ofdm and ofdm.sample_rate_hz is not None)
        if keys := keys + [f"station {each.name}: stream" for each in stations if each.stream]:
            raise InputError(f"{keys[0]}: expected none without [wifi] or ofdm.stream = true, found one")
    elif ofdm.sample_rate_hz is None:
        raise InputError("ofdm.sample_rate_hz: expected the burst's samples a second, for a stream, found none")


def with_streams(document: schema.Document, model: Model) -> Model:
    if document.ofdm is not None and (rate := document.ofdm.sample_rate_hz) is not None:
        return replace(model, streaming=Streaming(rate))
    if (table := document.wifi) is None:
        return model
    interval = TRACKING_INTERVAL * model.learns_background if table.sense_interval_s is None else table.sense_interval_s
    wifi = Wifi(
        table.carrier_hz,
        _senders(table.only_senders or [], "wifi.only_senders"),
        "" if table.user_address is None else parse_address(table.user_address, "wifi.user_address"),
        interval,
        table.full_scale_dbm,
    )
    frequencies = tone_frequencies(wifi.carrier_hz) if wifi.carrier_hz and wifi.carrier_hz > 2 * RATE else None
    return replace(model, frequencies=frequencies, streaming=Streaming(RATE, table.sample_rate_hz), wifi=wifi)


def only_senders(model: Model, addresses: list[str]) -> Model:
    """With the filter that `--sender` gives, in place of the scenario's."""
    if not addresses:
        return model
    if model.wifi is None:
        raise InputError("--sender applies only to a scenario with [wifi]")
    return replace(model, wifi=replace(model.wifi, only_senders=_senders(addresses, "--sender")))


def _senders(given: list[str], key: str) -> tuple[str, ...]:
    if [text.lower() for text in given] == [ALL_SENDERS]:
        return (ALL_SENDERS,)
    return tuple(parse_address(text, key) for text in given)
