"""`dsisd station`, `dsisd fusion`, `dsisd check`, `dsisd status` and `dsisd compile`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from dsisd import limits
from dsisd.errors import printable
from orchestrator.cli.flags import (
    UNTRUSTED,
    ExposeHttp,
    MetricsAddress,
    ScenarioPath,
    SkipBadFrames,
    Strict,
    TlsFolder,
    TopologyName,
)

app = typer.Typer()

Listen = Annotated[str, Option(metavar="HOST:PORT", help="Beyond loopback, it needs --tls or --insecure.")]
Insecure = Annotated[bool, Option("--insecure", help="Listen beyond loopback with no TLS.")]
LogLevel = Annotated[str, Option(help="For the JSON logs on stderr: DEBUG, INFO, WARNING or ERROR.")]


@app.command()
def station(
    name: Annotated[str, Option(help="The station's name in the scenario.")],
    samples: Annotated[str | None, Option(metavar="FILE", help="With no file, the station takes live frames.")] = None,
    channels: Annotated[
        str | None, Option(metavar="FILE", help="Channel estimates or a card's log, in place of samples.")
    ] = None,
    times_s: Annotated[
        str | None, Option("--times-s", metavar="FILE", help="The channels' own times, where stations' packets differ.")
    ] = None,
    stream: Annotated[
        str | None, Option(metavar="SOURCE", help="Live samples: tcp://HOST:PORT for ZeroMQ, a pipe, or - for stdin.")
    ] = None,
    background: Annotated[str | None, Option(metavar="FILE", help="The empty scene's channel, or learn.")] = None,
    calibration: Annotated[str | None, Option(metavar="FILE", help="Each receive chain's response.")] = None,
    listen: Listen = "127.0.0.1:7001",
    share_samples: Annotated[bool, Option("--share-samples", help="Give up samples to --method central.")] = False,
    buffer: Annotated[int, Option(metavar="FRAMES", help="Live frames that may wait.")] = limits.BUFFER_FRAMES,
    tls: TlsFolder = None,
    insecure: Insecure = False,
    metrics: MetricsAddress = None,
    expose_http: ExposeHttp = False,
    log_level: LogLevel = "INFO",
) -> None:
    """Serve as one base station until stopped. All else comes from the orchestrator.

    A FILE may name its variable and axes: 'capture.mat?variable=rx&axes=antenna,symbol,frame'. A card's log names
    its format: 'log.dat?format=intel5300'. A SOURCE may give its samples' type and antennas:
    'tcp://127.0.0.1:5555?format=sc16&antennas=2'.
    """
    from basestation.service import serve
    from dsisd.errors import naming
    from dsisd.files.capture import ArrayFile, Capture, asks_to_learn
    from dsisd.files.source import Source
    from dsisd.wire.server import Hosting

    if learns := asks_to_learn(background, Path()):
        background = None
    given = {"samples": samples, "channels": channels, "background": background, "calibration": calibration}
    given["times"] = times_s
    files = {role: ArrayFile.parse(text) for role, text in given.items() if text is not None}
    with naming("--stream"):
        stream = stream and str(Source.parse(stream))
    hosting = Hosting(listen, tls, insecure, metrics, expose_http, log_level)
    serve(name, Capture(**files, stream=stream), hosting, share_samples, buffer, learns)


@app.command()
def fusion(
    listen: Listen = "127.0.0.1:7000",
    tls: TlsFolder = None,
    insecure: Insecure = False,
    metrics: MetricsAddress = None,
    expose_http: ExposeHttp = False,
    log_level: LogLevel = "INFO",
) -> None:
    """Serve as the fusion node, the centre of the star, until stopped."""
    from dsisd.wire.server import Hosting
    from fusion.service import serve

    serve(Hosting(listen, tls, insecure, metrics, expose_http, log_level))


@app.command()
def check(
    scenario: ScenarioPath,
    topology: TopologyName = "star",
    skip_bad_frames: SkipBadFrames = False,
    strict: Strict = False,
) -> None:
    """Validate a scenario, read its files, and look for faults that need no solve. No node is contacted."""
    from dsisd.settings import Settings
    from orchestrator.job.admission import describe_all
    from orchestrator.job.job import Job
    from orchestrator.job.timetable import open_timetable
    from orchestrator.results.summary import notes_on
    from orchestrator.results.warnings import warnings_for
    from orchestrator.running.curing import Curing
    from orchestrator.scenario import load_scenario
    from orchestrator.tools.checking import check_signals

    loaded = load_scenario(scenario)
    job = Job.of(loaded.model, Settings(), topology, skip_bad_frames=skip_bad_frames)
    timetable = open_timetable(loaded.model.waveform, loaded.path.parent)
    recordings, grid = loaded.open_recordings(), loaded.model.grid
    held = describe_all(job, recordings)
    for name in loaded.model.names:
        if name in held and (stream := loaded.model.stream):
            _, antennas, length = held[name].shape
            rate = getattr(recordings[name].stream, "rate", stream.rate)
            print(f"{name}: a stream of {length / rate:,.4g} s on {antennas} antenna{'s' * (antennas > 1)}")
        elif name in loaded.streams:
            print(printable(f"{name}: live from {loaded.streams[name]}"))
        elif name in held:
            bad = f", {len(held[name].bad_frames)} with NaN" if held[name].bad_frames else ""
            span = held[name].span
            rows = f"packets first, over {span[1] - span[0]:,.1f} s" if span else "frames first"
            print(f"{name}: {held[name].kind} of shape {held[name].shape}, {rows}{bad}")
        else:
            print(f"{name}: at {loaded.addresses[name]}, where its data are checked when a run starts")
    if timetable is not None and timetable.source is not None:
        print(f"{timetable.key}: {'checked as they come' if timetable.live_source else 'every row is possible'}")
    work = [f"decodes {loaded.model.modulation}"] if loaded.model.modulation else []
    work += [f"decodes {loaded.model.waveform.subject}"] if loaded.model.is_coded else []
    if loaded.model.tracking_key and grid is None:
        work.append("measures motion")
    elif loaded.model.tracking_key:
        work.append("locates the user" if loaded.model.user_moves else "tracks people")
    elif grid is not None:
        work.append(f"images {' × '.join(map(str, grid.shape[::-1]))} cells")
    tally = check_signals(job, Curing(job.model, loaded.stated), recordings, held)
    print(f"{loaded.path} is valid. It {' and '.join(work)}.", flush=True)
    for note in notes_on(tally.cures):
        typer.echo(f"note: {note}", err=True)
    for code, sentence in (warnings := warnings_for(job, tally)):
        typer.echo(printable(f"warning: {sentence} [{code}]"), err=True)
    if strict and warnings:
        raise typer.Exit(UNTRUSTED)


@app.command()
def status(scenario: ScenarioPath, tls: TlsFolder = None) -> None:
    """Show which of a scenario's nodes answer. The exit code is 1 if one with an address does not."""
    from dsisd.model import FUSION
    from orchestrator.scenario import load_scenario
    from orchestrator.tools.inspection import node_statuses

    loaded = load_scenario(scenario)
    statuses = node_statuses(loaded, tls)
    names = [*loaded.model.names, FUSION]
    for name in names:
        if (found := statuses.get(name)) is None:
            state = "local: `dsisd run` starts it"
        elif found.up:
            state = f"up at {loaded.addresses[name]}: version {found.version}, {found.sessions} runs under way"
        else:
            state = f"DOWN at {loaded.addresses[name]}: {found.reason or 'no answer'}"
        print(printable(f"{name:<{max(map(len, names))}}  {state}"))
    if not all(found.up for found in statuses.values()):
        raise typer.Exit(1)


@app.command("compile")
def compile_kernels() -> None:
    """Compile all the kernels now, so that no run waits for that. Do it before an installation is made read-only."""
    from dsisd.errors import RunError
    from dsisd.methods.table import kernel_modules
    from dsisd.simd import compile_modules

    if not compile_modules(*kernel_modules()):
        raise RunError("the compiled kernels could not be stored. Set XDG_CACHE_HOME to a writable folder")
    print("The kernels are compiled for this machine.")
