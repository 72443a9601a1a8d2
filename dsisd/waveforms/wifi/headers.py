"""A packet's signal fields, L-SIG and HT-SIG: their bits, and how the three symbols after the L-LTF give them."""

from functools import lru_cache

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.wifi import coding
from dsisd.waveforms.wifi.mpdu import SHORTEST, crc8
from dsisd.waveforms.wifi.packets import NO_HEADER
from dsisd.waveforms.wifi.standard import (
    EXTRA_TRAINING,
    HEADER_RATE,
    HEADER_START,
    HT_RATES,
    LEGACY_RATES,
    LONGEST,
    SYMBOL,
    PpduFormat,
)

SYMBOLS = 3
_BY_CODE = {rate.code: rate for rate in LEGACY_RATES}
LEAST_FIT = 0.9  # the least normalised correlation of a header with its own code word; noise reaches 0.85


def legacy_word(code: int, length: int) -> int:
    """The 24 bits of an L-SIG, with the first lowest."""
    word = code | length << 5
    return word | (word.bit_count() & 1) << 17


def ht_word(fields: int) -> int:
    """The 48 bits of an HT-SIG, from the 34 before its CRC."""
    return fields | crc8(fields, 34) << 34


def words_of(form: PpduFormat) -> tuple[int, int | None]:
    """The L-SIG, and any HT-SIG. An HT packet's L-SIG only tells older radios how long to keep quiet."""
    if not form.ht:
        return legacy_word(form.rate.code, form.length), None
    symbols = -(-(form.duration - HEADER_START - SYMBOL) // SYMBOL)
    fields = form.rate.code | form.length << 8 | 0b111 << 24 | form.aggregated << 27 | form.short_guard << 31
    fields |= EXTRA_TRAINING.index(form.extra_training) << 32
    return legacy_word(HEADER_RATE.code, 3 * symbols - 3), ht_word(fields)


def header_points(word: int, symbols: int) -> Array:
    return coding.modulate(HEADER_RATE, np.array([word >> bit & 1 for bit in range(24 * symbols)], np.uint8))


@lru_cache(maxsize=4096)
def _legacy_form(word: int) -> PpduFormat | None:
    rate, length = _BY_CODE.get(word & 15), word >> 5 & 4095
    return PpduFormat(rate, length) if rate and word == legacy_word(rate.code, length) and length else None


@lru_cache(maxsize=4096)
def _ht_form(word: int) -> PpduFormat | str | None:
    if word != ht_word(word & 2**34 - 1):
        return None
    mcs, length = word & 127, word >> 8 & 65535
    others = {
        "802.11n at 40 MHz": word >> 7 & 1,
        "802.11n with several streams": mcs >= len(HT_RATES),
        "802.11n with STBC": word >> 28 & 3,
        "802.11n with LDPC": word >> 30 & 1,
        "802.11n sounding": not length,
    }
    if kind := next((kind for kind, holds in others.items() if holds), None):
        return kind
    form = PpduFormat(HT_RATES[mcs], length, bool(word >> 31 & 1), bool(word >> 27 & 1), EXTRA_TRAINING[word >> 32 & 3])
    return form if form.duration <= LONGEST else None


def _words(values: Array) -> tuple[list[int], Array]:
    """Decode real (packets, symbols, tones) to each header's bits, and how well its code word fits the values."""
    packets, symbols, tones = values.shape
    llrs = coding.demap(HEADER_RATE, rows := values.reshape(-1, tones), np.ones(rows.shape))
    count = symbols * HEADER_RATE.data_bits
    bits = coding.viterbi(llrs, count * np.arange(packets), np.full(packets, count))
    points = coding.modulate(HEADER_RATE, bits).real.reshape(values.shape)
    fits = (points * values).sum(axis=(1, 2)) / np.maximum(abs(values).sum(axis=(1, 2)), 1e-30)
    return (bits.reshape(packets, count) @ (1 << np.arange(count))).tolist(), fits


def read_headers(matched: Array) -> list[PpduFormat | str]:
    """From Z, (packets, 3, data tones): each packet's PPDU format, or else what kind of packet it is."""
    if not len(matched):
        return []
    words, fits = _words(matched[:, :1].real)
    quadrature = (matched.imag**2 - matched.real**2).sum(axis=2) / np.maximum((abs(matched) ** 2).sum(axis=2), 1e-30)
    forms: list[PpduFormat | str] = [
        (fit > LEAST_FIT and _legacy_form(word)) or NO_HEADER for word, fit in zip(words, fits.tolist(), strict=True)
    ]
    # Only a header at 6 Mbit/s, or one that was not read, can be a newer packet's.
    rows = [row for row, form in enumerate(forms) if isinstance(form, str) or form.rate is HEADER_RATE]
    if rows:
        mixed, greenfield, repeated = (
            zip(*_words(values), strict=True)
            for values in (matched[rows, 1:].imag, matched[rows, :2].imag, matched[rows, 1:2].real)
        )
        for row, *others in zip(rows, mixed, greenfield, repeated, strict=True):
            later = [word if fit > LEAST_FIT else -1 for word, fit in others]
            forms[row] = _newer(forms[row], words[row], quadrature[row], *later)
    return [NO_HEADER if isinstance(form, PpduFormat) and form.length < SHORTEST else form for form in forms]


def _newer(
    form: PpduFormat | str, word: int, quadrature: Array, mixed: int, greenfield: int, repeated: int
) -> PpduFormat | str:
    """Tell 802.11n and later from a legacy packet. `quadrature` is each symbol's lean to the Q axis, from −1 to 1."""
    if quadrature[1:].sum() > 0 and (found := _ht_form(mixed)):
        return found
    if isinstance(form, str):
        return "802.11n greenfield" if quadrature[:2].sum() > 0 and _ht_form(greenfield) else form
    if repeated == word:
        return "802.11ax" if form.length % 3 else "802.11be"
    if quadrature[2] > 0.3 and quadrature[1] < 0:
        return "802.11ac"
    return NO_HEADER if quadrature[1:].min() > 0.3 else form
