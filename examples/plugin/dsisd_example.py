"""A method and a detector for dsisd. Install this folder, and use `--method mean-lmmse` or `--detector sic`."""

import numpy as np


def lmmse(gram: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """Unbiased LMMSE estimates of X, from G = H^H H and Z = H^H Y with noise of variance 1."""
    inverse = np.linalg.inv(gram + np.eye(gram.shape[-1]))
    gain = 1 - np.einsum("...ii->...i", inverse).real
    return inverse @ matched / np.maximum(gain, 1e-6)[..., None]


def mean_lmmse(station) -> np.ndarray:
    """Each station equalises alone. dsisd decides on the mean of what the stations return."""
    transposed = station.channel.conj().mT
    return lmmse(transposed @ station.channel, transposed @ station.samples)


def sic(gram: np.ndarray, matched: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Successive cancellation: decide the surest stream that is left, and take it out of the others."""
    blocks, streams, _ = matched.shape
    rows, symbols, left = np.arange(blocks), np.zeros_like(matched), np.ones((blocks, streams), bool)
    for _ in range(streams):
        remaining = gram * left[:, :, None] * left[:, None, :]
        errors = np.einsum("bii->bi", np.linalg.inv(remaining + np.eye(streams))).real
        surest = np.where(left, errors, np.inf).argmin(axis=1)
        estimate = lmmse(remaining, matched - gram @ symbols)[rows, surest]
        symbols[rows, surest] = points[abs(estimate[..., None] - points).argmin(axis=-1)]
        left[rows, surest] = False
    return symbols
