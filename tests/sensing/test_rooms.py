"""The simulator's rooms, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import fresnel

from dsisd import api
from dsisd.errors import InputError
from dsisd.geometry import LIGHT_SPEED, path_matrix
from dsisd.model import Grid, Model, Station
from dsisd.simulation import Setup, build_model, moving_target, simulate
from dsisd.simulation.cards import true_antennas
from dsisd.simulation.gait import SHARES, STRIDE, body_parts
from dsisd.simulation.room import Room
from dsisd.simulation.shadows import HEIGHT, WIDTH, shadow_gain
from dsisd.simulation.walls import Walls

CARRIER = 5.2e9
WAVELENGTH = LIGHT_SPEED / CARRIER
START, END = np.array([0.0, 0, 0]), np.array([4.0, 0, 0])
CLEAN = {"snr_db": math.inf, "random_phase": False, "gain_db": 0.0, "delay_s": 0.0}


def decibels(gain):
    return 20 * np.log10(abs(gain))


def model_b(along, across, length):
    """The gain of a level path, written as in TR 38.901: each edge's F from its detour, negative on the lit side."""

    def covered(centre, size):
        edges = np.array([size / 2 + centre, size / 2 - centre])
        detours = np.hypot(along, edges) + np.hypot(length - along, edges) - length
        return np.sum(np.arctan(np.sign(edges) * np.pi / 2 * np.sqrt(np.pi / WAVELENGTH * detours)) / np.pi)

    return 1 - covered(across, WIDTH) * covered(0, HEIGHT)


def room_of(**given):
    setup = Setup.of(**given)
    model = build_model(setup)
    return Room(setup, model, model.frequencies)


@pytest.mark.parametrize(("along", "across"), [(2, 0), (0.5, 0.1), (3, -0.2), (2, 0.35), (1, 1.5)])
def test_the_loss_behind_a_body_is_that_of_blockage_model_b(along, across):
    turn = np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])
    start, end, body = np.array([START, END, [along, across, 0]]) @ turn + [1, -2, 1.2]
    assert shadow_gain(start, end, body, WAVELENGTH) == pytest.approx(model_b(along, across, 4), abs=1e-5)


@pytest.mark.parametrize(("carrier", "loss_db"), [(2.44e9, 5.4), (5.2e9, 7.8)])
def test_the_loss_in_mid_path_is_the_manuals_and_near_the_fresnel_integrals(carrier, loss_db):
    wavelength = LIGHT_SPEED / carrier
    sine, cosine = fresnel(WIDTH / 2 * np.sqrt(2 / wavelength * (1 / 2 + 1 / 2)))
    found = decibels(shadow_gain(START, END, END / 2, wavelength))
    assert found == pytest.approx(-loss_db, abs=0.05)
    assert found == pytest.approx(decibels(1 - (1 + 1j) * (cosine - 1j * sine)), abs=2)


@pytest.mark.parametrize("body", [(2, 2, 0), (2, -3, 0), (-0.5, 0, 0), (4.5, 0, 0), (2, 0, -4)])
def test_a_body_far_from_the_path_takes_nothing(body):
    assert abs(decibels(shadow_gain(START, END, np.array(body, float), WAVELENGTH))) < 0.1


def test_an_upright_path_has_no_shadow_from_afar():
    assert shadow_gain(START, np.array([0.0, 0, 1]), np.array([[2.0, 1, 0], [0, 2, 0]]), WAVELENGTH).min() > 0.99


@pytest.mark.parametrize(
    ("first", "last"), [((2, -1, 0), (2, 1, 0)), ((-1, 0, 0), (1, 0, 0)), ((3, 0.3, 0), (5, 0.3, 0))]
)
def test_a_shadow_never_jumps(first, last):
    gains = shadow_gain(START, END, np.linspace(first, last, 2001), WAVELENGTH)
    assert np.ptp(gains) > 0.05 and abs(np.diff(gains)).max() < 0.01


