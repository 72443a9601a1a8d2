"""The scene of `dsisd demo`, which is laid out to be easy to read."""

import numpy as np

from dsisd.arrays import Array
from dsisd.geometry import LIGHT_SPEED, linear_array
from dsisd.model import Grid, Model, Station
from dsisd.simulation.layout import dft_pilots
from dsisd.simulation.setup import Setup
from dsisd.simulation.stage import Stage
from dsisd.simulation.staging import make_stage

SCATTERERS = ((-0.17, 0.2), (0.2, 0.08), (-0.05, -0.21))
# One frequency would leave side lobes nearly as bright as the scatterers.
FREQUENCIES_HZ = (2.2e9, 2.4e9, 2.6e9)


def demo_stage(seed: int = Setup.seed) -> Stage:
    """Three stations and a user face three scatterers, which have new phases in each frame."""
    stations = tuple(Station(f"bs{n}", _facing_origin(0.9, angle, 14)) for n, angle in enumerate((120, 180, 240), 1))
    user, cells = _facing_origin(0.7, 180, 2), np.linspace(-0.375, 0.375, 41)
    pilots = dft_pilots(len(user), len(user))
    model = Model(stations, "qpsk", pilots, np.array(FREQUENCIES_HZ), user, Grid(cells, cells.copy()))
    return make_stage(model, {}, scatterers=SCATTERERS, seed=seed)


def _facing_origin(distance: float, angle_deg: float, count: int) -> Array:
    angle, spacing = np.deg2rad(angle_deg), LIGHT_SPEED / float(np.mean(FREQUENCIES_HZ)) / 2
    return linear_array([distance * np.cos(angle), distance * np.sin(angle), 0], angle_deg + 90, spacing, count)
