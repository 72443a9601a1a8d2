"""Whole slots through the stations and the root."""

from dataclasses import replace

import numpy as np
import pytest
import tomli_w

from dsisd import api
from dsisd.model import Model, Station
from dsisd.recording import Recording
from dsisd.simulation import Setup, Stage
from dsisd.waveforms.nr.config import Nr, NrUser
from dsisd.waveforms.nr.gold import gold
from dsisd.waveforms.nr.ofdm import modulate
from dsisd.waveforms.nr.root import cancellation
from dsisd.waveforms.nr.simulator.slots import IN_A_SCENE, TWO_USERS
from dsisd.waveforms.nr.transport import Decoding, transport_of
from dsisd.waveforms.nr.uplink import transmit_slot
from tests.nr.uplinks import all_right, drawn, link_of, told
from tests.scoring import Case, relative_errors, solve
from tests.support import SHARED, dsisd, needs_shared

SHORTEST = Nr(15, 1, 1, (NrUser(1, (0,), 0),))  # 32 bits, and a CRC of 16


def passes_on_noise(nr, slots, stations):
    model, count = Model(tuple(Station(f"bs{n}") for n in range(stations)), waveform=nr), 0
    for piece in range(0, slots, 500):
        shape = (stations, min(slots, 500), 12 * nr.resource_blocks, 4, 28)
        noise = np.random.default_rng(piece).standard_normal(shape, np.float32).view(np.complex64)
        count += solve(Case(model, dict(zip(model.names, map(Recording, noise), strict=True)), {})).crc_passed.sum()
    return int(count)


@needs_shared
@pytest.mark.parametrize(("case", "least"), [pytest.param("nr-pusch", 12, marks=pytest.mark.long), ("nr-fading", 42)])
def test_sionnas_slots_pass_and_none_falsely(case, least, tmp_path):
    done = dsisd("run", SHARED / "uplinks" / case, "--out", tmp_path)
    result, sent = api.load_result(tmp_path), np.load(SHARED / "uplinks" / case / "truth.npz")["transport_blocks"]
    assert result.crc_passed.sum() >= least and (result.transport_blocks == sent)[result.crc_passed].all()
    assert (result.block_bytes == sent.shape[2]).all() and not done.stderr and "--method weighted" in done.stdout
    assert result.summary["block_error_rate"] == pytest.approx(1 - result.crc_passed.mean(axis=0))


@pytest.mark.parametrize("seed", range(12))
def test_any_table_decodes_through_fading(seed):
    nr = drawn(np.random.default_rng(seed), most_blocks=12)
    fading = {"delay_spread_s": 3e-6 / nr.subcarrier_spacing_khz, "speed_m_s": 0}
    made = link_of(nr, 45, 2, fading, antennas=8, stations=2).simulate()
    assert all_right(solve(made), made)


def test_noise_and_silence_pass_nothing_and_a_block_of_zeros_passes():
    assert passes_on_noise(SHORTEST, 100, 1) == 0
    zeros = transmit_slot(SHORTEST, SHORTEST.slot(1), np.zeros((1, 4), np.uint8)).transpose(1, 2, 0)
    case = Case(Model((Station("a"),), waveform=SHORTEST), {"a": Recording(np.stack([0 * zeros, zeros]))}, {})
    result = solve(case)
    assert result.crc_passed.tolist() == [[False], [True]] and result.summary["warning_codes"] == ["silent_frames"]
    sizes = SHORTEST.sizes(grant := SHORTEST.standing_grants[0])
    assert Decoding(transport_of(SHORTEST, grant, sizes.block)).decode(np.zeros((1, 1, 2, 144), np.int16)) is None


def test_cancelling_passes_blocks_that_one_pass_does_not(monkeypatch):
    made = link_of(snr_db=4, frames=12, antennas=2).simulate()
    many = solve(made).crc_passed.sum()
    monkeypatch.setattr(cancellation, "PASSES", 1)
    assert many >= solve(made).crc_passed.sum() + 3


@pytest.mark.parametrize("bits", [None, 4])
def test_the_graph_the_batch_and_the_samples_unit_change_nothing(bits):
    made = link_of(snr_db=8).simulate()
    star = solve(made, bits=bits, soft_bits=True)
    scaled = {name: Recording(held.samples * np.float32(2.0**40)) for name, held in made.recordings.items()}
    line = solve(made, "line", 2, scaled, bits=bits, soft_bits=True)
    assert all_right(star, made) and np.array_equal(star.soft_bits, line.soft_bits)
    assert (star.summary["backhaul_bytes"] < 0.3 * star.summary["raw_bytes"]) == bool(bits)