def test_a_reflection_is_shadowed_along_its_unfolded_path():
    walls = Walls(np.array([[-20.0, -20, 0], [24, 3, 0]]), 0.4, np.array([CARRIER]))
    # The path off the wall at y = 3 is 2√13 m long. These are the middles of its two segments.
    bodies = np.array([[1, 1.5, 0], [3, 1.5, 0]])
    gains = walls.shadows(END[None], START[None, None], bodies, bounces=1)[..., 0, 0]
    lengths = 1 / (4 * np.pi * abs(walls.paths(END[None], START[None], bounces=1).ravel()))
    blocked = np.isclose(0.4 * lengths, 2 * np.sqrt(13))
    np.testing.assert_allclose(gains[blocked], model_b(np.sqrt(13) / 2, 0, 2 * np.sqrt(13)), atol=0.005)
    assert blocked.sum() == 1 and gains[~blocked].min() > 0.95


def test_a_room_is_the_sum_of_its_shadowed_paths(monkeypatch):
    monkeypatch.setattr("dsisd.simulation.room.FURNITURE", 0)
    tones, cells = CARRIER + np.array([-4e7, 0, 4e7]), np.linspace(-4, 4, 5)
    model = Model((Station("bs1", END[None]),), user=START[None], grid=Grid(cells, cells))
    room = Room(Setup.of(scene="walkers", stations=1, antennas=1, walls=0.0), model, tones)
    # The first person stands in the direct path, and the second between the first and the station.
    places = np.array([[1.0, 0, 0], [2.5, 0, 0]])
    parts = body_parts(places, np.array([[0, 1.0], [1.0, 0]]), np.array([0.2, 0.5]))
    expected = path_matrix(END[None], START[None], tones).ravel() * model_b(1, 0, 4) * model_b(2.5, 0, 4)
    for body, sizes, gain in zip(parts, room._part_sizes, (model_b(1.5, 0, 3), model_b(1, 0, 2.5)), strict=True):
        legs = path_matrix(np.array([START, END]), body, tones).prod(axis=1)
        expected += gain * np.sqrt(4 * np.pi) * legs @ sizes
    np.testing.assert_allclose(room.occupied(places[None], parts[None]).ravel(), expected, rtol=1e-4)
    np.testing.assert_allclose(np.sum(abs(room._part_sizes) ** 2, axis=1), 1)


def test_limbs_spread_the_doppler_shift_from_zero_to_twice_the_torsos():
    speed, times = 1.3, np.arange(4000) / 1000
    places = np.outer(speed * times, [1, 0, 0])
    parts = body_parts(places, np.tile([speed, 0], (len(times), 1)), speed * times)
    # A distant radar lies ahead. The parts' powers add, since their phases are random.
    echoes = np.sqrt(SHARES) * np.exp(4j * np.pi * parts[..., 0] / WAVELENGTH)
    power = np.sum(abs(np.fft.fft(echoes * np.hanning(len(times))[:, None], axis=0)) ** 2, axis=1)
    shift, power = np.fft.fftfreq(len(times), 1e-3) / (2 * speed / WAVELENGTH), power / power.sum()
    assert power[abs(shift - 1) < 0.02].sum() == pytest.approx(0.6, abs=0.02)
    assert power[abs(shift - 1) > 1.1].sum() < 1e-3
    # A sinusoid spends a third of its time above half its peak, and only the legs swing so far.
    for side in (shift < 0.45, shift > 1.55):
        assert power[side].sum() == pytest.approx(2 * SHARES[1] / 3, abs=0.02)


def test_legs_swing_once_for_each_stride_walked():
    places, parts = room_of(scene="walkers", people=4).people(1e5 + np.arange(0, 60, 0.01))
    steps = np.diff(places, axis=0)
    ahead = np.sum((parts[1:, :, 1] - parts[1:, :, 2]) * steps, axis=-1)
    crossings = np.sum(np.diff(np.sign(ahead), axis=0) != 0, axis=0)
    np.testing.assert_allclose(crossings, np.linalg.norm(steps, axis=-1).sum(axis=0) / (STRIDE / 2), rtol=0.05)


def test_a_room_is_still_while_someone_stands_and_empty_while_they_are_gone():
    setup = Setup.of(scene="visitors", people=1, interval_s=0.5, frames=30, **CLEAN)
    channels, empty = (simulate(each).truth["channels"] for each in (setup, replace(setup, people=0)))
    changes = abs(np.diff(channels, axis=0)).max(axis=(1, 2, 3))
    assert not changes[8:18].any() and changes[2:8].all() and changes[18:24].all()
    np.testing.assert_allclose(channels[[0, 1, 25, 29]], empty[:4], atol=1e-7)
    assert not np.allclose(channels[10], empty[0], atol=1e-4)


