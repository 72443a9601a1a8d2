"""A loopback TCP proxy that can slow, cut and record what passes through it."""

import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

from dsisd.wire.options import SESSION_KEY
from dsisd.wire.v1 import node_pb2

PREFACE = 24  # bytes with which an HTTP/2 client begins
KEPT = 4096  # of each connection that is not being recorded, enough to tell what it is for


@dataclass
class Connection:
    sent: bytearray = field(default_factory=bytearray)  # by the end that dialled
    answered: bytearray = field(default_factory=bytearray)

    @property
    def is_link(self):
        return SESSION_KEY.encode() in self.sent[:KEPT]

    def message_bytes(self):
        """The size of a link's messages in each direction, without the framing of gRPC or of their pieces."""
        return _message_bytes(self.sent[PREFACE:]), _message_bytes(self.answered)


def _message_bytes(stream):
    data, at = bytearray(), 0
    while at + 9 <= len(stream):
        length = int.from_bytes(stream[at : at + 3])
        if stream[at + 3] == 0:  # a DATA frame
            data += stream[at + 9 : at + 9 + length]
        at += 9 + length
    total = at = 0
    while at < len(data):
        length = int.from_bytes(data[at + 1 : at + 5])
        total += len(node_pb2.LinkRequest.FromString(bytes(data[at + 5 : at + 5 + length])).piece.data)
        at += 5 + length
    return total


class Proxy:
    """`cut` is None, "all", or "links" for only those between nodes. It holds bytes back as a pulled cable does."""

    def __init__(self, target, delay=0.0, record=False):
        host, _, port = target.rpartition(":")
        self._target, self._record = (host, int(port)), record
        self.delay, self.cut, self.connections = delay, None, []
        self._listener, self._open = socket.create_server(("127.0.0.1", 0)), True
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._open = False
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._join, args=(self._listener.accept()[0],), daemon=True).start()

    def _join(self, client):
        with client, suppress(OSError), socket.create_connection(self._target) as server:
            connection = Connection()
            if self._record:
                self.connections.append(connection)
            back = threading.Thread(target=self._pump, args=(server, client, connection, connection.answered))
            back.daemon = True
            back.start()
            self._pump(client, server, connection, connection.sent)
            back.join()

    def _pump(self, source, sink, connection, seen):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                if self._record or len(seen) < KEPT:
                    seen += data
                time.sleep(self.delay)
                self._hold(connection)
                sink.sendall(data)
        self._hold(connection)
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _hold(self, connection):
        while self._open and (self.cut == "all" or (self.cut == "links" and connection.is_link)):
            time.sleep(0.02)
