"""The transmitter against the worked examples and formulas of IEEE 802.11, since the receiver is tested against it."""

import numpy as np
import pytest

from dsisd.waveforms.wifi import coding, headers
from dsisd.waveforms.wifi.combining import MrcOutput, same_packet_llr
from dsisd.waveforms.wifi.mpdu import crc8, sender_of, with_fcs
from dsisd.waveforms.wifi.ppdu import make_ppdu
from dsisd.waveforms.wifi.radio import Radio
from dsisd.waveforms.wifi.standard import HT_RATES, LEGACY_RATES, POLARITY, RATES, PpduFormat


def bits(text):
    return [int(mark) for mark in text if mark != " "]


def number(text):
    return int(text.replace(" ", "")[::-1], 2)


def test_the_worked_examples():
    word, _ = headers.words_of(form := PpduFormat(LEGACY_RATES[5], 100))
    assert word == number("1011 0 001001100000 0 000000")
    interleaved = bits("100101001101000000010100100000110010010010010100")
    assert (headers.header_points(word, 1)[0].real > 0).tolist() == interleaved
    assert crc8(number("1111000100100110 0000000011100000 00"), 34) == number("10101000")
    assert POLARITY[:16].tolist() == [1, 1, 1, 1, -1, -1, -1, 1, -1, -1, -1, -1, 1, 1, -1, 1]
    _, samples = Radio(0).receive(make_ppdu(form, 93, bytes(100)), 0, np.full((1, 56), 52**0.5 / 64))
    printed = [0.046 + 0.046j, -0.132 + 0.002j, -0.013 - 0.079j, 0.156, -0.005 - 0.120j, 0.040 - 0.111j]
    np.testing.assert_allclose(samples[[16, 17, 18, 192, 193, 194], 0], printed, atol=1e-3)


def test_the_rates():
    assert [PpduFormat(rate, 1).mbit_s for rate in LEGACY_RATES] == [6, 9, 12, 18, 24, 36, 48, 54]
    assert [PpduFormat(rate, 1).mbit_s for rate in HT_RATES] == [6.5, 13, 19.5, 26, 39, 52, 58.5, 65]
    assert PpduFormat(HT_RATES[7], 1, short_guard=True).mbit_s == pytest.approx(72.2, abs=0.05)


@pytest.mark.parametrize("rate", RATES, ids=lambda rate: f"{PpduFormat(rate, 1).mbit_s:g}")
def test_coding_is_the_standards_bit_by_bit(rate):
    data, register, coded = np.random.default_rng(0).integers(0, 2, rate.data_bits, np.uint8), 0, []
    sent_a, sent_b = {1: ("1", "1"), 2: ("11", "10"), 3: ("110", "101"), 5: ("11010", "10101")}[rate.numerator]
    for index, bit in enumerate(data.tolist()):
        register = register >> 1 | bit << 6
        for polynomial, sent in ((0o133, sent_a), (0o171, sent_b)):
            coded += [(register & polynomial).bit_count() % 2] * int(sent[index % len(sent)])
    count, columns, group = len(coded), 13 if rate in HT_RATES else 16, max(rate.bits // 2, 1)
    placed = [0] * count
    for j in range(count):  # the de-interleaver's formulas
        i = group * (j // group) + (j + columns * j // count) % group
        placed[j] = coded[columns * i - (count - 1) * (columns * i // count)]
    gray = {1: ["0", "1"], 2: ["00", "01", "11", "10"], 3: ["000", "001", "011", "010", "110", "111", "101", "100"]}
    words = ["".join(map(str, word)) for word in np.reshape(placed, (-1, group))]
    levels = np.array([2 * gray[group].index(word) + 1 - 2**group for word in words])
    points = levels if rate.bits == 1 else levels.reshape(-1, 2) @ [1, 1j] / {2: 2, 4: 10, 6: 42}[rate.bits] ** 0.5
    np.testing.assert_allclose(coding.modulate(rate, data)[0], points, atol=1e-6)


def test_only_frames_with_a_transmitters_address_have_a_sender():
    addresses = bytes(range(2, 16))
    kinds = {0x80: "0a:0b:0c:0d:0e:0f", 0xB4: "0a:0b:0c:0d:0e:0f", 0xD4: "", 0xC4: ""}  # beacon, RTS, ACK and CTS
    assert {kind: sender_of(with_fcs(bytes([kind, 0]) + addresses)) for kind in kinds} == kinds


def test_the_roots_kernels_are_their_formulas():
    random = np.random.default_rng(0)
    (one, other), gains = random.normal(size=(2, 7, 48, 2)) @ [1, 1j], random.uniform(0.1, 90, (2, 1, 48))
    shares = 5 / (5 + gains)
    own, theirs = 1 + gains * shares
    first, second, both = one * shares[0], other * shares[1], own + theirs - 1
    fit = abs(first + second) ** 2 / both - abs(first) ** 2 / own - abs(second) ** 2 / theirs
    heard = [
        MrcOutput((n,), z.astype("c8"), np.repeat(gains[n], 7, axis=0).astype("f4")) for n, z in enumerate((one, other))
    ]
    assert same_packet_llr(*heard) == pytest.approx((fit + np.log(own * theirs / both)).sum(), rel=1e-5)

    rate, strengths = LEGACY_RATES[6], np.broadcast_to(gains[0], one.shape)
    axes, boundary = np.stack([one.real, one.imag], axis=2), 42**-0.5 * strengths[..., None]
    expected = np.stack([axes, 4 * boundary - abs(axes), 2 * boundary - abs(4 * boundary - abs(axes))], axis=3)
    np.testing.assert_allclose(
        coding.demap(rate, one / strengths, strengths)[:, rate.sources],
        4 * 42**-0.5 * expected.reshape(7, -1),
        atol=1e-4,
    )
