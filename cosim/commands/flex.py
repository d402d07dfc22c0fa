"""`pumpflex flex`."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.commands import arguments
from cosim.folders.staging import new_folder, require_out
from cosim.studies.flex.request import FlexRequest

Starts = Annotated[
    str,
    typer.Option(help="Hours after the start of the run, or clock times such as 6:00,16:00-20:00.", metavar="LIST"),
]
Day = Annotated[
    str | None,
    typer.Option(help="A later day of the run, such as 2025-01-15. --starts count from its midnight.", metavar="DATE"),
]
Durations = Annotated[str, typer.Option(help="How long the events last.", metavar="LIST")]
Recovery = Annotated[str, typer.Option(help="How long after an event the tanks must be back.", metavar="TIME")]
Tolerance = Annotated[float, typer.Option(help="How far under its counterfactual level a tank may be.", metavar="M")]
Effort = Annotated[float, typer.Option(help="A factor on the work spent to improve and prove a cell.", metavar="X")]
Export = Annotated[
    list[str] | None,
    typer.Option(help="With a finished table's folder as SCENARIO: write this cell's .inp, or `all`.", metavar="CELL"),
]


def flex(
    scenario: arguments.ScenarioName,
    starts: Starts = FlexRequest.starts,
    day: Day = FlexRequest.day,
    durations: Durations = FlexRequest.durations,
    recovery: Recovery = FlexRequest.recovery,
    tolerance_m: Tolerance = FlexRequest.tolerance_m,
    effort: Effort = FlexRequest.effort,
    scheduler: arguments.SchedulerName = None,
    slot: arguments.Slot = None,
    assignments: arguments.Assignments = None,
    export: Export = None,
    out: arguments.Out = None,
    force: arguments.Force = False,
    cluster: arguments.Cluster = None,
    workers: arguments.Workers = None,
) -> None:
    """Find how much power the pumps can add and shed, when, for how long, and at what cost."""
    with arguments.stoppable("anything was written") as stop_listening:
        from cosim.parallel.cluster import require_cluster
        from cosim.report.terminal import progress_bar, show_place

        if export:
            return _export(Path(scenario), export, out, force)
        overrides = arguments.overrides_from(assignments, {"water.scheduler.name": scheduler, "slot": slot})
        require_out(out, force=force)
        require_cluster(cluster, workers)
        with progress_bar() as progress:
            from cosim.studies.flex.report import show
            from cosim.studies.flex.study import assess

            request = FlexRequest(starts, durations, recovery, tolerance_m, effort, day)
            result = assess(scenario, overrides, request, progress, cluster=cluster, workers=workers)
        stop_listening()
        folder = result.save(out or new_folder(f"{result.summary['scenario']}-flex"), force=force)
    show(result.data, result.summary)  # after the saving: a closed pipe must not cost the result
    show_place(folder)
    raise typer.Exit(1 if result.summary["failures"] else 0)


def _export(table: Path, cells: list[str], out: Path | None, force: bool) -> None:
    from cosim.studies.flex.result import exported_schedules, write_schedules

    schedules = exported_schedules(table, cells)
    require_out(out, force=True)
    folder = out or new_folder(f"{table.resolve().name}-inp")
    write_schedules(schedules, folder, force=force)
    more = f" and {len(schedules) - 1} more" if len(schedules) > 1 else ""
    typer.echo(f"Wrote {folder / next(iter(schedules))}{more}")
