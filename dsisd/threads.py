"""One BLAS thread a process. Several processes with a thread pool each run many times slower."""

import os

VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def use_one_thread() -> None:
    """Call before NumPy loads. Child processes inherit the setting, and a user's own value is kept."""
    for variable in VARIABLES:
        os.environ.setdefault(variable, "1")
