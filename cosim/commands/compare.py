"""`pumpflex compare`."""

from typing import Annotated

import typer

from cosim.commands.arguments import (
    Assignments,
    Cluster,
    Duration,
    Force,
    Out,
    ScenarioName,
    Slot,
    Workers,
    overrides_from,
    stoppable,
)

Schedulers = Annotated[
    str | None,
    typer.Option(
        help="Names, module:Class, or mappings with options. `rules` is always added. Default: all built-in ones.",
        metavar="A,B,C",
    ),
]


def compare(
    scenario: ScenarioName,
    schedulers: Schedulers = None,
    duration: Duration = None,
    slot: Slot = None,
    assignments: Assignments = None,
    out: Out = None,
    force: Force = False,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Run a scenario under several schedulers, and set them side by side in one table and one report."""
    with stoppable("any scheduler was run") as stop_listening:
        from cosim.studies.compare.study import run_comparison

        fixed = overrides_from(assignments, {"duration": duration, "slot": slot})
        run_comparison(
            scenario,
            fixed,
            schedulers,
            out,
            force=force,
            cluster=cluster,
            workers=workers,
            before_saving=stop_listening,
        )
