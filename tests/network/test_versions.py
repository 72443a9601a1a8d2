"""Nodes and orchestrators of different releases refuse each other."""

import asyncio

import pytest

from dsisd.errors import InputError
from dsisd.protocol.control import PROTOCOL, Open, WatchResponse
from dsisd.wire import options
from orchestrator.scenario import write_scenario
from tests.network.nodes import MADE, control, plan_for, refusal, served
from tests.network.support import run
from tests.support import dsisd


@pytest.mark.parametrize("protocol", [0, PROTOCOL + 1])
async def test_a_run_refuses_a_node_with_another_protocol_number(protocol, tmp_path):
    async with served("fusion") as (service, address):
        service.heartbeat = lambda: WatchResponse("9.9", 0, protocol=protocol)
        path = write_scenario(tmp_path, MADE.model, MADE.recordings, addresses={"fusion": address})
        with pytest.raises(InputError, match=rf"fusion.*9\.9, speaks protocol {protocol},.*upgrade every node"):
            await asyncio.to_thread(run, path, tmp_path / "out")
        status = await asyncio.to_thread(dsisd, "status", path, expect=1)
    assert "upgrade every node" in status.stdout and not (tmp_path / "out/result.npz").exists()


async def test_a_node_refuses_an_orchestrator_that_sends_no_protocol_number():
    async with served("fusion") as (service, address), options.dial(address, "fusion", None) as channel:
        said = await refusal(await control(channel, Open("key", plan_for("fusion"), protocol=0)))
    assert "the orchestrator speaks protocol 0" in said and not service.sessions