@pytest.mark.parametrize("scene", ["walkers", "visitors", "cards"])
def test_a_frame_depends_only_on_the_seed_and_its_number(scene):
    setup = Setup.of(scene=scene, people=3, frames=50, interval_s=0.1)
    whole, part = simulate(setup), simulate(replace(setup, frames=1), first_frame=45)
    np.testing.assert_array_equal(part.truth["channels"], whole.truth["channels"][45:46])


def test_cards_reveal_only_their_positions():
    setup = Setup.of(scene="cards", stations=5, frames=3)
    made = simulate(setup)
    assert all(each.antennas is None for each in made.model.stations)
    assert all(each.calibration is None and each.channels.shape[1:] == (30, 3, 1) for each in made.recordings.values())
    positions = np.array([each.position for each in made.model.stations])
    np.testing.assert_array_equal(positions[2], made.model.user[0])
    arrays = true_antennas(setup, made.model, CARRIER).reshape(5, 3, 3)
    np.testing.assert_allclose(arrays.mean(axis=1)[:, :2], positions[:, :2])
    np.testing.assert_allclose(np.linalg.norm(np.diff(arrays, axis=1), axis=-1), WAVELENGTH / 2)
    assert len(np.unique((arrays[:, 1, 0] - arrays[:, 0, 0]).round(6))) == 5


def test_cards_have_unequal_chains_which_only_calibration_saves():
    setup = Setup.of(scene="cards", frames=2, **CLEAN)
    hidden, told = simulate(setup), simulate(replace(setup, calibration=True))
    chains = np.concatenate([each.calibration[0] for each in told.recordings.values()])
    bare = room_of(scene="cards").channels(range(2))[0]
    np.testing.assert_allclose(hidden.truth["channels"], bare * chains[:, None], rtol=1e-5)
    assert np.ptp(np.angle(chains)) > 1


def test_each_card_has_the_snr_on_its_own_signal():
    stations, truth = moving_target(build_model(Setup.of(scene="cards")), 20).frames(range(100))
    for noisy, clean in zip(stations, np.split(truth["channels"], 3, axis=2), strict=True):
        assert decibels(np.linalg.norm(clean) / np.linalg.norm(noisy - clean)) == pytest.approx(20, abs=0.2)


def test_cards_miss_different_packets_and_keep_the_times_of_the_rest():
    made = simulate(Setup.of(scene="cards", frames=2000, subcarriers=2, snr_db=math.inf))
    missed = []
    for recording, sent in zip(made.recordings.values(), np.split(made.truth["channels"], 3, axis=2), strict=True):
        kept = np.rint(recording.sampling.times / 0.0025).astype(int)
        np.testing.assert_array_equal(recording.channels, sent[kept])
        missed.append(frozenset(range(2000)) - set(kept))
    assert len(set(missed)) == 3 and all(2 <= len(each) <= 25 for each in missed)


@pytest.mark.parametrize(
    ("people", "shapes"), [(1, {"route": (9, 2), "route_times_s": (9,)}), (2, {"paths": (9, 2, 2), "times_s": (9,)})]
)
def test_the_truth_of_cards_has_times(people, shapes):
    truth = simulate(Setup.of(scene="cards", frames=9, people=people)).stored_truth
    assert {key: truth[key].shape for key in truth.keys() & {"route", "route_times_s", "paths", "times_s"}} == shapes


def test_a_scenario_of_cards_can_be_simulated_again(tmp_path):
    first = api.simulate(scene="cards", frames=4)
    assert len(first.times_s["bs1"]) == len(first.samples["bs1"])
    again = api.simulate(path := first.save(tmp_path), estimates=True, frames=4)
    assert again.samples["bs3"].shape == (4, 30, 3, 1) and again.times_s is None
    np.testing.assert_allclose(again.truth["paths"][:, :1], first.truth["paths"])
    with pytest.raises(InputError, match="expected every station's antennas with them, found only a position"):
        api.simulate(path, scatterers=2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"scene": "cards", "output": "wifi"}, "--output: expected channels with --scene cards"),
        ({"scene": "walkers", "layout": "corner"}, "--layout corner: expected --scene cards, found walkers"),
    ],
)
def test_what_cards_cannot_serve_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        Setup.of(**given)
