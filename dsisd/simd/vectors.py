"""Lanes as a type of Numba's, and their arithmetic as LLVM's vector instructions."""

import operator
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_jitable, register_model, type_callable
from numba.np.numpy_support import as_dtype

from dsisd.simd import lanes
from dsisd.simd.lanes import WIDTH

Parts = list[Any]  # LLVM's vector of the real parts, and then any of the imaginary ones
INDEX = ir.IntType(32)


def interleaving(width: int) -> Any:
    return np.arange(2 * width).reshape(2, -1).T.ravel()


class LanesType(types.Type):
    def __init__(self, element: Any, width: int) -> None:
        self.element, self.width, self.is_complex = element, width, isinstance(element, types.Complex)
        self.part = element.underlying_float if self.is_complex else element
        super().__init__(f"Lanes({element}, {width})")

    @staticmethod
    @cache
    def of(element: Any, width: int = WIDTH) -> "LanesType":
        return (ComplexLanes if isinstance(element, types.Complex) else RealLanes)(element, width)

    def holding(self, element: Any) -> "LanesType":
        return LanesType.of(element, self.width)

    def unify(self, _: Any, other: Any) -> Any:
        return common(self, other) if isinstance(other, LanesType) else None

    def can_convert_to(self, _: Any, other: Any) -> Any:
        fits = isinstance(other, LanesType) and other.width == self.width and other.is_complex >= self.is_complex
        return Conversion.unsafe if fits else None


class RealLanes(LanesType):
    pass


class ComplexLanes(LanesType):
    pass


@register_model(RealLanes)
class _RealModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), kind.width))


@register_model(ComplexLanes)
class _ComplexModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [(name, kind.holding(kind.part)) for name in ("real", "imag")])


register_jitable(forceinline=True)(lanes.groups)


def common(*kinds: Any) -> LanesType | None:
    """The most precise of these types, made complex if any is. None unless they are numbers and lanes of one width."""
    held = [as_dtype(kind.element) for kind in kinds if isinstance(kind, LanesType)]
    widths = {kind.width for kind in kinds if isinstance(kind, LanesType)}
    if len(widths) != 1 or not all(isinstance(kind, LanesType | types.Number) for kind in kinds):
        return None
    turned = [np.complex64 for kind in kinds if isinstance(kind, types.Complex)]
    return LanesType.of(numba.from_dtype(np.result_type(*held, *turned)), *widths)


def shuffled(builder: Any, vectors: Sequence[Any], order: Any) -> Any:
    """The elements of one or two vectors, in this order."""
    return builder.shuffle_vector(vectors[0], vectors[-1], ir.VectorType(INDEX, len(order))([int(at) for at in order]))


def broadcast(builder: Any, number: Any, count: int) -> Any:
    single = builder.insert_element(ir.VectorType(number.type, count)(ir.Undefined), number, INDEX(0))
    return shuffled(builder, [single], [0] * count)


def split(context: Any, builder: Any, value: Any, kind: Any, target: LanesType) -> Parts:
    """The real and any imaginary part of lanes or of a number, as vectors with the target's precision."""
    part = target.part
    is_complex = isinstance(kind, ComplexLanes | types.Complex)
    parts = [builder.extract_value(value, at) for at in range(2)] if is_complex else [value]
    if not isinstance(kind, LanesType):
        own = kind.underlying_float if is_complex else kind
        return [broadcast(builder, context.cast(builder, each, own, part), target.width) for each in parts]
    if kind.part == part:
        return parts
    vector = context.get_value_type(target.holding(part))
    if isinstance(kind.part, types.Integer):
        return [builder.trunc(each, vector) for each in parts]
    if isinstance(part, types.Integer):
        return [builder.fptosi(_call(builder, "rint", each), vector) for each in parts]
    return [(builder.fpext if part == types.float64 else builder.fptrunc)(each, vector) for each in parts]


def merge(context: Any, builder: Any, parts: Parts, kind: LanesType) -> Any:
    if not kind.is_complex:
        return parts[0]
    value = context.get_value_type(kind)(None)
    for at, part in enumerate(parts):
        value = builder.insert_value(value, part, at)
    return value


