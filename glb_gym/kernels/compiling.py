"""The decorators that compile code with numba.

Python calls a `kernel` or a `hot_kernel`, which is compiled on first use and cached. Those call
`inline` and `by_type` functions, which stay plain Python and are compiled into their callers.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.core import event

from glb_gym.kernels.cache import KernelCache
from glb_gym.kernels.declarations import Function, undeclared

_types: dict[Any, Any] = {}


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays.

    Kernels are serial, since OpenMP aborts in forked children. Hand them writable C-ordered arrays:
    a read-only one compiles a second copy.
    """
    return _compile(function)


def hot_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, so its arrays need no reference counts."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


def bound(
    function: Callable[..., Any], constants: tuple[Any, ...], like: tuple[Any, ...]
) -> Callable[..., Any]:
    """Return a kernel with its first arguments fixed, for others of exactly the types of `like`.

    Those types are no longer checked, which saves a microsecond a call where named tuples hold
    dozens of arrays.
    """
    if hasattr(function, "compile"):
        function = function.compile(tuple(map(_type_of, (*constants, *like))))
    return partial(function, *constants)


def on_first_compilation(callback: Callable[[], object]) -> AbstractContextManager[None]:
    """Return a context that calls back when a kernel is first found missing from the cache."""
    return event.install_listener("numba:compile", _FirstCompilation(callback))


def _type_of(value: Any) -> Any:
    """Return numba's type of a value, from a cache, since `typeof` is slow over many arrays."""
    kind = _kind_of(value)
    if kind not in _types:
        _types[kind] = numba.typeof(value)
    return _types[kind]


def _kind_of(value: Any) -> Any:
    """Return all that numba's type of a value depends on."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_kind_of, value)
    return getattr(value, "_numba_type_", type(value))


def _compile(function: Function, **options: Any) -> Function:
    options |= {"error_model": "numpy", "nogil": True, "pipeline_class": _new_compiler}
    compiled = numba.njit(**options)(function)
    if compiled is not function:  # With NUMBA_DISABLE_JIT=1, it is.
        compiled._cache = KernelCache(function)
    return compiled


def _new_compiler(*arguments: Any) -> Any:
    from glb_gym.kernels.pipeline import KernelCompiler

    return KernelCompiler(*arguments)


class _BeforeCompiling(event.Listener):
    """Declares the inline functions only once they are needed, which a warm cache never does."""

    def on_start(self, _: object) -> None:
        from glb_gym.kernels import inlining, llvm

        while undeclared:
            function = undeclared.pop()
            inlining.declare(function, llvm.BUILDERS.get(function))

    def on_end(self, _: object) -> None:
        pass


class _FirstCompilation(event.Listener):
    def __init__(self, callback: Callable[[], object]) -> None:
        self._waiting = [callback]

    def on_start(self, started: Any) -> None:
        if self._waiting and started.data["dispatcher"].py_func.__module__.startswith("glb_gym."):
            self._waiting.pop()()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _BeforeCompiling())
