"""Sixteen float32 numbers that a kernel treats as one, and the processor works on at once.

numba vectorises only plain inner loops, and takes long to compile each. With `Lanes`, sums stay in registers, look-ups
mix with arithmetic, and there is no loop to compile. They know ``+ - * / <``, ``np.sqrt``, ``np.abs``, ``np.floor``,
``np.minimum`` and ``np.maximum``, with each other and with numbers; ``<`` gives ones and zeros.

Everything here exists only inside kernels. No index is checked or wrapped, so arrays need room for a last, partial
load. Each operation is one LLVM instruction on a vector, which LLVM splits to suit the processor.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

LANES = 16

Lanes = Any
"""Marks them in annotations."""

intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers do not give the first argument, numba's own

_FLOAT, _PAIR, _INDEX = ir.FloatType(), ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def padded(count: int) -> int:
    """Round a count up to whole `LANES`."""
    return LANES * -(-count // LANES)


@intrinsic
def filled(_: Any, value: Any) -> Any:
    """Return lanes that all hold one number."""
    return _LANES(value), lambda context, builder, _, args: _vector(context, builder, args[0], value)


@intrinsic
def counting(_: Any) -> Any:
    """Return 0, 1, 2..."""
    return _LANES(), lambda *_: _VECTOR([float(lane) for lane in range(LANES)])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read on from one element of a contiguous array. A complex64 number fills two lanes."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, index, args, _VECTOR), align=4)

    return (_LANES(array, index), build) if _is_single(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write where `load` reads."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> None:
        address = _address(context, builder, array, index, args, _VECTOR)
        builder.store(_vector(context, builder, args[2], value), address, align=4)

    return (types.void(array, index, value), build) if _is_single(array) else None


@intrinsic
def load_spaced(_: Any, array: Any, index: Any, step: Any) -> Any:
    """Read eight complex64 numbers that lie `step` apart."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        start = _address(context, builder, array, index, args, _PAIR)
        places = [builder.mul(args[2], args[2].type(pair)) for pair in range(LANES // 2)]
        return builder.bitcast(_gathered(builder, start, places), _VECTOR)

    return (_LANES(array, index, types.intp), build) if array.dtype == types.complex64 else None


@intrinsic
def take(_: Any, array: Any, index: Any, places: Any) -> Any:
    """Look up float32 values by the whole parts of `places`, which must not be negative.

    From one dimension that gives ``array[index + places[lane]]``. From more, with ``index = (..., row, column)``, it
    gives ``array[..., row + places[lane], column + lane]``.
    """

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        whole = builder.fptosi(args[2], ir.VectorType(_INDEX, LANES))
        if array.ndim > 1:
            shape = context.make_array(array)(context, builder, args[0]).shape
            width = _spread(builder, builder.trunc(builder.extract_value(shape, array.ndim - 1), _INDEX))
            whole = builder.add(builder.mul(whole, width), whole.type(list(range(LANES))))
        offsets = [builder.zext(builder.extract_element(whole, _INDEX(lane)), _PAIR) for lane in range(LANES)]
        return _gathered(builder, _address(context, builder, array, index, args, _FLOAT), offsets)

    return (_LANES(array, index, _LANES), build) if array.dtype == types.float32 else None


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Return the sum of the lanes, as float64."""
    return types.float64(_LANES), partial(_reduced, ir.IRBuilder.fadd)


@intrinsic
def least(_: Any, value: Any) -> Any:
    """Return the least of the lanes, as float64."""
    return types.float64(_LANES), partial(_reduced, _lesser)


@intrinsic
def times_i(_: Any, value: Any) -> Any:
    """Multiply eight complex numbers by the imaginary unit."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        swapped = _shuffled(builder, args[0], args[0], [lane ^ 1 for lane in range(LANES)])
        return builder.fmul(swapped, _VECTOR([-1.0, 1.0] * (LANES // 2)))

    return _LANES(_LANES), build


@intrinsic
def lower_halves(_: Any, value: Any) -> Any:
    """Return the numbers, good to two digits, that `halved` put beside those that the lanes hold."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = ir.VectorType(_INDEX, LANES)
        return builder.bitcast(builder.shl(builder.bitcast(args[0], bits), bits([16] * LANES)), _VECTOR)

    return _LANES(_LANES), build


def halved(values: NDArray[np.complex64]) -> NDArray[np.float32]:
    """Keep the leading half of each part's bits, so that one number reads as the imaginary part and holds the real."""
    return np.ascontiguousarray(values.view(np.uint16)[..., 1::2]).view(np.float32)


def halved_power(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return the squared size of numbers that are `halved`."""
    return np.asarray(values**2 + (values.view(np.uint32) << 16).view(np.float32) ** 2)


def _is_single(array: Any) -> bool:
    return array.dtype in (types.float32, types.complex64)


def _address(context: Any, builder: Any, kind: Any, index_kind: Any, args: Any, target: Any) -> Any:
    array, index = args[:2]
    several = isinstance(index_kind, types.BaseTuple)
    given = zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True) if several else [(index, index_kind)]
    indices = [context.cast(builder, value, one, types.intp) for value, one in given]
    if kind.layout != "C" or len(indices) != kind.ndim:
        raise TypeError(f"Lanes need a contiguous array and an index for each dimension, not {kind}.")
    data = context.make_array(kind)(context, builder, array)
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, data, indices), target.as_pointer())


def _gathered(builder: Any, start: Any, offsets: Sequence[Any]) -> Any:
    values = [builder.load(builder.gep(start, [offset]), align=4) for offset in offsets]
    result = ir.VectorType(values[0].type, len(values))(ir.Undefined)
    for lane, value in enumerate(values):
        result = builder.insert_element(result, value, _INDEX(lane))
    return result


def _reduced(join: Callable[..., Any], context: Any, builder: Any, signature: Any, args: Any) -> Any:
    values, half = args[0], LANES // 2
    while half:
        values = join(builder, *(_shuffled(builder, values, values, range(at, at + half)) for at in (0, half)))
        half //= 2
    return builder.fpext(builder.extract_element(values, _INDEX(0)), ir.DoubleType())


def _lesser(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


def _shuffled(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INDEX(0))
    return _shuffled(builder, first, first, [0] * LANES)


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    return value if kind == _LANES else _spread(builder, context.cast(builder, value, kind, types.float32))


def _instruction(name: str) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32"), [value])

    return build


def _define(functions: Sequence[Any], build: Callable[..., Any], operands: int = 2) -> None:
    """Teach numba some functions of lanes, or of lanes and a number."""
    number = types.Number
    signatures = [(_LanesType,)] if operands == 1 else [(_LanesType,) * 2, (_LanesType, number), (number, _LanesType)]

    def of_one(value: Any) -> Any:
        return _LANES if value == _LANES else None

    def of_two(first: Any, second: Any) -> Any:
        return _LANES if _LANES in (first, second) else None

    def lowered(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(builder, *(_vector(context, builder, *pair) for pair in zip(args, signature.args, strict=True)))

    for function in functions:
        type_callable(function)(lambda _: of_one if operands == 1 else of_two)
        for kinds in signatures:
            lower_builtin(function, *kinds)(lowered)


_define([operator.add, operator.iadd], ir.IRBuilder.fadd)
_define([operator.sub, operator.isub], ir.IRBuilder.fsub)
_define([operator.mul, operator.imul], ir.IRBuilder.fmul)
_define([operator.truediv], ir.IRBuilder.fdiv)
_define([operator.lt], lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), _VECTOR))
# Both give their second operand for NaN, so a place that is clipped to its bounds is safe to look up.
_define([np.minimum], _lesser)
_define([np.maximum], lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define([np.sqrt], _instruction("sqrt"), 1)
_define([np.abs], _instruction("fabs"), 1)
_define([np.floor], _instruction("floor"), 1)