@lower_cast(LanesType, LanesType)
def convert(context: Any, builder: Any, source: Any, target: LanesType, value: Any) -> Any:
    return merge(context, builder, split(context, builder, value, source, target), target)


def _is_integer(parts: Parts) -> bool:
    return isinstance(parts[0].type.element, ir.IntType)


def _call(builder: Any, name: str, *operands: Any) -> Any:
    """One of LLVM's intrinsics that gives a vector like its first operand."""
    vector = operands[0].type
    kind = ir.FunctionType(vector, [each.type for each in operands])
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _add(builder: Any, first: Parts, second: Parts) -> Parts:
    if _is_integer(first):
        return [_call(builder, "sadd.sat", *first, *second)]
    return [*map(builder.fadd, first, second), *first[len(second) :], *second[len(first) :]]


def _negate(builder: Any, parts: Parts) -> Parts:
    return [builder.sub(each.type(None), each) if _is_integer(parts) else builder.fneg(each) for each in parts]


def _subtract(builder: Any, first: Parts, second: Parts) -> Parts:
    if _is_integer(first):
        return [_call(builder, "ssub.sat", *first, *second)]
    return [*map(builder.fsub, first, second), *first[len(second) :], *_negate(builder, second[len(first) :])]


def _multiply(builder: Any, first: Parts, second: Parts) -> Parts:
    products = [builder.fmul(one, other) for one in first for other in second]
    if len(products) < 4:
        return products
    return [builder.fsub(products[0], products[3]), builder.fadd(products[1], products[2])]


def _divide(builder: Any, first: Parts, second: Parts) -> Parts:
    (divisor,) = second
    return [builder.fdiv(each, divisor) for each in first]


def _squared(builder: Any, parts: Parts) -> Parts:
    squares = [builder.fmul(each, each) for each in parts]
    return squares if len(parts) == 1 else [builder.fadd(*squares)]


def _magnitude(builder: Any, parts: Parts) -> Parts:
    if _is_integer(parts):
        return _greater(builder, parts, _subtract(builder, [parts[0].type(None)], parts))
    return [_call(builder, "fabs", *parts)]


def _compare(sign: str) -> Callable[..., Parts]:
    def build(builder: Any, first: Parts, second: Parts) -> Parts:
        return [(builder.icmp_signed if _is_integer(first) else builder.fcmp_ordered)(sign, *first, *second)]

    return build


def _extreme(sign: str) -> Callable[..., Parts]:
    return lambda builder, first, second: [builder.select(*_compare(sign)(builder, first, second), *first, *second)]


_greater = _extreme(">")


def _define(
    functions: list[Any],
    count: int,
    build: Callable[..., Parts],
    result: Callable[[LanesType], Any] = lambda same: same,
) -> None:
    """Teach Numba these functions of `count` operands, which are first brought to one precision."""

    def typed(*kinds: Any) -> Any:
        return (kind := common(*kinds)) and result(kind)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = common(*signature.args)
        assert kind is not None
        operands = [split(context, builder, *each, kind) for each in zip(values, signature.args, strict=True)]
        return merge(context, builder, build(builder, *operands), signature.return_type)

    forms = [(LanesType,)] if count == 1 else [(LanesType,) * 2, (LanesType, types.Number), (types.Number, LanesType)]
    for function in functions:
        type_callable(function)(lambda _: (lambda one: typed(one)) if count == 1 else lambda one, two: typed(one, two))
        for form in forms:
            lower_builtin(function, *form)(generate)


def _real(kind: LanesType) -> LanesType:
    return kind.holding(kind.part)


def _with(dtype: type) -> Callable[[LanesType], LanesType]:
    return lambda kind: kind.holding(numba.from_dtype(np.result_type(as_dtype(kind.element), dtype)))


_define([operator.add, operator.iadd], 2, _add)
_define([operator.sub, operator.isub], 2, _subtract)
_define([operator.mul, operator.imul], 2, _multiply)
_define([operator.truediv, operator.itruediv], 2, _divide)
_define([operator.neg], 1, _negate)
for _function, _sign in ((operator.gt, ">"), (operator.ge, ">="), (operator.lt, "<"), (operator.le, "<=")):
    _define([_function], 2, _compare(_sign), lambda kind: kind.holding(types.boolean))
