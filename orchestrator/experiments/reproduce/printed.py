"""Algorithm 1 and its fusion node, exactly as the paper prints them, with each sum over m read as over neighbours.

It is kept only to show that it diverges. On the star, a station's row of the Laplacian is f_n − f̃, and fusion's is
N f̃ − Σ f_n. Every node updates at once from the values of the round before.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, adjoint, each, energy, plus_diagonal
from dsisd.constellation import constellation
from dsisd.simulation import Simulation
from orchestrator.experiments.dense import path_matrices


@dataclass(frozen=True, eq=False)
class Iterates:
    """Axis 1 runs over the stations, and then fusion."""

    images: Array  # (frames, nodes, cells)
    symbols: Array  # (frames, nodes, user antennas, data symbols)


def laplacian(values: Array) -> Array:
    apart = values[:, :-1] - values[:, -1:]
    return np.concatenate([apart, -apart.sum(axis=1, keepdims=True)], axis=1)


def image_step(rows: Array, samples: Array, symbols: Array, penalty: float, centre: Array) -> Array:
    """argmin ‖Y − H(f) X‖² + ρ‖f − v‖² at one station, whose `rows` are (user antennas, antennas, cells).

    With X^T = QR, the paper's H_img shrinks to (R ⊗ I) times those rows, and the solution is the same.
    """
    frames, flat = len(samples), rows.reshape(-1, rows.shape[-1])
    rotation, triangle = np.linalg.qr(symbols.swapaxes(1, 2))
    mixing = np.kron(triangle, np.eye(rows.shape[1]))
    misfit = (adjoint(rotation) @ samples.swapaxes(1, 2)).reshape(frames, -1, 1) - mixing @ (centre @ flat.T)[..., None]
    kernel = plus_diagonal(mixing @ (flat @ adjoint(flat)) @ adjoint(mixing), penalty)
    return centre + (adjoint(mixing) @ np.linalg.solve(kernel, misfit))[..., 0] @ flat.conj()


def as_printed(
    simulation: Simulation, rho_f: float, rho_x: float, rounds: int, dual_sign: int = 1
) -> Iterator[Iterates]:
    """Samples and the operator's rows are scaled to unit power. A `dual_sign` of −1 gives fusion the stations' sign."""
    model, points = simulation.model, constellation(simulation.model.modulation)
    samples = np.stack([np.asarray(simulation.recordings[name].samples)[:, 0] for name in model.names], axis=1)
    samples = samples.astype(complex) / each(np.sqrt(energy(samples) / samples[0].size), samples)
    frames, stations, antennas, length = samples.shape
    transmit, receive = path_matrices(model)
    rows = transmit[:, None] * receive.reshape(stations, 1, antennas, -1)
    rows /= np.linalg.norm(rows) / np.sqrt(rows[..., 0].size)
    users, known = model.tone_pilots[0].shape
    pilots = np.broadcast_to(model.tone_pilots[0], (frames, users, known))

    images, image_duals = np.zeros((2, frames, stations + 1, rows.shape[-1]), complex)
    symbols, symbol_duals = np.zeros((2, frames, stations + 1, users, length - known), complex)
    for _ in range(rounds):
        new_images, new_symbols = np.empty_like(images), np.empty_like(symbols)
        for n in range(stations):
            whole = np.concatenate([pilots, symbols[:, n]], axis=-1)
            new_images[:, n] = image_step(rows[n], samples[:, n], whole, rho_f, images[:, -1] - image_duals[:, n])
            channel = np.tensordot(new_images[:, n], rows[n], (1, 2)).swapaxes(1, 2)
            right = adjoint(channel) @ samples[:, n, :, known:] + rho_x * (symbols[:, -1] - symbol_duals[:, n])
            new_symbols[:, n] = np.linalg.solve(plus_diagonal(adjoint(channel) @ channel, rho_x), right)
        new_images[:, -1] = (images[:, :-1].sum(axis=1) + dual_sign * image_duals[:, -1]) / stations
        mean = (symbols[:, :-1].sum(axis=1) + dual_sign * symbol_duals[:, -1]) / stations
        new_symbols[:, -1] = points.symbols(points.nearest(mean))
        images, symbols = new_images, new_symbols
        image_duals, symbol_duals = image_duals + laplacian(images), symbol_duals + laplacian(symbols)
        yield Iterates(images, symbols)
