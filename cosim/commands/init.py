"""`pumpflex init`."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.commands.arguments import Force, exit_status


def init(
    source: Annotated[str, typer.Argument(help="Your .inp file, or a bundled scenario to copy.")] = "wntr:Net3",
    out: Annotated[Path, typer.Option(help="The file to write, or its folder.")] = Path("scenario.yaml"),
    force: Force = False,
) -> None:
    """Write a commented scenario to start from."""
    from cosim.commands.starter import write_starter

    target = out if out.suffix.lower() in (".yaml", ".yml") else out / "scenario.yaml"
    with exit_status():
        written = write_starter(source, target, force=force)
    typer.echo(f"Wrote {', '.join(map(str, written))}. Run it with: pumpflex run {target}")
