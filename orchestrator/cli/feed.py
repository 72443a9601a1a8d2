"""`dsisd feed`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from dsisd.errors import InputError, printable, require
from orchestrator.cli.flags import ScenarioPath, TlsFolder

if TYPE_CHECKING:
    from orchestrator.feeding.feeder import Feeder

app = typer.Typer()

UNDELIVERED = 3


@app.command()
def feed(
    scenario: ScenarioPath,
    rate: Annotated[float, Option(metavar="FPS", help="Frames, or Wi-Fi packets, a second.")] = 20.0,
    frames: Annotated[int | None, Option(metavar="N", help="Stop after this many.  [default: no end]")] = None,
    first: Annotated[
        int | None, Option(metavar="NUMBER", help="The first frame's number.  [default: the stations' next]")
    ] = None,
    snr: Annotated[float | None, Option(help="The SNR in dB, or inf.  [default: 10; 30 for Wi-Fi]")] = None,
    seed: Annotated[int | None, Option(help="Fixes the simulated frames.  [default: 0]")] = None,
    symbols: Annotated[int | None, Option(help="Symbols in a frame, with the pilots.  [default: 100]")] = None,
    replay: Annotated[Path | None, Option(metavar="SCENARIO", help="Send this scenario's files instead.")] = None,
    loop: Annotated[bool, Option("--loop", help="Replay the files over and over.")] = False,
    tls: TlsFolder = None,
) -> None:
    """Push frames to the stations at a scenario's addresses: a simulated moving target, or recorded files.

    The exit code is 0, 1 if no station answers, 2 for bad input, or 3 if some frames did not reach a station.
    """
    import asyncio

    from basestation.feed import HIGHEST_NUMBER
    from orchestrator.feeding import sources
    from orchestrator.feeding.feeder import Feeder
    from orchestrator.running.deployment import client_tls
    from orchestrator.scenario import load_scenario

    require(0 < rate < math.inf, "--rate", "a positive number of frames a second", f"{rate:g}")
    require(frames is None or frames >= 1, "--frames", "at least 1", frames)
    require(first is None or 0 <= first <= HIGHEST_NUMBER, "--first", "a number from 0 to 2^62 − 1", first)
    if loop and replay is None:
        raise InputError("--loop applies only with --replay")
    for flag, value in (("--snr", snr), ("--seed", seed), ("--symbols", symbols)):
        if value is not None and replay is not None:
            raise InputError(f"{flag} does not apply with --replay, which simulates nothing")
    loaded = load_scenario(scenario)
    feeder = Feeder(loaded, client_tls(tls, "feeder"), lambda sentence: typer.echo(sentence, err=True))
    if replay is None:
        source = sources.simulated(loaded.model, snr, seed, symbols, rate)
    else:
        source = sources.replayed(loaded.model, load_scenario(replay), loop)
    for note in source.notes:
        typer.echo(printable(f"note: {note}"), err=True)
    typer.echo(f"Feeding {', '.join(loaded.model.names)} at {rate:g} frames a second. Ctrl-C stops it.", err=True)
    asyncio.run(feeder.run(source, rate, frames, first))
    _report(feeder)
    if any(outlet.counts["undelivered"] for outlet in feeder.outlets):
        raise typer.Exit(UNDELIVERED)


def _report(feeder: "Feeder") -> None:
    from orchestrator.feeding.outlet import OUTCOMES

    numbered = f", numbered {feeder.numbers[0]} to {feeder.numbers[-1]}" if feeder.sent else ""
    pace = f", at {(feeder.sent - 1) / feeder.seconds:,.2f} a second" if feeder.sent > 1 else ""
    print(f"Sent {feeder.sent:,} frame{'s' * (feeder.sent != 1)}{numbered}{pace}.")
    for outlet in feeder.outlets:
        print(f"{outlet.name}: " + ", ".join(f"{outlet.counts[outcome]:,} {outcome}" for outcome in OUTCOMES))
