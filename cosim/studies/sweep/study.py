"""Runs the cases of a sweep that are not finished yet, and writes the tables of all."""

import itertools
import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError
from cosim.folders.staging import held, require_out
from cosim.folders.writing import write_files
from cosim.parallel.bundle import Packer, Parcel
from cosim.parallel.task import TaskFailed
from cosim.report.page import PAGE
from cosim.report.terminal import show_lines
from cosim.report.text import counted
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.studies.runs import RunFiles, RunOrder, lean_folder, require_loadable, run_orders
from cosim.studies.sweep.axes import Axis, Point, describe
from cosim.studies.sweep.dataset import MARK, CaseStore, FinishedCase, Outcomes, case_folder, sweep_dataset, tidy_csv
from cosim.studies.sweep.report import page, show

_MAX_TRIES = 30
_MAX_ERRORS = 10
_SAMPLE = 8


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
    source: str,
    fixed: Mapping[str, Any],
    axes: Sequence[Axis],
    out: Path | None,
    *,
    force: bool,
    cluster: str | None,
    workers: int | None,
    before_saving: Callable[[], None],
) -> None:
    """Raises, once the tables are written, unless every case has finished."""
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
        show_lines([f"{counted(len(cases), 'case')} in {folder}: {reused:,} finished earlier, {len(orders):,} to run."])

        def keep(key: str, outcome: RunFiles | TaskFailed) -> str:
            if isinstance(outcome, RunFiles):
                store.keep(key, orders[key].parcel, outcome.files)
            kept = outcome if isinstance(outcome, TaskFailed) else store.finished(key)
            outcomes.update(dict.fromkeys(points[key], kept or TaskFailed(f"{key} cannot be read back")))
            return f"{describe(axes, points[key][0])}: {'finished' if isinstance(kept, FinishedCase) else 'failed'}"

        stopped_by = run_orders(lean_folder, orders, keep, cluster=cluster, workers=workers)
        before_saving()
        if stopped_by and not any(isinstance(outcome, FinishedCase) for outcome in outcomes.values()):
            raise RunError(f"{stopped_by}; no case had finished")
        data = sweep_dataset(name, axes, outcomes)
        html = page(data, outcomes).html().encode()
        store.mark()
        write_files(folder, {"sweep.nc": data, "sweep.csv": tidy_csv(data), PAGE: html})
    show(folder, data, outcomes)
    _require_all_finished(folder, outcomes, len(cases), stopped_by)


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


def _require_all_finished(folder: Path, outcomes: Outcomes, cases: int, stopped_by: str | None) -> None:
    failed = [outcome for outcome in outcomes.values() if isinstance(outcome, TaskFailed)]
    if stopped_by:
        raise RunError(f"{stopped_by}. Repeat the command with --out {folder} to go on")
    if len(failed) == cases and all(each.bad_input for each in failed):
        raise InputError("every case failed on its input")
    if failed:
        raise RunError(f"{len(failed):,} of {counted(cases, 'case')} failed. With --out {folder}, only those run again")
