"""Kernels: loops on plain arrays that Numba compiles, once on each machine.

Starting Numba takes a process 0.6 s and 125 MB, even to read its own cache. So the machine code is stored here, and
later processes load it with llvmlite alone, in a tenth of that time.
"""

from dsisd.compiled.calling import helper, kernel, load, store

__all__ = ["helper", "kernel", "load", "store"]
