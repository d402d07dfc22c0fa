"""`pumpflex flex`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cosim.commands.arguments import (
    Assignments,
    Cluster,
    Force,
    Out,
    ScenarioName,
    SchedulerName,
    Slot,
    Workers,
    overrides_from,
    stoppable,
)
from cosim.folders.staging import new_folder, require_out
from cosim.studies.flex.request import Request

if TYPE_CHECKING:
    from cosim.studies.flex.result import FlexResult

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
Tolerance = Annotated[float, typer.Option(help="How far under the baseline's level a tank may then be.", metavar="M")]
Effort = Annotated[float, typer.Option(help="A factor on the work spent to improve and prove a cell.", metavar="X")]
Export = Annotated[
    list[str] | None,
    typer.Option(help="With a finished table's folder as SCENARIO: write this cell's .inp, or `all`.", metavar="CELL"),
]


def flex(
    scenario: ScenarioName,
    starts: Starts = Request.starts,
    day: Day = Request.day,
    durations: Durations = Request.durations,
    recovery: Recovery = Request.recovery,
    tolerance_m: Tolerance = Request.tolerance_m,
    effort: Effort = Request.effort,
    scheduler: SchedulerName = None,
    slot: Slot = None,
    assignments: Assignments = None,
    export: Export = None,
    out: Out = None,
    force: Force = False,
    cluster: Cluster = None,
    workers: Workers = None,
) -> None:
    """Find how much power the pumps can add and shed, when, for how long, and at what cost."""
    with stoppable("anything was written") as stop_listening:
        from cosim.parallel.cluster import require_cluster
        from cosim.report.terminal import progress_bar, show_place

        if export:
            return _export(Path(scenario), export, out, force)
        overrides = overrides_from(assignments, {"water.scheduler.name": scheduler, "slot": slot})
        require_out(out, force=force)
        require_cluster(cluster, workers)
        with progress_bar() as progress:
            from cosim.studies.flex.study import assess

            request = Request(starts, durations, recovery, tolerance_m, effort, day)
            result = assess(scenario, overrides, request, progress, cluster=cluster, workers=workers)
        stop_listening()
        folder = result.save(out or new_folder(f"{result.summary['scenario']}-flex"), force=force)
    _show(result)  # after the saving: a closed pipe must not cost the result
    show_place(folder)
    raise typer.Exit(1 if result.summary["failures"] else 0)


def _show(result: "FlexResult") -> None:
    from cosim.report.terminal import console, show_answer, table
    from cosim.studies.flex.text import answer, overview, warnings

    screen, summary = console(), result.summary
    screen.print(f"Flexibility of {summary['scenario']} against {summary['scheduler']}", style="bold")
    header, *rows = overview(summary)
    screen.print(table([[heading.replace(" ", "\n") for heading in header], *rows]), soft_wrap=False)
    show_answer(answer(result.data, summary), warnings(summary), summary["notices"])


def _export(table: Path, cells: list[str], out: Path | None, force: bool) -> None:
    from cosim.studies.flex.result import read_schedules, write_schedules

    schedules = read_schedules(table, cells)
    require_out(out, force=True)
    folder = out or new_folder(f"{table.resolve().name}-inp")
    write_schedules(schedules, folder, force=force)
    more = f" and {len(schedules) - 1} more" if len(schedules) > 1 else ""
    typer.echo(f"Wrote {folder / next(iter(schedules))}{more}")
