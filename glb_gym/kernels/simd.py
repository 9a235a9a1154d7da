"""Arithmetic on eight floats at once, for the kernels' short loops over sites.

LLVM vectorises a loop of unknown length only behind checks that cost more than ten iterations. So
the hottest loops say what they mean: they step by WIDTH, and `load` and `store` mask off what lies
past an array's end. LLVM maps the lanes onto whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from glb_gym.kernels import Array, hot_kernel

WIDTH = 8

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INT32 = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _repeat(builder: Any, value: Any) -> Any:
    """Put a scalar in every lane."""
    empty = ir.VectorType(value.type, WIDTH)(None)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT32, WIDTH)(None))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    return _repeat(builder, context.cast(builder, value, kind, types.float64))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _span(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> tuple[Any, ...]:
    """Return the address of array[first], the mask of lanes within the array, and their type."""
    if kind.layout != "C":
        raise TypeError("Lanes need a contiguous array.")
    view = context.make_array(kind)(context, builder, array)
    offsets = ir.VectorType(first.type, WIDTH)(list(range(WIDTH)))
    mask = builder.icmp_signed("<", offsets, _repeat(builder, builder.sub(view.nitems, first)))
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    suffix = f"v{WIDTH}{vector.element.intrinsic_name}.p0"
    return builder.gep(view.data, [first]), mask, vector, suffix


@intrinsic
def load(typing: Any, array: Any, first: Any) -> Any:
    """Return array.flat[first : first + WIDTH] as lanes, with zeros past the end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask, vector, suffix = _span(context, builder, array, *arguments)
        name = f"llvm.masked.load.{suffix}"
        lanes = _call(builder, name, vector, address, _INT32(1), mask, vector(None))
        if array.dtype == types.boolean:
            return builder.uitofp(lanes, _DOUBLES)
        return lanes if vector == _DOUBLES else builder.fpext(lanes, _DOUBLES)

    return _LANES(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, first: Any, lanes: Any) -> Any:
    """Write lanes to array.flat[first : first + WIDTH], as far as the array goes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, mask, vector, suffix = _span(context, builder, array, *arguments[:2])
        value = _as_lanes(context, builder, arguments[2], lanes)
        value = value if vector == _DOUBLES else builder.fptrunc(value, vector)
        name = f"llvm.masked.store.{suffix}"
        _call(builder, name, ir.VoidType(), value, address, _INT32(1), mask)

    return types.void(array, types.intp, lanes), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask the processor to fetch array.flat[index] into its cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _span(context, builder, array, *arguments)[0]
        address = builder.bitcast(address, cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(_INT32, (0, 3, 1)))

    return types.void(array, types.intp), generate


@intrinsic
def where(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane, as `numpy.where` does."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        test, *options = (_as_lanes(context, builder, *pair) for pair in pairs)
        return builder.select(builder.fcmp_ordered("!=", test, _DOUBLES(None)), *options)

    return _LANES(condition, yes, no), generate


def _fixed(result: Any, build: Callable[..., Any]) -> Any:
    """Make a function of one set of lanes or number."""

    @intrinsic
    def function(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return build(builder, _as_lanes(context, builder, arguments[0], value))

        return result(value), generate

    return function


def _fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Combine the lanes pairwise, in the same order on every processor."""

    def build(builder: Any, lanes: Any) -> Any:
        for distance in (4, 2, 1):
            partners = ir.VectorType(_INT32, WIDTH)([lane ^ distance for lane in range(WIDTH)])
            lanes = combine(builder, lanes, builder.shuffle_vector(lanes, lanes, partners))
        return builder.extract_element(lanes, _INT32(0))

    return build


def _pick(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _indicate(comparison: str) -> Callable[..., Any]:
    ones, zeros = _DOUBLES([1.0] * WIDTH), _DOUBLES(None)
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), ones, zeros)


def _overload(function: Any, build: Callable[..., Any]) -> None:
    """Let a binary operator take lanes, and a number on either side."""

    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda a, b: _LANES if _LANES in (a, b) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return build(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

    for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(function, *kinds)(generate)


for _function, _build in {
    operator.add: ir.IRBuilder.fadd,
    operator.iadd: ir.IRBuilder.fadd,
    operator.sub: ir.IRBuilder.fsub,
    operator.mul: ir.IRBuilder.fmul,
    operator.lt: _indicate("<"),  # Comparisons give 1.0 or 0.0.
    operator.le: _indicate("<="),
    operator.gt: _indicate(">"),
    operator.eq: _indicate("=="),
    min: _pick("<"),
    max: _pick(">"),
}.items():
    _overload(_function, _build)

filled = _fixed(_LANES, lambda builder, lanes: lanes)
counting = _fixed(_LANES, lambda b, first: b.fadd(first, _DOUBLES([*map(float, range(WIDTH))])))
total = _fixed(types.float64, _fold(ir.IRBuilder.fadd))
largest = _fixed(types.float64, _fold(_pick(">")))


@hot_kernel
def sum_of(array: Array) -> float:
    """Return the sum of an array."""
    sums = filled(0.0)
    for first in range(0, array.size, WIDTH):
        sums += load(array, first)
    return total(sums)
