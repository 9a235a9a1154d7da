"""Compiling, its cache, and SIMD: the only code that reaches inside numba.

Wherever numba's internals are not as expected, this package falls back on its public API, which
gives slower code. With NUMBA_DISABLE_JIT=1 every kernel is plain Python.
"""

from glb_gym.kernels.compiling import bound, hot_kernel, kernel
from glb_gym.kernels.declarations import by_type, inline

__all__ = ["bound", "by_type", "hot_kernel", "inline", "kernel"]
