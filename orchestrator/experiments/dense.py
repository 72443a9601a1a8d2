"""The paper's imaging formulas with every matrix built in full, for one frame on one subcarrier.

They are slow, and serve as the reference for the solvers' fast steps. All is in double precision.
"""

import numpy as np
from scipy.linalg import khatri_rao

from dsisd.arrays import Array, adjoint, plus_diagonal
from dsisd.geometry import path_matrix
from dsisd.model import Model


def path_matrices(model: Model, subcarrier: int = 0) -> tuple[Array, Array]:
    """P_TX (user antennas, cells), and P_RX (antennas, cells) with the stations stacked in the model's order."""
    assert model.user is not None and model.grid is not None and model.frequencies is not None
    receivers = np.concatenate([station.antennas for station in model.stations if station.antennas is not None])
    cells, frequency = model.grid.positions(), model.frequencies[[subcarrier]]
    return path_matrix(model.user, cells, frequency)[0], path_matrix(receivers, cells, frequency)[0]


def vec(matrix: Array) -> Array:
    """The columns, one below the other."""
    return matrix.ravel(order="F").astype(complex)


def image_operator(transmit: Array, receive: Array, symbols: Array) -> Array:
    """H_img = (X^T ⊗ I)(P_TX ∗ P_RX), so that vec Y = H_img f. X is (user antennas, symbols), with its pilots."""
    return np.kron(symbols.T, np.eye(len(receive))) @ khatri_rao(transmit, receive)


def ridge_image(operator: Array, samples: Array, ridge: float, centre: Array | None = None) -> Array:
    """argmin ‖vec Y − H_img f‖² + μ‖f − v‖², for Y (antennas, symbols). The centre v is zero unless given."""
    transposed = adjoint(operator)
    right = transposed @ vec(samples) + (0 if centre is None else ridge * centre)
    return np.linalg.solve(plus_diagonal(transposed @ operator, ridge), right)
