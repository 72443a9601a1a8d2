"""How a process uses threads."""

import os
import sys

VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def use_one_thread() -> None:
    """Limit BLAS to one thread, since several processes with a thread pool each run many times slower.

    Call it before NumPy loads. Child processes inherit the setting, and a user's own value is kept.
    """
    for variable in VARIABLES:
        os.environ.setdefault(variable, "1")


def take_short_turns() -> None:
    """Shorten the GIL's switch interval. By default a message waits 5 ms while another thread draws or decodes."""
    sys.setswitchinterval(5e-4)
