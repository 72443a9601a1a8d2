"""The parts of the tracker, against closed forms."""

from itertools import pairwise

import numpy as np
import pytest

from dsisd.geometry import LIGHT_SPEED, in_space, linear_array, path_matrix
from dsisd.model import Grid, Model, Station
from dsisd.tracking.area import search_grid
from dsisd.tracking.beams import COVERED, Beams
from dsisd.tracking.mapper import Mapper
from dsisd.tracking.maps import MOVING_DB, RATES, STILL, Maps, motion_db
from dsisd.tracking.mixture import Mixture
from dsisd.tracking.motion import transition
from dsisd.tracking.smoothing import smooth_tracks
from dsisd.tracking.views import View, Views

GRID, USER = Grid(np.linspace(0.5, 5, 10), np.linspace(0.5, 5, 10)), np.zeros((1, 3))
ARRAY = in_space(linear_array([4, 0], 0, LIGHT_SPEED / 5.2e9 / 2, 8))
TONES = 5.2e9 + np.linspace(-40e6, 40e6, 32)


def model_of(station, grid=GRID):
    return Model((station,), frequencies=TONES, user=USER, grid=grid, learns_background=True)


def packets(start, velocity, size=1.0, chains=1.0, seed=0):
    """A second of unevenly timed packets of one moving point, each with its own gain, phase and delay."""
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(1e-3, 4e-3, 400))
    path = in_space(start + np.outer(times, velocity))
    echo = size * 3.5 * path_matrix(ARRAY, path, TONES) * path_matrix(USER, path, TONES)
    channels = (path_matrix(ARRAY, USER, TONES) + echo).transpose(2, 0, 1) * chains
    channels += 2e-4 * (random.normal(size=(*channels.shape, 2)) @ [1, 1j])
    drift = np.exp(2j * np.pi * (random.random((400, 1)) + random.normal(0, 2e-8, (400, 1)) * (TONES - 5.2e9)))
    return (channels * (drift * random.uniform(0.5, 2, (400, 1)))[..., None])[..., None].astype("c8"), times


def last_map(model, channels, times):
    maps = Maps.unpacked(Mapper(model, "a", TONES).maps(channels, times, times, {})[0])
    row = max(maps.by_frame)
    return maps.by_frame[row], times[row] - maps.by_frame[row].age, maps.centres


def path_rate(place, velocity):
    legs = place - np.array([USER[0], ARRAY.mean(axis=0)])[:, :2]
    return (legs @ velocity / np.linalg.norm(legs, axis=1)).sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_moving_point_peaks_at_its_beam_and_its_rate(seed):
    random, model = np.random.default_rng(seed), model_of(Station("a", ARRAY))
    start, velocity = random.uniform(2.2, 3.8, 2), np.array([random.uniform(-0.5, 0.5), (-1) ** seed])
    seen, time, centres = last_map(model, *packets(start, velocity, seed=seed))
    rate, beam = np.unravel_index(np.where(RATES[:, None], seen.power, 0).argmax(), seen.power.shape)
    place = start + time * velocity
    assert abs(RATES[rate] - path_rate(place, velocity)) <= 0.15
    cell = np.linalg.norm(search_grid(GRID).positions()[:, :2] - place, axis=1).argmin()
    assert Beams(model, "a", TONES).coherence(np.array([cell]), centres[[beam]]) > 0.7 and seen.direct_share > 0.9


@pytest.mark.parametrize("unit", [1.0, 1e-18, 1e12])
def test_unknown_chains_and_units_leave_the_doppler_shift_on_its_own_side(unit):
    chains = unit * np.exp(2j * np.pi * np.random.default_rng(1).random(8))
    channels, times = packets(np.array([2, 2]), np.array([0, 1]), chains=chains / unit)
    seen, time, _ = last_map(model_of(Station("a"), None), channels * np.float32(unit), times)
    peak = np.where(RATES, seen.spectrum, 0).argmax()
    assert abs(RATES[peak] - path_rate(np.array([2, 2 + time]), np.array([0, 1]))) <= 0.15
    assert seen.spectrum[peak] > 30 * seen.spectrum[2 * STILL - peak] and motion_db(seen) > MOVING_DB


def test_noise_alone_reads_as_0_db():
    seen, _, _ = last_map(model_of(Station("a"), None), *packets(np.array([2, 2]), np.array([0, 1]), size=0))
    assert abs(motion_db(seen)) < 1


