"""What the receiver decodes, alone and together."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from dsisd.streams.samples import RecordedStream
from dsisd.streams.tuning import tuned
from dsisd.waveforms.wifi import headers
from dsisd.waveforms.wifi.mpdu import with_fcs
from dsisd.waveforms.wifi.preamble import Preamble
from dsisd.waveforms.wifi.standard import HT_RATES, LEGACY, LEGACY_RATES, RATE, RATES, PpduFormat
from tests.wifi.air import (
    CARRIER,
    LEVEL,
    SENDER,
    Sent,
    hear,
    in_turn,
    lost,
    model_of,
    multipath,
    packet,
    receive,
    samples_of,
    traffic,
)

OTHER = "02:00:00:00:00:02"


def test_every_rate_guard_and_aggregate_is_decoded_with_no_idle_air_between():
    random = np.random.default_rng(1)
    kinds = [{"rate": rate, "length": length} for rate in RATES for length in (40, 1500)]
    kinds += [{"rate": rate, "short_guard": True, "frames": 3, "length": 301} for rate in HT_RATES]
    kinds += [{"rate": HT_RATES[2], "extra_training": 2}, {"rate": LEGACY_RATES[0], "length": 4095}]
    sent = in_turn(random, [packet(random, **kind) for kind in kinds], gap_s=(0, 0))
    result = receive(samples_of(hear(sent, 33, ppm=40, spread=0.5)) + LEVEL / 3)  # with a radio's DC
    assert lost(result, sent) == 0 and not result.summary["warnings"]
    assert sum(result.summary["stream"]["other_bursts"].values()) <= 1  # a strong packet's data can pass for a start
    each_frame = [each for each in sent for _ in each.frames]
    assert [found.rate_mbit_s for found in result.packets] == [round(each.form.mbit_s, 1) for each in each_frame]
    np.testing.assert_allclose(result.packet_times_s, [each.time_s * (1 + 40e-6) for each in each_frame], atol=2e-7)
    assert {found.sender for found in result.packets} == {SENDER}
    assert np.median(result.packet_snr_db) == pytest.approx(33, abs=1.5)


def test_a_strong_packets_data_is_not_taken_for_more_bursts_on_many_antennas():
    assert receive(hear(traffic(1, 10, length=1500), 33, antennas=8)).summary["stream"]["bursts"] <= 11


def test_stations_decode_together_what_none_can_alone_on_any_graph_and_batch():
    sent = traffic(2, 40, rate=LEGACY_RATES[4], length=300)
    airs = [hear(sent, 2.5, 2, seed, ppm=10 * seed, early_s=0.002 * (seed % 2)) for seed in range(3)]
    assert min(lost(receive(air), sent) for air in airs) >= 36
    together = receive(*airs)
    assert lost(together, sent) <= 2 and together.packet_heard.all() and not together.summary["warnings"]
    other = receive(*airs, topology="line", batch=7)
    assert other.packets == together.packets
    assert lost(few_bits := receive(*airs, bits=4), sent) <= 3
    assert few_bits.summary["backhaul_bytes"] < together.summary["backhaul_bytes"] / 4


def test_acknowledgements_that_are_all_alike_are_each_given_once():
    random, body = np.random.default_rng(3), with_fcs(bytes([0xD4, 0, 0, 0, 2, 0, 0, 0, 0, 1]))
    sent = in_turn(random, [Sent(0, PpduFormat(LEGACY_RATES[4], 14), 5, body)] * 60)
    result = receive(hear(sent[:50], 20), hear(sent[10:], 20, seed=1, early_s=0.003, ppm=20))
    assert lost(result, sent) == 0
    assert result.packet_heard.sum(axis=1).tolist() == [1] * 10 + [2] * 40 + [1] * 10


def test_a_generators_loop_cannot_be_matched_for_sure_and_the_run_says_so():
    sent = in_turn(random := np.random.default_rng(3), [packet(random)] * 40, gap_s=(1e-4, 1e-4))
    result = receive(hear(sent, 20), hear(sent, 20, seed=1, early_s=1e-4))
    assert lost(result, sent) == 0 and result.summary["warning_codes"] == ["ambiguous_match"]


def test_two_senders_at_the_same_times_are_never_added_up():
    shared, own = traffic(4, 30), traffic(5, 30, sender=OTHER)
    hidden = [
        replace(b, time_s=a.time_s) if n % 3 == 2 else a for n, (a, b) in enumerate(zip(shared, own, strict=True))
    ]
    result = receive(hear(shared, 15), hear(hidden, 15, seed=1))
    assert lost(result, {*shared, *hidden}) == 0
    assert {found.heard_by for found in result.packets if found.sender == OTHER} == {("bs2",)}


def test_recordings_of_different_air_are_solved_apart_and_the_run_says_so():
    first, second = traffic(6, 30), traffic(7, 30)
    result = receive(hear(first, 15), hear(second, 15, seed=1))
    assert lost(result, first + second) == 0 and (result.packet_heard.sum(axis=1) == 1).all()
    assert set(result.summary["warning_codes"]) == {"unmatched_station"}


def test_other_kinds_of_packet_are_counted_by_kind():
    random, plain = np.random.default_rng(8), packet(np.random.default_rng(8), HT_RATES[0])
    legacy, ht = headers.words_of(plain.form)
    flags = {"at 40 MHz": 1 << 7, "with several streams": 8, "with STBC": 1 << 28, "with LDPC": 1 << 30}
    sent = [replace(plain, words=(legacy, headers.ht_word(ht % 2**34 | flag))) for flag in flags.values()]
    spoiled = replace(plain, body=plain.body[:-1] + bytes([plain.body[-1] ^ 1]))
    summary = receive(hear(in_turn(random, [*sent, spoiled]))).summary
    assert summary["stream"]["other_bursts"] == {f"802.11n {kind}": 1 for kind in flags} | {"wrong check sequence": 1}
    assert summary["warning_codes"] == ["no_packets"]


def test_a_sender_filter_leaves_nothing_of_the_others():
    random = np.random.default_rng(9)
    sent = in_turn(random, [packet(random, sender=sender) for sender in (SENDER, OTHER) * 3])
    result = receive(hear(sent), wifi={"only_senders": (SENDER,)})
    assert lost(result, sent[::2]) == 0 and OTHER not in str(result.summary)
    assert result.summary["stream"]["other_bursts"] == {"other sender": 3}


def test_a_recording_at_another_rate_and_centre_is_retuned():
    sent = traffic(10, 10, rate=HT_RATES[5], length=500)
    samples = resample_poly(samples_of(hear(sent, 32)), 5, 4, window=("kaiser", 5.0))
    samples *= np.exp(-2j * np.pi * 2e6 / 25e6 * np.arange(len(samples)))[:, None]
    air = RecordedStream.of([samples.astype(np.complex64)], [0])
    air.rate, air.carrier_hz = 25e6, CARRIER + 2e6
    result = receive(tuned(air, model_of(1).stream, False, "wifi"))
    assert lost(result, sent) == 0
    np.testing.assert_allclose(result.packet_times_s, [each.time_s for each in sent], atol=3e-7)


def channel_errors(rate, seeds):
    """The error powers of the preamble's estimate and of the whole packet's, once a gain and a delay are fitted."""
    errors, turns = [], np.exp(2j * np.pi / 64 * np.outer(np.linspace(-6, 6, 2401), LEGACY.bins))
    for seed in range(seeds):
        (sent,) = traffic(seed, 1, rate=rate, length=1000)
        air, true = hear([sent], 15, 2, seed, ppm=20), multipath([seed, 0], 2)[:, 2:-2]
        result = receive(air, wifi={"user_address": SENDER}, keep_channels=True)
        alone = Preamble.estimate(samples_of(air), np.array([round(sent.time_s * RATE) + 1])).legacy_ltf[0]
        for found in (alone, result.channels["bs1"][0, :, :, 0].T):
            match = abs(turns @ (found * true.conj()).sum(axis=0)).max()
            errors.append(np.vdot(found, found).real * np.vdot(true, true).real / match**2 - 1)
    return np.reshape(errors, (-1, 2)).mean(axis=0)


@pytest.mark.parametrize("rate", [LEGACY_RATES[0], LEGACY_RATES[4], HT_RATES[4]], ids=["6", "24", "MCS 4"])
def test_a_whole_packet_gives_a_far_better_channel_than_its_preamble(rate):
    preamble, whole = channel_errors(rate, 3)
    assert preamble == pytest.approx(10**-1.5 * 52 / 64 / 2, rel=0.25)  # two symbols, with no noise in unused tones
    assert whole < preamble / 15
