"""The arguments and the exit status that the commands have in common."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.errors import InputError, RunError
from cosim.simulation.interrupts import stopping_once

ScenarioName = Annotated[str, typer.Argument(help="A bundled name, a YAML file, or a bare .inp.")]
SchedulerName = Annotated[
    str | None, typer.Option(help="A name from `pumpflex list`, or module:Class.", metavar="NAME")
]
Duration = Annotated[str | None, typer.Option(help="Such as 96h.", metavar="TIME")]
Slot = Annotated[str | None, typer.Option(help="Such as 15min.", metavar="TIME")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", help="A dotted scenario key and a YAML value.", metavar="KEY=VALUE")
]
Out = Annotated[
    Path | None, typer.Option(help="The folder for the results. Default: a new one in runs/.", metavar="DIR")
]
Force = Annotated[bool, typer.Option("--force", help="Replace what is there.")]
Cluster = Annotated[str | None, typer.Option(help="A Dask scheduler. Default: this machine.", metavar="ADDRESS")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes on this machine. Default: one a core.", metavar="N")
]


@contextmanager
def exit_status() -> Iterator[None]:
    """Prints an error as one message with no traceback, and exits: 2 for bad input, 1 for a run that failed."""
    try:
        yield
    except (InputError, RunError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from error


@contextmanager
def stoppable(before: str) -> Iterator[Callable[[], None]]:
    """`exit_status` for a long command, which Ctrl-C or SIGTERM may stop `before` it has anything to save.

    Gives the function to call when the saving begins, after which neither signal is heard.
    """
    with exit_status(), stopping_once() as stop_listening:
        try:
            yield stop_listening
        except KeyboardInterrupt as interrupt:
            raise RunError(f"{str(interrupt) or 'stopped by Ctrl-C'} before {before}") from interrupt


def overrides_from(assignments: list[str] | None, flags: dict[str, str | None]) -> dict[str, Any]:
    """The scenario's overrides: each --set, then the flags that were given, by their dotted keys."""
    from cosim.scenario.yaml_reader import parse_yaml

    overrides = {}
    for assignment in assignments or []:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write it as KEY=VALUE, such as market.contract.capacity_kw=300")
        overrides[key.strip()] = parse_yaml(value, f"--set {key}").value
    return overrides | {key: value for key, value in flags.items() if value is not None}
