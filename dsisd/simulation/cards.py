"""Ordinary wireless cards: stations with only a position, whose arrays the simulator draws and never reveals."""

from dataclasses import replace

import numpy as np

from dsisd.arrays import Array
from dsisd.geometry import LIGHT_SPEED, distances, linear_array
from dsisd.model import Model
from dsisd.recording import Recording, Sampling
from dsisd.simulation.draws import Stream, draw, generator
from dsisd.simulation.setup import CARD_ANTENNAS, Setup

# A card within so many metres of the sender has its array this far above it. Antennas here radiate equally in all
# directions, so a closer array would be drowned by the direct path far more than a real one is.
AT_SENDER, ABOVE_SENDER = 0.2, 1.0
LOSS = 0.005  # the chance that a card misses a packet


def placed_counts(model: Model) -> tuple[int, ...]:
    """The number of antennas at each station that has antennas or a position."""
    placed = [each for each in model.stations if each.points is not None]
    return tuple(CARD_ANTENNAS if each.antennas is None else len(each.antennas) for each in placed)


def is_card(model: Model) -> Array:
    """Whether each station has only a position, (stations,)."""
    return np.array([each.position is not None for each in model.stations])


def true_antennas(setup: Setup, model: Model, carrier_hz: float) -> Array:
    """All stations' antennas, (all antennas, 3). A card's are half a wavelength apart, along a random direction."""
    arrays = []
    for index, (station, count) in enumerate(zip(model.stations, setup.antenna_counts, strict=True)):
        if station.position is None:
            arrays.append(np.asarray(station.antennas))
            continue
        at_sender = distances(np.asarray(model.user), station.position[None]).min() < AT_SENDER
        centre = station.position + np.array([0, 0, ABOVE_SENDER * at_sender])
        angle_deg = generator(setup.seed, Stream.CARDS, index).uniform(0, 360)
        arrays.append(linear_array(centre, angle_deg, LIGHT_SPEED / carrier_hz / 2, count))
    return np.concatenate(arrays)


def as_logged(seed: int, numbers: range, times: Array, recordings: dict[str, Recording]) -> dict[str, Recording]:
    """The recordings with their own packet times, and without the packets that each card missed."""
    heard = draw(seed, Stream.LOSSES, numbers, lambda rng: rng.random(len(recordings))) >= LOSS
    heard[np.array(numbers) == 0] = True  # A log starts with its first packet.
    return {
        name: replace(recording, channels=recording.frames[kept], sampling=Sampling(times[kept]))
        for (name, recording), kept in zip(recordings.items(), map(np.flatnonzero, heard.T), strict=True)
    }
