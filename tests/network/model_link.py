"""A link in simulated time, on which the congestion window can be tested without waiting."""

import heapq
import itertools

from dsisd.wire.session import LINK_PIECE
from dsisd.wire.stream import FRAMING
from dsisd.wire.window import Window

HEARTBEAT = 0.3  # the longest that an acknowledgement is put off


class Link:
    """One queue serves every stream and both directions. A shaper lets `burst` bytes through at once after a pause."""

    def __init__(self, mbits, round_trip, burst=0):
        self.mbits, self.round_trip, self._burst = mbits, round_trip, burst
        self.now = self.longest_queue = 0.0
        self._free_at, self._events, self._order = -1e9, [], itertools.count()

    def at(self, when, action):
        heapq.heappush(self._events, (when, next(self._order), action))

    def carry(self, size, on_arrival):
        rate = self.mbits * 1e6 / 8
        self._free_at = max(self._free_at, self.now - self._burst / rate) + size / rate
        self.longest_queue = max(self.longest_queue, self._free_at - self.now)
        self.at(max(self._free_at, self.now) + self.round_trip / 2, on_arrival)

    def run_until(self, is_done):
        while not is_done():
            self.now, _, action = heapq.heappop(self._events)
            action()

    def pause(self, seconds):
        ended = []
        self.at(self.now + seconds, lambda: ended.append(True))
        self.run_until(lambda: ended)

    def stall(self, seconds):
        """Hold up whatever is under way, as a busy host does."""
        self._events = sorted((max(when, self.now + seconds), *rest) for when, *rest in self._events)

    def streams(self, count=1):
        """The near end of each new stream."""
        ends = [End(self) for _ in range(count)]
        for end in ends:
            end.peer = End(self)
            end.peer.peer = end
        return ends

    def send(self, ends, size):
        """Send a message from each end, and return the seconds until all have arrived."""
        began = self.now
        for end in ends:
            end.write(size)
        self.run_until(lambda: not any(end.undelivered for end in ends))
        return self.now - began

    def rounds(self, ends, size, count, pause=0.0):
        """Exchange messages as stations do with fusion. Returns each round's seconds, without its pause."""
        seconds = []
        for _ in range(count):
            seconds.append(self.send(ends, size) + self.send([end.peer for end in ends], size))
            self.pause(pause)
        return seconds


class End:
    """Sends and acknowledges pieces as a Stream does."""

    def __init__(self, link):
        self._link, self.window, self.peer = link, Window(lambda: link.now), None
        self._unsent = self.undelivered = self._received = self._reported = 0

    def write(self, size):
        self._unsent += size
        self.undelivered += size
        while self._unsent and (part := min(self.window.room(LINK_PIECE), self._unsent)):
            self._unsent -= part
            self._send(part, self.window.send(part + FRAMING))

    def _send(self, size, urgent=False):
        self._reported = received = self._received
        self._link.carry(size + FRAMING, lambda: self.peer._take(size, urgent, received))

    def _take(self, size, urgent, received):
        self.window.acknowledge(received)
        if size:
            self._received += 1
            self.peer.undelivered -= size
            self._link.at(self._link.now + (0 if urgent else HEARTBEAT), self._reply_for(self._received))
        self.write(0)

    def _reply_for(self, piece):
        return lambda: self._reported < piece and self._send(0)
