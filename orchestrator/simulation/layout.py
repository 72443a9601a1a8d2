"""What stays the same in every frame: where the arrays and cells are, and the signal's tones and pilots."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.geometry import LIGHT_SPEED, linear_array
from dsisd.model import Grid, Model, Station
from orchestrator.simulation.burst import burst_layout, burst_pilots, signed_bins
from orchestrator.simulation.setup import Setup


@dataclass(frozen=True)
class Site:
    """Straight arrays that face the origin. An angle is the direction in which one looks, anticlockwise from +x."""

    user_range: float
    station_range: float
    angles_deg: tuple[float, ...]
    turn_deg: float  # from the direction in which an array looks to that in which its antennas are numbered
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


def build_model(setup: Setup) -> Model:
    """The model with its geometry, whether or not the setup reveals it."""
    site = SITES[setup.layout]
    spacing = site.wave_speed / setup.frequency_hz / 2

    def array(distance: float, angle_deg: float, count: int) -> Array:
        angle = np.deg2rad(angle_deg)
        centre = [-distance * np.cos(angle), -distance * np.sin(angle), site.height]
        return linear_array(centre, angle_deg + site.turn_deg, spacing, count)

    # Steps of the golden angle fill the circle evenly, and adding a station moves no other. Each array is a tangent
    # to a circle that holds the image, so none can reach it, however long.
    angles = [*site.angles_deg, *(180 + GOLDEN_ANGLE_DEG * np.arange(setup.stations))]
    stations = tuple(
        Station(f"bs{index + 1}", array(site.station_range, angles[index], count))
        for index, count in enumerate(setup.antenna_counts)
    )
    axis = np.linspace(-site.half_width, site.half_width, setup.cells, endpoint=site.cell_on_far_edge)
    ofdm = burst_layout(setup) if setup.ofdm else None
    sends = setup.output != "channels"
    return Model(
        stations,
        modulation=setup.modulation if sends else None,
        pilots=(burst_pilots(setup) if setup.ofdm else dft_pilots(setup.user_antennas, setup.pilot_symbols))
        if sends
        else None,
        frequencies=tone_frequencies(setup)[: len(ofdm.data_tones) if ofdm else None],
        user=array(site.user_range, 0, setup.user_antennas),
        grid=Grid(axis, axis.copy(), site.height),
        ofdm=ofdm,
    )


def tone_frequencies(setup: Setup) -> Array:
    """In hertz, for every tone that is sent: under OFDM, data and then tracking."""
    if setup.ofdm:
        ofdm = burst_layout(setup)
        return setup.frequency_hz + signed_bins(ofdm) * setup.bandwidth_hz / ofdm.fft
    steps = np.arange(setup.subcarriers) - (setup.subcarriers - 1) / 2
    return setup.frequency_hz + steps * setup.bandwidth_hz / setup.subcarriers


def dft_pilots(streams: int, count: int) -> Array:
    """A corner of a DFT matrix, (1, user antennas, pilots): orthogonal rows, or columns where pilots are fewer."""
    turns = np.outer(np.arange(streams), np.arange(count)) / max(streams, count)
    return np.exp(-2j * np.pi * turns)[None]
