"""Loads the kernels ahead of the first batch. The first time on a machine, that compiles them."""

from functools import cache

import numpy as np

from dsisd.wifi import headers
from dsisd.wifi.finding import find_starts
from dsisd.wifi.matched import Rows, demodulate
from dsisd.wifi.preamble import MARGIN, Preamble
from dsisd.wifi.standard import HEADER_START, LEGACY, SYMBOL


@cache
def load_kernels() -> None:
    silence = np.zeros((1024, 1), np.complex64)
    find_starts(silence)
    rows = Rows.of(*np.array([[HEADER_START], [SYMBOL], [headers.SYMBOLS]]))
    found = demodulate(Preamble.of(silence, np.array([MARGIN])), rows, False, 0)
    headers.read_headers(found.matched[None, :, LEGACY.data])
