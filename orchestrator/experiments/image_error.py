"""How far a reflectivity is from the truth.

The stations measure far fewer numbers than there are cells, so most of any scene is invisible to every method.
The reference is the visible part, A^† A f: what the paper's pseudo-inverse gives with no noise and the right symbols.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import khatri_rao

from dsisd.arrays import Array, adjoint, energy
from orchestrator.experiments.dense import path_matrices
from orchestrator.simulation import Setup, Simulation
from orchestrator.simulation.layout import build_model

CUTOFF = 1e-4  # of A's largest singular value; single-precision samples say little of weaker directions


@lru_cache(maxsize=4)
def _pseudo_inverse(stations: int, antennas: int | tuple[int, ...]) -> tuple[Array, Array]:
    """A^† in two thin factors, to multiply a row of channels by."""
    transmit, receive = path_matrices(build_model(Setup(stations=stations, antennas=antennas)))
    left, values, right = np.linalg.svd(khatri_rao(receive, transmit), full_matrices=False)
    seen = values > CUTOFF * values[0]
    return left[:, seen].conj() / values[seen], adjoint(right[seen]).T


def visible_scene(simulation: Simulation) -> Array:
    """(frames, cells), for the paper's layout and grid with any number of stations and antennas."""
    counts = tuple(np.asarray(simulation.recordings[name].samples).shape[2] for name in simulation.model.names)
    analysis, synthesis = _pseudo_inverse(len(counts), counts)
    channels = simulation.truth["channels"]
    return channels.reshape(len(channels), -1) @ analysis @ synthesis


def image_errors(simulation: Simulation, reflectivity: Array) -> Array:
    """‖f̂ − A^† A f‖ / ‖A^† A f‖ in each frame."""
    reference = visible_scene(simulation)
    return np.sqrt(energy(reflectivity.reshape(reference.shape) - reference) / energy(reference))
