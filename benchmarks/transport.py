"""The transport floor: a round to three processes and back on long-lived gRPC streams, with nothing in it."""

import asyncio
import multiprocessing
import time
from multiprocessing.connection import Connection
from typing import Any

import grpc
import numpy as np

from dsisd.wire import options


def _serve(pipe: Connection) -> None:
    async def echo(_: Any, context: Any) -> None:
        while (message := await context.read()) is not grpc.aio.EOF:
            await context.write(message)

    async def main() -> None:
        server = grpc.aio.server(options=options.SERVER)
        handlers = {"Echo": grpc.stream_stream_rpc_method_handler(echo)}
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("floor", handlers)])
        port = server.add_insecure_port("127.0.0.1:0")
        await server.start()
        pipe.send(port)
        await server.wait_for_termination(timeout=120)

    asyncio.run(main())


def empty_rounds(repeats: int, rounds: int = 500) -> np.ndarray:
    """Seconds a round, for each repeat."""
    context = multiprocessing.get_context("spawn")
    pipes = [context.Pipe() for _ in range(3)]
    servers = [context.Process(target=_serve, args=(theirs,), daemon=True) for _, theirs in pipes]

    async def measure() -> list[float]:
        channels = [options.dial(f"127.0.0.1:{ours.recv()}", "floor", None) for ours, _ in pipes]
        calls, times = [channel.stream_stream("/floor/Echo")() for channel in channels], []
        for _ in range(repeats + 1):
            began = time.perf_counter()
            for _ in range(rounds):
                await asyncio.gather(*(call.write(b"0") for call in calls))
                await asyncio.gather(*(call.read() for call in calls))
            times.append((time.perf_counter() - began) / rounds)
        await asyncio.gather(*(channel.close() for channel in channels))
        return times[1:]

    for server in servers:
        server.start()
    try:
        return np.array(asyncio.run(measure()))
    finally:
        for server in servers:
            server.kill()
