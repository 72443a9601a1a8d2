"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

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
