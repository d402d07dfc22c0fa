"""Runs the cases of a sweep that are not finished yet, and writes the tables of all."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from cosim.errors import InputError, RunError
from cosim.results.files import write_files
from cosim.results.wording import capped, counted
from cosim.scenario.loading import scenario_name
from cosim.studies import quantities as q
from cosim.studies.folder import held, require_free
from cosim.studies.packing import Parcel
from cosim.studies.progress import run_orders
from cosim.studies.runs import Delivery, Order, lean_folder, require_loadable
from cosim.studies.sweep import wording
from cosim.studies.sweep.axes import Axis, Point, describe
from cosim.studies.sweep.cases import plan_cases
from cosim.studies.sweep.dataset import Outcomes, sweep_dataset, tidy_csv
from cosim.studies.sweep.report import sweep_report
from cosim.studies.sweep.store import MARK, Finished, Store, case_folder
from cosim.studies.sweep.verdict import answer
from cosim.studies.task import TaskFailed
from cosim.terminal import console, show_answer, table

_SAMPLE = 8
_WIDEST = 1000
_MOST_ROWS, _MOST_FAILURES, _MOST_NOTICES = 40, 10, 10
_NOT_IN_THE_TERMINAL = (q.COST_PER_AVOIDED, q.COST_PER_SHED, q.ENERGY, q.TRACKING, q.FALLBACKS)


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
