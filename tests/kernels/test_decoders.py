"""The decoders' kernels on noise, where every step counts, against the textbook's steps in NumPy."""

import numpy as np
import pytest

from dsisd.waveforms.nr import kernels
from dsisd.waveforms.nr.ldpc import Code
from dsisd.waveforms.wifi import coding


def plain_viterbi(soft):
    registers = np.arange(128)  # a state, with the input as its lowest bit
    signs = [2.0 * (np.bitwise_count(registers & taps) & 1) - 1 for taps in (0b1101101, 0b1001111)]
    scores, choices = np.where(np.arange(64), -np.inf, 0), []
    for first, second in soft.reshape(-1, 2):
        rivals = (scores[registers >> 1] + first * signs[0] + second * signs[1]).reshape(2, 64)
        scores = rivals.max(axis=0)
        choices.append(rivals.argmax(axis=0))
    state, bits = 0, []
    for chosen in reversed(choices):
        bits.append(state & 1)
        state = state >> 1 | chosen[state] << 5
    return bits[::-1]


def test_viterbi():
    soft, starts, counts = np.random.default_rng(0).normal(size=4000).astype("f4"), [0, 24, 100], [24, 7, 1900]
    bits = coding.viterbi(soft, np.array(starts), np.array(counts))
    for start, count in zip(starts, counts, strict=True):
        assert bits[start : start + count].tolist() == plain_viterbi(soft[2 * start :][: 2 * count])


@pytest.mark.parametrize(("graph", "bits"), [(2, 40), (1, 1100)])
def test_layered_min_sum(graph, bits):
    code = Code(graph, bits)
    starts, size = code._starts[:9], code.lifting
    found = (4 + 5 * np.random.default_rng(0).normal(size=code.length)).astype("f4")
    wanted, messages = found.astype(float), np.zeros((starts[-1], size))
    places = code._columns[:, None] * size + (code._shifts[:, None] + np.arange(size)) % size
    for row in [*map(slice, starts, starts[1:])] * 2:
        rest = wanted[places[row]] - messages[row]
        others = np.array([np.delete(rest, entry, axis=0) for entry in range(len(rest))])
        least = abs(others).min(axis=1)
        strength = np.minimum(least - kernels.OFFSET, least * (1 - kernels.SHRINK)).clip(0)
        messages[row] = strength * np.sign(others).prod(axis=1)
        wanted[places[row]] = rest + messages[row]
    work, odd = (np.zeros((rows, size), "f4") for rows in (starts[-1], 19, 3)), np.zeros(size, "u1")
    kernels.layered_min_sum(found, starts, code._columns, code._shifts, 2, *work, odd)
    np.testing.assert_allclose(found, wanted, atol=1e-4)
    assert odd.any()
