"""How far a reflectivity, or a channel estimate, is from the truth.

The stations measure far fewer numbers than there are cells, so most of any scene is invisible to every method.
The reference is the visible part, A^† A f: what the paper's pseudo-inverse gives with no noise and the right symbols.
"""

import numpy as np

from dsisd.arrays import Array, adjoint, energy, squared
from dsisd.imaging.basis import make_basis
from dsisd.imaging.fit import mix
from dsisd.imaging.render import Renderer
from dsisd.radio.delay import best_delays, tone_offsets
from orchestrator.simulation import Simulation

CUTOFF = 1e-4  # of A's largest singular value; single-precision samples say little of weaker directions


def visible_scene(simulation: Simulation) -> Array:
    """(frames, cells)."""
    model, echo = simulation.model, simulation.truth["echo"].astype(complex)
    basis = make_basis(model)
    factor = basis.factor.reshape(-1, basis.rank)
    power = squared(factor).sum(axis=0)
    inverse = np.where(power > CUTOFF**2 * power.max(), 1 / power, 0) / basis.unit
    coefficients = mix(adjoint(basis.mixing), echo).reshape(len(echo), -1) @ factor.conj() * inverse
    halvings = np.zeros((len(echo), len(model.stations)), np.uint8)
    return Renderer(model, basis, 0).render(coefficients, np.ones(len(echo)), halvings)[0].reshape(len(echo), -1)


def image_errors(simulation: Simulation, reflectivity: Array) -> Array:
    """‖f̂ − A^† A f‖ / ‖A^† A f‖ in each frame that has a scene."""
    return _relative(reflectivity, visible_scene(simulation))


def channel_errors(simulation: Simulation, estimates: dict[str, Array]) -> Array:
    """‖Ĥ − H‖ / ‖H‖ over all stations, in each frame that has a channel."""
    truth, parts, start = simulation.truth["channels"], [], 0
    for name, estimate in estimates.items():
        true, start = truth[:, :, start : start + estimate.shape[2]], start + estimate.shape[2]
        if (chains := simulation.recordings[name].calibration) is not None:
            estimate = estimate * chains[..., None]
        if simulation.model.ofdm is not None:
            # A front end cannot know the phase and the delay with which a burst reached it.
            offsets = tone_offsets(simulation.model, true.shape[1])
            correlation = (estimate * true.conj()).sum(axis=(2, 3))
            undo = np.exp(1j * np.outer(best_delays(correlation, offsets), offsets))
            undo *= np.exp(-1j * np.angle((correlation * undo).sum(axis=1, keepdims=True)))
            estimate = estimate * undo[..., None, None]
        parts.append(estimate)
    return _relative(np.concatenate(parts, axis=2), truth)


def _relative(found: Array, reference: Array) -> Array:
    size = energy(reference.astype(complex))
    return np.sqrt(energy(found.reshape(reference.shape).astype(complex) - reference)[size > 0] / size[size > 0])
