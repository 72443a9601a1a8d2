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
from dsisd.errors import DsisdError, InputError, RunError, require
from dsisd.files.outputs import Guard
from dsisd.files.source import STDIN
from dsisd.methods.table import kernel_modules
from dsisd.model import FUSION
from dsisd.settings import Settings
from dsisd.simd import compile_modules, load_modules
from dsisd.telemetry import Metrics, log
from dsisd.waveforms.registry import require_flag
from orchestrator.job.admission import describe_all, remember
from orchestrator.job.batching import ActiveNodes, Assignment
from orchestrator.job.job import Job
from orchestrator.job.memory import Placement
from orchestrator.job.setting_up import SetUp
from orchestrator.network.base import Network
from orchestrator.network.membership import GaveUp, Membership
from orchestrator.network.memory import MemoryNetwork
from orchestrator.network.remote import GrpcNetwork
from orchestrator.results.animating import animate, check_animation
from orchestrator.results.chunk import Chunk
from orchestrator.results.folder import OutFolder, resumed_job
from orchestrator.results.summary import notes_on
from orchestrator.results.truth import Truth
from orchestrator.results.warnings import stopped_early
from orchestrator.running.curing import Curing
from orchestrator.running.dashboard import Dashboard
from orchestrator.running.deployment import deployed
from orchestrator.running.driver import Driver
from orchestrator.running.live import LiveSchedule
from orchestrator.running.live_grants import LiveGrants
from orchestrator.running.loop import RunSchedule, recorded_schedule, run_loop
from orchestrator.running.pcap_pipe import PcapPipe
from orchestrator.running.publisher import Publisher
from orchestrator.running.slotted import SlotSchedule
from orchestrator.running.streamed import StreamSchedule
from orchestrator.scenario import Scenario
from orchestrator.scenario.inputs import input_files

FUSION_WAIT = 5.0  # seconds; a run on files can be resumed, so it does not wait long
FUSION_WAIT_LIVE = 60.0
MAX_WAIT, MAX_WAIT_STREAMS = 1.0, 0.25
UPDATE_SECONDS = 0.2  # between updates of the page and of a live run's files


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

    def check(self, scenario: Scenario, settings: Settings) -> None:
        if settings.is_impaired and not self.in_process:
            raise InputError("--loss and --slow simulate a network, and so apply only with --in-process")
        if settings.trace and self.live:
            raise InputError("--trace keeps every round of every frame, and so does not apply with --live")
        for flag, value in (("--keep", self.keep), ("--max-wait", self.max_wait)):
            if value is not None and not self.live:
                raise InputError(f"{flag} applies only with --live")
        for flag, value in (("--keep", self.keep), ("--max-wait", self.max_wait), ("--fusion-wait", self.fusion_wait)):
            require(value is None or 0 <= value < math.inf, flag, "a number that is not negative", value)
        remote = ", ".join(name for name in scenario.addresses if name != FUSION)
        require(not (self.in_process and remote), "--in-process", "every station's file", f"an address for {remote}")
        if self.in_process and self.tls is not None:
            raise InputError("--tls does not apply with --in-process, which uses no network")
        files = ", ".join(name for name in scenario.captures if name not in scenario.streams)
        require(not (self.live and files), "--live", "every station's address", f"a file for {files}")
        for name, stream in scenario.streams.items():
            if not self.live or self.in_process:
                raise InputError(f"station {name} has a live stream: expected --live, and no --in-process")
            if stream.startswith(f"{STDIN}?"):
                raise InputError(f"station {name}: stream: expected a named pipe; only `dsisd station` reads stdin")
        if self.pcap is not None:
            require_flag(waveform := scenario.model.waveform, "--pcap")
            require(waveform.report().link_type, "--pcap", "a scenario that gives packets", "one of frames")


class Listener:
    """What a run tells whoever started it. The command line draws its progress from this."""

    def note(self, sentence: str) -> None:
        pass

    def progress(self, frames: float, total: int | None) -> None:
        pass

    def wants_to_stop(self) -> bool:
        """Whether the user has asked a live run to finish."""
        return False

    def saving(self) -> None:
        """Called when an interrupted live run begins to write its result."""


