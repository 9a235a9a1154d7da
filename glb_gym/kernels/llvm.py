"""The functions of `simd.py` as LLVM vectors, which map onto whatever registers a processor has."""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from glb_gym.kernels import simd

WIDTH = 8

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INT32 = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


_VECTOR = _VectorType()
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _repeat(builder: Any, value: Any) -> Any:
    """Put a scalar in every entry."""
    empty = ir.VectorType(value.type, WIDTH)(None)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT32, WIDTH)(None))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _VECTOR:
        return value
    return _repeat(builder, context.cast(builder, value, kind, types.float64))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _span(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> tuple[Any, ...]:
    """Return the address of array[first], the mask of entries within the array, and their type."""
    if kind.layout != "C":
        raise TypeError("Vectors need a contiguous array.")
    view = context.make_array(kind)(context, builder, array)
    offsets = ir.VectorType(first.type, WIDTH)(list(range(WIDTH)))
    mask = builder.icmp_signed("<", offsets, _repeat(builder, builder.sub(view.nitems, first)))
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    suffix = f"v{WIDTH}{vector.element.intrinsic_name}.p0"
    # Before 0.62, numba's pointers are typed.
    address = builder.bitcast(builder.gep(view.data, [first]), vector.as_pointer())
    return address, mask, vector, suffix


def _load(array: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask, vector, suffix = _span(context, builder, array, *arguments)
        name = f"llvm.masked.load.{suffix}"
        values = _call(builder, name, vector, address, _INT32(1), mask, vector(None))
        if array.dtype == types.boolean:
            return builder.uitofp(values, _DOUBLES)
        return values if vector == _DOUBLES else builder.fpext(values, _DOUBLES)

    return _VECTOR, generate


def _store(array: Any, first: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, mask, vector, suffix = _span(context, builder, array, *arguments[:2])
        value = _as_vector(context, builder, arguments[2], values)
        value = value if vector == _DOUBLES else builder.fptrunc(value, vector)
        name = f"llvm.masked.store.{suffix}"
        _call(builder, name, ir.VoidType(), value, address, _INT32(1), mask)

    return types.void, generate


def _prefetch(array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _span(context, builder, array, *arguments)[0]
        address = builder.bitcast(address, cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(_INT32, (0, 3, 1)))

    return types.void, generate


def _generator(build: Callable[..., Any]) -> Callable[..., Any]:
    """Generate the code of a function of vectors, or of numbers in their place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return build(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return generate


def _of_vectors(result: Any, build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *kinds: (result, _generator(build))


def _select(builder: Any, condition: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, _DOUBLES(None)), yes, no)


def _fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Combine the entries pairwise, in the same order on every processor."""

    def build(builder: Any, vector: Any) -> Any:
        for distance in (4, 2, 1):
            partners = ir.VectorType(_INT32, WIDTH)([entry ^ distance for entry in range(WIDTH)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, _INT32(0))

    return build


def _pick(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _indicate(comparison: str) -> Callable[..., Any]:
    ones, zeros = _DOUBLES([1.0] * WIDTH), _DOUBLES(None)
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), ones, zeros)


def _overload(function: Any, build: Callable[..., Any]) -> None:
    """Let a binary operator take vectors, and a number on either side."""

    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda a, b: _VECTOR if _VECTOR in (a, b) else None

    for kinds in ((_VECTOR, _VECTOR), (_VECTOR, types.Number), (types.Number, _VECTOR)):
        lower_builtin(function, *kinds)(_generator(build))


for _function, _build in {
    operator.add: ir.IRBuilder.fadd,
    operator.iadd: ir.IRBuilder.fadd,
    operator.sub: ir.IRBuilder.fsub,
    operator.mul: ir.IRBuilder.fmul,
    operator.truediv: ir.IRBuilder.fdiv,
    operator.lt: _indicate("<"),  # Comparisons give 1.0 or 0.0.
    operator.le: _indicate("<="),
    operator.gt: _indicate(">"),
    operator.eq: _indicate("=="),
    min: _pick("<"),
    max: _pick(">"),
}.items():
    _overload(_function, _build)

_STEPS = _DOUBLES([*map(float, range(WIDTH))])
BUILDERS: dict[Callable[..., Any], Callable[..., Any]] = {
    simd.width: _of_vectors(types.intp, lambda builder: cgutils.intp_t(WIDTH)),
    simd.load: _load,
    simd.store: _store,
    simd.prefetch: _prefetch,
    simd.where: _of_vectors(_VECTOR, _select),
    simd.filled: _of_vectors(_VECTOR, lambda builder, vector: vector),
    simd.counting: _of_vectors(_VECTOR, lambda builder, first: builder.fadd(first, _STEPS)),
    simd.total: _of_vectors(types.float64, _fold(ir.IRBuilder.fadd)),
    simd.largest: _of_vectors(types.float64, _fold(_pick(">"))),
    simd.smallest: _of_vectors(types.float64, _fold(_pick("<"))),
}


def check(declare: Callable[..., None]) -> None:
    """Raise unless this numba compiles a sample rightly, with stand-ins that `declare` is given."""

    def copy_of(function: Any) -> Any:
        copy = wraps(function)(lambda: None)
        declare(copy, BUILDERS[function])
        return copy

    load, store, prefetch, total = map(copy_of, (simd.load, simd.store, simd.prefetch, simd.total))

    def double(values: Any) -> float:
        prefetch(values, 0)
        store(values, 0, min(2.0 * load(values, 0), 5.0))
        return total(load(values, 0))

    declare(double, None)
    if numba.njit(lambda values: double(values))(np.arange(1.0, 9.0)[:3]) != 2 + 4 + 5:
        raise ArithmeticError("a sample gave the wrong sum")
