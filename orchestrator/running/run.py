"""`dsisd run`: a scenario in, a folder of results out."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dsisd.address import Address, http_address
from dsisd.diagnostics.finding import Finding
from dsisd.errors import DsisdError, InputError, RunError
from dsisd.files.outputs import Guard
from dsisd.files.source import STDIN
from dsisd.methods.table import kernel_modules
from dsisd.model import FUSION
from dsisd.simd import compile_modules, load_modules
from dsisd.telemetry import Metrics, log
from dsisd.waveforms.registry import require_flag
from orchestrator.job.admission import describe_all, remember
from orchestrator.job.batching import ActiveNodes, Assignment
from orchestrator.job.job import Job
from orchestrator.job.memory import Hosting
from orchestrator.job.setting_up import SetUp
from orchestrator.network.base import Network
from orchestrator.network.membership import GaveUp, Membership
from orchestrator.network.memory import MemoryNetwork
from orchestrator.network.remote import GrpcNetwork
from orchestrator.results.animating import animate, check_animation
from orchestrator.results.chunk import Chunk
from orchestrator.results.folder import OutFolder
from orchestrator.results.summary import notes_on
from orchestrator.results.truth import Truth
from orchestrator.results.warnings import stopped_early
from orchestrator.running.curing import Curing
from orchestrator.running.dashboard import Dashboard
from orchestrator.running.deployment import deployed, watch_requests
from orchestrator.running.driver import Driver
from orchestrator.running.live import LiveSchedule
from orchestrator.running.pcap_pipe import PcapPipe
from orchestrator.running.publisher import Publisher
from orchestrator.running.recorded import RecordedSchedule
from orchestrator.running.streamed import StreamSchedule
from orchestrator.scenario import Scenario
from orchestrator.scenario.inputs import input_files

FUSION_WAIT = 5.0  # seconds; a run on files can be resumed, so it does not wait long
FUSION_WAIT_LIVE = 60.0
MAX_WAIT, MAX_WAIT_STREAMS = 1.0, 0.25
IDLE_SECONDS = 0.02
TEND_SECONDS = 0.2


@dataclass(frozen=True)
class RunOptions:
    """The flags that say how a run is carried out. None of them changes a frame's result."""

    in_process: bool = False
    live: bool = False
    resume: bool = False
    replace: bool = False  # an earlier live result, which is otherwise moved aside
    keep: int | None = None
    max_wait: float | None = None
    fusion_wait: float | None = None
    lost_after: float | None = None
    tls: Path | None = None
    serve: str | None = None
    metrics: str | None = None
    expose_http: bool = False
    log_level: str | None = None
    force: bool = False
    animate: bool = False
    inputs: tuple[Path, ...] = ()  # files that the run reads, besides the scenario's
    pcap: Path | int | None = None  # a named pipe, or an open file's descriptor
    publish: str | None = None

    def check(self, scenario: Scenario) -> None:
        for flag, value in (("--keep", self.keep), ("--max-wait", self.max_wait)):
            if value is not None and not self.live:
                raise InputError(f"{flag} applies only with --live")
        for flag, value in (("--keep", self.keep), ("--max-wait", self.max_wait), ("--fusion-wait", self.fusion_wait)):
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"{flag}: expected a number that is not negative, found {value}")
        if self.in_process and (remote := [name for name in scenario.addresses if name != FUSION]):
            raise InputError(f"--in-process: expected every station's file, found an address for {', '.join(remote)}")
        if self.in_process and self.tls is not None:
            raise InputError("--tls does not apply with --in-process, which uses no network")
        if self.live and (files := [name for name in scenario.captures if name not in scenario.streams]):
            raise InputError(f"--live: expected every station's address, found a file for {', '.join(files)}")
        for name, stream in scenario.streams.items():
            if not self.live or self.in_process:
                raise InputError(f"station {name} has a live stream: expected --live, and no --in-process")
            if stream.startswith(f"{STDIN}?"):
                raise InputError(f"station {name}: stream: expected a named pipe; only `dsisd station` reads stdin")
        if self.pcap is not None:
            require_flag(scenario.model.waveform, "--pcap")


class Listener:
    """What a run tells whoever started it. The command line draws its progress from this."""

    def note(self, sentence: str) -> None:
        pass

    def progress(self, frames: float, total: int | None) -> None:
        pass

    def wants_to_stop(self) -> bool:
        """Only a live run asks."""
        return False

    def saving(self) -> None:
        """A live run has been interrupted, and asks for time to write its result."""


