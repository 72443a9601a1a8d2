"""The numbers of IEEE 802.11, clauses 17 (OFDM) and 19 (HT). Times are samples at 20 MS/s from a packet's start."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dsisd.arrays import Array

RATE = 20e6
FFT, PREFIX, SHORT_PREFIX = 64, 16, 8  # a symbol, and its long and short cyclic prefix
SYMBOL = FFT + PREFIX
SHORT_END, LONG_START, HEADER_START = 160, 192, 320  # L-STF's end, L-LTF's first symbol, and L-SIG
SERVICE_BITS, TAIL_BITS = 16, 6
LONGEST = 109_680  # 5.484 ms, which is all that a legacy header can announce
PILOT_BINS = np.array([-21, -7, 7, 21])


def _signs(text: str) -> Array:
    return np.array([{"+": 1, "-": -1}[mark] for mark in text], np.float32)


def scrambler(state: int, count: int) -> Array:
    """The output of x⁷ + x⁴ + 1, whose first seven bits are those of `state`, lowest first."""
    return np.resize(_period(state), count)


@cache
def _period(state: int) -> Array:
    bits = [state >> bit & 1 for bit in range(7)]
    while len(bits) < 127:
        bits.append(bits[-7] ^ bits[-4])
    return np.array(bits, np.uint8)


POLARITY = 1 - 2 * scrambler(0b1110000, 127).astype(np.float32)  # the pilots' signs; the register starts as ones


@dataclass(frozen=True, eq=False)
class Tones:
    """The tones in use, from the lowest frequency up, and the long training symbol on them."""

    training: Array
    columns: int  # the interleaver's columns

    @cached_property
    def bins(self) -> Array:
        edge = len(self.training) // 2
        return np.delete(np.arange(-edge, edge + 1), edge)

    @cached_property
    def pilots(self) -> Array:
        return np.searchsorted(self.bins, PILOT_BINS)

    @cached_property
    def data(self) -> Array:
        return np.delete(np.arange(len(self.bins)), self.pilots)


_LONG = "++--++-+-++++++--++-+-++++" + "+--++-+-+-----++--+-+-++++"
LEGACY, HT = Tones(_signs(_LONG), 16), Tones(_signs(f"++{_LONG}--"), 13)
SHORT_TRAINING = np.zeros(len(LEGACY.bins), np.complex64)
SHORT_TRAINING[LEGACY.bins % 4 == 0] = np.sqrt(13 / 6) * (1 + 1j) * _signs("+-+--+--++++")


def tone_frequencies(carrier_hz: float) -> Array:
    """The frequencies in hertz of the 52 tones that every packet has."""
    return carrier_hz + LEGACY.bins * RATE / FFT


def pilot_values(numbers: Array, ht: bool) -> Array:
    """(symbols, 4). A legacy header is symbol 0, and so is the first symbol of HT data, whose pilots also rotate."""
    columns = (np.arange(4) + numbers[:, None] * ht) % 4
    return _signs("+++-")[columns] * POLARITY[(numbers + 3 * ht) % 127, None]


# Which of the code's output bits are sent, by the rate's numerator.
_SENT = {1: "11", 2: "1110", 3: "111001", 5: "1110011001"}


@dataclass(frozen=True, eq=False)
class Rate:
    tones: Tones
    code: int  # the MCS, or else the legacy header's four bits with the first lowest
    bits: int  # coded bits on a tone
    numerator: int  # n in the code rate n / (n + 1)

    @cached_property
    def coded_bits(self) -> int:
        return len(self.tones.data) * self.bits

    @cached_property
    def data_bits(self) -> int:
        """The data bits in one symbol."""
        return self.coded_bits * self.numerator // (self.numerator + 1)

    @cached_property
    def sources(self) -> Array:
        """For each bit of a symbol, tone by tone: which of the code's unpunctured output bits it is."""
        count, columns, group = self.coded_bits, self.tones.columns, max(self.bits // 2, 1)
        coded = np.arange(count)
        first = count // columns * (coded % columns) + coded // columns
        second = group * (first // group) + (first + count - columns * first // count) % group
        sent = np.flatnonzero(np.resize([mark == "1" for mark in _SENT[self.numerator]], 2 * self.data_bits))
        return sent[np.argsort(second)]


_LEGACY = {"1101": (1, 1), "1111": (1, 3), "0101": (2, 1), "0111": (2, 3)}
_LEGACY |= {"1001": (4, 1), "1011": (4, 3), "0001": (6, 2), "0011": (6, 3)}
LEGACY_RATES = tuple(Rate(LEGACY, int(code[::-1], 2), *rest) for code, rest in _LEGACY.items())
_MCS = ((1, 1), (2, 1), (2, 3), (4, 1), (4, 3), (6, 2), (6, 3), (6, 5))
HT_RATES = tuple(Rate(HT, mcs, *rest) for mcs, rest in enumerate(_MCS))
HEADER_RATE = LEGACY_RATES[0]
RATES = (*LEGACY_RATES, *HT_RATES)
EXTRA_TRAINING = (0, 1, 2, 4)


@dataclass(frozen=True)
class PpduFormat:
    """What the L-SIG and HT-SIG headers say of a packet, which the standard calls a PPDU."""

    rate: Rate
    length: int  # in bytes
    short_guard: bool = False
    aggregated: bool = False
    extra_training: int = 0  # extension HT-LTFs, which sound further antennas

    @property
    def ht(self) -> bool:
        return self.rate.tones is HT

    @property
    def bits(self) -> int:
        """The bits up to the end of the tail, where the encoder is back at zero."""
        return SERVICE_BITS + 8 * self.length + TAIL_BITS

    @property
    def symbols(self) -> int:
        return -(-self.bits // self.rate.data_bits)

    @property
    def period(self) -> int:
        return FFT + (SHORT_PREFIX if self.short_guard else PREFIX)

    @property
    def data_start(self) -> int:
        return HEADER_START + SYMBOL * (5 + self.extra_training if self.ht else 1)

    @property
    def duration(self) -> int:
        return self.data_start + self.symbols * self.period

    @property
    def mbit_s(self) -> float:
        return 20 * self.rate.data_bits / self.period
