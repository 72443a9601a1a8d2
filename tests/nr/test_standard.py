"""The transmitter's parts, against the standard's formulas written out plainly, and its figures."""

from dataclasses import replace

import numpy as np
import pytest

from dsisd.constellation import Constellation
from dsisd.phy.demapper import demap, soft_symbols
from dsisd.phy.equaliser import equalise
from dsisd.phy.matched_filter import matched_filter, packed_gram
from dsisd.waveforms.nr import ldpc, ofdm
from dsisd.waveforms.nr.config import Nr, NrUser
from dsisd.waveforms.nr.gold import gold
from dsisd.waveforms.nr.tables import MCS, SMALL_BLOCKS
from dsisd.waveforms.nr.transport import BLOCK_CRC, TRANSPORT_CRC
from dsisd.waveforms.nr.uplink import Uplink


def uplink_of(blocks, mcs, table=1, layers=1, **keys):
    return Uplink(Nr(30, 1, blocks, (NrUser(1, tuple(range(layers)), mcs, table),), **keys))


def test_the_gold_sequence_is_the_standards_recursion():
    first, second = [1] + [0] * 30, [0x12345678 >> bit & 1 for bit in range(31)]
    for n in range(4000):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    assert gold([0x12345678], 2400)[0].tolist() == (np.array(first) ^ second)[1600:4000].tolist()


def test_the_crcs_give_their_catalogued_check_values():
    checks = [crc.added(b"123456789")[9:].hex() for crc in (TRANSPORT_CRC[24], BLOCK_CRC, TRANSPORT_CRC[16])]
    assert checks == ["cde703", "23ef52", "31c3"]


