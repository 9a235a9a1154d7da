"""Compiling, its cache, and SIMD: the only code that reaches inside numba.

pyproject.toml allows only the versions of numba whose internals it is known to work with. With
NUMBA_DISABLE_JIT=1 every kernel is plain Python.
"""

from glb_gym.kernels.compiling import bound, hot_kernel, kernel
from glb_gym.kernels.declarations import by_type, inline

__all__ = ["bound", "by_type", "hot_kernel", "inline", "kernel"]
