"""Services inside the test's own event loop, and a client that speaks to them message by message."""

import asyncio
from contextlib import asynccontextmanager

import grpc
import pytest

from basestation.service import StationService
from dsisd.address import Address
from dsisd.files.capture import Capture
from dsisd.protocol.control import ControlRequest, Open, Ready, Wire
from dsisd.settings import Settings
from dsisd.wire import options
from dsisd.wire.codec import decode, encode
from dsisd.wire.server import serving
from dsisd.wire.v1 import node_pb2, node_pb2_grpc
from fusion.service import FusionService
from orchestrator.job.job import Job
from orchestrator.job.wiring import Wiring
from tests.network.support import PATIENCE, small

MADE = small(stations=2, frames=2)


def plan_for(name, settings=None, topology="star", model=MADE.model):
    job = Job.of(model, settings or Settings(), topology)
    return Wiring(job, job.graph).plans[name]


@asynccontextmanager
async def served(name, tls=None, capture=None):
    """Gives the service, a live station unless it has a capture or is fusion, and its address."""
    service = FusionService(tls) if name == "fusion" else StationService(name, capture or Capture(), tls=tls)
    async with serving(service, Address("127.0.0.1", 0)) as address:
        yield service, str(address)


async def control(channel, *requests):
    call = node_pb2_grpc.NodeServiceStub(channel).Control(timeout=PATIENCE)
    await tell(call, *requests)
    return call


async def tell(call, *requests):
    for request in requests:
        await call.write(encode(ControlRequest(request), node_pb2.ControlRequest()))


async def session(channel, plan, key="key"):
    call = await control(channel, Open(key, plan), Wire(()))
    assert [decode(await call.read()).body for _ in range(2)] == [Ready(), Ready()]
    return call


def link(channel, sender, key="key"):
    metadata = (options.SESSION_KEY, key), (options.SENDER_KEY, sender.encode())
    return node_pb2_grpc.NodeServiceStub(channel).Link(metadata=metadata, timeout=PATIENCE)


async def send(call, envelope):
    request = node_pb2.LinkRequest()
    encode(envelope, request.envelope)
    await call.write(request)


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


async def refusal(call):
    """The name of the status with which the call ends, and its reason."""
    with pytest.raises(grpc.aio.AioRpcError) as caught:
        while await call.read() is not grpc.aio.EOF:
            pass
    return f"{caught.value.code().name}: {caught.value.details()}"
