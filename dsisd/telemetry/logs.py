"""One JSON object a line on stderr, over the standard logger "dsisd"."""

import json
import logging
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from dsisd.errors import InputError

LEVELS = ("DEBUG", "INFO", "WARNING", "ERROR")

_logger = logging.getLogger("dsisd")
_logger.addHandler(logging.NullHandler())


def configure_logs(node: str, level: str = "INFO") -> None:
    """Start writing this process's log. A second call replaces the first."""
    if level.upper() not in LEVELS:
        raise InputError(f"log level: expected one of {', '.join(LEVELS)}, found {level!r}")
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines(node))
    _logger.handlers = [other for other in _logger.handlers if not isinstance(other.formatter, _JsonLines)]
    _logger.addHandler(handler)
    _logger.setLevel(level.upper())
    _logger.propagate = False


def log(event: str, level: int = logging.INFO, **fields: Any) -> None:
    """Record an event. A field `node` speaks for another node in this process; `exc_info` adds a traceback."""
    _logger.log(level, event, exc_info=fields.pop("exc_info", None), extra={"fields": fields})


def plain(value: Any) -> Any:
    """The value in types that strict JSON can hold. NaN and infinities become null."""
    if hasattr(value, "tolist"):  # NumPy
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if value is None or isinstance(value, str | int) else str(value)


class _JsonLines(logging.Formatter):
    def __init__(self, node: str) -> None:
        super().__init__()
        self._node = node

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = plain(getattr(record, "fields", {}))
        node = fields.pop("node", self._node)
        line = {"time": time, "level": record.levelname, "node": node, "event": record.getMessage()}
        line |= {key: value for key, value in fields.items() if key not in line}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)
