"""`pumpflex ladder`."""

from cosim.commands import arguments


def ladder(
    scenario: arguments.ScenarioName,
    scheduler: arguments.SchedulerName = None,
    duration: arguments.Duration = None,
    slot: arguments.Slot = None,
    assignments: arguments.Assignments = None,
    out: arguments.Out = None,
    force: arguments.Force = False,
    workers: arguments.Workers = None,
    cluster: arguments.Cluster = None,
) -> None:
    """Find what coordination is worth: today's rules, the tariffs alone, signal, local and joint, side by side."""
    with arguments.stoppable("any rung had finished") as stop_listening:
        from cosim.report.progress import of_command
        from cosim.studies.ladder.study import climb

        flags = {"water.scheduler.name": scheduler, "duration": duration, "slot": slot}
        overrides, watcher = arguments.overrides_from(assignments, flags), of_command(stop_listening)
        climb(scenario, overrides, out, watcher, force=force, cluster=cluster, workers=workers)._conclude()
