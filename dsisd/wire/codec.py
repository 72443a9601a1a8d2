"""Converts between frozen dataclasses and protobuf. A class mirrors the message of the same name, field for field."""

import dataclasses
import json
import math
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
from google.protobuf.message import Message

from dsisd import model, recording, settings
from dsisd.arrays import Array
from dsisd.diagnostics import finding
from dsisd.errors import InputError
from dsisd.imaging import basis, prior
from dsisd.phy import codec
from dsisd.protocol import control, messages, program, solution
from dsisd.streams import search
from dsisd.waveforms import registry
from dsisd.waveforms.interface import Waveform
from dsisd.wire.v1 import array_pb2, node_pb2, plan_pb2

M = TypeVar("M", bound=Message)

MOST_AXES = 8
MOST_BESIDE_EMPTY = 2**20
MOST_SIZES = 1024
_sizes: dict[object, int] = {}  # by a message's outline, so that its arrays are not copied only to be counted
_TYPES: dict[int, np.dtype[Any]] = {
    array_pb2.ELEMENT_TYPE_COMPLEX64: np.dtype("<c8"),
    array_pb2.ELEMENT_TYPE_COMPLEX128: np.dtype("<c16"),
    array_pb2.ELEMENT_TYPE_FLOAT32: np.dtype("<f4"),
    array_pb2.ELEMENT_TYPE_FLOAT64: np.dtype("<f8"),
    array_pb2.ELEMENT_TYPE_UINT8: np.dtype("u1"),
    array_pb2.ELEMENT_TYPE_INT64: np.dtype("<i8"),
    array_pb2.ELEMENT_TYPE_BOOL: np.dtype("?"),
    array_pb2.ELEMENT_TYPE_INT8: np.dtype("i1"),
    array_pb2.ELEMENT_TYPE_INT16: np.dtype("<i2"),
    array_pb2.ELEMENT_TYPE_UINT16: np.dtype("<u2"),
    array_pb2.ELEMENT_TYPE_FLOAT16: np.dtype("<f2"),
}
_NUMBERS = {dtype: number for number, dtype in _TYPES.items()}
_MODULES = (basis, codec, control, finding, search, messages, model, prior, program, recording, settings, solution)
_CLASSES = {name: kind for module in _MODULES for name, kind in vars(module).items() if dataclasses.is_dataclass(kind)}


def encode_array(values: Array, into: Any = None) -> Any:
    message = array_pb2.Array() if into is None else into
    little = values.astype(values.dtype.newbyteorder("<"), copy=False)
    message.type, message.data = _NUMBERS[little.dtype], little.tobytes()
    message.shape.extend(values.shape)
    return message


def decode_array(message: Any, where: str = "array") -> Array:
    """A read-only view of the message's bytes, so a false shape allocates nothing."""
    dtype, shape, data = _TYPES.get(message.type), tuple(message.shape), message.data
    if dtype is None:
        raise InputError(f"{where}: expected a known element type, found {message.type}")
    if len(shape) > MOST_AXES:
        raise InputError(f"{where}: expected at most {MOST_AXES} axes, found {len(shape)}")
    if len(data) != (expected := math.prod(shape) * dtype.itemsize):
        raise InputError(f"{where}: expected {expected} bytes for {dtype} of shape {shape}, found {len(data)}")
    # An empty array has no bytes, yet a sum over its empty axis would be as large as all the others.
    if not data and math.prod(size or 1 for size in shape) > MOST_BESIDE_EMPTY:
        raise InputError(f"{where}: expected an empty array to have short axes, found the shape {shape}")
    values = np.frombuffer(data, dtype)
    if dtype.kind in "fc" and not np.isfinite(values.view(values.real.dtype)).all():
        raise InputError(f"{where}: expected finite values, found NaN or infinity")
    return values.reshape(shape)


