"""`dsisd run` and `dsisd demo`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from dsisd.errors import require
from dsisd.memory import importing
from orchestrator.cli.flags import (
    UNTRUSTED,
    ExposeHttp,
    Force,
    MetricsAddress,
    ScenarioPath,
    SkipBadFrames,
    Strict,
    TlsFolder,
    TopologyName,
    command_guard,
    flags_for,
    split_numbers,
)
from orchestrator.cli.signals import INTERRUPTED, interruptible

if TYPE_CHECKING:
    from orchestrator.job.job import Job
    from orchestrator.running.run import RunOptions
    from orchestrator.scenario import Scenario

app = typer.Typer()

STATIONS_LOST = 3
# Each demo's folder and subject.
DEMOS = {
    "scatterers": ("dsisd-demo", "three scatterers in front of three stations"),
    "paper": ("dsisd-demo", "the paper's scenario"),
    "room": ("dsisd-room", "Wi-Fi in a room where two people walk"),
}
RESUME_HINT = "Interrupted. Run the same command with --resume to go on from the last stored batch."


@app.command()
def run(
    context: typer.Context,
    scenario: ScenarioPath,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the result.")],
    method: Annotated[
        str | None, Option(metavar="M", help="dsisd (the default), weighted, central, local, or a plugin's.")
    ] = None,
    topology: TopologyName = "star",
    rounds: Annotated[
        int | None, Option(metavar="K", help="[default: dsisd 30, or 60 among peers, or more with --stale; weighted 2]")
    ] = None,
    tolerance: Annotated[
        float | None, Option(metavar="E", help="Stop a frame once its residuals are below this.")
    ] = None,
    batch: Annotated[
        int | None, Option(metavar="FRAMES", help="Frames or slots solved together.  [default: 10 MB]")
    ] = None,
    in_process: Annotated[bool, Option("--in-process", help="Run all nodes in this process, with no gRPC.")] = False,
    projection: Annotated[str | None, Option(help="dsisd: hull (the default), points or none.")] = None,
    prior: Annotated[str, Option(help="ridge, sparse for a few point targets, or a plugin's.")] = "ridge",
    detector: Annotated[
        str | None, Option(help="ml, lmmse, zf, a plugin's, or for dsisd nearest.  [default: ml; zf for central]")
    ] = None,
    keep_channels: Annotated[bool, Option("--keep-channels", help="Store each station's channel estimates.")] = False,
    soft_bits: Annotated[bool, Option("--soft-bits", help="NR: store the LLRs of each user's bits.")] = False,
    bits: Annotated[int | None, Option(metavar="N", help="dsisd, weighted: quantise what is sent to N bits.")] = None,
    average: Annotated[int, Option(metavar="N", help="Image N aligned frames together.")] = 1,
    skip_bad_frames: SkipBadFrames = False,
    noise_power: Annotated[float | None, Option(help="The noise power in one sample.  [default: estimated]")] = None,
    ridge: Annotated[float | None, Option(help="The weight μ of ‖f‖².  [default: estimated]")] = None,
    scale: Annotated[float | None, Option(help="dsisd: the sample size that counts as 1.  [default: rms]")] = None,
    rho_f: Annotated[float | None, Option(help="dsisd: the image's penalty.  [default: estimated]")] = None,
    rho_x: Annotated[float | None, Option(help="dsisd: the symbols' penalty.  [default: estimated]")] = None,
    stale: Annotated[int, Option(metavar="K", help="dsisd: go on for K rounds without a slow neighbour.")] = 0,
    loss: Annotated[float, Option(metavar="P", help="With --stale, in process: lose messages with this chance.")] = 0.0,
    slow: Annotated[
        str | None, Option(metavar="N[,N...]", help="With --stale, in process: make the first stations N times slower.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Fixes which messages --loss loses.")] = 0,
    trace: Annotated[bool, Option("--trace", help="dsisd: store every node's iterates in every round.")] = False,
    sender: Annotated[
        list[str] | None,
        Option(metavar="ADDRESS", help="Wi-Fi: keep only this sender's packets, or all. It may be repeated."),
    ] = None,
    pcap: Annotated[
        str | None, Option(metavar="PIPE", help="Also write packets to this named pipe, or to stdout with -.")
    ] = None,
    publish: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Let gRPC clients subscribe to packets, targets and tracks.")
    ] = None,
    animate: Annotated[bool, Option("--animate", help="Also write animation.gif, once the run ends.")] = False,
    strict: Strict = False,
    resume: Annotated[bool, Option("--resume", help="Go on with the unfinished run in --out.")] = False,
    replace_live: Annotated[
        bool, Option("--replace", help="Replace an earlier live result in --out, and do not move it aside.")
    ] = False,
    min_stations: Annotated[int, Option(metavar="N", help="Stop if fewer stations than this can work.")] = 1,
    fusion_wait: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Wait so long for a lost fusion node.  [default: 5, or 60 if live]"),
    ] = None,
    lost_after: Annotated[
        float | None,
        Option(metavar="SECONDS", help="A node is lost after so long with no byte from it.  [default: 2.2]"),
    ] = None,
    live: Annotated[
        bool, Option("--live", help="Solve the frames that are fed to the stations, until stopped.")
    ] = False,
    max_wait: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Live: wait so long for a late station.  [default: 1; 0.25 for streams]"),
    ] = None,
    keep: Annotated[
        int | None, Option(metavar="FRAMES", help="Live: keep only the newest frames, or packets, on disk.")
    ] = None,
    serve: Annotated[str | None, Option(metavar="HOST:PORT", help="Serve a read-only live page here.")] = None,
    metrics: MetricsAddress = None,
    expose_http: ExposeHttp = False,
    tls: TlsFolder = None,
    log_level: Annotated[str | None, Option(help="Write JSON logs from this level: DEBUG, INFO or WARNING.")] = None,
    force: Force = False,
) -> None:
    """Decode and image a scenario. Nodes with no address are started here, and stopped afterwards.

    The exit code is 0, 1 if the run could not go on, 2 for bad input, 3 if it finished without some station, or 4 if
    its result cannot be trusted: most frames are unreliable, nothing decodes, or there is a warning under --strict.
    """
    with importing():
        from dsisd.settings import Settings
        from dsisd.waveforms.registry import require_flag
        from orchestrator.job.job import Job
        from orchestrator.job.timetable import open_timetable
        from orchestrator.running.run import RunOptions
        from orchestrator.scenario import load_scenario

    loaded = load_scenario(scenario)
    if sender:
        require_flag(waveform := loaded.model.waveform, "--sender")
        loaded = replace(loaded, model=loaded.model.with_waveform(waveform.with_keys(only_senders=sender)))
    settings = replace(Settings(**flags_for(Settings, context)), slow=split_numbers("--slow", slow) if slow else ())
    timetable = open_timetable(loaded.model.waveform, loaded.path.parent)
    job = Job.of(loaded.model, settings, topology, batch, skip_bad_frames, min_stations, timetable)
    pipe = _take_stdout() if pcap == "-" else None if pcap is None else Path(pcap)
    converted: dict[str, Any] = {"replace": replace_live, "tls": tls, "inputs": (Path(topology),), "pcap": pipe}
    options = RunOptions(**flags_for(RunOptions, context) | converted)
    if method is None and loaded.model.is_coded:
        table = f"[{loaded.model.waveform.name}]"
        print(f"The scenario has {table}, so this run uses --method {job.method.name}.", flush=True)
    elif method is None and loaded.model.grid is None:
        work = "shows motion and no tracks" if loaded.model.learns_background else "only decodes"
        print(f"The scenario has no [image], so this run {work}, with --method {job.method.name}.", flush=True)
    elif method is None and loaded.model.tracking_key:
        print(f"The scenario has {loaded.model.tracking_key}, so this run uses --method {job.method.name}.", flush=True)
    _execute(loaded, job, out, options, strict)


@app.command()
def demo(
    which: Annotated[str, typer.Argument(metavar="[scatterers|paper|room]", show_default=False)] = "scatterers",
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for the result.  [default: dsisd-demo, or dsisd-room]")
    ] = None,
    force: Force = False,
) -> None:
    """Simulate a scenario, run it on local stations and fusion, and draw the result.

    scatterers, the default, images three points while it decodes QPSK. paper is the paper's scenario. room goes from
    Wi-Fi packets' time samples to a pcap and people's tracks.
    """
    from dsisd.settings import Settings
    from dsisd.simulation import Setup, Stage
    from dsisd.simulation.demo import demo_stage
    from orchestrator.job.job import Job
    from orchestrator.results.names import ANIMATION, PACKET_FILES, TRACKS
    from orchestrator.results.publish import check_result_files
    from orchestrator.running.run import RunOptions
    from orchestrator.scenario import load_scenario, write_scenario

    require(which in DEMOS, "", f"the demo {' or '.join(DEMOS)}", repr(which))
    folder, subject = DEMOS[which]
    out, is_room = out or Path(folder), which == "room"
    check_result_files(out, guard := command_guard(force), [TRACKS, ANIMATION, *PACKET_FILES] * is_room)
    if which == "scatterers":
        stage, comment = demo_stage(), f"Simulated: {subject}."
    else:
        setup = Setup.of(scene="walkers", output="wifi") if is_room else Setup()
        stage, comment = Stage.of(setup), setup.description
    made = stage.link().simulate()
    path = write_scenario(
        out / "scenario", made.model, made.recordings, comment=comment, truth=made.stored_truth, guard=guard
    )
    print(f"Simulated {subject} in {path.parent}. Solving it on local gRPC services.", flush=True)
    loaded = load_scenario(path)
    _execute(loaded, Job.of(loaded.model, Settings()), out, RunOptions(force=force, animate=is_room))


def _take_stdout() -> int:
    """Return a descriptor for stdout, and send whatever is printed from now on to stderr."""
    require(not os.isatty(1), "--pcap -", "stdout to be a pipe or a file", "a terminal")
    descriptor = os.dup(1)
    os.dup2(2, 1)
    return descriptor


def _execute(scenario: "Scenario", job: "Job", out: Path, options: "RunOptions", strict: bool = False) -> None:
    from dsisd.telemetry import configure_logs
    from orchestrator.cli.display import errors, show_summary, terminal
    from orchestrator.results.summary import coded_warnings, failure_of
    from orchestrator.running.run import Run

    if options.log_level is not None:
        configure_logs("orchestrator", options.log_level)
    try:
        with (
            interruptible(options.live, RESUME_HINT) as stop,
            terminal(options.log_level is not None, stop, "packets" if job.gives_packets else "frames") as listener,
        ):
            summary = Run(scenario, job, out, options, listener).execute()
    except KeyboardInterrupt:
        errors.print(RESUME_HINT)
        raise typer.Exit(INTERRUPTED) from None
    show_summary(summary, out)
    if not summary.get("complete", True):
        raise typer.Exit(INTERRUPTED)
    if not options.live and (failure := failure_of(summary)):
        errors.print(f"error: {failure}, so the result cannot be trusted [unreliable_run]", style="red")
        raise typer.Exit(UNTRUSTED)
    if strict and coded_warnings(summary):
        raise typer.Exit(UNTRUSTED)
    if summary["stations_lost"]:
        raise typer.Exit(STATIONS_LOST)
