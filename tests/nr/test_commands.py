"""[nr] as users meet it: keys, refusals, the simulator, calibration and sweeps."""

import csv
from dataclasses import asdict, replace

import numpy as np
import pytest

from dsisd import api
from dsisd.errors import InputError
from dsisd.simulation import Setup, Stage
from dsisd.waveforms.nr.simulator.slots import IN_A_SCENE, TWO_USERS
from orchestrator.feeding.sources import replayed
from orchestrator.scenario import load_scenario, write_scenario
from tests.nr.uplinks import link_of
from tests.scoring import peak_error, solve
from tests.support import dsisd

SLOTS = {"a": np.ones((1, 72, 2, 14), complex)}


@pytest.mark.parametrize(
    ("keys", "user", "options", "words"),
    [
        ({"transform_precoding": True}, {}, {}, "transform_precoding = .* is not served"),
        ({}, {"redundancy_version": 2}, {}, "redundancy_version = 2 is not served"),
        ({}, {"mcs": 29}, {}, "retransmissions"),
        ({}, {"mcs_table": 3}, {}, "mcs_table: expected one of 1, 2"),
        ({}, {"dmrs_ports": [2]}, {}, "dmrs_ports: expected distinct ports"),
        ({"dmrs_cdm_groups_without_data": 1}, {}, {}, r"users\[1\]: dmrs_ports: expected 0 or 1"),
        ({"subcarrier_spacing_khz": 240}, {}, {}, "subcarrier_spacing_khz"),
        ({"first_slot": 20}, {}, {}, "first_slot: expected 0 to 19"),
        ({"resource_blocks": 7}, {}, {}, "84 subcarriers"),
        ({"fft": 100}, {}, {}, "nr.fft"),
        ({"resource_block": 6}, {}, {}, "did you mean 'resource_blocks'"),
        ({}, {}, {"method": "dsisd"}, r'"dsisd" cannot serve \[nr\]'),
        ({}, {}, {"detector": "zf"}, "detector= does not apply"),
        ({}, {}, {"modulation": "qpsk"}, "no pilots, modulation"),
    ],
)
def test_what_is_not_served_is_refused_by_name(keys, user, options, words):
    table = asdict(TWO_USERS) | keys
    table["users"][0].update(user)
    with pytest.raises(InputError, match=words):
        api.solve(SLOTS, nr=table, **options)


def test_simulated_time_samples_go_through_files_and_come_back_labelled(tmp_path):
    table = (
        "[nr]\nsubcarrier_spacing_khz = 120\nresource_blocks = 4\ncell_id = 9\nfft = 128\ntransform_precoding = false\n"
    )
    users = "users = [{ rnti = 5, dmrs_ports = [0], mcs = 22, mcs_table = 2 }, { rnti = 6, dmrs_ports = [1], mcs = 1 }]"
    (tmp_path / "nr.toml").write_text(table + users)
    flags = "--output", "nr", "--nr", tmp_path / "nr.toml", "--snr", 25, "--frames", 5, "--delay-spread", 2e-8
    dsisd("simulate", tmp_path / "slots", *flags)
    result = api.solve_scenario(tmp_path / "slots", soft_bits=True)
    assert result.summary["blocks_passed"] == [5, 5] and result.summary["wrong_blocks"] == 0
    assert not result.transport_blocks[:, 1, result.block_bytes[1] :].any()
    result.save(tmp_path / "out")
    assert api.load_result(tmp_path / "out").to_xarray().soft_bits.dims == ("frame", "user", "coded_bit")


def test_a_replay_whose_slots_would_be_misnumbered_is_refused(tmp_path):
    made = link_of().simulate()
    source = replayed(made.model, load_scenario(write_scenario(tmp_path, made.model, made.recordings)), loop=True)
    np.testing.assert_array_equal(source.take(range(3))[0], made.recordings["bs1"].samples)
    with pytest.raises(InputError, match="expected slot 3 for frame 3, found slot 0"):
        source.take(range(3, 5))


@pytest.mark.long
def test_calibrate_makes_backgrounds_from_slots(tmp_path):
    setup, nr = Setup(30, 3, scene="point", layout="room", echo_db=-10), replace(IN_A_SCENE, resource_blocks=16)
    made, empty = (
        Stage.of(replace(setup, scene=each, output="nr"), nr).link().simulate() for each in ("point", "empty")
    )
    dsisd("calibrate", write_scenario(tmp_path / "empty", empty.model, empty.recordings), "--out", tmp_path)
    held = {
        name: replace(each, background=np.load(tmp_path / f"{name}-empty.npy"))
        for name, each in made.recordings.items()
    }
    assert peak_error(solve(made, recordings=held), made.truth["targets"]) < 0.04


def test_a_sweep_counts_and_plots_block_errors(tmp_path):
    made = link_of(frames=1).simulate()
    path = write_scenario(tmp_path / "slots", made.model, made.recordings)
    assert load_scenario(path).model.waveform == TWO_USERS
    vary, stop = {"snr_db": [-5, 12], "method": ["weighted", "bound"]}, {"frames": 4}
    rows = api.sweep(path, vary, stop=stop, out=tmp_path / "out")
    assert [(row["snr_db"], row["blocks_sent"], row["bler"]) for row in rows] == [(-5, 8, 1), (12, 8, 0)] * 2
    assert (tmp_path / "out/bler.png").exists() and api.sweep(path, vary, stop=stop, out=tmp_path / "out") == rows
    assert len(list(csv.DictReader((tmp_path / "out/results.csv").open()))) == 4


@pytest.mark.parametrize("method", ["dsisd", "weighted"])
def test_plain_scenarios_take_256_qam(method):
    made = api.simulate(modulation="256qam", snr_db=70, frames=2, pilots=8)
    assert made.solve(method=method).summary["symbol_error_rate"] < 0.01
