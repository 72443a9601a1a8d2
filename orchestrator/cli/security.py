"""`dsisd certs`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.flags import Force, command_guard

app = typer.Typer()


@app.command()
def certs(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the CA and the nodes' folders go.")],
    scenario: Annotated[
        Path | None, typer.Argument(metavar="SCENARIO", help="A scenario that names the stations.")
    ] = None,
    station: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A station's name. Repeatable.")] = None,
    days: Annotated[int, typer.Option(metavar="N", help="How long new certificates last.")] = 365,
    force: Force = False,
) -> None:
    """Make a CA, and a certificate for each node, for mutual TLS.

    Run it again to add stations, or to renew certificates in the last third of their life. The others are kept.
    """
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    from orchestrator.tools.certs import AUTHORITY_FOLDER, make_certificates

    names = station or []
    if scenario is not None:
        from orchestrator.scenario import load_scenario

        names = [*load_scenario(scenario).model.names, *names]
    table = Table("Node", Column("Folder", overflow="fold"), "Certificate", "Expires", box=None, pad_edge=False)
    for node in make_certificates(out, names, days, command_guard(force)):
        table.add_row(Text(str(node.identity)), Text(node.folder.name), node.action, f"{node.expires:%Y-%m-%d}")
    Console().print(table)
    typer.echo(f"Give each host only its own folder from {out}. Keep {out / AUTHORITY_FOLDER} private: it signs them.")
