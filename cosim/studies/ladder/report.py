"""A ladder on a page and in the terminal: the answer, the table, and each rung's curves."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cosim.report import notices, terminal
from cosim.report.figures import spec
from cosim.report.figures.over_time import OF_CURTAILMENT, clock, near_limits
from cosim.report.figures.spec import BarFigure, Bars, Curve, Curves, Limit, TimeFigure
from cosim.report.page import Page
from cosim.report.text import Table, number, with_unit
from cosim.results.dataset import MONEY
from cosim.results.maps import read_maps
from cosim.runs.result import kept_files, load
from cosim.studies.ladder.answer import answer, best_rung, notes
from cosim.studies.ladder.dataset import COLUMNS, records, saved_rungs, summaries
from cosim.studies.ladder.rungs import RUNGS, Rung, Summaries, benefit, flaws

_COLOURS = dict(zip(RUNGS, (spec.GREY, spec.AMBER, spec.PURPLE, spec.BLUE, spec.TEAL), strict=True))
_COMPARED = ("benefit", "share_percent")
_ONLY_IF_ANY = ("import_limit_violations", "violations", "fallback_slots")
_PARTS = {
    "pumping": "Cheaper pumping",
    "curtailment": "Less curtailment",
    "losses": "Lower losses",
    "stored_water": "Stored water",
}
_MAX_WARNINGS = 5
_MAX_UTILITIES = 8


def rows(rungs: Sequence[Rung]) -> Table:
    """A row for each figure, and a column for each finished rung."""
    shown = [row for row in records(rungs) if row["status"] == "finished"]
    currency = next(iter(summaries(rungs).values()))["currency"]
    table: Table = [("", *(row["rung"] for row in shown))]
    table.append(("Free of flaws", *("yes" if row["sound"] else "NO" for row in shown)))
    for key, column in COLUMNS.items():
        if key not in _ONLY_IF_ANY or any(row[key] for row in shown):
            title = column.title if key != "gain" or shown[0]["utility_gain"] else "Utility's gain"
            unit = {MONEY: currency, "1": None}.get(column.unit, column.unit)
            table.append((with_unit(title, unit), *(_cell(row, key) for row in shown)))
    for name in shown[0]["utility_gain"]:
        table.append((f"  {name}", *(number(row["utility_gain"][name], 2, missing="–") for row in shown)))
    return table


def _cell(row: Mapping[str, Any], key: str) -> str:
    text = number(row[key], COLUMNS[key].decimals, missing="–")
    return f"({text})" if key in _COMPARED and row[key] and not row["sound"] else text


def _legend(table: Table) -> list[str]:
    lines = [
        "The system cost is the grid's import for the pumps, corrected for stored water.",
        "The benefit is what a rung saves of it against rules, and the share is that over joint's benefit.",
    ]
    if any(cell.startswith("(") for row in table for cell in row):
        lines.append("A figure in brackets is bought with a violation or a fallback.")
    return lines


def title(rungs: Sequence[Rung]) -> str:
    return f"{next(iter(summaries(rungs).values()))['scenario']}: the value of coordination"


def show(rungs: Sequence[Rung], own_notices: Sequence[str]) -> None:
    table = rows(rungs)
    terminal.show_lines([title(rungs)], "bold")
    terminal.show_answer(answer(rungs))
    terminal.show_wide_table(table)
    terminal.show_lines(_legend(table))
    terminal.show_notes(notes(rungs, own_notices))


def page(folder: Path, rungs: Sequence[Rung], own_notices: Sequence[str]) -> Page:
    """At least one of the rungs has finished, and has its results in `folder`."""
    runs = summaries(rungs)
    first, summary = next(iter(runs.items()))
    series = {name: load(folder / name).data for name in runs}
    grid = read_maps(kept_files(folder / first)).get("grid")
    totals = [*_benefits(runs, summary["currency"]), *_gains(runs, summary["currency"])]
    over_time = list(_over_time(series, grid.limits if grid else {}))
    values = {
        "summary": summary,
        "rungs": rungs,
        "meanings": RUNGS,
        "answer": answer(rungs),
        "rows": rows(rungs),
        "best": best_rung(runs),
        "flawed": [name for name, each in runs.items() if flaws(each)],
        "legend": _legend(rows(rungs)),
        "warnings": [
            f"{name}: {line}" for name, each in runs.items() for line in notices.warnings(each, _MAX_WARNINGS)
        ],
        "notes": notes(rungs, own_notices),
        "totals": totals,
        "over_time": over_time,
    }
    return Page(__package__, values, [*totals, *over_time], clock(series[first], summary))


def saved_page(folder: Path) -> Page:
    return page(folder, *saved_rungs(folder))


def _compared(runs: Summaries) -> dict[str, str]:
    """The rungs that have a benefit, with their labels."""
    names = (name for name in runs if name != "rules" and benefit(runs, name) is not None)
    return {name: f"{name} (flawed)" if flaws(runs[name]) else name for name in names}


def _benefits(runs: Summaries, currency: str | None) -> Iterator[BarFigure]:
    labels, unit = _compared(runs), with_unit("Benefit", currency)
    totals = np.array([benefit(runs, name) for name in labels], dtype=float)
    if not totals.round(2).any():
        return
    bars = [Bars("Benefit", totals.tolist(), spec.BLUE)]
    for (part, name), colour in zip(_PARTS.items(), (spec.AMBER, spec.GREEN, spec.PURPLE, spec.GREY), strict=True):
        ours = np.array([runs[rung]["system_cost_parts"][part] for rung in labels])
        today = np.array([runs.get("rules", runs[rung]["rules"])["system_cost_parts"][part] for rung in labels])
        if (today - ours).round(2).any():
            bars.append(Bars(name, (today - ours).tolist(), colour))
    caption = "The system cost under today's rules less that of the rung. The parts add up to it."
    yield BarFigure("benefit", "Where the benefit comes from", caption, unit, list(labels.values()), bars, decimals=2)


def _gains(runs: Summaries, currency: str | None) -> Iterator[BarFigure]:
    labels = _compared(runs)
    names = list(next(iter(runs.values())).get("utilities", ()))
    if labels and 1 < len(names) <= _MAX_UTILITIES:
        bars = [
            Bars(name, [runs[rung]["utilities"][name]["gain"]["total"] for rung in labels], spec.colour(k))
            for k, name in enumerate(names)
        ]
        caption, unit = "Against running as today with no contract.", with_unit("Gain", currency)
        yield BarFigure("gain", "Each utility's gain", caption, unit, list(labels.values()), bars, decimals=2)


def _over_time(series: Mapping[str, xr.Dataset], limits: Mapping[str, float]) -> Iterator[TimeFigure]:
    def overlaid(variable: str) -> list[Curve]:
        return [
            Curve(name, each[variable].values, _COLOURS[name], dashed=name == "rules") for name, each in series.items()
        ]

    panels = [
        Curves("Power", "kW", [curve._replace(dashed=False)], title=curve.name, height_px=90)
        for curve in overlaid("power_kw")
    ]
    yield TimeFigure("power", "Power", "What all pumps draw together, in a row for each rung.", panels, len(RUNGS))
    if any(np.nan_to_num(each["curtailed_kw"]).any() for each in series.values()):
        yield TimeFigure(
            "curtailment", "Curtailment", OF_CURTAILMENT, [Curves("Power", "kW", overlaid("curtailed_kw"))]
        )
    panels = []
    for variable, quantity, unit, heading in (
        ("vm_min_pu", "Voltage", "pu", "Lowest bus voltage"),
        ("loading_max_percent", "Loading", "%", "Highest loading of a line or transformer"),
    ):
        curves = overlaid(variable)
        limit = near_limits(curves, [Limit("Limit", limits[variable])] if variable in limits else [])
        panels.append(Curves(quantity, unit, curves, limit, heading, 170, from_zero=False))
    yield TimeFigure("limits", "The limits that load can break", "From the AC power flow, after curtailment.", panels)
