"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])


def _source_stamp() -> str:
    """Checksum the packages whose kernels other files call."""
    package = Path(__file__).parent.parent
    files = sorted(file for name in ("model", "routing") for file in package.glob(f"{name}/*.py"))
    return f"{zlib.crc32(b''.join(file.read_bytes() for file in files)):08x}"


_STAMP = _source_stamp()


def _compile(function: Function, **options: Any) -> Function:
    # numba keeps a cached caller when a callee in another file changes. The cache is filed under
    # the qualified name, so a stamp there retires it.
    function.__qualname__ += f"_{_STAMP}"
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
