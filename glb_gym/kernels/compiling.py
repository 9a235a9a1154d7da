"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

_LAYERS = ("kernels", "model", "routing", "envs", "agents", "training")


@cache
def _source_stamp(layer: int) -> int:
    """Checksum the files with kernels in one layer and in those that it may call."""
    stamp = _source_stamp(layer - 1) if layer else 0
    for file in sorted((Path(__file__).parent.parent / _LAYERS[layer]).rglob("*.py")):
        source = file.read_bytes()
        if any(mark in source for mark in (b"kernel\n", b"NamedTuple", b"@intrinsic")):
            stamp = zlib.crc32(source, stamp)
    return stamp


class _QuickCache(FunctionCache):
    """Loads compiled code without first importing all that numba needs only to compile.

    Those imports, SciPy's linear algebra among them, take longer than importing numba itself.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # A damaged cache, or a numba that works otherwise: compile afresh.
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):  # A full disk must not stop a run.
            super().save_overload(signature, data)


def _compile(function: Function, **options: Any) -> Function:
    # numba keeps a cached caller when a callee in another file changes. The cache is filed under
    # the qualified name, so a stamp there retires it.
    layer = _LAYERS.index(function.__module__.split(".")[1])
    function.__qualname__ += f"_{_source_stamp(layer):08x}"
    compiled = numba.njit(error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # With no writable folder, every process compiles for itself.
        compiled._cache = _QuickCache(function)
    return compiled


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays.

    Kernels are serial, since OpenMP aborts in forked children. Hand them writable C-ordered arrays:
    a read-only one compiles a second copy.
    """
    return _compile(function)


def hot_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, without reference counts on its arrays."""
    return _compile(function, _nrt=False, forceinline=True)
