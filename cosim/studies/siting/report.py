"""Shows a siting study in the terminal, and writes its folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim.folders.csv import table_csv
from cosim.folders.staging import SUMMARY
from cosim.folders.writing import Content, json_file, write_files
from cosim.report import terminal
from cosim.report import text as run_wording
from cosim.report.page import rendered
from cosim.results.maps import read_maps
from cosim.studies.siting import text as wording
from cosim.studies.siting.dataset import Row
from cosim.studies.siting.study import Siting

_SHOWN = 10
_NARROW = ("losses_kwh", "vm_min_pu", "limit_slots")


def show(summary: Mapping[str, Any]) -> None:
    screen, sites = terminal.console(), summary["sites"]
    screen.print(f"{summary['scenario']}: curtailment avoided with the pumps at each bus", style="bold")
    rows = [row for row in sites if row["rank"] <= _SHOWN or row["simulated_avoided_kwh"] is not None]
    columns = [*wording.AVOIDED, *(column for column in wording.EFFECTS if column[1] in _NARROW)]
    header, *body = wording.table(summary, rows, columns)
    header = [heading.replace(" ", "\n") for heading in header]
    screen.print(terminal.table([header, *body]), soft_wrap=False)
    legend = [f"{name.capitalize()}: {meaning[0].lower()}{meaning[1:]}" for name, meaning in wording.LOADS.items()]
    legend += ["* The present bus."] * any(wording.is_present(summary, row) for row in rows)
    legend += [f"{len(sites) - len(rows)} more buses are in sites.csv."] * (len(sites) > len(rows))
    screen.print("\n".join(legend), style="dim")
    terminal.show_answer(wording.answer(summary), wording.warnings(summary), summary["notices"])


def save(siting: Siting, folder: Path, *, force: bool) -> Path:
    summary = siting.summary
    grid = read_maps(siting.files).get("grid")
    page = rendered("cosim.studies.siting/report.html.j2", summary=summary, say=wording, run=run_wording, grid=grid)
    files: dict[str, Content] = {
        **siting.files,
        "sites.csv": _csv(summary["sites"]),
        "report.html": page.encode(),
        "results.nc": siting.data,
        SUMMARY: json_file(summary),
    }
    write_files(folder, files, force=force)
    return folder


def _csv(rows: Sequence[Row]) -> bytes:
    cells = (["; ".join(value) if isinstance(value, dict) else value for value in row.values()] for row in rows)
    return table_csv(rows[0], cells, digits=10)