class Run:
    def __init__(self, scenario: Scenario, job: Job, out: Path, options: RunOptions, listener: Listener) -> None:
        self._scenario, self._job, self._out, self._options, self._listener = scenario, job, out, options, listener
        self._metrics = Metrics("orchestrator")
        self._dashboard: Dashboard | None = None
        self._readers: list[Publisher | PcapPipe] = []
        self._folder: OutFolder
        self._membership: Membership | None = None  # None in process, where no node can be lost
        self._survey: Callable[[], tuple[ActiveNodes, dict[str, str | None]]]
        self._schedule: RunSchedule
        self._live_schedule: LiveSchedule | StreamSchedule | SlotSchedule | None = None  # the same, if the run is live
        self._updated_at = -math.inf
        self._has_stored = False

    def execute(self) -> dict[str, Any]:
        """Carry out the run, and return its summary."""
        options = self._options
        options.check(self._scenario, self._job.settings)
        if self._job.timetable is not None and not options.live:
            self._job.timetable.require_recorded()
        if options.resume:
            self._job = resumed_job(self._out, self._job, options.live)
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
            curing, is_complete = Curing(self._job.model, self._scenario.stated, options.live, folder.tally), True
            try:
                with ExitStack() as nodes:
                    if options.in_process:
                        load_modules(*kernel_modules(self._job.model), note=self._listener.note)
                        self._survey = lambda: (active, {})
                        self._solve_recorded(MemoryNetwork(self._job.model, recordings), lambda: active, curing)
                    elif options.live:
                        is_complete = self._solve_live(*self._deploy(nodes), curing, self._live_grants(nodes))
                    else:
                        network, membership = self._deploy(nodes)
                        self._solve_recorded(network, membership.await_quorum, curing)
            except DsisdError as error:
                raise type(error)(f"{error}{folder.salvage() if self._has_stored else ''}") from None
            if not folder.has_batches:
                done = "burst was found" if self._job.model.stream else "frame was solved"
                done = done if self._job.timetable is None else "slot was decoded"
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
        options, model, note = self._options, self._job.model, self._listener.note
        if (address := http_address(options.metrics, "--metrics", options.expose_http)) is not None:
            port = stack.enter_context(closing(self._metrics.serve(address))).port
            note(f"Metrics are at http://{Address(address.host, port)}/metrics")
        if (address := http_address(options.serve, "--serve", options.expose_http)) is not None:
            self._dashboard = stack.enter_context(closing(Dashboard(address, self._job)))
            note(f"The live page is at {self._dashboard.url}")
        if options.publish is not None:
            publisher = Publisher(options.publish, model.names, options.tls, waits=not options.live)
            self._readers.append(stack.enter_context(closing(publisher)))
            note(f"Clients can subscribe at {publisher.address}")
        if options.pcap is not None:
            pipe = PcapPipe(options.pcap, model.waveform.report(), note, waits=not options.live)
            self._readers.append(stack.enter_context(closing(pipe)))

    def _deploy(self, stack: ExitStack) -> tuple[GrpcNetwork, Membership]:
        job, options, folder, note = self._job, self._options, self._folder, self._listener.note
        live_run, first = folder.run_id if options.live else None, folder.tally.next_frame
        network = stack.enter_context(
            deployed(
                self._scenario, job, live_run, first, options.tls, self._metrics, options.log_level, options.lost_after
            )
        )
        if set(job.graph) - set(self._scenario.addresses):
            # Local nodes could compile for themselves, but could not say why the user waits.
            compile_modules(*kernel_modules(job.model), note=note)
        wait = options.fusion_wait
        if wait is None:
            wait = FUSION_WAIT_LIVE if options.live and job.method.survives_loss else FUSION_WAIT
        self._membership = Membership(job, network, options.live, wait, folder.known, self._housekeep, note)
        self._survey = self._membership.survey
        return network, self._membership

    def _solve_recorded(self, network: Network, active_nodes: Callable[[], ActiveNodes], curing: Curing) -> None:
        job, tally, truth = self._job, self._folder.tally, None
        if self._scenario.truth is not None:
            truth = self._folder.truth = Truth(self._scenario.truth, job.model)
        driver = self._driver(network, curing)
        self._solve(driver, recorded_schedule(job, driver, active_nodes, tally), truth)

    def _live_grants(self, stack: ExitStack) -> LiveGrants | None:
        if (timetable := self._job.timetable) is None or timetable.live_source is None:
            return None
        stored = (self._folder.tally.matching.get(key) for key in ("last_slot", "stored_at"))
        return stack.enter_context(closing(LiveGrants(timetable, self._options.tls, self._listener.note, *stored)))

    def _solve_live(
        self, network: GrpcNetwork, membership: Membership, curing: Curing, grants: LiveGrants | None
    ) -> bool:
        """Solve until the streams end or the run is told to stop. Returns False if a second signal cut it short."""
        job, folder, driver = self._job, self._folder, self._driver(network, curing)
        wait = self._options.max_wait
        if wait is None:
            wait = MAX_WAIT_STREAMS if job.model.stream else MAX_WAIT
        of_streams = job, driver, membership.await_quorum, folder.tally, wait, membership.idle
        if job.model.stream is None:
            self._live_schedule = LiveSchedule(job, network, membership, folder.tally, wait)
        else:
            self._live_schedule = SlotSchedule(*of_streams, grants) if job.timetable else StreamSchedule(*of_streams)
        schedule, is_complete, is_drained = self._live_schedule, True, False
        try:
            with suppress(GaveUp):
                self._solve(driver, schedule)
                is_drained = True
            schedule.report(folder.tally)
        except KeyboardInterrupt:
            if not self._has_stored:
                if any((left := schedule.left()).values()):
                    self._listener.note(stopped_early(left))
                raise
            self._listener.saving()
            folder.reload()  # The schedule's own report may count a batch that was not stored.
            is_complete = False
        if not is_drained and (any((left := schedule.left()).values()) or not is_complete):
            folder.tally.left = left
            self._listener.note(stopped_early(left))
        return is_complete

    def _driver(self, network: Network, curing: Curing) -> Driver:
        placement = Placement(self._scenario.addresses, self._options.in_process, keeps_result=False)
        set_up = SetUp(placement, self._listener.note, lambda: self._listener.wants_to_stop() and not self._has_stored)
        live_run = self._folder.run_id if self._options.live else None
        return Driver(self._job, network, curing, self._on_round, set_up, self._folder.tracker_state, live_run)

    def _solve(self, driver: Driver, schedule: RunSchedule, truth: Truth | None = None) -> None:
        self._schedule, tally = schedule, self._folder.tally
        self._metrics.runs.set(1)
        known_cures = len(tally.cures)
        for assignment, chunk in run_loop(self._job, driver, schedule, tally, truth, self._folder.store):
            self._has_stored = True
            for note in notes_on(tally.cures[known_cures:]) if self._options.live else ():
                self._listener.note(note)
            known_cures = len(tally.cures)
            self._after_batch(assignment, chunk)

    def _on_round(self, assignment: Assignment, number: int) -> None:
        share = number / (self._job.settings.rounds or 1)
        self._listener.progress(self._folder.tally.rows + share * len(assignment.numbers), self._schedule.total)

    def _after_batch(self, assignment: Assignment, chunk: Chunk) -> None:
        if self._membership is not None:
            self._membership.under_way = True
            self._membership.end_outage()
        frames = len(assignment.numbers)
        self._metrics.count_batch(frames, chunk.seconds)
        first = assignment.numbers[0] if frames else None
        log("batch stored", logging.DEBUG, first=first, frames=frames, stations=list(assignment.held))
        self._listener.progress(self._folder.tally.rows, self._schedule.total)
        for reader in filter(None, (self._dashboard, *self._readers)):
            reader.show_batch(chunk)
        self._housekeep()

    def _housekeep(self) -> None:
        """Act on a request to stop, and update the page and the files. This runs between batches and while waiting."""
        live, membership = self._live_schedule, self._membership
        if live and membership and not membership.is_stopping and self._listener.wants_to_stop():
            membership.is_stopping = True
            live.stop()
            self._listener.note("Finishing what the stations already hold. A second signal stops at once.")
        if time.monotonic() - self._updated_at > UPDATE_SECONDS:
            self._updated_at = time.monotonic()
            if live:
                live.report(self._folder.tally)
                self._folder.refresh()
            if self._dashboard is not None:
                self._dashboard.show_state(*self._survey(), self._folder.tally)
