"""Shows a siting study in the terminal, and writes its folder."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim import terminal
from cosim.results import wording as run_wording
from cosim.results.folder import SUMMARY, staged
from cosim.results.maps import read_maps
from cosim.results.report import rendered
from cosim.results.spreadsheet import text_cell
from cosim.siting import wording
from cosim.siting.ranking import Row
from cosim.siting.search import Siting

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
    notes = [f"Note: {notice}" for notice in summary["notices"]]
    said = (legend, "dim"), (wording.answer(summary), ""), (wording.warnings(summary), "red"), (notes, "yellow")
    for lines, style in said:
        for line in lines:
            screen.print(line, style=style)


def save(siting: Siting, folder: Path, *, force: bool) -> Path:
    summary = siting.summary
    grid = read_maps(siting.files).get("grid")
    page = rendered("cosim.siting/report.html.j2", summary=summary, say=wording, run=run_wording, grid=grid)
    files = {
        **siting.files,
        "sites.csv": _csv(summary["sites"]),
        "report.html": page.encode(),
        SUMMARY: json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False).encode() + b"\n",
    }
    with staged(folder, force=force) as stage:
        siting.data.to_netcdf(stage / "results.nc", engine="netcdf4")
        for name, content in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_bytes(content)
    return folder


def _csv(rows: Sequence[Row]) -> bytes:
    def cell(value: Any) -> str:
        if isinstance(value, dict):
            value = "; ".join(value)
        return text_cell(value) if isinstance(value, str) else "" if value is None else f"{value:.10g}"

    text = "".join(",".join(map(cell, line)) + "\n" for line in (rows[0], *(row.values() for row in rows)))
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel reads UTF-8 only after the mark
