"""Whatever is on the air, a node goes on in bounded memory, and gives no false packet."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dsisd.waveforms.wifi import headers
from dsisd.waveforms.wifi.standard import HT_RATES, LEGACY_RATES, RATE, RATES
from tests.wifi.air import LEVEL, hear, in_turn, lost, packet, receive, samples_of, traffic

MOST_BYTES = 150e6
LEGACY_WORDS = st.integers(0, 2**24 - 1) | st.builds(headers.legacy_word, st.integers(0, 15), st.integers(0, 4095))
HT_WORDS = st.integers(0, 2**48 - 1) | st.builds(headers.ht_word, st.integers(0, 2**34 - 1))
# Those that the receiver takes for its own kind, whatever their length.
HT_WORDS |= st.builds(lambda fields: headers.ht_word(fields & 0x38FFFFF07), st.integers(0, 2**34 - 1))


def receive_in_bounds(*airs):
    tracemalloc.start()
    try:
        result = receive(*airs)
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()
    return result


@pytest.fixture(scope="module", autouse=True)
def _kernels_are_loaded():
    receive(hear(traffic(0, 1)))


@settings(max_examples=30)
@given(st.lists(st.tuples(LEGACY_WORDS, st.none() | HT_WORDS), min_size=1, max_size=4))
@example([(headers.legacy_word(11, 4095), headers.ht_word(7 | 44_000 << 8 | 1 << 27))] * 4)
def test_made_up_headers(words):
    random = np.random.default_rng(0)
    made_up = [replace(packet(random, LEGACY_RATES[0] if w[1] is None else HT_RATES[0]), words=w) for w in words]
    sent = in_turn(random, [*made_up, packet(random)], start_s=1e-4)
    result = receive_in_bounds(hear(sent), hear(sent, seed=1))
    lost(result, sent)
    assert result.packets[-1].data == sent[-1].body


@settings(max_examples=30)
@given(st.integers(0, 2**16), st.integers(0, 2500), st.integers(0, 9000), st.integers(0, 9000))
def test_collisions_and_cut_packets(seed, lead, start, stop):
    random = np.random.default_rng(seed)
    first, second = (packet(random, RATES[random.integers(16)], 200) for _ in range(2))
    sent = [replace(first, time_s=1e-4), replace(second, time_s=1e-4 + lead / RATE, path=1)]
    airs = [samples_of(hear(sent, 25, seed=seed + station, seconds=6e-4)) for station in range(2)]
    lost(receive_in_bounds(airs[0][start:], airs[1][: stop + 64]), sent)


@pytest.mark.long
def test_many_headers_that_each_announce_the_longest_packet():
    random = np.random.default_rng(0)
    liar = replace(packet(random, LEGACY_RATES[7], 40), words=(headers.legacy_word(LEGACY_RATES[0].code, 4095), None))
    result = receive_in_bounds(hear(in_turn(random, [liar] * 200, gap_s=(0, 0))))
    assert result.summary["stream"]["other_bursts"] == {"wrong check sequence": 200}


NOISE = samples_of(hear([], 0, seconds=0.02))
TIME = np.arange(len(NOISE))[:, None]
EMPTY = {
    "noise": NOISE,
    "zeros": 0 * NOISE,
    "tiny": NOISE * 1e-25,
    "huge": NOISE * 1e11,
    "a tone": NOISE / 9 + LEVEL * np.exp(0.3j * TIME),
    "period 16": NOISE[TIME[:, 0] % 16],
    "period 64": NOISE[TIME[:, 0] % 64],
    "pulses": NOISE * (TIME % 700 < 200),
    "NaN": np.where(TIME % 999, NOISE, np.nan),
    "short": NOISE[:70],
}


@pytest.mark.parametrize("samples", EMPTY.values(), ids=EMPTY)
def test_air_with_no_packet_gives_none_and_says_so(samples):
    result = receive_in_bounds(samples.astype(np.complex64))
    assert not result.packets and {"no_bursts", "no_packets"} & set(result.summary["warning_codes"])
    assert ("bad_samples" in result.summary["warning_codes"]) == np.isnan(samples).any()
