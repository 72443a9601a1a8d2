"""ML detection with the true channel and noise: the bound on what any receiver can do with the same frames."""

import numpy as np

from dsisd.arrays import Array, adjoint, squared
from dsisd.constellation import constellation
from dsisd.detection.detectors import likeliest
from dsisd.simulation import Simulation

QUIETEST = 1e-6  # of the received power; it keeps the likelihood finite with no noise


def detect_with_true_channel(simulation: Simulation) -> Array:
    """The symbols, shaped like `truth["symbols"]`. The search is exhaustive up to 1,024 vectors, and K-best beyond."""
    truth, points = simulation.truth, constellation(simulation.model.modulation)
    received = [np.asarray(simulation.recordings[name].samples) for name in simulation.model.names]
    data = np.concatenate(received, axis=2)[..., -truth["symbols"].shape[-1] :]
    noise = np.maximum(truth["noise_power"], QUIETEST * squared(data).mean(axis=(1, 2, 3))[:, None])
    noise = np.where(noise > 0, noise, 1)  # a frame with no channel
    whiten = np.repeat(noise**-0.5, [samples.shape[2] for samples in received], axis=1).astype(np.float32)
    channel, data = (part * whiten[:, None, :, None] for part in (truth["channels"], data))
    gram, matched = adjoint(channel) @ channel, adjoint(channel) @ data / points.turn
    if points.is_real:
        gram, matched = gram.real, matched.real
    return points.symbols(likeliest(gram, matched, points.upright, False)[0])
