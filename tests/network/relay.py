"""A slow link on loopback, of the worst kind: one queue for every connection and both directions, with no limit."""

import queue
import socket
import threading
import time
from contextlib import suppress

from tests.network.proxy import KEPT, Proxy

PACKET = 1460


class Line:
    def __init__(self, bits_a_second=1e6, round_trip=0.05):
        self.bits_a_second, self._delay = bits_a_second, round_trip / 2
        self.carried, self.longest_queue = 0, 0.0  # in bytes, and in seconds
        self._free_at, self._lock = 0.0, threading.Lock()

    def admit(self, size):
        """When a packet that is sent now will arrive."""
        with self._lock:
            now = time.monotonic()
            self._free_at = max(self._free_at, now) + 8 * size / self.bits_a_second
            self.carried += size
            self.longest_queue = max(self.longest_queue, self._free_at - now)
            return self._free_at + self._delay


class Relay(Proxy):
    """With `only_links`, the line slows only what other nodes send to this one, as it does if they are behind it."""

    def __init__(self, target, line, only_links=False):
        self._line, self._only_links = line, only_links
        super().__init__(target)

    def _pump(self, source, sink, connection, seen):
        packets = queue.SimpleQueue()
        delivery = threading.Thread(target=self._deliver, args=(packets, source, sink, connection), daemon=True)
        delivery.start()
        with suppress(OSError):
            while data := source.recv(PACKET):
                if len(seen) < KEPT:
                    seen += data
                packets.put((0 if self._only_links and not connection.is_link else self._line.admit(len(data)), data))
        packets.put(None)
        delivery.join()

    def _deliver(self, packets, source, sink, connection):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for due, data in iter(packets.get, None):
                time.sleep(max(due - time.monotonic(), 0))
                self._hold(connection)
                sink.sendall(data)
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