def encode(value: Any, message: M) -> M:
    """Fill `message` from its dataclass, and return it."""
    target: Any = message
    target.SetInParent()
    for name, _, _ in _fields(value.__class__):
        part = getattr(value, name)
        if part is None:
            continue
        if isinstance(part, np.ndarray):
            encode_array(part, getattr(target, name))
        elif isinstance(part, Waveform):
            getattr(target, name).CopyFrom(plan_pb2.Waveform(name=part.name, table=json.dumps(part.to_table())))
        elif isinstance(part, dict):
            for key, array in part.items():
                encode_array(array, getattr(target, name)[key])
        elif isinstance(part, tuple):
            for item in part:
                if dataclasses.is_dataclass(item):
                    encode(item, getattr(target, name).add())
                else:
                    getattr(target, name).append(item)
        elif dataclasses.is_dataclass(part):
            encode(part, getattr(target, _member(target.DESCRIPTOR, name, type(part).__name__)))
        else:
            setattr(target, name, part)
    return message


def decode(message: Any) -> Any:
    """The dataclass of a message. InputError names any part that is missing or malformed."""
    kind: Any = _CLASSES[message.DESCRIPTOR.name]
    values = {}
    for (name, optional, repeated), (where, is_oneof, has_presence) in _wire_fields(message.DESCRIPTOR).items():
        member = message.WhichOneof(name) if is_oneof else name
        if member is None or (has_presence and not message.HasField(member)):
            if not optional:
                raise InputError(f"{where}: expected a value, found none")
        elif repeated:
            values[name] = tuple([_decode_part(item, where) for item in getattr(message, member)])
        else:
            values[name] = _decode_part(getattr(message, member), where)
    return kind(**values)


def link_size(envelope: messages.Envelope) -> int:
    """The bytes that an envelope takes on a link, which are the same in both directions."""
    if (size := _sizes.get(outline := _outline(envelope))) is None:
        request = node_pb2.LinkRequest()
        encode(envelope, request.envelope)
        if len(_sizes) > MOST_SIZES:
            _sizes.clear()
        size = _sizes[outline] = request.ByteSize()
    return size


def _outline(value: Any) -> object:
    """A hashable key that holds all that the size of a value's encoding depends on."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape
    if isinstance(value, tuple):
        return tuple(map(_outline, value))
    if isinstance(value, dict):
        return _outline(tuple(value.items()))
    if isinstance(value, int):
        return value < 0, -(-value.bit_length() // 7)
    if hasattr(value, "__dataclass_fields__"):
        return type(value), *(_outline(getattr(value, name)) for name, _, _ in _fields(value.__class__))
    return value


def _decode_part(part: Any, where: str) -> Any:
    if isinstance(part, array_pb2.Array):
        return decode_array(part, where)
    if isinstance(part, plan_pb2.Waveform):
        return _decode_waveform(part)
    if isinstance(part, Message):
        return decode(part)
    return {key: decode_array(part[key], where) for key in part} if isinstance(part, Mapping) else part


def _decode_waveform(message: plan_pb2.Waveform) -> Waveform:
    try:
        table = json.loads(message.table)
    except (ValueError, RecursionError):
        raise InputError("Waveform.table: expected JSON, found other text") from None
    kind = registry.find(message.name)
    return kind() if message.name == registry.DEFAULT else kind.from_table(table)


@cache
def _fields(kind: Any) -> list[tuple[str, bool, bool]]:
    """Each field's name, whether it may be None, and whether it is a tuple."""
    hints = get_type_hints(kind)
    return [
        (name, type(None) in get_args(hints[name]), Ellipsis in get_args(hints[name]))
        for name in (field.name for field in dataclasses.fields(kind))
    ]


@cache
def _member(descriptor: Any, name: str, kind: str) -> str:
    """The field of that name, or the member of that oneof which holds this kind of message."""
    if name in descriptor.fields_by_name:
        return name
    return next(field.name for field in descriptor.oneofs_by_name[name].fields if field.message_type.name == kind)


@cache
def _wire_fields(descriptor: Any) -> dict[tuple[str, bool, bool], tuple[str, bool, bool]]:
    """For each of `_fields`: its full name, whether it is a oneof, and whether protobuf tracks its presence."""
    kind: Any = _CLASSES[descriptor.name]
    known, found = descriptor.fields_by_name, {}
    for field in _fields(kind):
        name = field[0]
        found[field] = f"{descriptor.name}.{name}", name not in known, name in known and known[name].has_presence
    return found
