"""Runs at the Python level, runs in the background, and the check that a result equals an in-process solve."""

import json
import subprocess
import time
from contextlib import contextmanager
from unittest import mock

import grpc
import numpy as np

from dsisd.settings import Settings
from dsisd.simulation import Setup, simulate
from dsisd.wire import options
from dsisd.wire.codec import encode_array
from dsisd.wire.v1 import feed_pb2, feed_pb2_grpc
from orchestrator.job.job import Job
from orchestrator.job.timetable import open_timetable
from orchestrator.results.result import Result
from orchestrator.running.run import Listener, Run, RunOptions
from orchestrator.running.solve import solve_in_process
from orchestrator.scenario import load_scenario
from tests.support import DSISD

TOLERANCES = dict.fromkeys(("symbols", "image", "reflectivity", "station_images", "station_symbols"), 1e-4)
TOLERANCES["soft_symbols"] = 1e-3  # they come from zero-forcing, which magnifies the rounding of another batch size
PATIENCE = 60  # seconds; only a hang takes this long


def small(**changes):
    return simulate(Setup(**{"frames": 12, "cells": 8, "symbols": 24, "scatterers": 3, "snr_db": 20} | changes))


class Script(Listener):
    """Calls `actions[n]` once the run has stored n frames, before it begins another batch."""

    def __init__(self, actions=None):
        self.actions, self.notes, self.frames, self.stop = dict(actions or {}), [], 0, False

    def note(self, sentence):
        self.notes.append(sentence)

    def progress(self, frames, total):
        if isinstance(frames, int):  # a batch under way reports a share
            self.frames = frames
            self.actions.pop(frames, lambda: None)()

    def wants_to_stop(self):
        return self.stop


def run(scenario, out, settings=None, topology="star", batch=None, *, listener=None, min_stations=1, **flags):
    """`dsisd run` in this process, with no pictures."""
    loaded, skip = load_scenario(scenario), flags.pop("skip_bad_frames", False)
    timetable = open_timetable(loaded.model.waveform, loaded.path.parent)
    job = Job.of(loaded.model, settings or Settings(), topology, batch, skip, min_stations, timetable)
    with mock.patch("orchestrator.results.publish.draw_result", lambda *_, **__: []):
        Run(loaded, job, out, RunOptions(**flags), listener or Listener()).execute()
    return read_result(out)


def read_result(out):
    with np.load(out / "result.npz") as stored:
        return Result(dict(stored), json.loads((out / "summary.json").read_text()))


def contents(folder):
    """Each file's bytes, without the manifests and the lock."""
    files = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".dsisd-"))
    return {path.relative_to(folder): path.read_bytes() for path in files}


def assert_close(found, expected, frames=slice(None)):
    for key in expected.arrays.keys() & TOLERANCES:
        most = TOLERANCES[key] * abs(expected.arrays[key]).max()
        np.testing.assert_allclose(found.arrays[key][frames], expected.arrays[key], rtol=0, atol=most, err_msg=key)


def assert_solved_as_served(result, made, settings, topology="star", frames=None):
    """Every frame is there once, and equals an in-process solve on the stations recorded for it."""
    names = made.model.names
    frames = range(made.recordings[names[0]].frames.shape[0]) if frames is None else frames
    assert result.frame_numbers.tolist() == list(frames)
    graph = Job.of(made.model, settings, topology).graph
    for served in np.unique(result.served, axis=0):
        rows, model = (result.served == served).all(axis=1), made.model.only(np.array(names)[served].tolist())
        recordings = {name: made.recordings[name].select(result.frame_numbers[rows]) for name in model.names}
        links = "star" if topology == "star" else list(graph.subgraph(model.names).edges)
        assert_close(result, solve_in_process(model, recordings, settings, links), rows)


def wait_until(condition, what="a condition"):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


class Background:
    """A `dsisd` command whose JSON log can be read while it runs."""

    def __init__(self, log, *arguments, **keywords):
        self._log = log
        with log.open("w") as errors:
            command = [*DSISD, *map(str, arguments), "--log-level", "DEBUG"]
            self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors, **keywords)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def events(self, kind):
        lines = self._log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{") and f'"event": "{kind}"' in line]

    def wait_for(self, kind, matches=lambda event: True):
        def look():
            ended = self.process.poll() is not None
            found = next(filter(matches, self.events(kind)), None)
            assert found or not ended, self._log.read_text()[-3000:]
            return found

        return wait_until(look, f"{kind!r} in {self._log}")

    def end(self, *codes):
        code, text = self.process.wait(PATIENCE), self._log.read_text()
        assert code in codes and "Traceback" not in text, f"exit code {code}\n{text[-3000:]}"
        return text


@contextmanager
def feeding(address):
    """Gives push(number, samples), which returns the name of the outcome."""
    with grpc.insecure_channel(address, options.CLIENT) as channel:

        def push(number, values, timeout=PATIENCE, kind="samples"):
            request = feed_pb2.PushFramesRequest(number=number, **{kind: encode_array(values)})
            (response,) = feed_pb2_grpc.FeedServiceStub(channel).PushFrames(iter([request]), timeout=timeout)
            return feed_pb2.Outcome.Name(response.outcome).removeprefix("OUTCOME_").lower()

        yield push


def feed(cluster, made, frames, names=None):
    """The outcomes, station after station."""
    outcomes = []
    for name in names or made.model.names:
        with feeding(cluster.addresses[name]) as push:
            held = made.recordings[name]
            kind = "samples" if held.channels is None else "channels"
            outcomes += [push(number, held.frames[number], kind=kind) for number in frames]
    return outcomes
