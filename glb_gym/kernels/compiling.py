"""The decorators that mark code for numba.

Python calls a `kernel` or a `hot_kernel`, which is compiled on first use and cached. Those call
`inline` and `by_type` functions, which stay plain Python and are compiled into their callers.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, singledispatch
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import overload
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])

_undeclared: list[Callable[..., Any]] = []


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays.

    Kernels are serial, since OpenMP aborts in forked children. Hand them writable C-ordered arrays:
    a read-only one compiles a second copy.
    """
    return _compile(function)


def hot_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, so its arrays need no reference counts."""
    with suppress(ImportError, AttributeError):
        from numba.core.cpu import CPUTargetOptions

        if CPUTargetOptions._nrt:
            return _compile(function, _nrt=False, no_cfunc_wrapper=True)
    return _compile(function)


def inline(function: Function) -> Function:
    """Let kernels call a function that allocates nothing, and returns no array."""
    _undeclared.append(function)
    return function


def by_type(function: Callable[..., Any]) -> Any:
    """Make an `inline` function that dispatches on its first argument, a named tuple.

    It works as `functools.singledispatch` does. Only the variants in use are ever compiled.
    """
    return inline(singledispatch(function))


def bound(
    function: Callable[..., Any], constants: tuple[Any, ...], like: tuple[Any, ...]
) -> Callable[..., Any]:
    """Return a kernel with its first arguments fixed, for others of exactly the types of `like`.

    Those types are no longer checked, which saves a microsecond a call where named tuples hold
    dozens of arrays.
    """
    if hasattr(function, "compile"):
        function = function.compile(tuple(map(numba.typeof, (*constants, *like))))
    return partial(function, *constants)


def variant(function: Any, argument_types: tuple[Any, ...]) -> Callable[..., Any]:
    """Return the body that an inline function runs for arguments of these numba types."""
    if hasattr(function, "dispatch"):
        return function.dispatch(argument_types[0].instance_class)
    return function


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(error_model="numpy", nogil=True, **options)(function)
    # numba's own cache would keep a caller whose callee has changed, so it is no fallback.
    with suppress(Exception):
        from glb_gym.kernels.cache import KernelCache

        if compiled is not function:
            compiled._cache = KernelCache(function)
    return compiled


def _declare_plainly(function: Callable[..., Any]) -> None:
    def choose(*arguments: Any, **keywords: Any) -> Callable[..., Any]:
        return variant(function, arguments)

    overload(function, jit_options={"error_model": "numpy"}, strict=False)(choose)


@cache
def _declarer() -> Callable[[Callable[..., Any]], None]:
    """Return the way to tell numba of an inline function: the fast one, if that works."""
    try:
        from glb_gym.kernels import inlining, llvm

        llvm.check(inlining.declare)
    except Exception as error:
        warnings.warn(
            f"numba {numba.__version__} works otherwise than glb-gym expects ({error!r:.100}), so "
            "the simulator runs slower. The version in constraints.txt is known to be fast.",
            RuntimeWarning,
            stacklevel=1,
        )
        return _declare_plainly
    return lambda function: inlining.declare(function, llvm.BUILDERS.get(function))


class _BeforeCompiling(event.Listener):
    """Declares the inline functions only once they are needed, which a warm cache never does."""

    busy = False

    def on_start(self, _: object) -> None:
        if _undeclared and not self.busy:
            self.busy = True  # The check compiles too.
            try:
                declare = _declarer()
                while _undeclared:
                    declare(_undeclared.pop())
            finally:
                self.busy = False

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _BeforeCompiling())
