"""Runs each scheduler of a comparison, and writes the table and the report of all."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.cells import cell_len

from cosim.errors import InputError, RunError
from cosim.folders.csv import table_csv
from cosim.folders.staging import SUMMARY, require_writable
from cosim.folders.study import held, require_free
from cosim.folders.writing import json_file, write_files
from cosim.parallel.task import TaskFailed
from cosim.report.terminal import console, show_answer, show_place, table
from cosim.scenario.loading import scenario_name
from cosim.studies.compare import text as wording
from cosim.studies.compare.answer import answer
from cosim.studies.compare.entrants import Entrant, entrants_of, summaries
from cosim.studies.compare.report import comparison_report
from cosim.studies.kpis import unit_of
from cosim.studies.runs import Delivery, Order, require_loadable, run_orders, whole_folder

FORMAT_VERSION = 1
_CELL_MARGIN = 3


def run_comparison(
    source: str,
    fixed: Mapping[str, Any],
    listed: str | None,
    out: Path | None,
    *,
    force: bool,
    cluster: str | None,
    workers: int | None,
    before_saving: Callable[[], None],
) -> None:
    """That a scheduler does not fit is an answer. If one fails, this raises once all is written."""
    require_free(out, ("compare.csv", "compare.json"), force=force)
    name, entrants = scenario_name(source), entrants_of(source, fixed, listed)
    if out:
        for each in entrants:
            require_writable(out / each.folder, force=force)
    require_loadable([entrants[0].parcel])
    by_name = {each.name: each for each in entrants}

    with held(out, f"{name}-compare") as folder:

        def keep(key: str, outcome: Delivery | TaskFailed) -> str:
            _record(by_name[key], outcome, folder)
            return f"{key}: {by_name[key].status}"

        # `rules` is the quickest, so it goes last, to the worker that is free first.
        orders = {each.name: Order(name, each.parcel) for each in [*entrants[1:], entrants[0]]}
        stopped_by = run_orders(whole_folder, orders, keep, cluster=cluster, workers=workers)
        before_saving()
        if not summaries(entrants):
            kind = InputError if entrants[0].status == "unfit" else RunError
            verdict = f"{stopped_by}; no scheduler finished" if stopped_by else "no scheduler finished"
            raise kind("\n".join([verdict, *wording.reasons(entrants, "unfit", "failed")]))
        _save(folder, name, entrants)
    _show(folder, name, entrants)
    failed = [each.name for each in entrants if each.status == "failed"]
    if stopped_by or failed:
        raise RunError(stopped_by or f"{', '.join(failed)} failed")


def _record(entrant: Entrant, outcome: Delivery | TaskFailed, folder: Path) -> None:
    if isinstance(outcome, TaskFailed):
        entrant.status, entrant.reason = "unfit" if outcome.bad_input else "failed", outcome.message
        return
    write_files(folder / entrant.folder, outcome.files)
    entrant.saved = True
    if outcome.stopped_by:
        entrant.status, entrant.reason = "failed", outcome.stopped_by
    else:
        entrant.status, entrant.summary = "finished", json.loads(outcome.files[SUMMARY])


def _save(folder: Path, name: str, entrants: Sequence[Entrant]) -> None:
    records, currency = wording.records(entrants), wording.currency(entrants)
    whole = {
        "format_version": FORMAT_VERSION,
        "scenario": name,
        "answer": answer(entrants).sentences,
        "units": {column.name: unit_of(column.name, currency) for column in wording.COLUMNS},
        "schedulers": records,
    }
    flat = [
        each | {"options": json.dumps(each["options"], ensure_ascii=False) if each["options"] else ""}
        for each in records
    ]
    files = {
        "compare.json": json_file(whole),
        "compare.csv": table_csv(flat[0], (list(each.values()) for each in flat)),
        "report.html": comparison_report(folder, entrants).encode(),
    }
    write_files(folder, files)


def _show(folder: Path, name: str, entrants: Sequence[Entrant]) -> None:
    screen = console()
    screen.print(name, style="bold")
    answer(entrants).show()
    headings, *columns = zip(*wording.rows(entrants), strict=True)
    widths = [max(map(cell_len, cells)) + _CELL_MARGIN for cells in (headings, *columns)]
    abreast = max((screen.width - widths[0] - 1) // max(widths[1:]), 1)  # so that no number is cut short
    for start in range(0, len(columns), abreast):
        screen.print(table(list(zip(headings, *columns[start : start + abreast], strict=True))), soft_wrap=False)
    show_answer(wording.reasons(entrants, "unfit"), wording.troubles(entrants), wording.notes(entrants))
    show_place(folder)
