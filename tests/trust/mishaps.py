"""Ordinary mishaps, made with the project's simulator. Each maker returns the capture with it and the same without."""

from dataclasses import replace
from unittest import mock

import numpy as np

from dsisd.errors import InputError
from dsisd.frame import FrameLayout
from dsisd.simulation import Setup, simulate
from dsisd.simulation.scene import CustomScene
from dsisd.simulation.stage import Stage
from orchestrator.tools.calibrate import estimate_background
from tests.scoring import Case, relative_errors, solve, symbol_error_rate

MAKERS = {}
CURED = ("null_tones", "fft_order", "swapped_iq", "pilot_polarity", "quarter_turns")
REFUSED = ("ghz", "millimetres", "wrong_modulation")


def outcome(case, **settings):
    """What a run does, and the codes that it gives for that."""
    try:
        summary = solve(case, **settings).summary
    except InputError as error:
        return "refused", {str(error).rpartition("[")[2].rstrip("]")}
    if summary["cures"] and not summary["warnings"]:
        return "cured", {cure["code"] for cure in summary["cures"]}
    codes = {*summary["warning_codes"], *(cure["code"] for cure in summary["cures"])}
    return "warned" if codes else "quiet", codes


def expected_outcome(name):
    return "cured" if name in CURED else "refused" if name in REFUSED else "warned", {name}


def is_cured(case, control, *codes, **settings):
    """Whether it has these cures alone, and then gives the control's result, with every station and no warning."""
    result = solve(case, **settings)
    for tones in [cure["value"] for cure in result.summary["cures"] if cure["code"] == "null_tones"][-1:]:
        fewer, _ = along_tones(control, lambda values, tones=tones: np.delete(values, tones, axis=1))
        control = Case(
            replace(control.model, frequencies=np.delete(control.model.frequencies, tones)), fewer.recordings, {}
        )
    clean = solve(control, **settings)
    right = "symbols" not in control.truth or symbol_error_rate(result, control) <= symbol_error_rate(clean, control)
    right &= "image" not in clean.arrays or relative_errors(result.image, clean.image).max() < 0.02
    quiet = not result.summary["warnings"] and result.reliable.all() and result.served.all() and result.heard.all()
    return right and quiet and {cure["code"] for cure in result.summary["cures"]} == set(codes)


def mishap(maker):
    MAKERS[maker.__name__] = maker
    return maker


def fading(seed, change=lambda channels: channels, **changes):
    """Three stations that only decode, through Rayleigh channels."""
    sizes = {"antennas": 4 + seed % 3, "user_antennas": 2, "frames": 4, "pilots": 8, "symbols": 150 + 30 * seed}
    setup = Setup(seed=seed, geometry=False, **sizes | {"modulation": "qpsk", "snr_db": 22} | changes)
    model = simulate(replace(setup, frames=1)).model
    shape = (setup.frames, len(model.spec.tones) or 1, sum(setup.antenna_counts), setup.user_antennas)
    channels = np.random.default_rng(seed).normal(size=(shape[0], 1, *shape[2:], 2)) @ [1, 1j]
    return Stage(setup, model, CustomScene(channels=change(np.broadcast_to(channels, shape).copy()))).link().simulate()


def bursts(seed, **changes):
    sizes = {"pilots": None, "symbols": 12 + 2 * seed, "modulation": "16qam", "snr_db": 25, "frames": 3}
    return fading(seed, output="time", carrier_offset=0.2, **sizes | changes)


def room(seed, **changes):
    """Channel estimates of one weak scatterer beside a direct path, from drifting stations."""
    scene = {
        "scene": "point",
        "position": (0.2 - 0.1 * (seed % 4), -0.15),
        "echo_db": -25,
        "cells": 15,
        "layout": "room",
    }
    radios = {"user_antennas": 2, "subcarriers": 32, "random_phase": True, "gain_db": 2, "delay_s": 3e-8, "snr_db": 32}
    return simulate(Setup(seed=seed, output="channels", **{"frames": 4} | scene | radios | changes))


def spoiled(made, change=lambda values: values, only=None, **model):
    """`change` is given a copy of each station's frames, or of `only` one's."""
    recordings = dict(made.recordings)
    for name, own in made.recordings.items():
        if only in (None, name):
            values = change(own.frames.copy()).astype(np.complex64)
            recordings[name] = replace(own, **{"samples" if own.channels is None else "channels": values})
    return Case(replace(made.model, **model), recordings, made.truth), made


