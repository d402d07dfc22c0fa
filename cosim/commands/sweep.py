"""`pumpflex sweep`."""

from typing import Annotated

import typer

from cosim.commands import arguments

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
    scenario: arguments.ScenarioName,
    varied: Varied = None,
    seeds: Seeds = None,
    scheduler: arguments.SchedulerName = None,
    duration: arguments.Duration = None,
    slot: arguments.Slot = None,
    assignments: arguments.Assignments = None,
    out: arguments.Out = None,
    force: Again = False,
    workers: arguments.Workers = None,
    cluster: arguments.Cluster = None,
) -> None:
    """Run a scenario over a grid of values and seeds. A second call into the same --out skips what is finished."""
    with arguments.stoppable("any case had finished") as stop_listening:
        from cosim.studies.sweep.axes import parse_axes

        fixed = arguments.overrides_from(
            assignments, {"water.scheduler.name": scheduler, "duration": duration, "slot": slot}
        )
        axes = parse_axes(varied or [], seeds, fixed)

        from cosim.report.progress import of_command
        from cosim.studies.sweep.study import run_sweep

        watcher = of_command(stop_listening)
        run_sweep(scenario, fixed, axes, out, watcher, force=force, cluster=cluster, workers=workers)._conclude()
