"""Made-up results, of any shape, for the pictures and the page."""

import numpy as np

from dsisd.constellation import constellation
from dsisd.model import Grid, Model, Station

RESIDUALS = ("primal", "dual")
TARGETS = np.array([[0.12, 0.2, 0], [-0.2, -0.1, 0]])


def plane(x=32, y=32):
    return Grid(np.linspace(-0.4, 0.4, x), np.linspace(-0.4, 0.4, y))


def arc(start, stop, count, radius=1.0):
    angles = np.linspace(start, stop, count)
    return radius * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])


def example(names=("bs1", "bs2", "bs3"), grid=None, modulation="qpsk", frames=5, antennas=4, rounds=30):
    """A model and its arrays. Frames are numbered from 100."""
    rng = np.random.default_rng(0)
    step = 2 * np.pi / (len(names) + 1)
    stations = tuple(Station(name, arc(step * (n + 0.85), step * (n + 1.15), 8)) for n, name in enumerate(names))
    pilots = np.ones((1, antennas, antennas)) if modulation else None
    model = Model(stations, modulation, pilots, np.array([2.4e9]), arc(-0.1, 0.1, antennas, 0.8), grid)
    arrays = {"frame_numbers": 100 + np.arange(frames)}

    def noise(*shape):
        return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]

    if grid is not None:
        distance = np.linalg.norm(grid.positions()[:, None] - TARGETS, axis=-1)
        scene = (np.sinc(distance / 0.09) @ [1, 0.7]).reshape(grid.shape)
        arrays["image"] = (scene + 0.03 * noise(frames, *grid.shape)).astype(np.complex64)
        arrays["targets"] = np.array([[number, *at, 1] for number in arrays["frame_numbers"] for at in TARGETS])
    if modulation:
        arrays["symbols"] = rng.choice(constellation(modulation).points, (frames, 1, antennas, 96))
        arrays["soft_symbols"] = arrays["symbols"] + 0.1 * noise(frames, 1, antennas, 96)
        arrays["decoded"] = np.ones(frames, bool)
    if rounds:
        arrays["residuals"] = np.exp(
            -np.linspace(0.1, 8, rounds)[:, None] * rng.uniform(0.8, 1, (frames, 1, 2)) * [1, 0.6]
        )
    return model, arrays