def culprit(seed):
    return f"bs{1 + (seed + 1) % 3}"


@mishap
def clipped(seed):
    def clip(values):
        parts = values.view(np.float32)
        return parts.clip(-(rail := np.quantile(abs(parts), 0.9 + 0.01 * (seed % 10))), rail).view(np.complex64)

    return spoiled(bursts(seed, modulation="64qam", snr_db=32), clip)


@mishap
def swapped_iq(seed):
    return spoiled(bursts(seed), lambda values: 1j * values.conj(), culprit(seed))


@mishap
def several_bursts(seed):
    return spoiled(bursts(seed), lambda values: np.concatenate([values, 0.9 * np.roll(values, 1, axis=0)], axis=-1))


@mishap
def pilot_polarity(seed, varies=False, **changes):
    """The signs are the same in every burst, unless the sequence `varies`."""
    made, honest = bursts(seed, symbols=24, **changes), FrameLayout.with_tracking
    signs = np.random.default_rng(seed).choice(np.float32([-1, 1]), (3 if varies else 1, 1, 1, 20))

    def flipping(layout, data):
        payload = honest(layout, data)
        payload[:, data.shape[1] :] *= signs[: len(payload)]
        return payload

    with mock.patch.object(FrameLayout, "with_tracking", flipping):
        return bursts(seed, symbols=24, **changes), made


@mishap
def dropped_packet(seed):
    made = bursts(seed, frames=4) if seed % 2 else fading(seed)
    return spoiled(made, lambda values: values[[0, 2, 3, 1]], culprit(seed))


@mishap
def wrong_pilots(seed):
    return spoiled(fading(seed), pilots=np.exp(2j * np.pi * np.random.default_rng(seed).random((1, 2, 8))))


@mishap
def wrong_modulation(seed):
    sent, said = [("16qam", "qpsk"), ("bpsk45", "bpsk"), ("qpsk", "16qam"), ("64qam", "16qam"), ("qpsk", "bpsk")][
        seed % 5
    ]
    return spoiled(fading(seed, modulation=sent, snr_db=25), modulation=said)


@mishap
def equal_columns(seed):
    return fading(seed, lambda channels: channels[..., :1] + 0.01 * channels), fading(seed)


@mishap
def too_noisy(seed):
    return fading(seed, modulation="16qam", snr_db=1), fading(seed, modulation="16qam", snr_db=12)


@mishap
def ghz(seed):
    made = room(seed)
    return spoiled(made, frequencies=made.model.frequencies / 1e9)


@mishap
def millimetres(seed):
    made = room(seed)
    stations = tuple(replace(station, antennas=1e3 * station.antennas) for station in made.model.stations)
    return spoiled(made, stations=stations, user=1e3 * made.model.user)


def along_tones(made, change):
    case, _ = spoiled(made, change)
    for name, own in case.recordings.items():
        case.recordings[name] = replace(own, background=change(own.background[None].copy())[0].astype(np.complex64))
    return case, made


@mishap
def null_tones(seed):
    random = np.random.default_rng(seed)

    def spoil(values):
        tones = [0, 1, 2, 16, 30, 31]
        values[:, tones] = (seed % 2 == 0) * values.std() * (random.normal(size=(*values[:, tones].shape, 2)) @ [1, 1j])
        return values

    return along_tones(room(seed), spoil)


@mishap
def fft_order(seed):
    return along_tones(room(seed), lambda values: np.fft.ifftshift(values, axes=1))


@mishap
def gain_steps(seed):
    def step(values):
        values[2:, :, seed % 8] *= (2, 0.6)[seed % 2]
        return values

    return spoiled(room(seed), step, culprit(seed))


@mishap
def quarter_turns(seed):
    turns = 1j ** np.random.default_rng(seed).integers(4, size=(4, 1, 8, 1))
    return spoiled(room(seed), lambda values: values * turns, culprit(seed))


@mishap
def moved_user(seed):
    made, empty = room(seed), room(seed + 100, scene="empty", frames=8)
    shift = 0.12 * np.array([np.cos(1.2 + 0.3 * seed), np.sin(1.2 + 0.3 * seed), 0])

    def calibrated(model):
        found = {name: estimate_background(model, name, own).channel for name, own in empty.recordings.items()}
        return Case(
            model, {name: replace(own, background=found[name]) for name, own in made.recordings.items()}, made.truth
        )

    return calibrated(replace(made.model, user=made.model.user + shift)), calibrated(made.model)
