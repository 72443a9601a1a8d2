"""The stations' maps at one time, as likelihoods of a person's beam and rate.

The constants were chosen on simulated rooms, with other seeds than those that `make sensing` scores.
"""

from collections.abc import Sequence

import numpy as np

from dsisd.arrays import Array
from dsisd.tracking.maps import RATES, STILL, Map
from dsisd.tracking.views import Views

NOISE_PEAKS = 1.3  # So many times the noise's usual peak is taken off every beam.
NOISE_MARGIN = 7.0  # An echo of so many times the noise's power has a likelihood of one half.
# A person's echo is taken to spread over so many metres a second, and to leave these shares at other rates and beams.
RATE_SPREAD, AT_OTHER_RATES, AT_OTHER_BEAMS = 0.42, 0.02, 0.05
PROFILE = 1.5  # the weight of the Doppler spectrum in the person's own beam, which holds their limbs and shadow
MASK_GAIN = 4.0  # A track's modelled echo is scaled by this before it masks the maps for the other tracks.
LEFT_OVER = 0.005  # The residual after masking is measured against at least this share of the map's peak.
# Where several people can be told apart, faint rates and faint echoes are raised, so that a far person counts too.
FAINT_RATE, RATE_EXPONENT, POWER_EXPONENT = 0.05, 0.5, 0.55
ANY_RATE = 0.35  # the weight of a beam's power at all rates, since limbs and shadows smear a person's Doppler shift
SLOWEST_ALIAS = 2.0  # Doppler is ignored where the packet rate aliases it within this many metres a second.


class Observation:
    """One map from each of the views' stations. Arrays are (stations, beams, rates)."""

    def __init__(self, views: Views, maps: Sequence[Map]) -> None:
        self.views, self.changes = views, np.array([each.change for each in maps])
        self.power = np.zeros((len(maps), views.counts.max(), len(RATES)), np.float32)
        for own, each in zip(self.power, maps, strict=True):
            own[: each.power.shape[1]] = each.power.T
        self.still, self.power[..., STILL] = self.power[..., STILL].copy(), 0
        looks = np.array([each.looks for each in maps])
        # The noise's own peaks are higher with fewer looks.
        noise = np.where(views.counts > 1, NOISE_PEAKS * (1 + 3 / looks**0.5 + 3 / looks), 1).astype(np.float32)[
            :, None, None
        ]
        self.power = (self.power - noise).clip(0)
        self._margin = NOISE_MARGIN + LEFT_OVER * self.power.max(axis=(1, 2), keepdims=True)
        is_aliased = np.array([each.wavelength < SLOWEST_ALIAS * each.interval for each in maps])
        any_rate = np.where(is_aliased, 1, ANY_RATE * (views.counts > 1))
        self._any_rate = any_rate.astype(np.float32)[:, None, None]

    def echo(self, state: Array) -> tuple[Array, Array]:
        """The peak power of the echo near a state, (stations,), and how that person's echo spreads over the maps."""
        views = self.views
        by_rate = np.exp(-0.5 * ((RATES - views.rates(state)[:, None]) / RATE_SPREAD) ** 2).astype(np.float32)
        by_rate = np.where(self._any_rate == 1, np.float32(1), by_rate[:, None])
        by_beam = views.at_cells(views.overlaps, views.cell(state))[..., None]
        peaks = (self.power * by_rate * by_beam).max(axis=(1, 2), keepdims=True)
        profile = (self.power * by_beam**2).max(axis=1, keepdims=True)
        return peaks.ravel(), (peaks * (by_rate + AT_OTHER_RATES) + PROFILE * profile) * (by_beam + AT_OTHER_BEAMS)

    def likelihoods(self, others: Sequence[Array] = ()) -> Array:
        """The likelihood of a person at each beam and rate, from 0 to 1. The `others`' echoes are masked first."""
        power = self.power
        if len(others):
            power = power * (power / (power + MASK_GAIN * sum(others) + 1e-9)) ** 2
        by_rate = power.max(axis=1, keepdims=True)
        level = by_rate.max(axis=2, keepdims=True)
        if self.views.resolves_people:
            level = ((by_rate + FAINT_RATE * level) / (1 + FAINT_RATE)) ** RATE_EXPONENT * level ** (1 - RATE_EXPONENT)
        shares = power / (level + self._margin)
        by_beam = shares.sum(axis=2, keepdims=True)
        if self.views.resolves_people:
            shares **= POWER_EXPONENT
        # Someone whose path keeps its length shows only at the rates on either side.
        shares[..., STILL] = (shares[..., STILL - 1] + shares[..., STILL + 1]) / 2
        by_beam *= shares.max(axis=(1, 2), keepdims=True) / (by_beam.max(axis=1, keepdims=True) + 1e-9)
        return shares + self._any_rate * (by_beam - shares)
