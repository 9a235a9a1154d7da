"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

_LAYERS = ("model", "routing", "envs", "agents", "training")


@cache
def _source_stamp(layer: int) -> int:
    """Checksum the files with kernels in one layer and in those that it may call."""
    stamp = _source_stamp(layer - 1) if layer else 0
    for file in sorted((Path(__file__).parent.parent / _LAYERS[layer]).rglob("*.py")):
        source = file.read_bytes()
        if any(mark in source for mark in (b"kernel\n", b"NamedTuple", b"@intrinsic")):
            stamp = zlib.crc32(source, stamp)
    return stamp


def _compile(function: Function, **options: Any) -> Function:
    # numba keeps a cached caller when a callee in another file changes. The cache is filed under
    # the qualified name, so a stamp there retires it.
    layer = _LAYERS.index(function.__module__.split(".")[1])
    function.__qualname__ += f"_{_source_stamp(layer):08x}"
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # No writable cache folder: compile in every process instead.
        return numba.njit(error_model="numpy", **options)(function)


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays.

    Kernels are serial, since OpenMP aborts in forked children. Hand them writable C-ordered arrays:
    a read-only one compiles a second copy.
    """
    return _compile(function)


def hot_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, without reference counts on its arrays."""
    return _compile(function, _nrt=False, forceinline=True)
