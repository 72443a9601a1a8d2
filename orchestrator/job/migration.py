"""The bytes that releases up to 0.3 hashed into a stored run's or sweep's fingerprint, so that those still resume.

They were the protobuf encodings of that time's messages. So the order of the fields here must never change.
"""

import json
import struct
from dataclasses import replace
from typing import Any

import numpy as np

from dsisd.detection.detectors import NEAREST
from dsisd.methods.table import DSISD
from dsisd.model import Model
from dsisd.settings import Settings
from dsisd.simulation.setup import Setup
from dsisd.simulation.stage import Stage

_ELEMENT_TYPES = {"complex64": 1, "complex128": 2, "float32": 3, "float64": 4, "uint8": 5, "int64": 6, "bool": 7}
# Each message's fields in order. One that ends in ? is written even when it is zero, and one in ! is a double.
_OFDM = "fft prefix pilot_starts data_start data_symbols data_tones tracking_tones tracking_values"
_NR_USER = "rnti dmrs_ports mcs mcs_table scrambling_id?"
_NR = """subcarrier_spacing_khz resource_blocks cell_id users first_slot slot_step first_resource_block
    carrier_resource_blocks? mapping_type first_symbol symbols dmrs_type dmrs_length dmrs_type_a_position
    dmrs_additional_position dmrs_cdm_groups_without_data dmrs_scrambling_id? n_scid fft? carrier_hz!?
    phase_compensation sensed_rnti?"""
_WIFI = "carrier_hz!? only_senders user_address interval! full_scale_dbm!?"
_STATION = "name antennas conjugate sample_rate!? conjugate_background quarter_turns"
_MODEL = """stations modulation? pilots frequencies user grid ofdm skip_tones learns_background user_moves
    frame_interval!? frame_times streaming wifi? nr"""
_SETTINGS = """method? rounds? tolerance!? projection? prior bits? average noise_power!? scale!? ridge!? rho_f!? rho_x!?
    detector? keep_channels soft_bits"""


def model_bytes(model: Model) -> bytes:
    waveform: Any = model.waveform
    name = waveform.name
    return _message(
        _MODEL,
        model,
        stations=tuple(_message(_STATION, station) for station in model.stations),
        grid=model.grid and _message("x y z! points", model.grid),
        streaming=model.stream and _message("rate! recorded_rate!?", model.stream),
        ofdm=_message(_OFDM, waveform) if name == "ofdm" else None,
        wifi=_message(_WIFI, waveform, interval=waveform.sense_interval(model)) if name == "wifi" else None,
        nr=_message(_NR, waveform, users=tuple(_message(_NR_USER, it) for it in waveform.users))
        if name == "nr"
        else None,
    )


def earlier_settings(model: Model, asked: Settings, resolved: Settings) -> tuple[Settings, Settings] | None:
    """The settings that those releases would have stored for these flags, and the same in today's terms.

    `dsisd` then ran 30 rounds on any graph, and always rounded its soft symbols to the nearest points.
    """
    if resolved.method != DSISD.name:
        return resolved, resolved
    if asked.detector not in (None, NEAREST.name) or asked.stale or asked.trace:
        return None
    rounds = 30 if asked.rounds is None and asked.tolerance is None else resolved.rounds
    then = replace(resolved, rounds=rounds, detector=None)
    return then, replace(then, detector=None if model.modulation is None else NEAREST.name)


def settings_bytes(settings: Settings) -> bytes:
    return _message(_SETTINGS, settings)


def stage_bytes(stage: Stage) -> bytes:
    """The stage's setup must have the default SNR, frames and seed."""
    changed = {key: value for key, value in vars(stage.setup).items() if value != getattr(Setup, key)}
    if stage.fading is not None:
        changed = {key: value for key, value in changed.items() if key in ("stations", "antennas", "extra_noise_db")}
        rest = json.dumps(vars(stage.fading)).encode()
    else:
        rest = b"".join(repr(it.shape).encode() + it.tobytes() for it in vars(stage.scene).values() if it is not None)
    return model_bytes(stage.model) + json.dumps(changed).encode() + rest


def _message(layout: str, source: object, **given: Any) -> bytes:
    encoded = b""
    for number, field in enumerate(layout.split(), 1):
        key = field.rstrip("!?")
        value = given[key] if key in given else getattr(source, key)
        if value is not None and (isinstance(value, np.ndarray) or "?" in field or value not in (0, "", (), b"")):
            encoded += _varint(number << 3 | 1) + struct.pack("<d", value) if "!" in field else _field(number, value)
    return encoded


def _field(number: int, value: Any) -> bytes:
    if isinstance(value, np.ndarray):
        array = {"type": _ELEMENT_TYPES.get(value.dtype.name, 0), "shape": value.shape, "data": value.tobytes()}
        return _field(number, _message("type shape data", None, **array))
    if isinstance(value, tuple) and isinstance(value[0], str | bytes):
        return b"".join(_field(number, each) for each in value)
    if isinstance(value, tuple | str):
        return _field(number, value.encode() if isinstance(value, str) else b"".join(map(_varint, value)))
    if isinstance(value, bytes):
        return _varint(number << 3 | 2) + _varint(len(value)) + value
    return _varint(number << 3) + _varint(int(value))


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
