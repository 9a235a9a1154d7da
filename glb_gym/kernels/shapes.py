"""Kernels compiled for arrays of known shapes.

Over ten sites, a kernel spends most of its time on the bounds of loops and slices. With the shapes
as constants those go away, at the price of one more compilation for each size of fleet.
"""

from collections.abc import Collection
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from glb_gym.kernels.compiling import inline

Value = TypeVar("Value")

CACHE_LINE = 64  # Bytes.


def shapes_of(value: Any, free: Collection[int]) -> Any:
    """Return what lets `pin` fix the shapes of all arrays in nested tuples, or None if nothing can.

    A first axis whose length is among `free` is left to vary.
    """
    with suppress(Exception):
        from glb_gym.kernels.llvm import Shapes

        return Shapes(_describe(value, free))
    return None


@inline
def pin(shapes: Any, value: Value) -> Value:
    """Return `value`, which must have the `shapes` that `shapes_of` found. Those may be None."""
    return value


def aligned(value: Any) -> Any:
    """Return a copy of a named tuple, or an array, in which each array has its own cache lines."""
    if isinstance(value, np.ndarray):
        room = np.empty(value.nbytes + 2 * CACHE_LINE, np.uint8)
        copy = np.ndarray(value.shape, value.dtype, room, offset=-room.ctypes.data % CACHE_LINE)
        copy[...] = value
        return copy
    return value._make(map(aligned, value)) if hasattr(value, "_make") else value


def _describe(value: Any, free: Collection[int]) -> Any:
    if isinstance(value, np.ndarray):
        return (None if len(value) in free else len(value), *value.shape[1:])
    return tuple(_describe(part, free) for part in value) if isinstance(value, tuple) else None
