"""The transmitter's parts, against the standard's formulas written out plainly, and its figures."""

from dataclasses import replace

import numpy as np
import pytest

from dsisd.constellation import Constellation
from dsisd.phy.demapper import soft_symbols
from dsisd.phy.equaliser import Gram, detect
from dsisd.phy.ldpc import LARGEST_LLR, STEPS
from dsisd.phy.matched_filter import matched_filter, packed_gram
from dsisd.waveforms.nr import ldpc, ofdm
from dsisd.waveforms.nr.config import Nr, NrUser
from dsisd.waveforms.nr.crc import BLOCK_CRC, TRANSPORT_CRC, fits_llrs
from dsisd.waveforms.nr.gold import gold
from dsisd.waveforms.nr.tables import MCS, SMALL_BLOCKS
from dsisd.waveforms.nr.transport import transport_of


def one_symbol(packed):
    return Gram(packed[..., None, :], np.zeros(1, int), np.ones((1, 1), "f4"))


def transport(blocks, mcs, layers=1, rv=0, **keys):
    nr = Nr(30, 1, blocks, (NrUser(1, tuple(range(layers)), mcs),), **keys)
    grant = nr.standing_grants[0]._replace(rv=rv)
    return transport_of(nr, grant, nr.sizes(grant).block)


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
    sizes = transport(blocks, mcs).sizes
    assert (*sizes.block, sizes.block.code_blocks) == expected and sum(sizes.sent_bits(sizes.block)) == sizes.coded_bits
    assert (len(SMALL_BLOCKS), len(MCS[1]), len(MCS[2])) == (93, 29, 28)


def test_x_overhead_lowers_the_size_and_not_the_coded_bits():
    plain, less = transport(10, 9).sizes, transport(10, 9, x_overhead=6).sizes
    # 138 elements × 10 × 2 × 679/1024 = 1,830.1 falls to 1,824, and rises to the table's 1,864.
    assert (plain.block.bits, less.block.bits) == (1928, 1864) and plain.coded_bits == less.coded_bits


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


@pytest.mark.parametrize("rv", range(4))
@pytest.mark.parametrize(("blocks", "mcs", "layers", "graph"), [(20, 0, 1, 2), (3, 12, 3, 2), (12, 15, 2, 1)])
def test_rate_matching_is_the_standards_walk_round_the_circular_buffer(blocks, mcs, layers, graph, rv):
    """As TS 38.212, 5.4.2, has it, a bit at a time. The lowest rates go round more than once."""
    own, random = transport(blocks, mcs, layers, rv), np.random.default_rng(0)
    (sizes, code), bits = (own.sizes, own.code), own.sizes.symbol_bits
    data = random.integers(256, size=own.block.bits // 8, dtype=np.uint8)
    word = code.encode(np.unpackbits(np.frombuffer(own.crc.added(data.tobytes()), np.uint8))[None])[0]
    chosen, place = [], {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}[graph][rv] * code.lifting
    while len(chosen) < sizes.coded_bits:
        index = 2 * code.lifting + place % (len(word) - 2 * code.lifting)
        chosen += [] if code.bits <= index < {1: 22, 2: 10}[graph] * code.lifting else [index]
        place += 1
    order = [chosen[i * len(chosen) // bits + j] for j in range(len(chosen) // bits) for i in range(bits)]
    scrambling = gold([2**15 + 1], len(chosen))[0]
    assert own.block.graph == graph and (own.encode(data) == word[order] ^ scrambling).all()
    llrs = random.integers(-99, 99, sizes.coded_bits, np.int16)
    (found,) = own.words(np.ascontiguousarray(llrs.reshape(-1, layers, bits).transpose(1, 2, 0))[None])[0]
    summed = np.bincount(order, llrs * (1 - 2.0 * scrambling), len(found))
    assert (np.delete(found, code.filler) == np.delete(summed, code.filler)).all()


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
    assert np.diff(ofdm.bodies(nr, fft, slot), prepend=-fft).tolist() == [fft + each for each in lengths]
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
    whole = np.pad(grid, [(0, 0), (12, 24), (0, 0)])
    np.testing.assert_allclose(ofdm.modulate(nr, 128, slot, whole, True)[0], expected, atol=1e-5)
    np.testing.assert_allclose(ofdm.to_grid(nr, slot, expected[None]).values, whole.transpose(1, 2, 0), atol=1e-5)


def test_a_codeword_whose_ones_the_llrs_do_not_show_does_not_fit():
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
    (soft,), _ = detect(one_symbol(sinr.reshape(1, 1, 1, -1)), (values * sinr).reshape(1, 1, -1), (bits,))
    np.testing.assert_allclose(soft[0].T, (expected * STEPS).clip(-LARGEST_LLR, LARGEST_LLR), atol=0.52)
    chances = (1 / (1 + np.exp(-soft[0].T[:, None] / STEPS * (1 - 2.0 * points.bit_table)))).prod(axis=2)
    (mean,), (variance,) = soft_symbols(soft)
    np.testing.assert_allclose(mean, chances @ points.points, atol=1e-4)
    np.testing.assert_allclose(variance, chances @ abs(points.points) ** 2 - abs(mean) ** 2, atol=1e-4)


@pytest.mark.parametrize(("layers", "has_priors"), [(2, False), (2, True), (3, False), (5, True)])
def test_the_equaliser_is_lmmse_on_the_samples_with_the_others_cancelled(layers, has_priors):
    random, shapes = np.random.default_rng(0), [(1, layers, 5, 19), (1, 5, 19), (1, layers, 19)]
    channel, samples, means = ((random.normal(size=(*shape, 2)) @ [1, 1j]).astype("c8") for shape in shapes)
    means, variances = means * has_priors, random.random(means.shape, "f4") ** has_priors
    gram, priors = one_symbol(packed_gram(channel)), (means, variances) if has_priors else None
    (llrs,), (sinr,) = detect(gram, matched_filter(channel, samples), (2,) * layers, priors)
    for layer, at in np.ndindex(layers, 19):
        own, others = channel[0, layer, :, at], np.delete(channel[0, ..., at], layer, axis=0).T
        noise = np.eye(5) + (others * np.delete(variances[0, :, at], layer)) @ others.conj().T
        weights = np.linalg.solve(noise, own).conj()
        left = samples[0, :, at] - others @ np.delete(means[0, :, at], layer)
        assert sinr[layer, at] == pytest.approx((weights @ own).real, rel=1e-3)
        wanted = (8**0.5 * STEPS * np.array([weights @ left]).view(float)).clip(-LARGEST_LLR, LARGEST_LLR)
        np.testing.assert_allclose(llrs[layer, :, at], wanted, atol=0.6)
