"""`pumpflex run`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.commands import arguments
from cosim.errors import InputError, Interrupted, RunError
from cosim.folders.staging import CHECKPOINT, require_out

Resume = Annotated[bool, typer.Option("--resume", help="Go on with this run where it was stopped or killed.")]


def run(
    scenario: arguments.ScenarioName,
    scheduler: arguments.SchedulerName = None,
    duration: arguments.Duration = None,
    slot: arguments.Slot = None,
    assignments: arguments.Assignments = None,
    out: arguments.Out = None,
    force: arguments.Force = False,
    resume: Resume = False,
    workers: arguments.Workers = None,
    cluster: arguments.Cluster = None,
) -> None:
    """Run a scenario, compare it with the network's own rules, and write the results."""
    with arguments.stoppable("any slot was finished") as stop_listening:
        flags = {"water.scheduler.name": scheduler, "duration": duration, "slot": slot}
        if resume and out is None and Path(scenario).is_dir():
            out = Path(scenario)
        overrides = arguments.overrides_from(assignments, flags)
        _run(scenario, overrides, out, stop_listening, force=force, resume=resume, cluster=cluster, workers=workers)


def _run(
    scenario: str,
    overrides: dict[str, Any],
    out: Path | None,
    stop_listening: Callable[[], None],
    *,
    force: bool,
    resume: bool,
    cluster: str | None,
    workers: int | None,
) -> None:
    require_out(out, force=force or resume)
    if Path(scenario, CHECKPOINT).exists() and not Path(scenario, "scenario.yaml").exists():
        raise InputError(f"{scenario} holds a checkpoint but no scenario; repeat the run's own command with --resume")

    from cosim.parallel.hosts import hosts_on
    from cosim.report.terminal import console, progress_bar, show_place, show_summary
    from cosim.runs.folder import AlreadyFinished, RunFolder
    from cosim.runs.runner import run_with_progress
    from cosim.scenario.loading import scenario_name

    say = console(stderr=True).print
    with RunFolder(scenario_name(scenario), out, force=force, resume=resume, say=say) as folder:
        stop = None
        try:
            with hosts_on(cluster, workers) as hosts, progress_bar() as progress:
                result = run_with_progress(scenario, overrides, progress, folder.open_journal, hosts)
                stop_listening()
        except AlreadyFinished:
            typer.echo(f"This run is finished already. Results are in {folder.path}")
            return
        except (InputError, RunError, Interrupted) as error:
            stop_listening()
            if error.partial is None and folder.has_decisions:  # of a warm-up, or of the run that was resumed
                raise _with_advice(error, f"The checkpoint is in {folder.path}") from error
            if error.partial is None:
                raise
            result = error.partial
            stop = error if result.summary["partial"] else None
        try:  # before anything is shown: a closed pipe must not cost the result
            place = folder.save(result)
        except RunError as error:
            before = f"{stop}; and " if stop else ""
            raise RunError(f"{before}{error}. The checkpoint is kept: put that right and add --resume") from error
    show_summary(result.summary)
    if stop:
        raise _with_advice(stop, f"The partial result is in {place}") from stop
    show_place(place)


def _with_advice(stop: BaseException, kept: str) -> Exception:
    kind = InputError if isinstance(stop, InputError) else RunError
    return kind(f"{stop}. {kept}; repeat the command with --resume to go on")