def test_few_bits_serve_unequal_users_at_a_high_snr():
    made = link_of(snr_db=30, fading={"loss_db": [[0, 10]]}).simulate()
    result = solve(made, bits=4)
    assert all_right(result, made) and result.sinr_db.min() > 14


def test_soft_bits_are_as_sure_as_they_claim():
    link = link_of(snr_db=4, frames=2)
    made, grant = link.simulate(), link.nr.standing_grants[0]
    transport, scrambling = transport_of(link.nr, grant, link.nr.sizes(grant).block), gold([2**15 + 1], 6912)[0]
    sent = [transport.encode(block) ^ scrambling for block in made.truth["transport_blocks"][:, 0]]
    soft = solve(made, soft_bits=True).soft_bits[:, 0]
    assert np.mean((soft > 0) != sent) == pytest.approx(np.mean(1 / (1 + np.exp(abs(soft)))), rel=0.2)


def test_time_samples_decode_through_real_echoes_and_a_carrier_offset(tmp_path):
    nr = replace(TWO_USERS, subcarrier_spacing_khz=60, first_slot=39, first_resource_block=2, fft=256)
    link = link_of(replace(nr, carrier_resource_blocks=11), np.inf, 5, {"delay_spread_s": 0, "speed_m_s": 0})
    nr, random = link.nr, np.random.default_rng(0)
    blocks = link.simulate().truth["transport_blocks"]
    grids = [np.pad(transmit_slot(nr, nr.slot(n), each), [(0, 0), (24, 36), (0, 0)]) for n, each in enumerate(blocks)]
    sent = np.hstack([modulate(nr, 256, nr.slot_of(n), grid, False) for n, grid in enumerate(grids)])
    text = [tomli_w.dumps({"format": 1, "nr": nr.to_table()})]
    for name, offset_hz in (("a", 1500), ("b", -900)):
        heard = sum((random.normal(size=(4, 4, 2)) @ [1, 1j]) @ np.roll(sent, lag, axis=1) for lag in (-2, 3, 9))
        heard = heard * np.exp(2j * np.pi * offset_hz / 15.36e6 * np.arange(sent.shape[1]))
        heard = (heard + 0.2 * random.normal(size=(*heard.shape, 2)) @ [1, 1j]).astype("c8")
        np.save(tmp_path / "a.npy", heard) if name == "a" else heard.T.tofile(tmp_path / "b.cf32")
    text += ["[[stations]]", 'name = "a"', 'samples = "a.npy"', "[[stations]]", 'name = "b"']
    text += ['samples = { file = "b.cf32", axes = ["time", "antenna"], shape = [-1, 4] }']
    (tmp_path / "scenario.toml").write_text("\n".join(text))
    result = api.solve_scenario(tmp_path)
    assert result.crc_passed.all() and (result.transport_blocks == blocks).all() and result.snr_db.min() > 18
    heard[:, 5000] = np.nan
    np.save(tmp_path / "a.npy", heard)
    assert api.solve_scenario(tmp_path, skip_bad_frames=True).summary["skipped_frames"] == [1]


@pytest.mark.parametrize(
    ("wrong", "code", "words"),
    [
        ({"rnti": 7}, "blocks_fail", "rnti 7"),
        ({"mcs": 12}, "blocks_fail", "mcs_table"),
        ({"slot_step": 3}, "other_dmrs", "nr.slot_step is wrong"),
        ({"dmrs_type_a_position": 3, "dmrs_additional_position": 0}, "weak_user", "dmrs keys"),
    ],
)
def test_a_wrong_setting_is_named(wrong, code, words):
    summary = solve(told(link_of(snr_db=20, frames=2).simulate(), **wrong)).summary
    assert set(summary["warning_codes"]) == {code} and words in summary["warnings"][0]


@pytest.mark.parametrize(
    ("wrong", "right"), [({"first_slot": 5}, "nr.first_slot = 0"), ({"cell_id": 0}, "nr.cell_id = 1")]
)
def test_a_setting_that_the_dmrs_contradicts_is_refused_with_its_right_value(wrong, right):
    with pytest.raises(api.InputError, match=rf"{right}\. \[other_dmrs\]$"):
        solve(told(link_of(snr_db=20, frames=2).simulate(), **wrong))


@pytest.mark.parametrize("batch", [None, 1])
def test_idle_slots_at_the_start_do_not_hide_a_wrong_cell(batch):
    made, noise = link_of(snr_db=20, frames=4).simulate(), np.random.default_rng(0)
    for own in made.recordings.values():
        idle = own.samples[:2].view(np.float32)
        idle[:] = 0.1 * idle.std() * noise.standard_normal(idle.shape)
    with pytest.raises(api.InputError, match=r"nr\.cell_id = 1\b"):
        solve(told(made, cell_id=0), batch=batch)


