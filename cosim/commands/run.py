"""`pumpflex run`."""

from pathlib import Path

import typer

from cosim.commands.shared import (
    Assignments,
    Duration,
    Force,
    Out,
    ScenarioName,
    SchedulerName,
    Slot,
    exit_status,
    new_folder,
    overrides_from,
)


def run(
    scenario: ScenarioName,
    scheduler: SchedulerName = None,
    duration: Duration = None,
    slot: Slot = None,
    assignments: Assignments = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """Run a scenario, compare it with the network's own rules, and write the results."""
    from cosim.results.folder import require_writable
    from cosim.terminal import progress_bar, show_summary

    with exit_status():
        flags = {"water.scheduler.name": scheduler, "duration": duration, "slot": slot}
        overrides = overrides_from(assignments, flags)
        require_writable(out or Path("runs", "new"), force=force or out is None)
        with progress_bar() as progress:
            from cosim.runner import run_with_progress

            result = run_with_progress(scenario, overrides, progress)
        show_summary(result.summary)
        folder = result.save(out or new_folder(result.summary["scenario"]), force=force)
    typer.echo(f"Results are in {folder}; open {folder / 'report.html'}")
