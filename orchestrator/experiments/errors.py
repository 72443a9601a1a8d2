"""How far a reflectivity, or a channel estimate, is from the truth.

The stations measure far fewer numbers than there are cells, so most of any scene is invisible to every method.
The reference is the visible part, A^† A f: what the paper's pseudo-inverse gives with no noise and the right symbols.
Only the visible part of an estimate is scored too, or a prior that found the true scene would seem far off.
"""

import numpy as np

from dsisd.arrays import Array, adjoint, energy, squared
from dsisd.imaging.basis import make_basis, tiles
from dsisd.imaging.fit import mix
from dsisd.phy.delay import best_delays, tone_offsets
from dsisd.simulation import Simulation

CUTOFF = 1e-4  # of A's largest singular value; single-precision samples say little of weaker directions


def image_errors(simulation: Simulation, reflectivity: Array) -> Array:
    """‖A^† A (f̂ − f)‖ / ‖A^† A f‖ in each frame that has a scene. It is worked out in the basis, which keeps norms."""
    model, echo, basis = simulation.model, simulation.truth["echo"].astype(complex), make_basis(simulation.model)
    assert model.grid is not None
    factor, images = basis.factor.reshape(-1, basis.rank), reflectivity.reshape(len(echo), -1)
    power = squared(factor).sum(axis=0)
    analysis = factor.conj() * np.where(power > CUTOFF**2 * power.max(), 1 / power, 0)
    true = mix(adjoint(basis.mixing), echo).reshape(len(echo), -1) / basis.unit
    found = sum(
        images[:, cells] @ basis.rows(model, model.grid.positions(cells)).T for cells in tiles(model.grid, len(factor))
    )
    return _relative(found @ analysis, true @ analysis)


def channel_errors(simulation: Simulation, estimates: dict[str, Array]) -> Array:
    """‖Ĥ − H‖ / ‖H‖ over all stations, in each frame that has a channel."""
    truth, parts, start = simulation.truth["channels"], [], 0
    for name, estimate in estimates.items():
        true, start = truth[:, :, start : start + estimate.shape[2]], start + estimate.shape[2]
        if (chains := simulation.recordings[name].calibration) is not None:
            estimate = estimate * chains[..., None]
        if simulation.model.spec.drifts:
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
