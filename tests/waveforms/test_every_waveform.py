"""What the API, sweeps and the checks on samples must do for each built-in waveform."""

import numpy as np
import pytest

from dsisd import api
from dsisd.phy.clipping import clipped_frames
from dsisd.simulation import Setup, simulate

NR = {
    "subcarrier_spacing_khz": 30,
    "resource_blocks": 4,
    "cell_id": 1,
    "users": [{"rnti": 1, "dmrs_ports": [0], "mcs": 4}],
}
BURST = {
    "fft": 32,
    "prefix": 8,
    "pilot_starts": [8, 48],
    "data_start": 80,
    "data_symbols": 30,
    "data_tones": range(1, 13),
}
PILOTS = np.random.default_rng(0).choice([-1, 1], (32, 1, 2))
GEOMETRY = {
    "user": [[-1.5, 0]],
    "antennas": {
        name: api.linear_array(centre, angle, 0.06, 8) for name, centre, angle in (("a", [0, 2], 0), ("b", [2, 0], 90))
    },
    "x": np.linspace(-0.5, 0.5, 21),
    "y": np.linspace(-0.5, 0.5, 21),
}
UNCODED = {"modulation": "qpsk", "pilots": PILOTS[:1, :, :1]}
SIGNALS = {
    "symbols": UNCODED,
    "ofdm": UNCODED | {"ofdm": BURST, "pilots": PILOTS},
    "ofdm stream": UNCODED | {"ofdm": BURST | {"stream": True, "sample_rate_hz": 1e6}, "pilots": PILOTS},
    "nr grid": {"nr": NR},
    "nr time": {"nr": NR | {"fft": 128}},
    "wifi": {"wifi": {}},
}


def simulated(kind, snr_db=20):
    signal = SIGNALS[kind.removesuffix(" stream")]
    if "pilots" not in signal:
        return api.simulate(**signal, antennas={"a": 2, "b": 3}, snr_db=snr_db, frames=6)
    random = np.random.default_rng(0)
    shape = (6, 12 if "ofdm" in signal else 1, 4, 1)
    channels = {name: np.broadcast_to(random.normal(size=(6, 1, 4, 1, 2)) @ [1, 1j], shape) for name in "ab"}
    return api.simulate(**signal, channels=channels, snr_db=snr_db)


def samples_of(made, kind):
    if kind != "ofdm stream":
        return dict(made.samples)
    return {name: np.concatenate(list(frames), axis=1) for name, frames in made.samples.items()}


def is_right(result, truth):
    if "packets" in truth:
        return [packet.data.hex() for packet in result.packets] == truth["packets"].tolist()
    key = "symbols" if "symbols" in truth else "transport_blocks"
    return result.arrays[key].shape == truth[key].shape and np.allclose(result.arrays[key], truth[key])


@pytest.mark.parametrize("kind", SIGNALS)
def test_solve_decodes_the_arrays_that_simulate_gives(kind, tmp_path):
    made = simulated(kind)
    result = api.solve(samples_of(made, kind), **SIGNALS[kind])
    assert is_right(result, made.truth) and not result.summary["warnings"]
    assert is_right(made.solve(), made.truth) and is_right(api.solve_scenario(made.save(tmp_path)), made.truth)
    if "pilots" not in SIGNALS[kind]:
        again = api.simulate(tmp_path, snr_db=20, frames=6)
        assert is_right(again.solve(), made.truth) and again.solve().station_names.tolist() == ["a", "b"]


@pytest.mark.parametrize("kind", SIGNALS)
def test_clipping_is_named_at_the_station_that_has_it(kind):
    def clipped(values):
        parts = np.ascontiguousarray(values).view(np.float32)
        limit = 0.5 * np.quantile(abs(parts), 0.95)
        return parts.clip(-limit, limit).view(np.complex64)

    samples = samples_of(simulated(kind), kind)
    own = samples["b"]
    samples["b"] = {start: clipped(each) for start, each in own.items()} if kind == "wifi" else clipped(own)
    summary = api.solve(samples, **SIGNALS[kind]).summary
    said = [text for text, code in zip(summary["warnings"], summary["warning_codes"], strict=True) if code == "clipped"]
    assert len(said) == 1 and said[0].startswith("Station b clips")


@pytest.mark.parametrize("counts", [2, 3, 5])
def test_a_weak_signal_of_a_few_counts_is_not_taken_for_clipping(counts):
    parts = np.random.default_rng(counts).normal(scale=counts / 2**0.5, size=(500, 1, 800)).round().astype(np.float32)
    assert not clipped_frames(parts.view(np.complex64), time_samples=True).any()
    assert clipped_frames(
        parts.clip(-max(counts // 2, 1), max(counts // 2, 1)).view(np.complex64), time_samples=True
    ).all()


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "256qam"])
@pytest.mark.parametrize("snr_db", [10, 45, 60, 90, np.inf])
def test_clean_symbols_are_not_taken_for_clipping(modulation, snr_db):
    for antennas, users in ((1, 1), (2, 1), (2, 2), (8, 4)):
        setup = Setup(
            snr_db, 30, modulation=modulation, symbols=400, stations=1, antennas=antennas, user_antennas=users
        )
        assert not clipped_frames(simulate(setup).recordings["bs1"].samples, time_samples=False).any()


@pytest.mark.parametrize(
    "signal",
    [
        {"wifi": {"carrier_hz": 2.437e9, "user_address": "02:00:00:00:00:07"}},
        {"nr": NR | {"carrier_hz": 2.5e9, "resource_blocks": 24}},
    ],
    ids=["wifi", "nr"],
)
def test_a_coded_waveform_images_a_scatterer_in_a_users_geometry(signal):
    result = api.simulate(**signal, **GEOMETRY, scatterers=[[0.3, -0.3]], snr_db=30, frames=3).solve()
    rows, columns = np.unravel_index(abs(result.image).reshape(3, -1).argmax(axis=1), (21, 21))
    assert np.hypot(result.x[columns] - 0.3, result.y[rows] + 0.3).max() < 0.2  # A beam is 0.5 m wide there.


def test_a_sweep_counts_wifi_packets_by_mcs_and_by_stations():
    made = api.simulate(wifi={}, antennas={"a": 1, "b": 1, "c": 1}, frames=1)
    rows = api.sweep(made, {"snr_db": 12, "mcs": [0, 7], "stations": [1, 3]}, stop={"frames": 40})
    lost = {(row["mcs"], row["stations"]): row["bler"] for row in rows}
    assert lost[0, 3] == 0 and lost[0, 1] < 0.5 and lost[7, 1] > 0.9
    for vary, message in (({"mcs": 8}, "mcs: expected 0 to 7"), ({"method": "bound"}, r"\[wifi\] has no bound")):
        with pytest.raises(api.InputError, match=message):
            api.sweep(made, vary)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.zeros((5000, 2)), r"expected \(antennas, time\)"),
        ({0: np.zeros((2, 900)), 800: np.zeros((2, 900))}, "do not overlap"),
        ({0: np.zeros((2, 900)), 1000: np.zeros((1, 900))}, "the same antennas"),
        ({0.5: np.zeros((2, 900))}, "whole number"),
        ({}, r"expected \(antennas, time\)"),
    ],
)
def test_a_stream_of_the_wrong_form_is_refused(samples, message):
    with pytest.raises(api.InputError, match=message):
        api.solve({"a": samples}, wifi={})


def test_a_rate_that_would_not_be_simulated_is_refused():
    with pytest.raises(api.InputError, match=r"wifi\.sample_rate_hz: expected none"):
        api.simulate(wifi={"sample_rate_hz": 25e6})
