"""Loads the kernels ahead of the first batch. The first time on a machine, that compiles them."""

from functools import cache

import numpy as np

from dsisd.wifi import headers
from dsisd.wifi.finding import find_starts
from dsisd.wifi.matched import Rows, demodulate
from dsisd.wifi.pooling import Heard, pooled
from dsisd.wifi.preamble import MARGIN, Preamble
from dsisd.wifi.standard import HEADER_START, LEGACY, LEGACY_RATES, SYMBOL, Form


@cache
def load_kernels() -> None:
    silence = np.zeros((1024, 1), np.complex64)
    find_starts(silence)
    rows = Rows.of(*np.array([[HEADER_START], [SYMBOL], [headers.SYMBOLS]]))
    found = demodulate(Preamble.of(silence, np.array([MARGIN])), rows, False, 0)
    headers.read_headers(found.matched[None, :, LEGACY.data])
    heard = Heard((0,), *(np.ones((1, len(LEGACY.data)), kind) for kind in (np.complex64, np.float32)))
    pooled([heard, heard])[0].can_carry(Form(LEGACY_RATES[0], 1))
