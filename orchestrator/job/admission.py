"""Checks that what the stations hold fits the scenario, and each other."""

import math
from collections.abc import Mapping
from dataclasses import replace

from dsisd import errors, limits
from dsisd.diagnostics.finding import listed
from dsisd.errors import InputError, naming
from dsisd.model import Model
from dsisd.recording import STREAM, Description, Recording
from orchestrator.job.batching import NO_TIMES
from orchestrator.job.job import Job
from orchestrator.job.own_times import has_own_times, steps


def admit(job: Job, name: str, held: Description, others: Mapping[str, Description]) -> None:
    """Refuse a station whose data do not fit the job, or the stations admitted before it."""
    check_station(job.model, name, held)
    check_alike(job.model, name, held, others)
    if not job.skip_bad_frames:
        check_finite(name, held)


def remember(known: dict[str, Description], name: str, held: Description) -> None:
    """Note what a station holds, and refuse it if it held something else earlier in the run."""
    first = known.setdefault(name, replace(held, bad_frames=()))
    if (first.shape, first.checksum) != (held.shape, held.checksum):
        raise InputError(f"station {name}: expected the data that this run began with, found others")


def describe_all(job: Job, recordings: Mapping[str, Recording], with_checksum: bool = False) -> dict[str, Description]:
    held: dict[str, Description] = {}
    for name, recording in recordings.items():
        description = recording.describe(with_checksum)
        admit(job, name, description, held)
        held[name] = description
    if has_own_times(held):
        steps(held)
    return held


def _label(name: str, held: Description) -> str:
    return f"station {name} ({held.source})" if held.source else f"station {name}"


def check_station(model: Model, name: str, held: Description) -> None:
    def require(holds: bool, expected: str, found: object) -> None:
        errors.require(holds, _label(name, held), expected, found)

    shape, positions = held.shape, model.station(name).antennas
    if model.stream is not None:
        require(held.kind == STREAM, "a stream of samples", held.kind)
    elif model.is_coded:
        require(held.kind == "samples", f"samples, as the scenario has [{model.waveform.name}]", held.kind)
    elif model.modulation is None:
        require(held.kind == "channels", "channels, as the scenario has no modulation or pilots", held.kind)
    else:
        require(held.kind == "samples", "samples, as the scenario has a modulation and pilots", held.kind)
    axes = "subcarriers, antennas, " + ("symbols" if model.spec.holds_samples else "users")
    axes = "antennas, time" if model.spec.time_samples or model.stream else axes
    require(len(shape) == axes.count(",") + 2, f"frames of ({axes})", f"the shape {shape[1:]}")
    if model.stream is None:
        require(held.live or shape[0] > 0, "at least one frame", "none")
        require(min(shape[1:]) > 0, "no empty axis", f"the shape {shape[1:]}")
    if positions is not None:
        require(shape[-2] == len(positions), f"{len(positions)} antennas, as in the scenario", shape[-2])
    require(not (model.tracking_key and held.has_background), f"no background file with {model.tracking_key}", "one")
    learning = model.learns_background or not held.learns_background
    require(learning, 'background = "learn" in its [[stations]] table, as on its command line', "none")
    limits.require_within(f"{_label(name, held)}: antennas", shape[-2], limits.STATION_ANTENNAS)
    if model.stream is not None:
        return
    if model.learns_background and held.kind == "channels":
        expected = "two or more tones or antennas, since each packet's gain and phase must be fitted"
        require(math.prod(shape[1:]) > 1, expected, "one of each")
    if held.span:
        own = "a card's log" if held.is_log else "times_s"
        require(model.learns_background, f'background = "learn" with {own}, or else no [image]', "neither")
        is_timed = model.frame_times is not None or model.frame_interval is not None
        require(not is_timed, f"no signal.frame_interval_s or signal.frame_times_s with {own}", "one")
    elif model.frame_times is not None and not held.live:
        timed = len(model.frame_times)
        require(shape[0] == timed, f"{timed} frames, as signal.frame_times_s has", shape[0])
    elif model.learns_background and model.frame_interval is None and not held.live:
        raise InputError(NO_TIMES)
    if held.is_log:  # Its tones and streams are its own.
        return
    has_tones = model.frequencies is not None or not model.learns_background
    require(has_tones, "signal.frequencies_hz, since only a card's log gives its own tones", "none")
    with naming(_label(name, held)):
        model.waveform.check_frames(model, shape)


def check_alike(model: Model, name: str, held: Description, others: Mapping[str, Description]) -> None:
    """Refuse a station whose frames are unlike the others'. Stations may differ in antennas, and in time samples."""
    if held.span:  # Stations with their own times may differ in everything.
        for other, theirs in others.items() if held.is_log and held.checksum else ():
            is_same = (held.checksum, held.shape) == (theirs.checksum, theirs.shape)
            errors.require(not is_same, _label(name, held), "a log of its own", f"the same as {_label(other, theirs)}")
        return
    axes = {0: "frames"} if model.spec.time_samples or model.is_coded else {0: "frames", 1: "subcarriers", 3: "symbols"}
    if not model.user_antennas:  # With no [user], each station may have its own streams.
        del axes[3]
    is_tuned, key = model.is_coded and model.stream, f"{model.waveform.name}.carrier_hz"
    for other, theirs in others.items():
        if is_tuned and held.carrier_hz and theirs.carrier_hz and abs(held.carrier_hz - theirs.carrier_hz) > 1e5:
            raise InputError(
                f"{_label(name, held)}: expected a recording round {theirs.carrier_hz:,.0f} Hz, as"
                f" {_label(other, theirs)} has, found {held.carrier_hz:,.0f} Hz. Name the channel with {key}"
            )
        for axis, what in axes.items():
            expected = f"{theirs.shape[axis]} {what}, as {_label(other, theirs)} has"
            errors.require(held.shape[axis] == theirs.shape[axis], _label(name, held), expected, held.shape[axis])


def check_finite(name: str, held: Description) -> None:
    if held.bad_frames:
        raise InputError(
            f"{_label(name, held)}: expected finite {held.kind}, found NaN or infinity in {listed(held.bad_frames)};"
            " --skip-bad-frames leaves such frames out"
        )
