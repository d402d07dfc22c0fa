"""`pumpflex compare`."""

from typing import Annotated

import typer

from cosim.commands import arguments

Schedulers = Annotated[
    str | None,
    typer.Option(
        help="Names, module:Class, or mappings with options. `rules` is always added. Default: all built-in ones.",
        metavar="A,B,C",
    ),
]


def compare(
    scenario: arguments.ScenarioName,
    schedulers: Schedulers = None,
    duration: arguments.Duration = None,
    slot: arguments.Slot = None,
    assignments: arguments.Assignments = None,
    out: arguments.Out = None,
    force: arguments.Force = False,
    workers: arguments.Workers = None,
    cluster: arguments.Cluster = None,
) -> None:
    """Run a scenario under several schedulers, and set them side by side in one table and one report."""
    with arguments.stoppable("any scheduler had finished") as stop_listening:
        from cosim.report.progress import of_command
        from cosim.studies.compare.study import run_comparison

        fixed = arguments.overrides_from(assignments, {"duration": duration, "slot": slot})
        watcher = of_command(stop_listening)
        run_comparison(
            scenario, fixed, schedulers, out, watcher, force=force, cluster=cluster, workers=workers
        )._conclude()
