"""`pumpflex report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from cosim.commands.arguments import exit_status


class FigureFormat(StrEnum):
    """What figures can be exported as."""

    svg = "svg"
    png = "png"
    pdf = "pdf"


def report(
    folder: Annotated[Path, typer.Argument(help="The folder of a run or a study.", metavar="DIR")],
    figures: Annotated[
        list[FigureFormat] | None,
        typer.Option(
            help="Also write each figure to DIR/figures: svg, png or pdf.", case_sensitive=False, metavar="FORMAT"
        ),
    ] = None,
) -> None:
    """Rebuild the report of a run or a study from its folder, and export its figures."""
    from cosim.studies.rebuilding import rebuild

    with exit_status():
        rebuilt = rebuild(folder, [each.value for each in figures or ()])
    for notice in rebuilt.notices:
        typer.echo(f"Note: {notice}")
    if rebuilt.images:
        typer.echo(f"{len(rebuilt.images)} figures are in {rebuilt.images[0].parent}")
    typer.echo(f"Rebuilt {rebuilt.page}")
