"""Between a packet's bytes and the points on its data tones: scrambling, the convolutional code and Gray mapping."""

from functools import cache

import numpy as np

from dsisd.arrays import Array
from dsisd.phy.demapper import amplitude_unit, demap_into
from dsisd.waveforms.wifi import root_kernels
from dsisd.waveforms.wifi.standard import SERVICE_BITS, TAIL_BITS, PpduFormat, Rate, scrambler

_DELAYS = ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6))  # the polynomials 133 and 171
_OUTPUTS = [[2 * (sum(2 * state >> delay for delay in taps) & 1) - 1 for state in range(32)] for taps in _DELAYS]
_SIGNS = np.array([*_OUTPUTS, [0] + [-1e30] * 31], np.float32)
# The scrambler's output in bytes repeats after 127 of them, and a packet's own start at the third.
_MASKS = np.array([np.packbits(scrambler(state, 8 * 129), bitorder="little")[2:] for state in range(128)])


def scrambled(form: PpduFormat, state: int, body: bytes) -> Array:
    """The encoder's input for a whole number of symbols."""
    bits = scrambler(state, form.symbols * form.rate.data_bits)
    bits[SERVICE_BITS : form.bits - TAIL_BITS] ^= np.unpackbits(np.frombuffer(body, np.uint8), bitorder="little")
    bits[form.bits - TAIL_BITS : form.bits] = 0
    return bits


def descrambled(form: PpduFormat, bits: Array) -> tuple[int, bytes]:
    """The scrambler's state and the PSDU's bytes. The first seven bits were sent as zeros, and so show the state."""
    packed = np.packbits(bits[: form.bits - TAIL_BITS], bitorder="little")
    state = int(packed[0]) & 127
    mask = _MASKS[state].tobytes() * (form.length // 127 + 1)
    return state, (packed[2:] ^ np.frombuffer(mask, np.uint8, form.length)).tobytes()


def modulate(rate: Rate, bits: Array) -> Array:
    """The encoder's input as complex64 (symbols, data tones)."""
    past = np.concatenate([np.zeros(6, np.uint8), bits])
    coded = np.stack([sum(past[6 - delay : len(past) - delay] for delay in delays) & 1 for delays in _DELAYS], axis=1)
    sent = coded.reshape(-1, 2 * rate.data_bits)[:, rate.sources]
    groups = sent.reshape(len(sent), len(rate.tones.data), min(rate.bits, 2), -1)
    binary = np.bitwise_xor.accumulate(groups, axis=-1) @ (1 << np.arange(groups.shape[-1])[::-1])
    levels = amplitude_unit(rate.bits) * (2 * binary + 1 - 2 ** groups.shape[-1])
    return (levels @ np.array([1, 1j])[: levels.shape[-1]]).astype(np.complex64)


def demap(rate: Rate, estimates: Array, sinr: Array) -> Array:
    """From (symbols, data tones) to the log-likelihood ratios (LLRs) log p(1)/p(0) of the code, 0 where punctured."""
    llrs = np.zeros((len(estimates), 2 * rate.data_bits), np.float32)
    demap_into(llrs, _order(rate), estimates, sinr, exact=False)
    return llrs


@cache
def _order(rate: Rate) -> Array:
    """Where each bit of a symbol goes among the code's outputs, (axes, bits on an axis, tones)."""
    by_tone = np.array(rate.sources, np.uint64).reshape(len(rate.tones.data), min(rate.bits, 2), -1)
    return np.ascontiguousarray(np.moveaxis(by_tone, 0, 2))


def viterbi(llrs: Array, starts: Array, counts: Array) -> Array:
    """The encoder's input, flat, for each run of `counts` bits from `starts` that ends with its tail."""
    bits = np.zeros(llrs.size // 2, np.uint8)
    assert max((starts + counts).tolist(), default=0) <= len(bits)
    runs, choices = np.array([starts, counts], np.int64), np.empty((max(counts.tolist(), default=0), 8), np.uint8)
    root_kernels.viterbi(llrs.reshape(-1), _SIGNS, *runs, bits, choices)
    return bits