@pytest.mark.parametrize("seed", range(3))
def test_maps_do_not_depend_on_where_batches_end(seed):
    mapper, random = Mapper(model_of(Station("a", ARRAY)), "a", TONES), np.random.default_rng(seed)
    channels, times = packets(np.array([2, 2]), np.array([1, 0.5]))
    channels[random.random(400) < 0.1] = 0
    whole, state, parts = Maps.unpacked(mapper.maps(channels, times, times, {})[0]).by_frame, {}, {}
    for first, last in pairwise([0, *np.sort(random.choice(np.arange(1, 400), 25, replace=False)), 400]):
        arrays, state = mapper.maps(channels[first:last], times[first:last], times[first:last], state)
        parts |= {first + row: each for row, each in Maps.unpacked(arrays).by_frame.items()}
    assert parts.keys() == whole.keys() and len(whole) > 15
    assert all(np.array_equal(parts[row].power, whole[row].power) for row in whole)


def test_beams_cover_the_floor_and_are_as_many_as_the_radio_resolves():
    model = model_of(Station("a", ARRAY))
    beams = Beams(model, "a", TONES)
    assert beams.coherence(beams.centres).max(axis=0).min() >= COVERED
    narrow = 5.2e9 + (TONES - 5.2e9) / 4
    card = Beams(model_of(Station("a", position=ARRAY[0])), "a", narrow)
    assert len(card.centres) == 1 < len(Beams(model, "a", narrow).centres) < len(beams.centres) / 2


def test_a_gaussian_likelihood_of_the_rate_gives_the_kalman_update():
    beams = Beams(model_of(Station("a", position=ARRAY[0])), "a", 5.2e9 + (TONES - 5.2e9) / 4)
    views, mean = Views([View(beams)], search_grid(GRID)), np.array([2.0, 3.0, 0.3, 0.5])
    covariance, measured, spread = np.diag([0.01, 0.01, 0.1, 0.06]), 1.4, 0.7
    likelihoods = np.exp(-0.5 * ((RATES - measured) / spread) ** 2).astype("f4")[None, None]
    after = Mixture(mean[None], covariance[None], np.zeros(1)).updated(views, likelihoods)
    slopes = np.array([views.rates(mean + 1e-5 * step)[0] - views.rates(mean)[0] for step in np.eye(4)]) / 1e-5
    gain = covariance @ slopes / (slopes @ covariance @ slopes + spread**2)
    np.testing.assert_allclose(after.mean, mean + gain * (measured - views.rates(mean)[0]), atol=5e-3)
    np.testing.assert_allclose(after.covariance, covariance - np.outer(gain, slopes @ covariance), atol=2e-3)


def test_smoothing_equals_least_squares_over_the_whole_track():
    random, count = np.random.default_rng(0), 12
    times, seen = np.cumsum(random.uniform(0.03, 0.2, count)), random.normal(size=(count, 2))
    observe, mean, covariance, filtered = np.eye(2, 4), np.zeros(4), np.eye(4), []
    information, target = np.zeros((4 * count, 4 * count)), np.zeros(4 * count)
    information[:4, :4] = np.eye(4)
    for row in range(count):
        if row:
            step, noise = transition(times[row] - times[row - 1])
            mean, covariance = step @ mean, step @ covariance @ step.T + noise
            link, both = np.hstack([-step, np.eye(4)]), slice(4 * row - 4, 4 * row + 4)
            information[both, both] += link.T @ np.linalg.solve(noise, link)
        gain = covariance @ observe.T @ np.linalg.inv(observe @ covariance @ observe.T + np.eye(2))
        mean, covariance = mean + gain @ (seen[row] - mean[:2]), covariance - gain @ observe @ covariance
        filtered.append(([row, 7, *mean[:2], 0, *mean[2:], 0], covariance))
        information[4 * row : 4 * row + 2, 4 * row : 4 * row + 2] += np.eye(2)
        target[4 * row : 4 * row + 2] = seen[row]
    tracks, covariances = map(np.array, zip(*filtered, strict=True))
    other = tracks + np.eye(8)[1] + 5 * np.eye(8)[2]  # Another track in the same frames must not mix with the first.
    mixed = np.stack([tracks, other], axis=1).reshape(-1, 8)
    smoothed = smooth_tracks(mixed, np.repeat(covariances, 2, axis=0), np.repeat(times, 2))
    expected = np.linalg.solve(information, target).reshape(count, 4)
    np.testing.assert_allclose(smoothed[::2, [2, 3, 5, 6]], expected, atol=1e-5)
