"""What a running node shows of itself: structured logs and Prometheus metrics."""

from dsisd.telemetry.logs import configure_logs, log
from dsisd.telemetry.metrics import Metrics

__all__ = ["Metrics", "configure_logs", "log"]
