"""One node's work on a batch, for any waveform and method."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.detection.detectors import Detector
from dsisd.diagnostics.samples import clipping_in
from dsisd.errors import InputError, require
from dsisd.frame import FrameLayout
from dsisd.imaging.basis import antenna_counts
from dsisd.imaging.prior import Imager, Prior
from dsisd.imaging.spectrum import Spectra
from dsisd.methods.common.live_states import LiveStates
from dsisd.methods.common.method import Method, Program
from dsisd.model import FUSION
from dsisd.protocol import tree
from dsisd.protocol.control import Start
from dsisd.protocol.messages import Payloads
from dsisd.protocol.program import Batch, Plan, Steps
from dsisd.protocol.solution import NO_FRAMES, CarriedState, Solution
from dsisd.recording import Recording
from dsisd.streams.samples import SampleStream
from dsisd.streams.search import UNHEARD, Reception, cut_frames, list_bursts, requested_bursts
from dsisd.waveforms.decoding import CodedBatch, Decoder, States, count_rows
from dsisd.waveforms.interface import CodedWaveform

T = TypeVar("T")


class Node:
    """A node is made once for a plan, and used for all its batches. With no grid, `spectra` is None."""

    is_steady = False  # whether a step on a few frames always takes about as long as it did before

    def __init__(self, plan: Plan, method: Method, program: Program, detector: Detector, prior: Prior) -> None:
        model, waveform = plan.model, plan.model.waveform
        self._scheduler = waveform.scheduler()
        searches = model.stream and self._scheduler is None and plan.place.name != FUSION
        self._search = waveform.search(model) if searches else None
        self._decoder = waveform.decoder(plan, self._search) if isinstance(waveform, CodedWaveform) else None
        self._senses = isinstance(waveform, CodedWaveform) and waveform.senses(model, plan.settings)
        if self._decoder is not None:
            # Only the decoder's Z is quantised, since quantising a channel estimate would bury a moving echo.
            plan = replace(plan, settings=replace(plan.settings, bits=None))
        self.plan, self.place, self.model, self.settings = plan, plan.place, model, plan.settings
        self.method, self.detector, self._program, self._prior = method, detector, program, prior
        self.spectra = None if plan.basis is None else Spectra(plan.basis, antenna_counts(model))
        self._made: dict[object, Any] = {}
        self.live_states = LiveStates()  # A service sets its own, which outlasts the plan.

    def solve(
        self, start: Start, recording: Recording | None, on_frames: Callable[[int], None] = lambda _: None
    ) -> Steps[Solution | None]:
        """This node's program for one batch. `on_frames` is told how many frames a coded batch has given."""
        if start.search:
            return self._list_bursts(start, recording) if self._scheduler is None else self._reach(start, recording)
        if self._decoder is not None:
            return (yield from self._decode_and_sense(self._decoder, start, recording, on_frames))
        if recording is not None and recording.stream is not None:
            recording = replace(recording, samples=self._cut_bursts(start, recording.stream), stream=None)
        return (yield from self._run_method(start, recording))

    def _run_method(self, start: Start, recording: Recording | None) -> Steps[Solution | None]:
        layout, frames, run = FrameLayout.of(self.model, start.symbols), start.frames, start.live_run
        states = {it.station: it.arrays for it in start.states} if run is None else self.live_states.before(run, frames)
        solution = yield from self._program(self, Batch(frames, layout, recording, start.diagnose, start.times, states))
        if run is None or solution is None:
            return solution
        self.live_states.keep(run, frames, states, {it.station: it.arrays for it in solution.states})
        return replace(solution, states=())

    def _decode_and_sense(
        self, decoder: Decoder[Any], start: Start, recording: Recording | None, on_frames: Callable[[int], None]
    ) -> Steps[Solution | None]:
        """Decode, broadcast what was decoded, estimate the channels from it, and run the method on those."""
        batch = self._coded_batch(start, recording)
        receiver = None if recording is None else decoder.receiver(batch)
        decoded = yield from decoder.decode(receiver, batch)
        solution, states = None, decoder.states(receiver)
        if self._senses:
            payloads = yield from tree.broadcast(self.place, Payloads, decoder.payloads(decoded) if decoded else None)
            on_frames(count := count_rows(payloads.rows, len(start.frames)))
            if count and recording is not None and receiver is not None:
                channels = receiver.estimate_channels(payloads.rows, payloads.arrays)
                recording = replace(recording, samples=None, stream=None, channels=channels)
            if count:
                times = None if start.times is None else start.times[payloads.rows]
                solution = yield from self._run_method(
                    replace(start, frames=start.frames[:count], times=times), recording
                )
        findings = [] if decoded is None else list(decoded.findings)
        if batch.frames is not None:
            findings += clipping_in(self.place.name, start.frames, batch.frames, self.model.spec.time_samples)
        solution = solution or NO_FRAMES
        solution = replace(solution, decoded=decoded, causes=(*solution.causes, *findings))
        return self._with_states(solution, batch, states)

    def _reach(self, start: Start, recording: Recording | None) -> Solution | None:
        """Say how many of the scheduled slots this station can settle. With none to wait for, it needs no samples."""
        assert self._scheduler is not None
        if (batch := self._coded_batch(start, recording)).stream is None:
            return None
        if start.schedule is None:
            batch.stream.release(batch.stream.extent().end)
            return self._with_states(NO_FRAMES, batch, {})
        settled, state = self._scheduler.reach(self.place.name, batch)
        return self._with_states(NO_FRAMES, batch, {self.place.name: state}, settled)

    def _with_states(self, solution: Solution, batch: CodedBatch, states: States, settled: int = 0) -> Solution:
        """The solution with the decoder's new states, and with what those say of a scheduled stream."""
        carried = tuple(CarriedState(name, name, dict(arrays)) for name, arrays in states.items())
        if self._scheduler is not None and (stream := batch.stream) is not None:
            figures = self._scheduler.figures(self.place.name, replace(batch, states={**batch.states, **states}))
            solution = replace(
                solution, reception=Reception(stream.extent(), stream.rate or 0, json.dumps(figures), settled)
            )
        return replace(solution, decoder_states=carried)

    def _coded_batch(self, start: Start, recording: Recording | None) -> CodedBatch:
        states, count = {it.station: it.arrays for it in start.decoder_states}, len(start.frames)
        batch = CodedBatch(
            start.frames, start.diagnose, timeline=start.timeline, schedule=start.schedule, states=states
        )
        limits.require_within("bytes in a batch", count * self.model.spec.backhaul_bytes, limits.BATCH_BYTES)
        if self.model.stream is None:
            return batch if recording is None else replace(batch, frames=np.asarray(recording.frames))
        limits.require_within("bursts in a batch", count, limits.BATCH_BURSTS)
        if self._scheduler is not None:
            require(start.search or start.schedule is not None, "Start.schedule", "the slots' grants", "none")
            return replace(batch, stream=None if recording is None else recording.stream)
        if self.place.parent is None and (start.timeline is None or start.timeline.times.shape != (count,)):
            raise InputError("Start.timeline: expected a time for each burst")
        if recording is None or recording.stream is None:
            return batch
        starts, known = requested_bursts(start.requests, recording.stream, count)
        return replace(batch, stream=recording.stream, starts=starts, known=known)

    def _list_bursts(self, start: Start, recording: Recording | None) -> Solution | None:
        if self._search is None or recording is None or recording.stream is None or not start.requests:
            return None
        return replace(NO_FRAMES, detections=list_bursts(recording.stream, self._search, start.requests[0]))

    def _cut_bursts(self, start: Start, stream: SampleStream) -> Array:
        assert self.model.stream is not None
        span, count = self.model.stream.frame, len(start.frames)
        limits.require_within("bytes in a batch", 8 * count * stream.antennas * len(span), limits.BATCH_BYTES)
        starts, known = requested_bursts(start.requests, stream, count)
        return cut_frames(stream, starts + span.start, known != UNHEARD, len(span))

    @cached_property
    def imager(self) -> Imager:
        assert self.spectra is not None
        return self._prior.set_up(self.model, self.spectra)

    def once(self, key: str, make: Callable[[], T]) -> T:
        """Return what `make` gives, which is computed for the first batch and then kept under `key`."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]
