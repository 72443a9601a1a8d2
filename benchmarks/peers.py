"""The same work in other libraries, each used as favourably as we know how."""

from collections.abc import Callable

import numpy as np
import pylops
import pyproximal
import torch
from pyproximal.optimization.primal import ConsensusADMM
from sionna.phy.mimo import LinearDetector, MaximumLikelihoodDetector

from dsisd.simulation import Simulation
from orchestrator.experiments.dense import image_operator, path_matrices, vec

torch.set_num_threads(1)


def sionna_receiver(made: Simulation, kind: str, frames: int, batch: int, shared: bool) -> Callable[[], np.ndarray]:
    """Least squares on the pilots, then "ml" or "lmmse" soft bits for BPSK. It is told the noise power.

    Sionna's documented shapes give each symbol its own channel. `shared` passes one for the whole frame, which
    broadcasts and spares most of the whitening.
    """
    points = {"constellation_type": "pam", "num_bits_per_symbol": 1}
    detect = (
        MaximumLikelihoodDetector("bit", "maxlog", made.model.user_antennas, **points)
        if kind == "ml"
        else LinearDetector("lmmse", "bit", "maxlog", **points)
    )
    samples = torch.from_numpy(np.concatenate([held.samples[:frames, 0] for held in made.recordings.values()], axis=1))
    noise = torch.from_numpy(made.truth["noise_power"][:frames, 0].astype(np.complex64))
    unmix = torch.from_numpy(np.linalg.pinv(made.model.pilots[0]).astype(np.complex64))
    pilots, antennas = len(unmix), samples.shape[1]

    @torch.inference_mode()
    def receive() -> np.ndarray:
        parts = []
        for some, power in zip(samples.split(batch), noise.split(batch), strict=True):
            data = some[..., pilots:].transpose(1, 2)
            channel, covariance = (
                (some[..., :pilots] @ unmix)[:, None],
                (power[:, None, None] * torch.eye(antennas))[:, None],
            )
            if not shared:
                channel, covariance = (part.expand(-1, data.shape[1], -1, -1) for part in (channel, covariance))
            parts.append(detect(data, channel, covariance))
        return np.where(torch.cat(parts).numpy()[..., 0] > 0, -1.0, 1.0).swapaxes(1, 2)[:, None]

    return receive


def proximal_consensus(made: Simulation, ridge: float, rounds: int) -> Callable[[], np.ndarray]:
    """Consensus ADMM on the first frame's image, told the true symbols. Its factors are cached by the first call."""
    transmit, receive = path_matrices(made.model)
    symbols = np.hstack([made.model.pilots[0], made.truth["symbols"][0, 0]])
    terms = [
        pyproximal.L2(
            Op=pylops.MatrixMult(image_operator(transmit, own, symbols), dtype=complex),
            b=vec(held.samples[0, 0]),
            densesolver="factorize",
        )
        for own, held in zip(np.split(receive, len(made.recordings)), made.recordings.values(), strict=True)
    ]
    terms.append(pyproximal.L2(sigma=ridge))
    start = np.zeros(transmit.shape[1], complex)
    return lambda: ConsensusADMM(terms, start, tau=0.2 / ridge, niter=rounds)
