import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from dsisd.errors import InputError
from dsisd.protocol.control import ControlRequest, Open
from dsisd.settings import Settings
from dsisd.wire import codec
from dsisd.wire.codec import decode, decode_array, encode, encode_array
from dsisd.wire.v1 import array_pb2, link_pb2, node_pb2, plan_pb2, solution_pb2
from orchestrator.job.job import Job
from orchestrator.job.wiring import Wiring
from tests.network.support import small

TYPES = st.sampled_from(["<c8", ">c8", "<c16", "<f4", ">f8", "u1", "<i8", "?"])
SHAPES = arrays.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=4)
FINITE = {"allow_nan": False, "allow_infinity": False}
MESSAGES = {
    name: descriptor
    for module in (link_pb2, node_pb2, plan_pb2, solution_pb2)
    for name, descriptor in module.DESCRIPTOR.message_types_by_name.items()
    if name not in ("LinkRequest", "LinkResponse", "Waveform")  # two wrap an Envelope, and one holds JSON
}


@given(arrays.arrays(TYPES, SHAPES, elements=FINITE), st.booleans())
def test_an_array_survives_the_wire(values, transposed):
    values = values.T if transposed else values
    found = decode_array(array_pb2.Array.FromString(encode_array(values).SerializeToString()))
    assert found.dtype == values.dtype.newbyteorder("<") and np.array_equal(found, values)


@given(
    st.integers(0, 9), st.lists(st.sampled_from([0, 1, 2, 3, 2**31, 2**32 - 1]), max_size=10), st.binary(max_size=24)
)
def test_any_message_is_refused_or_gives_just_its_bytes(kind, shape, data):
    try:
        values = decode_array(array_pb2.Array(type=kind, shape=shape, data=data), "here")
    except InputError as error:
        assert str(error).startswith("here: expected ")
    else:
        assert values.tobytes() == data and list(values.shape) == shape and max(shape, default=0) < 2**31


@given(arrays.arrays(st.sampled_from(["c8", "c16", "f4", "f8"]), 5, elements=FINITE), st.integers(0, 4), st.data())
def test_one_value_that_is_not_finite_is_refused(values, index, data):
    parts = values.view(values.real.dtype)
    parts[-1 - index] = data.draw(st.sampled_from([np.nan, np.inf, -np.inf]))
    with pytest.raises(InputError, match="expected finite values"):
        decode_array(encode_array(values))


def test_each_dataclass_mirrors_its_message():
    for name, descriptor in MESSAGES.items():
        wire = {}
        for field in descriptor.fields:
            oneof = field.containing_oneof
            wire[field.name if oneof is None or len(oneof.fields) == 1 else oneof.name] = field
        assert {field.name for field in dataclasses.fields(codec._CLASSES[name])} == set(wire) - {"piece"}, name
        for field, optional, repeated in codec._fields(codec._CLASSES[name]):
            is_map = (entry := wire[field].message_type) is not None and entry.GetOptions().map_entry
            assert (repeated or is_map) == wire[field].is_repeated, f"{name}.{field}"
            assert wire[field].has_presence or not optional, f"{name}.{field}"


def test_a_plan_survives_the_wire():
    model = small(output="time", frames=1).model
    job = Job.of(model, Settings(tolerance=0.01), "line")
    plan = Wiring(job, job.graph).plans["bs1"]
    message = encode(ControlRequest(Open("key", plan)), node_pb2.ControlRequest())
    found = decode(message)
    assert (found.body.plan.place, found.body.plan.settings) == (plan.place, job.settings)
    assert found.body.plan.model.waveform.data_tones == model.waveform.data_tones
    assert encode(found, node_pb2.ControlRequest()) == message


def test_a_missing_part_is_named():
    with pytest.raises(InputError, match=r"Open\.plan: expected a value"):
        decode(node_pb2.Open(session="key"))
