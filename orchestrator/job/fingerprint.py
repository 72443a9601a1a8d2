"""Hashes of what a run or a sweep was asked to do, by which a stored one is known to be the same."""

import hashlib
import json
from dataclasses import fields, is_dataclass, replace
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


def run_fingerprint(job: Job, live: bool) -> str:
    """It covers all that changes a result."""
    return job.fingerprint or fingerprint(job.model, job.settings, _rest(job, live))


def continuing(job: Job, live: bool, stored: str | None) -> Job:
    """The job for `--resume`. If an earlier release `stored` it, it gets the settings that were then the defaults."""
    if earlier := migration.earlier_settings(job.model, job.asked, job.settings):
        then, now = earlier
        encoded = migration.model_bytes(job.model) + migration.settings_bytes(then)
        if short_hash(encoded + json.dumps(_rest(job, live)).encode()) == stored:
            return replace(job, settings=now, fingerprint=stored)
    return job


def _rest(job: Job, live: bool) -> list[Any]:
    table = [] if job.timetable is None else [job.timetable.checksum()]
    return [sorted(map(sorted, job.graph.edges)), job.skip_bad_frames, live, *table]