@pytest.mark.parametrize(
    ("blocks", "mcs", "expected"),
    [
        (1, 0, (32, 2, 1)),  # 144 elements × 2 × 120/1024 = 33.75
        (106, 0, (3624, 2, 1)),  # 3,577.5 falls to 3,552
        (273, 0, (9216, 2, 3)),  # 9,213.75 - 24 rounds to 9,216, and rates up to 1/4 are cut at 3,816
        (273, 28, (217128, 1, 26)),  # 218,365.9 - 24 rounds to 53 × 4,096
    ],
)
def test_block_sizes_follow_the_standard(blocks, mcs, expected):
    sizes = uplink_of(blocks, mcs).sizes[0]
    assert (sizes.bits, sizes.graph, sizes.blocks) == expected and sum(sizes.sent_bits) == sizes.coded_bits
    assert (len(SMALL_BLOCKS), len(MCS[1]), len(MCS[2])) == (93, 29, 28)


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_size_gives_words_that_meet_the_dense_parity_checks(graph):
    table, random, seen = ldpc._entries(), np.random.default_rng(0), set()
    for bits in range(12, {1: 8449, 2: 3841}[graph], 6):
        if (code := ldpc.Code(graph, bits)).lifting in seen:
            continue
        seen.add(size := code.lifting)
        block = random.integers(2, size=(1, bits), dtype=np.uint8)
        word, sums = code.encode(block).reshape(-1, size), np.zeros((46, size), int)
        odd = size // (size & -size)
        for _, row, column, *shifts in table[table[:, 0] == graph].tolist():
            sums[row] += np.roll(word[column], -shifts[odd // 2])
        assert not (sums % 2).any() and (word.ravel()[:bits] == block).all()
    assert len(seen) == 51


def test_the_lowest_rates_go_round_the_circular_buffer():
    """As TS 38.212, 5.4.2, has it, a bit at a time."""
    uplink = uplink_of(20, 0)
    sizes, transport = uplink.sizes[0], uplink.transports[0][2]
    data = np.random.default_rng(0).integers(256, size=sizes.bits // 8, dtype=np.uint8)
    code = ldpc.Code(2, sizes.block_bits)
    word = code.encode(np.unpackbits(np.frombuffer(TRANSPORT_CRC[16].added(data.tobytes()), np.uint8))[None])[0]
    marked = [None if code.bits <= n < 10 * code.lifting else bit for n, bit in enumerate(word)][2 * code.lifting :]
    chosen, place = [], 0
    while len(chosen) < sizes.coded_bits:
        chosen += [] if (bit := marked[place % len(marked)]) is None else [bit]
        place += 1
    assert place > len(marked)
    interleaved = [chosen[i * len(chosen) // 2 + j] for j in range(len(chosen) // 2) for i in range(2)]
    assert (transport.encode(data) == interleaved ^ gold([2**15 + 1], len(chosen))[0]).all()


@pytest.mark.parametrize(
    ("khz", "fft", "slot", "lengths"),
    [
        (15, 2048, 3, [160, *[144] * 6] * 2),
        (30, 4096, 1, [352, *[288] * 13]),
        (60, 1024, 0, [104, *[72] * 13]),
        (60, 1024, 1, [72] * 14),
        (120, 1024, 4, [136, *[72] * 13]),
        (120, 1024, 6, [72] * 14),
    ],
)
def test_prefixes_have_the_standards_lengths_and_fill_each_half_millisecond(khz, fft, slot, lengths):
    nr = Nr(khz, 1, 1, (), fft=fft)
    assert ofdm.prefixes(nr, slot).tolist() == lengths
    assert sum(ofdm.slot_lengths(nr)) == 4 * 15 / khz * khz * fft


@pytest.mark.parametrize("slot", [0, 1, 2, 3, 5])
def test_time_samples_are_the_standards_sum_of_tones_with_time_counted_from_the_subframe(slot):
    nr = Nr(60, 1, 2, (), first_resource_block=1, carrier_resource_blocks=5, fft=128, carrier_hz=3489.435e6)
    nr, grid = replace(nr, phase_compensation=True), np.random.default_rng(0).normal(size=(14, 24, 1, 2)) @ [1, 1j]
    symbols, start, rate = [], 0, 60e3 * 128
    for symbol, prefix in enumerate(2 * ([13] + [9] * 27)):
        tones = np.exp(2j * np.pi / 128 * np.outer(np.arange(-prefix, 128), np.arange(24) + 12 - 30))
        symbols += [tones @ grid[symbol % 14, :, 0] * np.exp(-2j * np.pi * nr.carrier_hz * (start + prefix) / rate)]
        start += prefix + 128
    expected = np.concatenate(symbols[14 * (slot % 4) :][:14]) / 128**0.5
    assert start == rate / 1000
    np.testing.assert_allclose(ofdm.modulate(nr, slot, grid)[0], expected, atol=1e-5)
    np.testing.assert_allclose(ofdm.to_grid(nr, slot, expected[None]), grid, atol=1e-5)


def test_a_codeword_whose_ones_the_llrs_do_not_show_does_not_fit():
    from dsisd.waveforms.nr.transport import fits_llrs

    random = np.random.default_rng(0)
    sent, other = random.random((2, 4000)) < 0.1
    llrs = random.normal(4 * (1 - 2 * sent), 8**0.5)
    jammed = np.where(np.arange(4000) < 400, random.choice([-30, 30], 4000), llrs)
    assert fits_llrs(sent, llrs) and fits_llrs(sent, jammed) and not fits_llrs(other, llrs)
    assert not fits_llrs(np.zeros(4000, bool), llrs) and not fits_llrs(np.zeros(4000, bool), np.zeros(4000))


@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_soft_bits_and_moments_are_those_of_the_whole_constellation(bits):
    random, points = np.random.default_rng(bits), Constellation(bits)
    values, sinr = (random.normal(size=(200, 1, 2)) @ [1, 1j]).astype("c8"), random.uniform(1, 9, (200, 1)).astype("f4")
    costs = (sinr * abs(values - points.points) ** 2)[..., None]
    expected = np.where(points.bit_table, costs, np.inf).min(axis=1) - np.where(points.bit_table, np.inf, costs).min(
        axis=1
    )
    np.testing.assert_allclose(soft := demap(values, sinr, bits), expected.ravel(), atol=1e-3)
    chances = (1 / (1 + np.exp(-expected[:, None] * (1 - 2.0 * points.bit_table)))).prod(axis=2)
    mean, variance = soft_symbols(soft, bits)
    np.testing.assert_allclose(mean, chances @ points.points, atol=1e-4)
    np.testing.assert_allclose(variance, chances @ abs(points.points) ** 2 - abs(mean) ** 2, atol=1e-4)


def test_the_equaliser_is_lmmse_on_the_samples_with_the_others_cancelled():
    random = np.random.default_rng(0)
    channel, samples, means = (random.normal(size=(*shape, 2)) @ [1, 1j] for shape in [(1, 9, 3, 5), (1, 9, 5), (9, 3)])
    variances, by_tone = random.random((9, 3)), np.moveaxis(channel, 1, 3)
    matched, packed = matched_filter(by_tone, samples.swapaxes(1, 2))[0].T, np.moveaxis(packed_gram(by_tone)[0], 2, 0)
    estimates, sinr = equalise(packed, matched, (means.astype("c8"), variances.astype("f4")))
    for element, layer in np.ndindex(9, 3):
        own, others = channel[0, element, layer], np.delete(channel[0, element], layer, axis=0).T
        noise = np.eye(5) + (others * np.delete(variances[element], layer)) @ others.conj().T
        weights = np.linalg.solve(noise, own).conj()
        left = samples[0, element] - others @ np.delete(means[element], layer)
        assert sinr[element, layer] == pytest.approx((weights @ own).real, rel=1e-3)
        assert estimates[element, layer] == pytest.approx(weights @ left / (weights @ own), abs=1e-3)
