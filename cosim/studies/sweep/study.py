"""Runs the cases of a sweep that are not finished yet, and writes the tables of all."""

import itertools
import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from cosim.errors import InputError, RunError
from cosim.folders.study import held, require_free
from cosim.folders.writing import write_files
from cosim.parallel.bundle import Packer, Parcel
from cosim.parallel.task import TaskFailed
from cosim.report.terminal import console, show_answer, table
from cosim.report.text import capped, counted
from cosim.scenario.loading import Source, load_scenario, scenario_name
from cosim.studies import kpis as q
from cosim.studies.runs import Delivery, Order, lean_folder, require_loadable, run_orders
from cosim.studies.sweep import text as wording
from cosim.studies.sweep.answer import answer
from cosim.studies.sweep.axes import Axis, Point, describe
from cosim.studies.sweep.dataset import Outcomes, sweep_dataset, tidy_csv
from cosim.studies.sweep.report import sweep_report
from cosim.studies.sweep.store import MARK, Finished, Store, case_folder

_MOST_TRIES = 30
_MOST_FAULTS = 10
_SAMPLE = 8
_WIDEST = 1000
_MOST_ROWS, _MOST_FAILURES, _MOST_NOTICES = 40, 10, 10
_NOT_IN_THE_TERMINAL = (q.COST_PER_AVOIDED, q.COST_PER_SHED, q.ENERGY, q.TRACKING, q.FALLBACKS)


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
        """For each value that fits no case, the faults that all its cases have, or else those of the first."""
        for position in range(len(axes[dimension])):
            found = []
            for tried in map(case, _points_with(axes, dimension, position)):
                if isinstance(tried, Parcel):
                    break
                found.append(tried.message.splitlines())
            else:
                yield [line for line in found[0] if all(line in others for others in found)] or found[0]

    faults = [line for k in range(len(axes)) for lines in itertools.islice(refusals(k), _MOST_FAULTS) for line in lines]
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))
    cases = {point: case(point) for point in itertools.product(*(range(len(axis)) for axis in axes))}
    _require_effect(axes, cases)
    return cases


def _points_with(axes: Sequence[Axis], dimension: int, position: int) -> Iterator[Point]:
    """All of them if they are few, else the first and a sample."""
    choices = [range(position, position + 1) if k == dimension else range(len(axis)) for k, axis in enumerate(axes)]
    if math.prod(map(len, choices)) <= _MOST_TRIES:
        yield from itertools.product(*choices)
        return
    yield tuple(each[0] for each in choices)
    chance = random.Random(0)
    yield from (tuple(map(chance.choice, choices)) for _ in range(_MOST_TRIES - 1))


def _require_effect(axes: Sequence[Axis], cases: Mapping[Point, Parcel | TaskFailed]) -> None:
    digests = {point: case.digest if isinstance(case, Parcel) else None for point, case in cases.items()}
    for k, axis in enumerate(axes):
        if len(axis) > 1 and all(digests[*point[:k], 0, *point[k + 1 :]] == each for point, each in digests.items()):
            raise InputError(
                f"--vary {axis.key}: all its values give the same scenario; they mean the same, "
                "or another option overrides the key, or this scenario does not use it"
            )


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
    require_free(out, ("sweep.nc", "sweep.csv"), force=force or (out is not None and (out / MARK).is_file()))
    name, cases = scenario_name(source), plan_cases(source, fixed, axes)
    outcomes: dict[Point, Finished | TaskFailed] = {}
    points: dict[str, list[Point]] = defaultdict(list)  # several, where different values mean the same
    orders = {}
    for point, case in cases.items():
        if isinstance(case, Parcel):
            points[key := case_folder(case)].append(point)
            orders[key] = Order(name, case)
        else:
            outcomes[point] = case

    with held(out, f"{name}-sweep") as folder:
        store = Store(folder)
        for key in [] if force else points:
            if earlier := store.finished(key):
                outcomes |= dict.fromkeys(points[key], earlier)
                del orders[key]
        if len(orders) == len(points):
            require_loadable(order.parcel for order in list(orders.values())[:: -(-len(orders) // _SAMPLE)])
        reused = sum(isinstance(outcome, Finished) for outcome in outcomes.values())
        console().print(
            f"{counted(len(cases), 'case')} in {folder}: {reused:,} finished earlier, {len(orders):,} to run."
        )

        def keep(key: str, outcome: Delivery | TaskFailed) -> str:
            if isinstance(outcome, Delivery):
                store.keep(key, orders[key].parcel, outcome.files)
            kept = outcome if isinstance(outcome, TaskFailed) else store.finished(key)
            outcomes.update(dict.fromkeys(points[key], kept or TaskFailed(f"{key} cannot be read back")))
            return f"{describe(axes, points[key][0])}: {'finished' if isinstance(kept, Finished) else 'failed'}"

        stopped_by = run_orders(lean_folder, orders, keep, cluster=cluster, workers=workers)
        before_saving()
        if stopped_by and not any(isinstance(outcome, Finished) for outcome in outcomes.values()):
            raise RunError(f"{stopped_by}; no case had finished")
        data = sweep_dataset(name, axes, outcomes)
        _save(folder, data, axes, outcomes)
    _show(folder, data, axes, outcomes)
    _require_all_finished(folder, outcomes, len(cases), stopped_by)


def _save(folder: Path, data: xr.Dataset, axes: Sequence[Axis], outcomes: Outcomes) -> None:
    page = sweep_report(data, axes, outcomes)
    Store(folder).mark()
    write_files(folder, {"sweep.nc": data, "sweep.csv": tidy_csv(data), "report.html": page.encode()})


def _show(folder: Path, data: xr.Dataset, axes: Sequence[Axis], outcomes: Outcomes) -> None:
    answer(data, axes, outcomes).show()
    shown = [each for each in wording.headlines(data) if each not in _NOT_IN_THE_TERMINAL]
    if shown and data["status"].size <= _MOST_ROWS:
        rows = wording.case_rows(data, axes, shown, _MOST_ROWS)
        rows[0] = [heading.replace(" ", "\n").replace(".", ".\n") for heading in rows[0]]
        made, wide = table(rows), console()
        wide.width = wide.measure(made, options=wide.options.update_width(_WIDEST)).maximum  # so no value is cut short
        wide.print(made, soft_wrap=False)
    failures = capped(wording.failures(axes, outcomes), _MOST_FAILURES)
    show_answer([], failures, capped(wording.notices(outcomes), _MOST_NOTICES))
    console().print(f"Results are in {folder / 'sweep.nc'} and sweep.csv; open {folder / 'report.html'}")


def _require_all_finished(folder: Path, outcomes: Outcomes, cases: int, stopped_by: str | None) -> None:
    failed = [outcome for outcome in outcomes.values() if isinstance(outcome, TaskFailed)]
    if stopped_by:
        raise RunError(f"{stopped_by}. Repeat the command with --out {folder} to go on")
    if len(failed) == cases and all(each.bad_input for each in failed):
        raise InputError("every case failed on its input")
    if failed:
        raise RunError(f"{len(failed):,} of {counted(cases, 'case')} failed. With --out {folder}, only those run again")
