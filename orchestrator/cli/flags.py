"""Flags that several commands share, and helpers that read them."""

from collections.abc import Collection
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option, echo

from dsisd.errors import InputError
from dsisd.files.outputs import Guard

ScenarioPath = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario.toml, or its folder.")]
TlsFolder = Annotated[Path | None, Option(metavar="DIR", help="Use mutual TLS, with certificates from `dsisd certs`.")]
MetricsAddress = Annotated[str | None, Option(metavar="HOST:PORT", help="Serve Prometheus metrics here.")]
ExposeHttp = Annotated[bool, Option("--expose-http", help="Let the page or metrics listen beyond loopback.")]
SkipBadFrames = Annotated[bool, Option("--skip-bad-frames", help="Leave out, and list, frames that hold NaN.")]
Force = Annotated[
    bool, Option("--force", help="Move aside, and do not refuse, an input or a changed file that is in the way.")
]
TopologyName = Annotated[str, Option(metavar="T", help="star, ring, line, complete, or an edge-list file.")]
UNTRUSTED = 4
Strict = Annotated[bool, Option("--strict", help=f"Exit with {UNTRUSTED} if there is any warning.")]


def command_guard(force: bool, inputs: Collection[Path] = ()) -> Guard:
    """The guard against overwriting files, with its notices on stderr."""
    return Guard(force, inputs, partial(echo, err=True))


def flags_for(kind: Any, context: Context) -> dict[str, Any]:
    """The values of the command's flags that are named like fields of the dataclass `kind`."""
    return {field.name: context.params[field.name] for field in fields(kind) if field.name in context.params}


def split_numbers(flag: str, text: str, kind: type = float) -> tuple[Any, ...]:
    try:
        return tuple(kind(part) for part in text.split(","))
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag}: expected {wanted} with commas between them, found {text!r}") from None
