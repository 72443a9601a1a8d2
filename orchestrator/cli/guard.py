"""The rule for files in the way, as the commands apply it."""

from collections.abc import Collection
from functools import partial
from pathlib import Path

import typer

from dsisd.files.outputs import Guard


def command_guard(force: bool, inputs: Collection[Path] = ()) -> Guard:
    return Guard(force, inputs, partial(typer.echo, err=True))
