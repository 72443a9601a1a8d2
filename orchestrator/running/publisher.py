"""`run --publish`: ResultService, through which clients follow packets, targets and tracks."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.streams.samples import portions
from dsisd.waveforms.packets import PACKETS, listed_packets
from dsisd.wire.status import Refusal, require_caller
from dsisd.wire.v1 import results_pb2, results_pb2_grpc
from orchestrator.results.chunk import TABLES, Chunk
from orchestrator.running.deployment import client_server
from orchestrator.running.outbox import DRAIN_SECONDS, Outbox

MOST_CLIENTS = 16
MESSAGE_BYTES = 2**20  # well under the 4 MiB that a gRPC client takes by default
PATIENCE_SECONDS = 10.0
KINDS = ("packets", *TABLES)


class Publisher(results_pb2_grpc.ResultServiceServicer):
    """A run on files `waits` for a client that is slow, but not for one that has stopped reading."""

    def __init__(self, listen: str, stations: Sequence[str], tls_folder: Path | None, waits: bool = False) -> None:
        self._stations, self._patience = stations, PATIENCE_SECONDS * waits
        self._clients: dict[Outbox[Any], list[str]] = {}
        add = partial(results_pb2_grpc.add_ResultServiceServicer_to_server, self)
        self._server, self.address = client_server(listen, "--publish", tls_folder, MOST_CLIENTS, add)

    def Subscribe(self, request: Any, context: Any) -> Iterator[Any]:
        try:
            require_caller(context, "subscriber")
        except Refusal as refusal:
            context.abort(refusal.code, str(refusal))
        outbox = Outbox[Any](self._patience)
        self._clients[outbox] = [kind for kind in KINDS if getattr(request, kind)] or list(KINDS)
        try:
            if context.add_callback(outbox.close):
                context.send_initial_metadata(())  # by which a client can tell that it will miss nothing from here on
                while (response := outbox.take()) is not None:
                    response.missed = outbox.missed
                    yield response
        finally:
            del self._clients[outbox]

    def show_batch(self, chunk: Chunk) -> None:
        if clients := dict(self._clients):
            rows = _messages(chunk.arrays, self._stations)
            for outbox, kinds in clients.items():
                for response, size, count in _responses({kind: rows[kind] for kind in kinds}):
                    outbox.put(response, size, count)

    def finish(self) -> None:
        """Once the run has ended well, give the clients time to take what is left."""
        for outbox in list(self._clients):
            outbox.flush()
        self.close(max(self._patience, DRAIN_SECONDS))

    def close(self, grace: float = DRAIN_SECONDS) -> None:
        for outbox in list(self._clients):
            outbox.close()
        self._server.stop(grace).wait()


def _responses(rows: Mapping[str, list[Any]]) -> Iterator[tuple[Any, int, int]]:
    """A batch's rows in messages of a bounded size, each with its bytes and its number of rows."""
    listed = [(kind, row) for kind in rows for row in rows[kind]]
    for part in portions(np.array([row.ByteSize() for _, row in listed]), MESSAGE_BYTES):
        response = results_pb2.SubscribeResponse()
        for kind, row in listed[part]:
            getattr(response, kind).append(row)
        yield response, response.ByteSize(), len(listed[part])


def _messages(arrays: Mapping[str, Array], stations: Sequence[str]) -> dict[str, list[Any]]:
    packets = listed_packets(arrays, stations) if PACKETS in arrays else ()
    messages: dict[str, list[Any]] = {"packets": [results_pb2.Packet(**vars(packet)) for packet in packets]}
    times = dict(zip(arrays["frame_numbers"].tolist(), arrays.get("times_s", np.zeros(0)).tolist(), strict=False))
    for key, kind in (("targets", results_pb2.Target), ("tracks", results_pb2.Track)):
        rows = [dict(zip(TABLES[key], row, strict=True)) for row in arrays.get(key, np.zeros(0)).tolist()]
        rows = [row | {column: int(row[column]) for column in ("frame", "id") if column in row} for row in rows]
        messages[key] = [kind(time_s=times.get(row["frame"]), **row) for row in rows]
    return messages
