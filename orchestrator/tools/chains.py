"""A station's receive chains, from frames that the user sent at surveyed places.

Antenna a holds c · exp(−jω(τ + τ_a)) · g_a times the free-space path, with c and τ new in each frame and for each
of the user's antennas. Reflections differ from place to place, and so average out.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.checks import TOUCHING
from dsisd.errors import InputError, naming
from dsisd.files.arrayfile import ArrayFile
from dsisd.files.axes import Axis
from dsisd.files.positions import read_positions
from dsisd.files.times import TEXT_ENDINGS
from dsisd.geometry import LIGHT_SPEED, distances, in_space, path_matrix
from dsisd.model import Model
from dsisd.phy.delay import best_delays, tone_offsets
from dsisd.recording import Recording
from orchestrator.tools.calibrate import DELAY_GAIN, STEADY, estimates

MOST_VALUES = 2**22  # beyond this, frames are thinned
PASSES = 4


@dataclass(frozen=True, eq=False)
class Chains:
    response: Array  # (1 or subcarriers, antennas), with a mean power of 1
    frames: int
    places: int  # the number of places that are half a wavelength or more apart
    explained: float  # the direct path's share of a frame's power, once the response is removed
    chance: float  # the share that wrong positions would give by chance


def read_places(text: str, model: Model) -> Array:
    """Read the user's places as (frames, 3). The default height is the user's, or the image's for a moving user."""
    file = ArrayFile.parse(text, Path())
    with naming(f"--positions {file.path}"):
        if file.path.suffix.lower() in TEXT_ENDINGS:
            places = read_positions(file.path)
        else:
            places = file.load("positions", [Axis("frame"), Axis("antenna")], np.complex128).real
        if places.shape[1] not in (2, 3):
            raise InputError(f"expected x and y, or x, y and z, in each row, found the shape {places.shape}")
    if model.user_moves and model.grid is not None:
        return in_space(places, model.grid.z)
    return in_space(places, 0.0 if model.user is None else model.user[:, 2].mean())


def fit_chains(model: Model, name: str, recording: Recording, places: Array) -> Chains:
    seen, gains, used = _looks(model, name, recording, places)
    offsets = tone_offsets(model, seen.shape[1])
    flat = (seen * gains[:, None]).reshape(-1, seen.shape[2])
    response = np.exp(1j * np.angle(np.linalg.eigh(flat.T @ flat.conj())[1][None, :, -1]))
    for _ in range(PASSES):
        match = (seen * response.conj() * gains[:, None]).sum(axis=2)
        undo = np.exp(1j * np.outer(best_delays(match, offsets), offsets))
        sizes = len(offsets) * squared(gains * abs(response[0])).sum(axis=1)
        factors = (match * undo).sum(axis=1) / sizes
        total = np.einsum("lsa,ls,la->as", seen, undo * factors.conj()[:, None], gains)
        late = np.exp(1j * np.outer(best_delays(total, offsets), offsets))
        # Reflections bias the fit a little, so delays that barely improve it are left out.
        if abs((total * late).sum(axis=1)).sum() < DELAY_GAIN * abs(total.sum(axis=1)).sum():
            late = np.ones((len(total), 1))
        # Gains are estimated from power, since a least-squares gain could be near 0 and is later divided by.
        size = np.sqrt(squared(seen).sum(axis=(0, 1)) / (squared(factors) @ gains**2))
        size = np.where(size > 0.1 * np.median(size), size, np.median(size))
        response = (size * np.exp(1j * np.angle((total * late).sum(axis=1))))[None] * late.T.conj()
        response /= np.sqrt(squared(response).mean())
    common = np.exp(1j * np.angle(factors)).mean()
    # A steady station's common phase is calibrated too, so that it adds coherently with the others in an image.
    response = response * (common / abs(common) if abs(common) > STEADY else 1)
    cells = np.round(used * np.max(np.asarray(model.frequencies)) / (LIGHT_SPEED / 2))
    count = len(np.unique(cells, axis=0))
    chance = min((seen.shape[2] ** -0.5 + count**-0.5) ** 2, 1)
    return Chains(response.astype(np.complex64), len(used), count, float((squared(factors) * sizes).mean()), chance)


def _looks(model: Model, name: str, recording: Recording, places: Array) -> tuple[Array, Array, Array]:
    """Return unit-power channels less the free-space phase, (looks, tones, antennas), path gains, and places."""
    antennas, count = model.station(name).antennas, recording.frames.shape[0]
    if antennas is None or model.user is None or model.frequencies is None:
        raise InputError("--positions: expected a scenario with frequencies and every antenna's position")
    if len(places) != count:
        raise InputError(f"--positions: expected one for each of station {name}'s {count} frames, found {len(places)}")
    user = model.user if model.user_moves else model.user - model.user.mean(axis=0)
    stride = math.ceil(count * len(model.frequencies) * len(antennas) * len(user) / MOST_VALUES)
    found = estimates(model, name, recording)
    blocks = [(numbers[numbers % stride == 0], block[numbers % stride == 0]) for numbers, block in found]
    if not sum(len(numbers) for numbers, _ in blocks):
        raise InputError(f"station {name}: expected a frame with a signal and no NaN, found none")
    numbers, channels = map(np.concatenate, zip(*blocks, strict=True))
    sources = (places[numbers, None] + user).reshape(-1, 3)
    if distances(antennas, sources).min() < TOUCHING:
        raise InputError(f"--positions: expected places away from station {name}'s antennas, found one on an antenna")
    paths = path_matrix(antennas, sources, model.frequencies).transpose(2, 0, 1)
    seen = channels.transpose(0, 3, 1, 2).reshape(paths.shape) * (paths / abs(paths)).conj()
    sizes = np.linalg.norm(seen, axis=(1, 2), keepdims=True)
    return seen / np.where(sizes > 0, sizes, 1), abs(paths[:, 0]), places[numbers]