class Run:
    def __init__(self, scenario: Scenario, job: Job, out: Path, options: RunOptions, listener: Listener) -> None:
        self._scenario, self._job, self._out, self._options, self._listener = scenario, job, out, options, listener
        self._metrics = Metrics("orchestrator")
        self._dashboard: Dashboard | None = None
        self._survey: Callable[[], tuple[ActiveNodes, dict[str, str | None]]]
        self._membership: Membership | None = None
        self._schedule: RecordedSchedule | LiveSchedule | StreamSchedule
        self._left: Callable[[], dict[str, float]] = dict  # what live stations hold, once the run has asked them
        self._readers: list[Publisher | PcapPipe] = []
        self._folder: OutFolder
        self._curing: Curing
        self._tended_at = -math.inf
        self._has_stored = False

    def execute(self) -> dict[str, Any]:
        """Returns the summary."""
        options = self._options
        options.check(self._scenario)
        recordings = self._scenario.open_recordings()
        active = ActiveNodes(self._job.graph, describe_all(self._job, recordings, with_checksum=True))
        with ExitStack() as stack:
            self._serve(stack)
            guard = Guard(options.force, [*input_files(self._scenario.path), *options.inputs], self._listener.note)
            if options.animate:
                check_animation(self._out, self._job.model, guard)
            folder = OutFolder(self._out, self._job, guard, options.live, options.resume, options.replace, options.keep)
            self._folder = stack.enter_context(closing(folder))
            for name, held in active.held.items():
                remember(folder.known, name, held)
            if folder.finished is not None:
                self._listener.note(f"The run in {self._out} is complete already.")
                return self._animated(folder.finished, guard)
            self._curing = Curing(self._job.model, self._scenario.stated, options.live, folder.tally)
            is_complete = True
            try:
                with ExitStack() as nodes:
                    if options.in_process:
                        load_modules(*kernel_modules(self._job.model), note=self._listener.note)
                        self._survey = lambda: (active, {})
                        self._solve(MemoryNetwork(self._job.model, recordings), lambda: active)
                    elif options.live:
                        is_complete = self._solve_live(*self._deploy(nodes))
                    else:
                        self._solve(*self._deploy(nodes))
            except DsisdError as error:
                raise type(error)(f"{error}{folder.salvage() if self._has_stored else ''}") from None
            if not folder.has_batches:
                done = "burst was found" if self._job.model.stream else "frame was solved"
                raise RunError(f"the run was stopped before any {done}")
            try:
                summary = folder.finish(is_complete)
            except RunError as error:
                raise RunError(f"{error}. Every frame is kept in {self._out / 'batches'}, for --resume") from None
            for reader in self._readers if is_complete else ():
                reader.finish()
            return self._animated(summary, guard)

    def _animated(self, summary: dict[str, Any], guard: Guard) -> dict[str, Any]:
        if self._options.animate and summary["frames"] and summary["complete"]:
            animate(self._out, self._job.model, guard)
        return summary

    def _serve(self, stack: ExitStack) -> None:
        options = self._options
        if (address := http_address(options.metrics, "--metrics", options.expose_http)) is not None:
            port = stack.enter_context(closing(self._metrics.serve(address))).port
            self._listener.note(f"Metrics are at http://{Address(address.host, port)}/metrics")
        if (address := http_address(options.serve, "--serve", options.expose_http)) is not None:
            self._dashboard = stack.enter_context(closing(Dashboard(address, self._job)))
            self._listener.note(f"The live page is at {self._dashboard.url}")
        if options.publish is not None:
            publisher = Publisher(options.publish, self._job.model.names, options.tls, waits=not options.live)
            self._readers.append(stack.enter_context(closing(publisher)))
            self._listener.note(f"Clients can subscribe at {publisher.address}")
        if options.pcap is not None:
            pipe = PcapPipe(
                options.pcap, self._job.model.waveform.report(), self._listener.note, waits=not options.live
            )
            self._readers.append(stack.enter_context(closing(pipe)))

    def _deploy(self, stack: ExitStack) -> tuple[Network, Callable[[], ActiveNodes]]:
        job, options, folder = self._job, self._options, self._folder
        first = folder.tally.next_frame
        requests = watch_requests(self._scenario, list(job.graph), folder.run_id if options.live else None, first)
        network = stack.enter_context(
            deployed(self._scenario, job, requests, options.tls, self._metrics, options.log_level, options.lost_after)
        )
        if set(job.graph) - set(self._scenario.addresses):
            # Local nodes could compile for themselves, but could not say why the user waits.
            compile_modules(*kernel_modules(job.model), note=self._listener.note)
        wait = options.fusion_wait
        if wait is None:
            wait = FUSION_WAIT_LIVE if options.live and job.method.survives_loss else FUSION_WAIT
        self._membership = membership = Membership(
            job, network, options.live, wait, folder.known, self._tend, self._listener.note
        )
        self._survey = membership.survey
        return network, membership.call

    def _plan(self, driver: Driver, network: Network, active_nodes: Callable[[], ActiveNodes]) -> None:
        job, options, tally = self._job, self._options, self._folder.tally
        wait = (MAX_WAIT_STREAMS if job.model.stream else MAX_WAIT) if options.max_wait is None else options.max_wait
        if job.model.stream:
            self._schedule = StreamSchedule(
                job, driver, active_nodes, tally, wait if options.live else None, self._idle
            )
        elif isinstance(network, GrpcNetwork) and self._membership is not None and options.live:
            self._schedule = LiveSchedule(job, network, self._membership, tally.next_frame, wait, tally.live)
        else:
            self._schedule = RecordedSchedule(job, active_nodes, tally.next_frame)
        if not isinstance(self._schedule, RecordedSchedule):
            self._left = self._schedule.left

    def _solve_live(self, network: Network, active_nodes: Callable[[], ActiveNodes]) -> bool:
        """Until the streams end or the run is told to stop. False says that a second signal cut it short."""
        is_complete, is_drained = True, False
        try:
            with suppress(GaveUp):
                self._solve(network, active_nodes)
                is_drained = True
        except KeyboardInterrupt:
            if not self._has_stored:
                if any((left := self._left()).values()):
                    self._listener.note(stopped_early(left))
                raise
            self._listener.saving()
            self._folder.reload()
            is_complete = False
        if is_complete:  # or the schedule may have counted a batch that was not stored
            self._report(stopping=True)
        if not is_drained and (any((left := self._left()).values()) or not is_complete):
            self._folder.tally.left = left
            self._listener.note(stopped_early(left))
        return is_complete

    def _solve(self, network: Network, active_nodes: Callable[[], ActiveNodes]) -> None:
        job, truth = self._job, None
        if self._scenario.truth is not None and not self._options.live:
            truth = Truth(self._scenario.truth, job.model)
            self._folder.true_targets = truth.targets
        self._metrics.runs.set(1)
        hosting = Hosting(self._scenario.addresses, self._options.in_process, keeps_result=False)
        set_up = SetUp(hosting, self._listener.note, lambda: self._listener.wants_to_stop() and not self._has_stored)
        driver = Driver(job, network, self._curing, self._on_round, set_up, self._folder.tracker_state)
        self._plan(driver, network, active_nodes)
        for assignment, chunk in driver.batches(schedule := self._schedule):
            for ends in job.graph.subgraph(assignment.graph).edges:
                if not assignment.graph.has_edge(*ends):
                    between = " and ".join(sorted(ends))
                    sentence = f"The link between {between} failed, and some frames were solved without it."
                    chunk.findings.append(Finding("link_failed", sentence, subject=between))
            for note in notes_on(chunk.cures[len(self._folder.tally.cures) :]) if self._options.live else ():
                self._listener.note(note)
            self._folder.tally.add(job, assignment, chunk)
            if isinstance(schedule, StreamSchedule):
                schedule.record(chunk, self._folder.tally)
            if truth is not None:
                truth.score(chunk.arrays, self._folder.tally)
            self._folder.store(chunk)
            schedule.commit(assignment)
            self._stored(assignment, chunk)

    def _on_round(self, assignment: Assignment, number: int) -> None:
        share = number / (self._job.settings.rounds or 1)
        self._listener.progress(self._folder.tally.rows + share * len(assignment.numbers), self._schedule.total)

    def _stored(self, assignment: Assignment, chunk: Chunk) -> None:
        self._has_stored = True
        if self._membership is not None:
            self._membership.under_way = True
            self._membership.worked()
        self._metrics.frames.inc(len(assignment.numbers))
        self._metrics.batches.inc()
        self._metrics.batch_seconds.observe(chunk.seconds)
        frames, stations = assignment.numbers, list(assignment.held)
        log(
            "batch stored",
            logging.DEBUG,
            first=frames[0] if len(frames) else None,
            frames=len(frames),
            stations=stations,
        )
        self._listener.progress(self._folder.tally.rows, self._schedule.total)
        for reader in filter(None, (self._dashboard, *self._readers)):
            reader.show_batch(chunk)
        self._tend()

    def _idle(self) -> None:
        assert self._membership is not None
        self._membership.worked()
        self._membership.pause(IDLE_SECONDS)

    def _tend(self) -> None:
        """Between batches and while waiting: heed a request to stop, and keep the page and the files up to date."""
        schedule, membership = self._schedule, self._membership
        if self._options.live and membership and not membership.is_stopping and self._listener.wants_to_stop():
            assert not isinstance(schedule, RecordedSchedule)
            membership.is_stopping = True
            schedule.stop()
            self._listener.note("Finishing what the stations already hold. A second signal stops at once.")
        if time.monotonic() - self._tended_at > TEND_SECONDS:
            self._tended_at = time.monotonic()
            if self._options.live:
                self._report()
                self._folder.refresh()
            if self._dashboard is not None:
                self._dashboard.show_state(*self._survey(), self._folder.tally)

    def _report(self, stopping: bool = False) -> None:
        if isinstance(self._schedule, LiveSchedule):
            self._folder.tally.live = self._schedule.report(stopping)
        elif isinstance(self._schedule, StreamSchedule):
            self._schedule.report(self._folder.tally)
