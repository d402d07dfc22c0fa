"""`pumpflex sweep`."""

from typing import Annotated

import typer

from cosim.commands.arguments import (
    Assignments,
    Cluster,
    Duration,
    Out,
    ScenarioName,
    SchedulerName,
    Slot,
    Workers,
    overrides_from,
    stoppable,
)

Varied = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        help="A dotted scenario key and its values: 100,200,400 or 100..400:50 or prices/*.csv. Repeat it for a grid.",
        metavar="KEY=A,B,C",
    ),
]
Seeds = Annotated[str | None, typer.Option(help="How many seeds, or which: 10 or 1,2,3 or 10..19.", metavar="N")]
Again = Annotated[bool, typer.Option("--force", help="Run finished cases again, and replace what is there.")]


def sweep(
    scenario: ScenarioName,
    varied: Varied = None,
    seeds: Seeds = None,
    scheduler: SchedulerName = None,
    duration: Duration = None,
    slot: Slot = None,
    assignments: Assignments = None,
    out: Out = None,
    force: Again = False,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Run a scenario over a grid of values and seeds. A second call into the same --out skips what is finished."""
    with stoppable("any case was run") as stop_listening:
        from cosim.studies.sweep.axes import parse_axes

        fixed = overrides_from(assignments, {"water.scheduler.name": scheduler, "duration": duration, "slot": slot})
        axes = parse_axes(varied or [], seeds, fixed)

        from cosim.studies.sweep.study import run_sweep

        run_sweep(
            scenario, fixed, axes, out, force=force, cluster=cluster, workers=workers, before_saving=stop_listening
        )