def test_one_station_with_other_slots_is_named_and_one_with_swapped_iq_is_cured():
    made = link_of(snr_db=20, frames=3).simulate()
    own = made.recordings["bs2"]
    late = solve(made, recordings=made.recordings | {"bs2": replace(own, samples=np.roll(own.samples, -1, axis=0))})
    assert all_right(late, made) and late.summary["warning_codes"] == ["other_dmrs"]
    swapped = solve(made, recordings=made.recordings | {"bs2": replace(own, samples=own.samples.conj())})
    assert swapped.summary["warnings"] == [] and "conjugate = true" in swapped.summary["notes"][0]
    np.testing.assert_allclose(swapped.sinr_db, solve(made).sinr_db, atol=1e-3)


def padded_slots(sent_mcs, told_mcs, header, snr_db, blocks=6):
    """Slots whose blocks have `header` random bytes and then zeros. Gives the result, and those blocks."""
    random, nr = np.random.default_rng(sent_mcs), Nr(30, 1, blocks, (NrUser(7, (0,), sent_mcs),))
    sent = np.zeros((6, 1, nr.sizes(nr.standing_grants[0]).block.bits // 8), np.uint8)
    sent[..., :header] = random.integers(1, 256, (6, 1, header))
    grids = np.array([transmit_slot(nr, nr.slot(slot), block) for slot, block in enumerate(sent)]).transpose(0, 2, 3, 1)
    samples = grids + (random.normal(size=(*grids.shape, 2)) @ [1, 1j]) * 10 ** (-snr_db / 20) / 2**0.5
    user = {"rnti": 7, "dmrs_ports": [0], "mcs": told_mcs}
    nr = {"subcarrier_spacing_khz": 30, "resource_blocks": blocks, "cell_id": 1, "users": [user]}
    return api.solve({"bs1": samples}, nr=nr), sent


@pytest.mark.parametrize(
    ("sent_mcs", "blocks", "snr_db"), [(9, 6, 20), (9, 51, 20), (9, 51, 2), (5, 106, 6), (16, 51, 12)]
)
def test_zero_padding_at_another_mcs_passes_no_block(sent_mcs, blocks, snr_db):
    result, _ = padded_slots(sent_mcs, 0 if sent_mcs < 10 else 10, 4, snr_db, blocks)
    assert not result.crc_passed.any()


@pytest.mark.parametrize(("header", "snr_db"), [(4, 6), (1, 6), (4, 30), (0, 10)])
def test_padded_and_all_zero_blocks_that_were_sent_pass(header, snr_db):
    result, sent = padded_slots(5, 5, header, snr_db, blocks=24)
    assert result.crc_passed.all() and (result.transport_blocks == sent).all()


@needs_shared
def test_the_shared_padded_blocks_fail(tmp_path):
    done = dsisd("run", SHARED / "uplink-mishaps/padded_blocks", "--out", tmp_path, "--in-process", expect=4)
    assert "0 blocks passed" in done.stdout and "[blocks_fail]" in done.stderr


def test_a_station_that_holds_only_noise_does_no_harm_and_is_named():
    made = link_of(snr_db=20, frames=2, extra_noise_db=(60,)).simulate()
    result = solve(made)
    assert all_right(result, made) and result.summary["warning_codes"] == ["no_dmrs"]


def test_passed_blocks_give_channels_near_the_bound_and_failed_ones_none():
    link = link_of(snr_db=15)
    true = np.array([link.channels(n)[0][0][6:8].mean(axis=0) for n in range(3)]).swapaxes(2, 3)
    true = (true[:, 5::12] + true[:, 6::12]) / 2
    found = solve(link.simulate(), keep_channels=True).channels["bs1"]
    assert np.mean(relative_errors(found, true) ** 2) < 1.5 * 2 * 10**-1.5 / 168
    found = solve(told(link.simulate(), rnti=7), keep_channels=True).channels["bs1"]
    assert not found[..., :2].any() and relative_errors(found[..., 2:], true[..., 2:]).max() < 0.2


def test_the_sensed_users_slots_place_a_target_beside_another_user():
    nr = replace(IN_A_SCENE, resource_blocks=24, symbols=6, users=TWO_USERS.users, sensed_rnti=2)
    made = Stage.of(Setup(25, 3, output="nr", scene="point", layout="room"), nr).link().simulate()
    for held in made.recordings.values():
        held.samples[1, :, :, 1:3] *= -1
    result = solve(made, prior="sparse")
    assert result.summary["warning_codes"] == ["unsensed_slots"] and result.reliable.tolist() == [True, False, True]
    np.testing.assert_allclose(result.targets[:, :3], [[0, 0.2, -0.15], [2, 0.2, -0.15]], atol=0.005)
