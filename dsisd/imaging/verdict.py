"""Whether the image accounts for the echo. Symbols can decode perfectly while it does not."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, energy, squared
from dsisd.imaging.fit import EchoFit

ECHO_EVIDENCE = 4.0  # the gain in log-likelihood over white noise from which there is an echo
WHITE_ALLOWANCE = 3.0  # white power above this multiple of the noise means that the scene is not empty
HEADROOM = 10.0  # how much stronger than the echo's own power suggests the scene may be


@dataclass(frozen=True, eq=False)
class Verdict:
    """The verdict on each frame's image. Arrays are (frames,)."""

    explained: Array  # the share of the echo above the noise that the image accounts for
    standard_error: Array  # the standard error of that share
    empty: Array  # whether there is nothing to image


def judge(fit: EchoFit) -> Verdict:
    power, entries = fit.weighting.power, fit.echo[0].size
    total, inside = energy(fit.echo) / fit.noise, squared(fit.components) / fit.noise[:, None]
    echo = np.maximum(total - entries, 0)
    # Huge, cancelling reflectivities can mimic almost any channel, and that does not count as explaining it.
    strength = np.minimum(fit.floor / fit.noise / fit.loading, HEADROOM * echo / power.sum(axis=1))
    kept = power * strength[:, None] / (power * strength[:, None] + (fit.floor / fit.noise)[:, None])
    left = (1 - kept) ** 2
    unexplained = total - inside.sum(axis=1) - (entries - power.shape[1]) + (left * (inside - 1)).sum(axis=1)
    # The noise power is itself an estimate, good to a few per cent.
    standard_error = (np.sqrt(entries) + 0.02 * entries) / np.maximum(echo, 1e-9)
    explained = np.where(echo > 0, 1 - unexplained / np.maximum(echo, 1e-9), 0).clip(0, 1)
    # A measured background has noise of its own, which is left in the echo and is white.
    white = np.maximum(energy(fit.in_band) / fit.noise / fit.in_band[0].size, 1)
    evidence = (fit.kept * inside / white[:, None] + np.log1p(-fit.kept + 1e-300)).sum(axis=1)
    return Verdict(explained, np.minimum(standard_error, 1), (evidence < ECHO_EVIDENCE) & (white < WHITE_ALLOWANCE))
