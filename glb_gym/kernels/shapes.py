"""Kernels compiled for arrays of known shapes.

Over ten sites, a kernel spends most of its time on the bounds of loops and slices. With the shapes
as constants those go away, at the price of one more compilation for each size of fleet.
"""

from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.extending import NativeValue, models, register_model, unbox

from glb_gym.kernels.declarations import inline

Value = TypeVar("Value")

CACHE_LINE = 64  # Bytes.


class _ShapesType(types.Opaque):
    def __init__(self, shapes: Any) -> None:
        super().__init__(name=f"Shapes{shapes}")
        self.shapes = shapes


class Shapes:
    """Nested tuples of arrays' shapes, which numba sees as a type. None is an axis that varies."""

    def __init__(self, shapes: Any) -> None:
        self._numba_type_ = _ShapesType(shapes)


register_model(_ShapesType)(models.OpaqueModel)
unbox(_ShapesType)(lambda kind, value, unboxing: NativeValue(value))


def shapes_of(value: Any, free: Collection[int]) -> Shapes:
    """Return what lets `pin` fix the shapes of all arrays in nested tuples.

    A first axis whose length is among `free` is left to vary.
    """
    return Shapes(_describe(value, free))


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
