"""Runs the cases of a sweep that are not finished yet, and writes the tables of all."""

import itertools
import math
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim.errors import InputError, Interrupted, RunError
from cosim.folders.staging import held, require_out
from cosim.folders.writing import write_files
from cosim.parallel.bundle import Packer, Parcel
from cosim.parallel.task import TaskFailed
from cosim.report.page import PAGE
from cosim.report.progress import Watcher, of_call
from cosim.report.text import counted
from cosim.runs.base_result import Folder
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.scenario.objects import without_objects
from cosim.studies.folder_result import made_in
from cosim.studies.runs import RunFiles, RunOrder, lean_folder, require_loadable, run_orders
from cosim.studies.sweep.axes import Axis, Point, describe, given_axes
from cosim.studies.sweep.dataset import MARK, CaseStore, FinishedCase, case_folder, sweep_dataset, tidy_csv
from cosim.studies.sweep.report import page
from cosim.studies.sweep.result import Sweep

_MAX_TRIES = 30
_MAX_ERRORS = 10
_SAMPLE = 8


def sweep(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | Iterable[int] | None = None,
    out: Folder | None = None,
    force: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Runs a scenario at every combination of some keys' values.

    Args:
        scenario: As for `run`.
        overrides: As for `run`. They hold in every case.
        vary: The values of each dotted key, such as `{"market.prices": [0.1, 0.2]}`. A mapping in place of the list
            gives each value a label, such as `{"2024": prices, "2025": later_prices}`.
        seeds: How many seeds, or which. They are the dimension `seed`.
        out: A folder to write each case to as it finishes, so that a second call skips it. Default: a temporary one,
            which `save` copies.
        force: Whether to run the finished cases in `out` again.
        workers: As for `compare`.
        cluster: As for `compare`.
        progress: As for `run`.

    Raises:
        InputError: The input cannot be used, or a value fits no case.
        RunError: Every case failed, or the cluster was lost. That some failed is only a warning. This, and a
            KeyboardInterrupt, have the sweep so far in `partial`.
    """
    source, fixed = without_objects(scenario, overrides)  # once, and not for each case
    axes, watcher = given_axes({} if vary is None else vary, seeds, fixed), of_call(progress)

    def study(folder: Path) -> Sweep:
        made = run_sweep(source, fixed, axes, folder, watcher, force=force, cluster=cluster, workers=workers)
        if not made.summary["cases"]["finished"]:
            kind = InputError if made._is_bad_input() else RunError
            raise kind("\n".join(["every case failed", *made._headline().answer.warnings[:_MAX_ERRORS]]))
        return made

    return made_in(out, study)


def plan_cases(source: Source, fixed: Mapping[str, Any], axes: Sequence[Axis]) -> dict[Point, Parcel | TaskFailed]:
    """A value that fits no case is refused. One that merely clashes with another key's value fails that case."""
    packer = Packer()
    known: dict[Point, Parcel | TaskFailed] = {}

    def case(point: Point) -> Parcel | TaskFailed:
        if point not in known:
            varied = {axis.key: axis.values[k].value for axis, k in zip(axes, point, strict=True)}
            # A whole section first, so that it does not wipe out a key within it.
            overrides = dict(sorted({**fixed, **varied}.items(), key=lambda item: item[0].count(".")))
            try:
                known[point] = packer.pack(load_scenario(source, overrides))
            except InputError as error:
                known[point] = TaskFailed(str(error), bad_input=True)
        return known[point]

    def refusals(dimension: int) -> Iterator[list[str]]:
        """For each value that fits no case, the errors that all its cases have, or else those of the first."""
        for position in range(len(axes[dimension])):
            found = []
            for tried in map(case, _points_with(axes, dimension, position)):
                if isinstance(tried, Parcel):
                    break
                found.append(tried.message.splitlines())
            else:
                yield [line for line in found[0] if all(line in others for others in found)] or found[0]

    errors = [line for k in range(len(axes)) for lines in itertools.islice(refusals(k), _MAX_ERRORS) for line in lines]
    if errors:
        raise InputError("\n".join(dict.fromkeys(errors)))
    cases = {point: case(point) for point in itertools.product(*(range(len(axis)) for axis in axes))}
    _require_effect(axes, cases)
    return cases


def run_sweep(
    source: Source,
    fixed: Mapping[str, Any],
    axes: Sequence[Axis],
    out: Path | None,
    watcher: Watcher,
    *,
    force: bool,
    cluster: str | None,
    workers: int | None,
) -> Sweep:
    """Runs the cases that `out` does not hold yet."""
    require_out(out, ("sweep.nc", "sweep.csv"), force=force or (out is not None and (out / MARK).is_file()))
    name, cases = scenario_name(source), plan_cases(source, fixed, axes)
    outcomes: dict[Point, FinishedCase | TaskFailed] = {}
    points: dict[str, list[Point]] = defaultdict(list)  # several, where different values mean the same
    orders = {}
    for point, case in cases.items():
        if isinstance(case, Parcel):
            points[key := case_folder(case)].append(point)
            orders[key] = RunOrder(name, case)
        else:
            outcomes[point] = case

    with held(out, f"{name}-sweep") as folder:
        store = CaseStore(folder)
        for key in [] if force else points:
            if earlier := store.finished(key):
                outcomes |= dict.fromkeys(points[key], earlier)
                del orders[key]
        if len(orders) == len(points):
            sample = list(orders.values())[:: math.ceil(len(orders) / _SAMPLE)]
            require_loadable(order.parcel for order in sample)
        reused = sum(isinstance(outcome, FinishedCase) for outcome in outcomes.values())
        watcher.say(f"{counted(len(cases), 'case')} in {folder}: {reused:,} finished earlier, {len(orders):,} to run.")

        def keep(key: str, outcome: RunFiles | TaskFailed) -> str:
            if isinstance(outcome, RunFiles):
                store.keep(key, orders[key].parcel, outcome.files)
            kept = outcome if isinstance(outcome, TaskFailed) else store.finished(key)
            outcomes.update(dict.fromkeys(points[key], kept or TaskFailed(f"{key} cannot be read back")))
            return f"{describe(axes, points[key][0])}: {'finished' if isinstance(kept, FinishedCase) else 'failed'}"

        stopped_by = run_orders(lean_folder, orders, keep, cluster=cluster, workers=workers, watcher=watcher)
        watcher.before_saving()
        if stopped_by and not any(isinstance(outcome, FinishedCase) for outcome in outcomes.values()):
            raise stopped_by if isinstance(stopped_by, Interrupted) else RunError(f"{stopped_by}; no case had finished")
        data = sweep_dataset(name, axes, outcomes)
        html = page(data, outcomes).html().encode()
        store.mark()
        write_files(folder, {"sweep.nc": data, "sweep.csv": tidy_csv(data), PAGE: html})
    return Sweep(folder, data, outcomes, stopped_by)


def _points_with(axes: Sequence[Axis], dimension: int, position: int) -> Iterator[Point]:
    """All of them if they are few, else the first and a sample."""
    choices = [range(position, position + 1) if k == dimension else range(len(axis)) for k, axis in enumerate(axes)]
    if math.prod(map(len, choices)) <= _MAX_TRIES:
        yield from itertools.product(*choices)
        return
    yield tuple(each[0] for each in choices)
    chance = random.Random(0)
    yield from (tuple(map(chance.choice, choices)) for _ in range(_MAX_TRIES - 1))


def _require_effect(axes: Sequence[Axis], cases: Mapping[Point, Parcel | TaskFailed]) -> None:
    digests = {point: case.digest if isinstance(case, Parcel) else None for point, case in cases.items()}
    for k, axis in enumerate(axes):
        if len(axis) > 1 and all(digests[*point[:k], 0, *point[k + 1 :]] == each for point, each in digests.items()):
            raise InputError(
                f"--vary {axis.key}: all its values give the same scenario; they mean the same, "
                "or another option overrides the key, or this scenario does not use it"
            )
