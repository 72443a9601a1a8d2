"""The `dsisd` command. Commands import what they need when they run, so that services start fast."""

import inspect
import io
import os
import sys
from typing import Annotated

import typer

from dsisd import __version__
from dsisd.errors import DsisdError
from dsisd.memory import refusing_memory_errors
from dsisd.threads import use_one_thread
from orchestrator.cli import experiments, feed, files, nodes, runs, security, simulation

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
GROUPS = runs, nodes, simulation, feed, files, experiments, security
for commands in GROUPS:
    app.add_typer(commands.app)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"dsisd {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Base stations that decode an uplink and image the scene together, each keeping its own samples."""


def _overview() -> typer.Typer:
    """The commands without their flags, for `dsisd --help`, which would spend a fifth of its time reading them."""
    bare = typer.Typer(add_completion=False, rich_markup_mode=None, callback=_options)
    for commands in GROUPS:
        bare.registered_groups += commands.app.registered_groups
        for command in commands.app.registered_commands:
            name = command.name or getattr(command.callback, "__name__", "")
            bare.command(name, help=inspect.getdoc(command.callback))(lambda: None)
    return bare


def main() -> None:
    use_one_thread()
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # its own log lines would repeat ours, less clearly
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a station's name may be beyond the locale
    try:
        with refusing_memory_errors():
            (_overview() if sys.argv[1:] == ["--help"] else app)(prog_name="dsisd")
    except DsisdError as error:
        print(f"error: {error.printed}", file=sys.stderr)
        sys.exit(error.exit_code)
    except OSError as error:
        print(f"error: {DsisdError(error).printed}", file=sys.stderr)
        sys.exit(1)
