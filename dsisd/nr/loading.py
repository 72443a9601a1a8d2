"""Loads the kernels ahead of the first batch. The first time on a machine, that compiles them."""

from functools import cache

import numpy as np

from dsisd.nr import receiver
from dsisd.nr.ldpc import Code


@cache
def load_kernels() -> None:
    matched, packed = receiver.matched_filter(np.zeros((1, 2, 2, 2), np.complex64), np.zeros((1, 2, 2), np.complex64))
    receiver.soft_bits(*receiver.equalise(packed[0], matched, matched, np.ones(matched.shape, np.float32)), 2)
    code = Code(2, 40)
    code.decode(np.ones(code.length, np.float32), 0)
