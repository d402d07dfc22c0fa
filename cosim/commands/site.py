"""`pumpflex site`."""

from enum import StrEnum
from typing import Annotated

import typer

from cosim.commands import arguments
from cosim.folders.staging import new_folder, require_out


class Load(StrEnum):
    """The load by which the buses are ranked."""

    FLEXIBLE = "flexible"
    METERED = "metered"


Buses = Annotated[
    list[str] | None,
    typer.Option(help="Indices, ranges or names: 4,7,10-20. Default: all at the present voltage.", metavar="LIST"),
]
Pumps = Annotated[list[str] | None, typer.Option(help="The pumps to move. Default: all on the grid.", metavar="LIST")]
RankBy = Annotated[Load, typer.Option(help="The load that follows each bus's signal, or the present schedule.")]
Simulate = Annotated[int, typer.Option(min=0, help="How many of the best buses to co-simulate.", metavar="N")]


def site(
    scenario: arguments.ScenarioName,
    buses: Buses = None,
    pumps: Pumps = None,
    rank_by: RankBy = Load.FLEXIBLE,
    simulate: Simulate = 3,
    scheduler: arguments.SchedulerName = None,
    duration: arguments.Duration = None,
    slot: arguments.Slot = None,
    assignments: arguments.Assignments = None,
    out: arguments.Out = None,
    force: arguments.Force = False,
    cluster: arguments.Cluster = None,
    workers: arguments.Workers = None,
) -> None:
    """Rank the grid's buses by the curtailment that the pumps would avoid there."""
    with arguments.stoppable("the buses were ranked") as stop_listening:
        from cosim.parallel.cluster import require_cluster
        from cosim.report.terminal import progress_bar, show_place

        require_out(out, force=force)
        require_cluster(cluster, workers)
        flags = {"water.scheduler.name": scheduler, "duration": duration, "slot": slot}
        with progress_bar() as progress:
            from cosim.studies.siting.report import show
            from cosim.studies.siting.study import Question, rank_buses

            question = Question(buses or (), pumps or (), rank_by.value, simulate, cluster, workers)
            siting = rank_buses(scenario, arguments.overrides_from(assignments, flags), question, progress)
        stop_listening()
        folder = siting.save(out or new_folder(f"{siting.summary['scenario']}-site"), force=force)
    show(siting.summary)  # after the saving: a closed pipe must not cost the result
    show_place(folder)
