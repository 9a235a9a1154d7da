"""Compiling, its cache, and SIMD: the only code that reaches inside numba."""

from glb_gym.kernels.compiling import Array, Indices, hot_kernel, kernel

__all__ = ["Array", "Indices", "hot_kernel", "kernel"]
