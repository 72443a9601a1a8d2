"""The simulator's built-in layouts: where the arrays and the cells are."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.geometry import LIGHT_SPEED, linear_array
from dsisd.model import Grid, Model, Station
from dsisd.simulation.draws import Stream, generator
from dsisd.simulation.setup import WALLED_SCENES, Setup


@dataclass(frozen=True)
class Site:
    """Straight arrays that face the origin. An angle is the direction in which one looks, anticlockwise from +x."""

    user_range: float
    station_range: float
    angles_deg: tuple[float, ...]
    axis_deg: float  # from the direction in which an array looks to that in which its antennas are numbered
    wave_speed: float  # sets the half-wavelength spacing
    half_width: float  # of the image
    cell_on_far_edge: bool
    height: float


SITES = {
    # The paper's lengths are multiples of a wavelength rounded to 0.125 m.
    "paper": Site(0.625, 0.75, (0, -30, 45), 90, 3e8, 0.375, cell_on_far_edge=False, height=0.0),
    "room": Site(2.0, 2.5, (-50, 35, 95), -90, LIGHT_SPEED, 0.5, cell_on_far_edge=True, height=1.5),
}
GOLDEN_ANGLE_DEG = 180 * (3 - np.sqrt(5))
SQUARE_HALF_WIDTH = 2.8  # where its antennas stand


def _circle(setup: Setup) -> tuple[Array, list[Array], Grid]:
    """The user's antennas, each station's, and the cells."""
    site = SITES[setup.layout]
    spacing = site.wave_speed / setup.frequency_hz / 2

    def array(distance: float, angle_deg: float, count: int) -> Array:
        angle = np.deg2rad(angle_deg)
        centre = [-distance * np.cos(angle), -distance * np.sin(angle), site.height]
        return linear_array(centre, angle_deg + site.axis_deg, spacing, count)

    # Steps of the golden angle fill the circle evenly, and adding a station moves no other. Each array is a tangent
    # to a circle that holds the image, so none can reach it, however long.
    angles = [*site.angles_deg, *(180 + GOLDEN_ANGLE_DEG * np.arange(setup.stations))]
    stations = [array(site.station_range, angles[index], count) for index, count in enumerate(setup.antenna_counts)]
    axis = np.linspace(-site.half_width, site.half_width, setup.cells, endpoint=site.cell_on_far_edge)
    return array(site.user_range, 0, setup.user_antennas), stations, Grid(axis, axis.copy(), site.height)


def _square(setup: Setup) -> tuple[Array, list[Array], Grid]:
    """Stations take the four walls in turn, and the user a corner. The seed moves each along its wall."""
    spacing, random = LIGHT_SPEED / setup.frequency_hz / 2, generator(setup.seed, Stream.SQUARE)

    def array(wall: int, along: float, count: int) -> Array:
        centre = 1j**wall * (SQUARE_HALF_WIDTH + 1j * along)
        return linear_array([centre.real, centre.imag, 0], 90 * (wall + 1), spacing, count)

    user = array(2, random.uniform(2, 2.5), setup.user_antennas)
    stations = [array(n + 3, random.uniform(-1.2, 1.2), count) for n, count in enumerate(setup.antenna_counts)]
    return user, stations, _square_grid(setup)


def _corner(setup: Setup) -> tuple[Array, list[Array], Grid]:
    """The user is in a corner of the square. Two stations are along its walls, and the third is with the user.

    Any others take the two far walls in turn. The seed moves each along its wall. A station is one point, as a card is.
    """
    spacing, random = LIGHT_SPEED / setup.frequency_hz / 2, generator(setup.seed, Stream.SQUARE)
    corner = np.array([-SQUARE_HALF_WIDTH, -SQUARE_HALF_WIDTH, 0])
    places = np.tile(corner, (setup.stations, 1))
    for index, place in enumerate(places):
        axis = index % 2
        if index < 2:
            place[axis] += random.uniform(3, 5)
        elif index > 2:
            place[axis], place[1 - axis] = random.uniform(-2, 2), SQUARE_HALF_WIDTH
    return linear_array(corner, 135, spacing, setup.user_antennas), list(places[:, None]), _square_grid(setup)


def _square_grid(setup: Setup) -> Grid:
    axis = (2.6 if setup.scene in WALLED_SCENES else 1.75) * np.linspace(-1, 1, setup.cells)
    return Grid(axis, axis.copy())


def geometry(setup: Setup) -> Model:
    """A model with no signal yet."""
    user, placed, grid = {"square": _square, "corner": _corner}.get(setup.layout, _circle)(setup)
    stations = tuple(Station(f"bs{index + 1}", antennas) for index, antennas in enumerate(placed))
    if setup.scene == "cards":
        stations = tuple(
            Station(each.name, position=at.mean(axis=0)) for each, at in zip(stations, placed, strict=True)
        )
    roaming, walled = setup.scene == "roaming", setup.scene in WALLED_SCENES
    return Model(
        stations,
        user=user - user.mean(axis=0) if roaming else user,
        grid=grid,
        learns_background=walled and not roaming,
        user_moves=roaming,
        frame_interval=setup.interval_s if walled else None,
    )


def dft_pilots(streams: int, count: int) -> Array:
    """A corner of a DFT matrix, (1, user antennas, pilots): orthogonal rows, or columns where pilots are fewer."""
    cycles = np.outer(np.arange(streams), np.arange(count)) / max(streams, count)
    return np.exp(-2j * np.pi * cycles)[None]
