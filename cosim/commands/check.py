"""`pumpflex check`."""

from typing import Annotated

import typer

from cosim.commands.arguments import Assignments, exit_status, overrides_from


def check(
    file: Annotated[str, typer.Argument(help="An .inp file, a scenario or its bundled name, a series, or a grid.")],
    assignments: Assignments = None,
) -> None:
    """Say what a file holds, what was repaired, what looks wrong, and which schedulers fit."""
    from cosim.check.findings import show
    from cosim.check.input_files import checked

    with exit_status():
        for section in checked(file, overrides_from(assignments, {})):
            show(section)
    typer.echo("It can be used.")