_define([operator.xor, operator.ixor], 2, lambda builder, first, second: [builder.xor(*first, *second)])
_define([operator.rshift], 2, lambda builder, first, second: [builder.ashr(*first, *second)])
_define([lanes.greater], 2, _greater)
_define([lanes.lesser], 2, _extreme("<"))
_define([lanes.magnitude], 1, _magnitude)
_define([lanes.conj], 1, lambda builder, parts: [parts[0], *_negate(builder, parts[1:])])
_define([lanes.squared], 1, _squared, _real)
_define([lanes.root], 1, lambda builder, parts: [_call(builder, "sqrt", *parts)])
_define([lanes.joined], 2, lambda _, real, imaginary: [*real, *imaginary], _with(np.complex64))
_define([lanes.real], 1, lambda _, parts: parts[:1], _real)
_define([lanes.imaginary], 1, lambda _, parts: parts[1:] or [parts[0].type(None)], _real)

type_callable(lanes.double)(lambda _: lambda values: _with(np.float64)(values))
type_callable(lanes.like)(lambda _: lambda values, array: lanes_of(array))
type_callable(lanes.filled)(lambda _: lambda number, values: values)
type_callable(len)(lambda _: lambda values: types.intp if isinstance(values, LanesType) else None)
type_callable(lanes.any_of)(lambda _: lambda mask: types.boolean)
type_callable(lanes.choose)(lambda _: lambda mask, first, second: common(first, second))
type_callable(lanes.packed)(lambda _: lambda mask: types.uint8)
type_callable(lanes.zipped)(lambda _: lambda first, second: types.UniTuple(first, 2) if first == second else None)
type_callable(lanes.greatest)(lambda _: lambda values: values.element)
type_callable(lanes.total)(lambda _: lambda values: values.element)


def lanes_of(array: Any) -> LanesType:
    return array.dtype if isinstance(array.dtype, LanesType) else LanesType.of(array.dtype)


@lower_builtin(lanes.double, LanesType)
@lower_builtin(lanes.filled, types.Number, LanesType)
@lower_builtin(lanes.like, types.Any, types.Array)
def _as_result(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return convert(context, builder, signature.args[0], signature.return_type, values[0])


@lower_builtin(lanes.choose, LanesType, types.Any, types.Any)
def _choose(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    first, second = (
        split(context, builder, convert(context, builder, own, kind, value), kind, kind)
        for own, value in zip(signature.args[1:], values[1:], strict=True)
    )
    return merge(context, builder, [builder.select(values[0], *pair) for pair in zip(first, second, strict=True)], kind)


@lower_builtin(lanes.total, LanesType)
def _total(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    parts = split(context, builder, values[0], kind, kind)
    # Both parts are halved in one vector, until each is one number.
    sums = parts[0] if len(parts) == 1 else shuffled(builder, parts, interleaving(kind.width))
    while (size := sums.type.count) > len(parts):
        sums = builder.fadd(*(shuffled(builder, [sums], half) for half in np.arange(size).reshape(2, -1)))
    numbers = [builder.extract_element(sums, INDEX(at)) for at in range(len(parts))]
    if not kind.is_complex:
        return numbers[0]
    number = context.make_complex(builder, kind.element)
    number.real, number.imag = numbers
    return number._getvalue()


@lower_builtin(lanes.packed, LanesType)
def _packed(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], ir.IntType(WIDTH))


@lower_builtin(len, LanesType)
def _width(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].width)


@lower_builtin(lanes.any_of, LanesType)
def _any_of(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bits = builder.bitcast(values[0], ir.IntType(signature.args[0].width))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@lower_builtin(lanes.zipped, RealLanes, RealLanes)
def _zipped(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    halves = [shuffled(builder, values, order) for order in interleaving(signature.args[0].width).reshape(2, -1)]
    return context.make_tuple(builder, signature.return_type, halves)


@lower_builtin(lanes.greatest, RealLanes)
def _greatest(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (left,) = values
    while (size := left.type.count) > 1:
        (left,) = _greater(builder, *([shuffled(builder, [left], half)] for half in np.arange(size).reshape(2, -1)))
    return builder.extract_element(left, INDEX(0))
