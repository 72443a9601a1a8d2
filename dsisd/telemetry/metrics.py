"""A node's Prometheus metrics."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dsisd import __version__

if TYPE_CHECKING:
    from dsisd.address import Address
    from dsisd.telemetry.web import ReadOnlyServer, Resource

LIVE_OUTCOMES = ("accepted", "late", "repeated", "dropped", "incomplete")
_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


class Metrics:
    """Each node has a registry of its own, because several nodes may live in one process."""

    def __init__(self, node: str) -> None:
        from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector

        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        Info("dsisd_node", "This node.", registry=registry).info({"node": node, "version": __version__})

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"dsisd_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"dsisd_{name}", meaning, labels, registry=registry)

        def histogram(name: str, meaning: str) -> Histogram:
            return Histogram(f"dsisd_{name}", meaning, buckets=_SECONDS, registry=registry)

        self.frames = counter("frames", "Frames solved.")
        self.batches = counter("batches", "Batches solved.")
        self.link_bytes = counter("link_bytes", "Bytes sent to each peer.", "peer")
        self.live_frames = counter("live_frames", "Live frames, by what became of them.", "outcome")
        self.refusals = counter("refusals", "Calls refused, by gRPC status code.", "code")
        self.nodes_lost = counter("nodes_lost", "Times that each peer was lost.", "peer")
        self.runs = gauge("runs", "Runs in progress.")
        self.buffered_frames = gauge("buffered_frames", "Live frames that wait to be solved.")
        self.node_up = gauge("node_up", "1 while the peer answers, and 0 once it is lost.", "peer")
        self.batch_seconds = histogram("batch_seconds", "Time to solve a batch.")
        self.delay_seconds = histogram("delay_seconds", "Time from a live frame's arrival to its result.")
        for outcome in LIVE_OUTCOMES:  # a series that starts at zero lets rate() see the first event
            self.live_frames.labels(outcome)

    def count_batch(self, frames: int, seconds: float) -> None:
        self.frames.inc(frames)
        self.batches.inc()
        self.batch_seconds.observe(seconds)

    def serve(self, address: Address) -> ReadOnlyServer:
        """Answer GET /metrics until `.close()`. The bound port is `.port`."""
        from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

        from dsisd.telemetry.web import ReadOnlyServer

        def metrics() -> Resource:
            return CONTENT_TYPE_LATEST, generate_latest(self.registry)

        return ReadOnlyServer(address, "metrics", {"/": metrics, "/metrics": metrics})
