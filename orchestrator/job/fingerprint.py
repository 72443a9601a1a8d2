"""Hashes of what a run or a sweep was asked to do, by which a stored one is known to be the same."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from dsisd.waveforms.interface import Waveform
from orchestrator.job import migration
from orchestrator.job.job import Job


def fingerprint(*parts: Any) -> str:
    """A field that has its default is left out, so a dataclass may gain fields and still match what was stored."""
    return short_hash(json.dumps(parts, sort_keys=True, default=_as_json).encode())


def short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _as_json(value: Any) -> Any:
    if isinstance(value, Waveform):
        return {value.name: value.to_table()}
    if isinstance(value, np.ndarray):
        return [value.shape, short_hash(value.astype(complex).tobytes())]
    if is_dataclass(value):
        parts = ((each, getattr(value, each.name)) for each in fields(value))
        return {each.name: part for each, part in parts if isinstance(part, np.ndarray) or part != each.default}
    return value.item()


def run_fingerprints(job: Job, live: bool) -> tuple[str, str]:
    """The fingerprint to store, and the one that earlier releases stored. Both cover all that changes a result."""
    rest = [sorted(map(sorted, job.graph.edges)), job.skip_bad_frames, live]
    earlier = migration.model_bytes(job.model) + migration.settings_bytes(job.settings) + json.dumps(rest).encode()
    return fingerprint(job.model, job.settings, rest), short_hash(earlier)
