"""Kernels: loops on plain arrays that Numba compiles once on each machine, with SIMD lanes for the short ones."""

from dsisd.simd.kernels import compile_modules, helper, kernel, load_modules

__all__ = ["compile_modules", "helper", "kernel", "load_modules"]
