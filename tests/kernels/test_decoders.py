"""The decoders' kernels on noise, where every step counts, against the textbook's steps in NumPy."""

import numpy as np
import pytest

from dsisd.phy import ldpc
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


@pytest.mark.parametrize(("graph", "bits"), [(2, 40), (1, 1100), (1, 4400)])
@pytest.mark.parametrize("precision", [ldpc.QUICK, ldpc.FULL])
def test_layered_min_sum(graph, bits, precision):
    code, kind = Code(graph, bits), np.iinfo(np.int8 if precision.dropped else np.int16)
    starts, columns, shifts, size, _ = graph = code.graph(code.filler.stop + 8 * code.lifting)
    llrs = np.rint(16 + 60 * np.random.default_rng(0).normal(size=(1, (columns.max() + 1) * size))).astype("i2")
    wanted = np.floor(llrs[0] / 2**precision.dropped + 0.5).clip(-precision.largest_input, precision.largest_input)
    places = columns[:, None] * size + (shifts[:, None] + np.arange(size)) % size
    messages = np.zeros((len(shifts), size))
    for row in [*map(slice, starts, starts[1:])] * precision.iterations:
        rest = (wanted[places[row]] - messages[row]).clip(kind.min, kind.max)
        others = np.array([np.delete(rest, entry, axis=0) for entry in range(len(rest))])
        least = abs(others).min(axis=1).clip(0, precision.largest_message)
        messages[row] = (least - np.maximum(least // 8, precision.offset)).clip(0) * np.sign(others).prod(axis=1)
        wanted[places[row]] = (rest + messages[row]).clip(kind.min, kind.max)
    found, are_words = np.empty(llrs.shape, kind.dtype), np.zeros(1, bool)
    ldpc._decode(graph, np.arange(len(starts) - 1), llrs, precision, found, are_words)
    assert (found[0] == wanted).all() and not are_words.any()
