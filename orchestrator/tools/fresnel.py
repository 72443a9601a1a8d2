"""Scenarios from the microwave scattering tables of Institut Fresnel.

Belkebir and Saillard, Inverse Problems 17 (2001) 1565. The channels are measured. Symbols and noise are simulated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsisd import limits
from dsisd.arrays import Array, squared
from dsisd.constellation import constellation
from dsisd.errors import InputError, naming, require
from dsisd.files.text import read_text
from dsisd.geometry import LIGHT_SPEED
from dsisd.model import Grid, Model, Station
from dsisd.recording import Recording

TRANSMITTERS, TRANSMITTER_RADIUS = 36, 0.72
RECEIVERS, RECEIVER_RADIUS = 72, 0.76
USER_DEG = np.array([0, 30, 60, 90])
STATION_DEG = {"bs1": 150, "bs2": 205, "bs3": 265}  # the first of 8 neighbouring receivers
SYMBOLS = 100  # in a frame, pilots included
MOST_FRAMES = 10_000
# The distances from the centre are published. That the cylinders lie on the y axis was read off images of the data.
TARGETS = {"dieltm_dec8f": [[0.0, 0.03]], "twodieltm_8f": [[0.0, 0.045], [0.0, -0.045]]}
_COLUMNS = "7 numbers (transmitter, receiver, GHz, and the total and the incident field as real and imaginary)"


@dataclass(frozen=True, eq=False)
class Fields:
    """Complex (frequencies, receivers, transmitters), NaN where nothing was measured."""

    ghz: list[float]
    total: Array
    incident: Array


def _rows(text: str) -> Array:
    rows: list[list[float]] = []
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            row = [float(word) for word in line.split()]
        except ValueError:
            row = []
        if len(row) == 7:
            if not (row[0] in range(1, TRANSMITTERS + 1) and row[1] in range(1, RECEIVERS + 1) and 0 < row[2] < 1e3):
                raise InputError(
                    f"line {number}: expected a transmitter from 1 to {TRANSMITTERS}, a receiver from 1 to "
                    f"{RECEIVERS} and a frequency in GHz, found {row[0]:g}, {row[1]:g} and {row[2]:g}"
                )
            rows.append(row)
        elif rows and line.strip() and not line.lstrip().startswith(("#", "%")):  # before the first row it is a header
            raise InputError(f"line {number}: expected {_COLUMNS}, found {line.strip()[:80]!r}")
    require(rows, "", f"rows of {_COLUMNS}", "none")
    return np.array(rows)


def read_fields(path: Path) -> Fields:
    """Read a table, with or without header lines."""
    with naming(str(path)):
        rows = _rows(read_text(path))
        ghz, frequency = np.unique(rows[:, 2], return_inverse=True)
        limits.require_within("frequencies", len(ghz), 256)
    fields = np.full((2, len(ghz), RECEIVERS, TRANSMITTERS), np.nan, complex)
    values = np.ascontiguousarray(rows[:, 3:]).view(complex)
    fields[:, frequency, rows[:, 1].astype(int) - 1, rows[:, 0].astype(int) - 1] = values.T
    return Fields(ghz.tolist(), *fields)


def _chosen(fields: Fields, ghz: Sequence[float] | None) -> list[float]:
    if ghz is None:
        return [each for each in fields.ghz if 2 <= each <= 4] or fields.ghz[:1]
    if not ghz or len(set(ghz)) < len(ghz) or not set(ghz) <= set(fields.ghz):
        held, asked = (",".join(f"{each:g}" for each in values) for values in (fields.ghz, ghz))
        raise InputError(f"--ghz: expected distinct frequencies among the file's {held}, found {asked or 'none'}")
    return [float(each) for each in ghz]


def _channels(fields: Fields, ghz: list[float], receiver_deg: Array, user_deg: Array) -> tuple[Array, Array]:
    """The total and the incident field, (frequencies, receivers, user antennas), scaled for one image to serve all.

    The incident field straight across the ring gives each frequency's gain and phase. A weak cylinder's echo grows as
    frequency^1.5 against it: k² from the scattering, and 1/√k from the spreading in two dimensions.
    """
    rows = [fields.ghz.index(each) for each in ghz]
    sources = np.arange(TRANSMITTERS)
    across = fields.incident[rows][:, (2 * sources + RECEIVERS // 2) % RECEIVERS, sources].mean(axis=1)
    chosen = np.ix_(rows, receiver_deg // 5 % RECEIVERS, user_deg // 10 % TRANSMITTERS)
    total, incident = fields.total[chosen], fields.incident[chosen]
    if not (all(np.isfinite(values).all() for values in (across, total, incident)) and across.all()):
        raise InputError(
            f"expected fields for all {TRANSMITTERS} transmitters, at the receivers 60° to 300° from each, "
            "found some missing: the file is cut, or of another layout"
        )
    wavenumbers = 2e9 * np.pi * np.array(ghz) / LIGHT_SPEED
    scale = np.exp(-1j * wavenumbers * (TRANSMITTER_RADIUS + RECEIVER_RADIUS)) / across / np.array(ghz) ** 1.5
    return total * scale[:, None, None], incident * scale[:, None, None]


def _on_ring(radius: float, degrees: Array) -> Array:
    angles = np.deg2rad(degrees)
    return np.round(radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]), 9) + 0.0


def import_fresnel(
    path: Path,
    *,
    ghz: Sequence[float] | None = None,
    rotation_deg: int = 0,
    snr_db: float = 20.0,
    frames: int = 10,
    modulation: str = "qpsk",
    seed: int = 0,
    total_field: bool = False,
) -> tuple[Model, dict[str, Recording], dict[str, Array]]:
    """The model, each station's recording, and the truth: `symbols`, and `targets` for the files where they are known.

    `rotation_deg` turns every antenna anticlockwise round the targets, which stay. With `total_field`, stations hear
    the direct path too, each at a random phase in each frame, and get the incident field as their background.
    """
    require(rotation_deg % 10 == 0, "--rotation", "a multiple of 10°, the transmitters' spacing", rotation_deg)
    require(1 <= frames <= MOST_FRAMES, "--frames", f"1 to {MOST_FRAMES:,}", frames)
    require(abs(snr_db) <= 200 or snr_db == np.inf, "--snr", "-200 to 200 dB, or inf", snr_db)
    require(seed >= 0, "--seed", "0 or more", seed)
    modulation = modulation.lower()
    points = constellation(modulation).points
    fields = read_fields(path)
    ghz = _chosen(fields, ghz)
    user_deg = USER_DEG + int(rotation_deg % 360)
    receiver_deg = np.add.outer(list(STATION_DEG.values()), 5 * np.arange(8)) + int(rotation_deg % 360)
    with naming(str(path)):
        total, incident = _channels(fields, ghz, receiver_deg.ravel(), user_deg)
    by_station = (len(ghz), *receiver_deg.shape, len(user_deg))
    channel = (total if total_field else total - incident).reshape(by_station)

    pilots = np.fft.fft(np.eye(len(user_deg)))
    samples = np.empty((frames, *by_station[:-1], SYMBOLS), np.complex64)
    symbols = np.empty((frames, len(ghz), len(user_deg), SYMBOLS - len(pilots)), np.complex64)
    for frame in range(frames):
        rng = np.random.default_rng([seed, frame])
        symbols[frame] = rng.choice(points, symbols.shape[1:])
        sent = np.concatenate([np.broadcast_to(pilots, (len(ghz), *pilots.shape)), symbols[frame]], axis=-1)
        clean = channel @ sent[:, None]
        noise = rng.standard_normal((*clean.shape, 2)).view(complex)[..., 0]
        if total_field:
            clean *= np.exp(2j * np.pi * rng.random((len(receiver_deg), 1, 1)))
        samples[frame] = clean + noise * np.sqrt(squared(clean).mean() / 2 * 10 ** (-snr_db / 10))

    axis = np.linspace(-0.075, 0.075, 31)
    stations = (Station(name, _on_ring(RECEIVER_RADIUS, receiver_deg[n])) for n, name in enumerate(STATION_DEG))
    user = _on_ring(TRANSMITTER_RADIUS, user_deg)
    model = Model(tuple(stations), modulation, pilots[None], 1e9 * np.array(ghz), user, Grid(axis, axis))
    backgrounds = incident.reshape(by_station).astype(np.complex64)
    recordings = {
        name: Recording(samples[:, :, n].copy(), background=backgrounds[:, n].copy() if total_field else None)
        for n, name in enumerate(model.names)
    }
    truth: dict[str, Array] = {"symbols": symbols}
    if targets := TARGETS.get(path.stem.lower()):
        truth["targets"] = np.tile(targets, (frames, 1, 1))
    return model, recordings, truth
