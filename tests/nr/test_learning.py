"""What a station learns across slots, and what the root does about idle users and bad stations."""

from dataclasses import replace

import numpy as np
import pytest

from dsisd.recording import Recording
from dsisd.waveforms.nr.config import Nr, NrUser
from dsisd.waveforms.nr.segments import clusters_of
from dsisd.waveforms.nr.simulator.slots import TWO_USERS
from dsisd.waveforms.nr.station import estimation, filters
from dsisd.waveforms.nr.station.fading import WAVES, Profile
from dsisd.waveforms.nr.station.filters import Filter
from dsisd.waveforms.nr.station.matching import z_and_g
from dsisd.waveforms.nr.station.pilots import Pilots, Places
from dsisd.waveforms.nr.uplink import transmit_slot
from tests.nr.uplinks import all_right, link_of
from tests.scoring import solve

ONE_USER = Nr(30, 7, 12, (NrUser(1, (0, 1), 14),))


def normal(random, *shape):
    return (random.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5).astype("c8")


def changed(made, change):
    return {name: Recording(change(name, held.samples.copy())) for name, held in made.recordings.items()}


def test_z_is_from_the_lmmse_estimate_of_the_whole_covariance(monkeypatch):
    monkeypatch.setattr(filters, "WORTHWHILE", 1e-9)
    nr, random = Nr(30, 7, 3, (NrUser(1, (0, 1), 4), NrUser(2, (2,), 4))), np.random.default_rng(0)
    profiles = [Profile(random.random(25) ** 8 * 20, 0.05, shift) for shift in (0.02, -0.01)]
    (segment,), grid = clusters_of(nr.dmrs, nr.standing_grants)[0].segments, normal(random, 36, 2, 14)
    pilots = Pilots.of(Places(segment, 0, None, 0), [0], grid[None])
    found = pilots.measure(Filter(pilots.places.pattern, profiles, [1, 1]))
    (matched,), _ = z_and_g(pilots, found, 2, ())
    sent = transmit_slot(nr, nr.slot(0), np.zeros((2, 99), "u1"))[[2, 11]].reshape(-1, 3)
    known, lags = np.add.outer([72, 396], np.arange(36)).ravel(), np.subtract.outer(*[np.arange(14)] * 2)
    priors = [np.kron(it.in_time(lags), (WAVES[:36] * it.powers) @ WAVES[:36].conj().T) for it in profiles]
    crosses = [priors[layer // 2][:, known] * sent[:, layer].conj() for layer in range(3)]
    covariance = np.eye(72) + sum(sent[:, layer, None] * cross[known] for layer, cross in enumerate(crosses))
    samples = grid.transpose(2, 0, 1).reshape(-1, 2) * pilots.scales[0]
    channel = np.array(crosses) @ np.linalg.solve(covariance, samples[known])
    wanted = np.delete((channel.conj() * samples).sum(axis=2), known, axis=1)
    whitening = found.readings[0].noise * (1 + found.filter.error)
    assert np.linalg.norm(matched * whitening - wanted) < 0.005 * np.linalg.norm(wanted)


def test_a_steady_channel_is_learned_once_and_a_new_one_at_once(monkeypatch):
    near, far = (link_of(ONE_USER, 22, 20, {"delay_s": delay}, stations=1).simulate() for delay in (0, 2e-6))
    calls, learn = [], estimation.Estimator._learn
    monkeypatch.setattr(estimation.Estimator, "_learn", lambda *given: calls.append(1) or learn(*given))
    assert all_right(solve(near), near) and len(calls) == 1
    result = solve(
        near, recordings=changed(near, lambda name, own: np.vstack([own[:9], far.recordings[name].samples[9:]]))
    )
    assert all_right(result, near) and result.sinr_db[9] > solve(far).sinr_db[9] - 1


@pytest.mark.parametrize("bits", [None, 5])
def test_no_batch_changes_a_bit_through_idle_slots_and_steps_of_gain(bits):
    made, random = link_of(replace(TWO_USERS, carrier_resource_blocks=7), 5, 24).simulate(), np.random.default_rng(0)

    def unsteady(_, samples):
        samples[[0, 7, 8]] = normal(random, 3, *samples.shape[1:]) * 10**-0.25
        samples[12:] *= 9
        return samples

    recordings = changed(made, unsteady)
    whole, *cut = (solve(made, "star", batch, recordings, bits=bits, soft_bits=True) for batch in (None, 1, 5))
    assert all(np.array_equal(whole.soft_bits, each.soft_bits) for each in cut) and whole.crc_passed.sum() > 30
    assert np.flatnonzero(whole.idle.any(axis=1)).tolist() == [0, 7, 8] and whole.idle.sum() == 6


@pytest.mark.parametrize("snr_db", [10, 45])
def test_a_silent_user_beside_a_loud_one_in_its_cdm_group_is_idle(snr_db):
    made = link_of(replace(ONE_USER, users=(NrUser(1, (0,), 9),)), snr_db, 12).simulate()
    both = replace(ONE_USER, users=(NrUser(1, (0,), 9), NrUser(2, (1,), 9)))
    result = solve(replace(made, model=replace(made.model, waveform=both), truth={}))
    assert result.crc_passed[:, 0].all() and result.idle[:, 1].all()


@pytest.mark.parametrize(("stations", "bits"), [(2, None), (6, 6)])
def test_a_station_whose_data_are_jammed_costs_no_block(stations, bits):
    made, random = link_of(ONE_USER, 14, 4, stations=stations).simulate(), np.random.default_rng(0)

    def jammed(name, samples):
        samples[..., 4:10] += 20 * (name == f"bs{stations}") * normal(random, *samples.shape[:3], 6)
        return samples

    assert all_right(solve(made, recordings=changed(made, jammed), bits=bits), made)


@pytest.mark.parametrize(("blocks", "mcs", "leak"), [(20, 24, 10), (1, 28, 0)])
def test_the_dc_subcarrier_is_erased_unless_a_narrow_grant_needs_it(blocks, mcs, leak):
    nr = Nr(30, 7, blocks, (NrUser(1, (0,), mcs),), carrier_resource_blocks=blocks)
    made = link_of(nr, 30, 4, stations=1).simulate()

    def leaking(_, samples):
        samples[:, 6 * blocks] += leak
        return samples

    result = solve(made, recordings=changed(made, leaking))
    assert all_right(result, made) and (result.snr_db > solve(made).snr_db - 0.5).all()
