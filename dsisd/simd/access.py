"""How lanes are read from ordinary arrays and written to them, as LLVM's instructions."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from dsisd.simd import lanes
from dsisd.simd.lanes import ALIGNMENT
from dsisd.simd.vectors import (
    INDEX,
    LanesType,
    Parts,
    broadcast,
    convert,
    interleaving,
    lanes_of,
    merge,
    shuffled,
    split,
)

_WORD = ir.IntType(64)


def _unit(context: Any, kind: LanesType) -> Any:
    """An LLVM type as large as one element, so that both parts of a complex number move together."""
    if not kind.is_complex:
        return context.get_data_type(kind.part)
    return ir.DoubleType() if kind.part == types.float32 else ir.IntType(128)


def _deinterleaved(context: Any, builder: Any, kind: LanesType, block: Any) -> Any:
    order = np.arange(block.type.count).reshape(kind.width, -1).T
    return merge(context, builder, [shuffled(builder, [block], each) for each in order], kind)


def _gathered(context: Any, builder: Any, kind: LanesType, elements: list[Any]) -> Any:
    unit = _unit(context, kind)
    whole = ir.VectorType(unit, kind.width)(None)
    for lane, element in enumerate(elements):
        value = builder.load(builder.bitcast(element, unit.as_pointer()), align=1)
        whole = builder.insert_element(whole, value, INDEX(lane))
    block = ir.VectorType(context.get_data_type(kind.part), kind.width * (1 + kind.is_complex))
    return _deinterleaved(context, builder, kind, builder.bitcast(whole, block))


def _check_index(context: Any, builder: Any, index: Any, size: Any) -> None:
    """A negative index counts as out of bounds, since lanes do not wrap round."""
    with builder.if_then(builder.icmp_unsigned(">=", index, size), likely=False):
        context.call_conv.return_user_exc(builder, IndexError, ("index of lanes is out of bounds",))


class _Access:
    """An index into an array, from which lanes run along one axis."""

    def __init__(
        self, context: Any, builder: Any, kinds: Any, values: Any, axis: int, width: int, checked: bool = True
    ) -> None:
        self._context, self._builder, self.kind = context, builder, LanesType.of(kinds[0].dtype, width)
        array = context.make_array(kinds[0])(context, builder, values[0])
        index = [context.cast(builder, *each, types.intp) for each in zip(values[1:], kinds[1:], strict=True)]
        self.first = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
        shape = cgutils.unpack_tuple(builder, array.shape)
        if checked and context.enable_boundscheck:
            # Lanes may run past the end of their own axis, but may not start before it.
            for at, (place, size) in enumerate(zip(index, shape, strict=True)):
                _check_index(context, builder, place, _WORD(2**62) if at == axis % len(shape) else size)
        self._left, self._parts = builder.sub(shape[axis], index[axis]), 1 + self.kind.is_complex
        self._stride = _WORD(1)
        for size in shape[axis:][1:]:
            self._stride = builder.mul(self._stride, size)
        self._number = context.get_data_type(self.kind.part)
        self._block = ir.VectorType(self._number, width * self._parts)

    def load(self) -> Any:
        builder, kept = self._builder, cgutils.alloca_once(self._builder, self._block)
        with builder.if_else(self._is_whole(), likely=True) as (whole, cut_short):
            with whole:
                builder.store(builder.load(self._pointer(self._block), align=1), kept)
            with cut_short:
                builder.store(self._masked("load", [], [self._block(None)]), kept)
        return _deinterleaved(self._context, builder, self.kind, builder.load(kept))

    def store(self, parts: Parts) -> None:
        builder, block = self._builder, self._interleaved(parts)
        with builder.if_else(self._is_whole(), likely=True) as (whole, cut_short):
            with whole:
                builder.store(block, self._pointer(self._block), align=1)
            with cut_short:
                self._masked("store", [block], [])

    def load_whole(self) -> Any:
        self._check_whole()
        block = self._builder.load(self._pointer(self._block), align=1)
        return _deinterleaved(self._context, self._builder, self.kind, block)

    def store_whole(self, parts: Parts) -> None:
        self._check_whole()
        self._builder.store(self._interleaved(parts), self._pointer(self._block), align=1)

    def gather(self) -> Any:
        return _gathered(self._context, self._builder, self.kind, self.elements())

    def scatter(self, parts: Parts) -> None:
        builder, unit = self._builder, _unit(self._context, self.kind)
        whole = builder.bitcast(self._interleaved(parts), ir.VectorType(unit, self.kind.width))
        # Lanes past the end are written to the last element, so its own lane must be written after them.
        for lane, element in reversed(list(enumerate(self.elements()))):
            place = builder.bitcast(element, unit.as_pointer())
            builder.store(builder.extract_element(whole, INDEX(lane)), place, align=1)

    def elements(self) -> list[Any]:
        """Each lane's address."""
        builder, last = self._builder, self._builder.sub(self._left, _WORD(1))
        steps = (
            builder.select(builder.icmp_signed("<", last, _WORD(at)), last, _WORD(at)) for at in range(self.kind.width)
        )
        return [builder.gep(self.first, [builder.mul(each, self._stride)]) for each in steps]

    def _interleaved(self, parts: Parts) -> Any:
        return parts[0] if len(parts) == 1 else shuffled(self._builder, parts, interleaving(self.kind.width))

    def _check_whole(self) -> None:
        if self._context.enable_boundscheck:
            _check_index(
                self._context, self._builder, self._builder.zext(self._builder.not_(self._is_whole()), _WORD), _WORD(1)
            )

    def _is_whole(self) -> Any:
        return self._builder.icmp_signed(">=", self._left, _WORD(self.kind.width))

    def _pointer(self, kind: Any) -> Any:
        return self._builder.bitcast(self.first, kind.as_pointer())

    def _masked(self, verb: str, before: list[Any], after: list[Any]) -> Any:
        builder, count = self._builder, self._block.count
        numbers = ir.VectorType(INDEX, count)([at // self._parts for at in range(count)])
        mask = builder.icmp_signed("<", numbers, broadcast(builder, builder.trunc(self._left, INDEX), count))
        operands = [*before, self._pointer(self._block), INDEX(1), mask, *after]
        kind = ir.FunctionType(self._block if after else ir.VoidType(), [each.type for each in operands])
        name = f"llvm.masked.{verb}.v{count}{self._number.intrinsic_name}.p0"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _wide_lanes_of(array: Any) -> LanesType:
    return LanesType.of(array.dtype, 8 * ALIGNMENT // lanes_of(array).part.bitwidth)


def _is_indexed(array: Any, *index: Any) -> bool:
    return bool(array.ndim == sum(each is not None for each in index))


def _define_read(function: Any, kind_of: Any, axis: int, read: Any) -> None:
    def typed(array: Any, a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
        return kind_of(array) if _is_indexed(array, a, b, c, d) else None

    type_callable(function)(lambda _: typed)

    @lower_builtin(function, types.Array, types.VarArg(types.Any))
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count, width = 1 + signature.args[0].ndim, signature.return_type.width
        return read(_Access(context, builder, signature.args[:count], values[:count], axis, width))


def _define_write(function: Any, axis: int, write: Any) -> None:
    def typed(values: Any, array: Any, a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
        return types.none if _is_indexed(array, a, b, c, d) else None

    type_callable(function)(lambda _: typed)

    @lower_builtin(function, LanesType, types.Array, types.VarArg(types.Any))
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count, width = 2 + signature.args[1].ndim, signature.args[0].width
        place = _Access(context, builder, signature.args[1:count], values[1:count], axis, width)
        value = convert(context, builder, signature.args[0], place.kind, values[0])
        write(place, split(context, builder, value, place.kind, place.kind))
        return context.get_dummy_value()


_define_read(lanes.load, lanes_of, -1, _Access.load)
_define_read(lanes.gather, lanes_of, 0, _Access.gather)
_define_read(lanes.load_wide, _wide_lanes_of, -1, _Access.load)
_define_read(lanes.load_whole, _wide_lanes_of, -1, _Access.load_whole)
_define_read(lanes.gather_wide, _wide_lanes_of, 0, _Access.gather)
_define_write(lanes.store, -1, _Access.store)
_define_write(lanes.store_whole, -1, _Access.store_whole)
_define_write(lanes.scatter, 0, _Access.scatter)
type_callable(lanes.gather_at)(lambda _: lambda array, starts, first, offset: lanes_of(array))


@lower_builtin(lanes.gather_at, types.Array, types.Array, types.Integer, types.Integer)
def _gather_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    shift = context.cast(builder, values[3], signature.args[3], types.intp)
    base = builder.gep(array.data, [shift])
    starts = _Access(context, builder, signature.args[1:3], values[1:3], 0, signature.return_type.width).elements()
    offsets = [builder.load(at) for at in starts]
    for offset in offsets:  # An invariant load lets a loop keep the offsets in registers.
        offset.set_metadata("invariant.load", builder.module.add_metadata([]))
        if context.enable_boundscheck:
            _check_index(context, builder, builder.add(offset, shift), array.nitems)
    return _gathered(context, builder, signature.return_type, [builder.gep(base, [each]) for each in offsets])


type_callable(lanes.prefetch)(lambda _: lambda array, a, b=None, c=None: types.none)


@lower_builtin(lanes.prefetch, types.Array, types.VarArg(types.Any))
def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    count = 1 + signature.args[0].ndim
    first = _Access(context, builder, signature.args[:count], values[:count], 0, 1, checked=False).first
    place = builder.bitcast(first, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [place.type, INDEX, INDEX, INDEX])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [place, INDEX(0), INDEX(3), INDEX(1)])  # a read of data, with the highest locality
    return context.get_dummy_value()


@type_callable(lanes.local)
def _type_local(_: Any) -> Any:
    def typed(values: Any, rows: Any, columns: Any) -> Any:
        is_constant = isinstance(rows, types.IntegerLiteral) and isinstance(columns, types.IntegerLiteral)
        return types.Array(values, 2, "C") if is_constant else None

    return typed


@lower_builtin(lanes.local, LanesType, types.IntegerLiteral, types.IntegerLiteral)
def _local(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    rows, columns = (each.literal_value for each in signature.args[1:])
    element = context.get_data_type(signature.args[0])
    data = builder.bitcast(cgutils.alloca_once(builder, ir.ArrayType(element, rows * columns)), element.as_pointer())
    size, array = context.get_abi_sizeof(element), context.make_array(signature.return_type)(context, builder)
    shape, strides = [_WORD(rows), _WORD(columns)], [_WORD(columns * size), _WORD(size)]
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()
