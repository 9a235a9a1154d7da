"""The marks on the functions that kernels may call."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

undeclared: list[Callable[..., Any]] = []  # Inline functions that numba has yet to be told of.


def inline(function: Function) -> Function:
    """Let kernels call a function that allocates nothing, and returns no array."""
    undeclared.append(function)
    return function


def by_type(function: Callable[..., Any]) -> Any:
    """Make an `inline` function that dispatches on its first argument, a named tuple.

    It works as `functools.singledispatch` does. Only the variants in use are ever compiled.
    """
    return inline(singledispatch(function))


def variant(function: Any, argument_types: tuple[Any, ...]) -> Callable[..., Any]:
    """Return the body that an inline function runs for arguments of these numba types."""
    if hasattr(function, "dispatch"):
        return function.dispatch(argument_types[0].instance_class)
    return function
