"""A comparison on a page and in the terminal: the answer, the table, and the schedulers' curves."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from rich.cells import cell_len

from cosim.report import terminal
from cosim.report.figures import spec
from cosim.report.figures.over_time import OF_CURTAILMENT, asked_of_pumps, clock, levels_m, price_panels, tank_panel
from cosim.report.figures.spec import BarFigure, Bars, Curve, Curves, TimeFigure
from cosim.report.gain import PART_NAMES
from cosim.report.page import Page
from cosim.report.text import Table
from cosim.results.gain import avoided_kwh
from cosim.runs.result import load
from cosim.studies import kpis
from cosim.studies.compare.answer import answer, notes
from cosim.studies.compare.dataset import Entrant, Summaries, flaws, ranks, saved_entrants, summaries
from cosim.studies.runs import FROM_EARLIER_RELEASE

_COLOURS = (spec.BLUE, spec.AMBER, spec.PURPLE, spec.TEAL, spec.PINK, spec.OLIVE, spec.INK)
_MAX_PANELS = 10
_CELL_MARGIN = 3
Runs = Mapping[str, xr.Dataset]


def page(folder: Path, entrants: Sequence[Entrant]) -> Page:
    """At least one of the entrants has finished, and has its results in `folder`."""
    finished, folders = _best_first(summaries(entrants)), {each.name: folder / each.folder for each in entrants}
    runs = {name: load(folders[name]).data for name in finished}
    first, summary = next(iter(summaries(entrants).items()))
    totals = list(_totals(finished, summary["currency"]))
    over_time = list(_over_time(runs, summary["currency"]))
    values = {
        "summary": summary,
        "entrants": entrants,
        "answer": answer(entrants),
        "notes": list(notes(entrants)),
        "rows": rows(entrants),
        "totals": totals,
        "over_time": over_time,
    }
    gaps = [] if "base_case_doubts" in summary else [FROM_EARLIER_RELEASE]
    return Page(__package__, values, [*totals, *over_time], clock(runs[first], summary), gaps)


def saved_page(folder: Path) -> Page:
    return page(folder, saved_entrants(folder))


def show(entrants: Sequence[Entrant]) -> None:
    terminal.show_lines([next(iter(summaries(entrants).values()))["scenario"]], "bold")
    terminal.show_answer(answer(entrants))
    headings, *columns = zip(*rows(entrants), strict=True)
    widths = [max(map(cell_len, cells)) + _CELL_MARGIN for cells in (headings, *columns)]
    abreast = max((terminal.console().width - widths[0] - 1) // max(widths[1:]), 1)  # so that no number is cut short
    for start in range(0, len(columns), abreast):
        terminal.show_table(list(zip(headings, *columns[start : start + abreast], strict=True)))
    terminal.show_notes(notes(entrants))


def rows(entrants: Sequence[Entrant]) -> Table:
    """A row for each figure that any has, and a column for each finished scheduler, the best first."""
    runs = _best_first(summaries(entrants))
    ranked, numbers = ranks(runs), [kpis.numbers_in(summary) for summary in runs.values()]
    currency = next(iter(runs.values()))["currency"]
    table: Table = [("", *runs), ("Rank", *(str(ranked.get(name, "–")) for name in runs))]
    for kpi in kpis.ALL:
        values = [each.get(kpi.name) for each in numbers]
        is_telling = any(values) if kpi == kpis.UNSERVED else any(value is not None for value in values)
        if is_telling and kpi not in (kpis.SAVING, kpis.SAVING_SHARE):
            table.append(
                (f"  {kpi.title}" if kpi in kpis.GAIN_PARTS else kpi.heading(currency), *map(kpi.text, values))
            )
    return table


def _best_first(runs: Summaries) -> Summaries:
    return {name: runs[name] for name in [*ranks(runs), *runs]}


def _totals(runs: Summaries, currency: str | None) -> Iterator[BarFigure]:
    """Of the runs that have a gain, in the order of their rank."""
    shown = {
        f"{name} (violations)" if any(flaws(summary)) else name: summary
        for name, summary in runs.items()
        if summary["gain"] and (name != "rules" or summary["programme_cost"])
    }
    if len(shown) < 2:
        return
    labels = list(shown)
    gain = [Bars("Gain", [each["gain"]["total"] for each in shown.values()], spec.BLUE)]
    for (part, name), colour in zip(PART_NAMES.items(), (spec.AMBER, spec.TEAL, spec.PURPLE, spec.GREY), strict=True):
        values = [each["gain"][part] for each in shown.values()]
        if np.round(values, 2).any():
            gain.append(Bars(name.capitalize(), values, colour))
    if gain[1:]:
        caption = "Against running as today with no contract. The parts add up to the gain."
        yield BarFigure("gain", "Gain and its parts", caption, kpis.GAIN.heading(currency), labels, gain, decimals=2)
    stored_m3 = [each["savings"]["stored_m3"] for each in shown.values()]
    if np.round(stored_m3).any():
        caption = "In the tanks at the end, against the base case. The gain counts it at what a m³ costs there."
        bars = [Bars("Stored water", stored_m3, spec.GREY)]
        yield BarFigure("stored-water", "Stored water", caption, "m³", labels, bars, decimals=0)
    avoided = [avoided_kwh(each) or 0.0 for each in shown.values()]
    if np.round(avoided).any():
        caption = "Against the base case."
        if any(each.get(kpis.LEAST_AVOIDED.name) is not None for each in shown.values()):
            caption += " Of the figures for pro rata and for least curtailment, this is the smaller."
        bars = [Bars(kpis.AVOIDED.title, avoided, spec.GREEN)]
        yield BarFigure("curtailment-avoided", kpis.AVOIDED.title, caption, "kWh", labels, bars, decimals=0)


def _overlaid(values: Mapping[str, np.ndarray], shape: Literal["line", "steps"] = "steps") -> list[Curve]:
    colours = itertools.cycle(_COLOURS)
    return [
        Curve(name, each, spec.GREY if name == "rules" else next(colours), shape, dashed=name == "rules")
        for name, each in values.items()
    ]


def _over_time(runs: Runs, currency: str | None) -> Iterator[TimeFigure]:
    """Each scheduler has the same colour in all of them."""
    first, levels = next(iter(runs.values())), {name: levels_m(data) for name, data in runs.items()}
    panels, (_, meaning) = price_panels(first, currency, spec.RED), asked_of_pumps(first)
    title = "Power and price" if panels else "Power"
    for curve in _overlaid({name: data["power_kw"].values for name, data in runs.items()}):
        asked, _ = asked_of_pumps(runs[curve.name])
        panels.append(Curves("Power", "kW", [*asked, curve._replace(dashed=False)], title=curve.name, height_px=100))
    at_a_time = min(max(len(panels), spec.PANELS_AT_A_TIME), _MAX_PANELS)
    caption = f"What all pumps draw together, in a row for each scheduler.{meaning}"
    yield TimeFigure("power", title, caption, panels, at_a_time)
    by_tank = (_overlaid({name: each[k] for name, each in levels.items()}, "line") for k in range(first.sizes["tank"]))
    if tanks := [tank_panel(first, k, curves, 170) for k, curves in enumerate(by_tank)]:
        caption = "The level in each tank, and the limits that lie near."
        yield TimeFigure("tanks", "Tank levels", caption, tanks, at_a_time)
    curtailed_kw = {name: data["curtailed_kw"].values for name, data in runs.items() if "curtailed_kw" in data}
    if any(each.any() for each in curtailed_kw.values()):
        yield TimeFigure("curtailment", "Curtailment", OF_CURTAILMENT, [Curves("Power", "kW", _overlaid(curtailed_kw))])
