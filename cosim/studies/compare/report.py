"""A comparison's page: the answer, the table, and the schedulers' curves."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from cosim.report import text as say
from cosim.report.figures.over_time import clock, levels_m, price_panel, tank_panel
from cosim.report.figures.spec import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    INK,
    PANELS_AT_A_TIME,
    PURPLE,
    RED,
    TEAL,
    BarFigure,
    Bars,
    Curve,
    Curves,
    Figure,
    TimeFigure,
)
from cosim.report.figures.to_plotly import packed
from cosim.report.gain import PART_NAMES
from cosim.report.page import rendered
from cosim.results.gain import PARTS, avoided_kwh
from cosim.runs.result import load
from cosim.studies import kpis as q
from cosim.studies.compare import text as wording
from cosim.studies.compare.answer import Summaries, answer, flaws, in_order
from cosim.studies.compare.entrants import Entrant, summaries

_COLOURS = (BLUE, AMBER, PURPLE, TEAL, "#b5487f", "#7a6a2f", INK)
_MOST_PANELS = 10
Runs = Mapping[str, xr.Dataset]


def comparison_report(folder: Path, entrants: Sequence[Entrant]) -> str:
    """At least one of the entrants has finished, and has its results in `folder`."""
    finished, folders = in_order(summaries(entrants)), {each.name: folder / each.folder for each in entrants}
    runs = {name: load(folders[name]).data for name in finished}
    first, summary = next(iter(summaries(entrants).items()))
    totals = list(_totals(finished, summary["currency"]))
    power = _power(runs, summary["currency"])
    over_time = [power, *_tanks(runs), *_curtailment(runs)]
    at_a_time = min(max(len(power.panels), PANELS_AT_A_TIME), _MOST_PANELS)
    return rendered(
        "cosim.studies.compare/report.html.j2",
        summary=summary,
        say=say,
        entrants=entrants,
        answer=answer(entrants),
        troubles=wording.troubles(entrants),
        notes=[*wording.reasons(entrants, "unfit"), *wording.notes(entrants)],
        rows=wording.rows(entrants),
        totals=totals,
        over_time=over_time,
        packed=packed([*totals, *over_time], clock(runs[first], summary)) | {"panels_at_a_time": at_a_time},
    )


def _totals(runs: Summaries, currency: str | None) -> Iterator[Figure]:
    """Of the runs that have a gain, in the order of their rank."""
    shown = {
        f"{name} (violations)" if any(flaws(summary)) else name: summary
        for name, summary in runs.items()
        if summary["gain"] and (name != "rules" or summary["programme_cost"])
    }
    if len(shown) < 2:
        return
    labels = list(shown)
    gain = [Bars("Gain", [each["gain"]["total"] for each in shown.values()], BLUE)]
    for part, colour in zip(PARTS, (AMBER, TEAL, PURPLE, GREY), strict=True):
        values = [each["gain"][part] for each in shown.values()]
        if np.round(values, 2).any():
            gain.append(Bars(PART_NAMES[part].capitalize(), values, colour))
    if gain[1:]:
        caption = "Against running as today with no contract. The parts add up to the gain."
        yield BarFigure("gain", "Gain and its parts", caption, q.GAIN.heading(currency), labels, gain, decimals=2)
    stored_m3 = [each["savings"]["stored_m3"] for each in shown.values()]
    if np.round(stored_m3).any():
        caption = "In the tanks at the end, against rules. The gain counts it at what a m³ costs under rules."
        bars = [Bars("Stored water", stored_m3, GREY)]
        yield BarFigure("stored-water", "Stored water", caption, "m³", labels, bars, decimals=0)
    avoided = [avoided_kwh(each) or 0.0 for each in shown.values()]
    if np.round(avoided).any():
        caption = "Against rules."
        if any(q.LEAST_AVOIDED.name in each for each in shown.values()):
            caption += " Of the figures for pro rata and for least curtailment, this is the smaller."
        bars = [Bars(q.AVOIDED.title, avoided, GREEN)]
        yield BarFigure("curtailment-avoided", q.AVOIDED.title, caption, "kWh", labels, bars, decimals=0)


def _overlaid(values: Mapping[str, np.ndarray], shape: Literal["line", "steps"] = "steps") -> list[Curve]:
    colours = itertools.cycle(_COLOURS)
    return [
        Curve(name, each, GREY if name == "rules" else next(colours), shape, dashed=name == "rules")
        for name, each in values.items()
    ]


def _power(runs: Runs, currency: str | None) -> TimeFigure:
    """A row for each scheduler, in the colour that it has in the other plots."""
    first = next(iter(runs.values()))
    caption = "What all pumps draw together, in a row for each scheduler."
    panels = [price_panel(first, currency, RED)] if first["price_per_kwh"].any() else []
    title = "Power and price" if panels else "Power"
    for curve in _overlaid({name: data["power_kw"].values for name, data in runs.items()}):
        data, curves = runs[curve.name], [curve._replace(dashed=False)]
        if "reduction_kw" in data and data["reduction_kw"].any():
            curves.insert(0, Curve("Most allowed", data["power_limit_kw"].values, INK, dashed=True))
        if data["signal_kw"].any():
            curves.insert(0, Curve("Signal", data["signal_kw"].values, GREEN, "area"))
        panels.append(Curves("Power", "kW", curves, title=curve.name, height_px=100))
    if any(data["signal_kw"].any() for data in runs.values()):
        caption += " The signal is the power that the grid asks them to take."
    if "reduction_kw" in first and first["reduction_kw"].any():
        caption += " In a load reduction they are to stay under the most allowed."
    return TimeFigure("power", title, caption, panels)


def _tanks(runs: Runs) -> Iterator[Figure]:
    first, by_run = next(iter(runs.values())), {name: levels_m(data) for name, data in runs.items()}
    panels = [
        tank_panel(first, k, _overlaid({name: each[k] for name, each in by_run.items()}, "line"), 170)
        for k in range(first.sizes["tank"])
    ]
    if panels:
        yield TimeFigure(
            "tanks", "Tank levels", "The level in each tank, and those of its limits that lie near.", panels
        )


def _curtailment(runs: Runs) -> Iterator[Figure]:
    curtailed_kw = {name: data["curtailed_kw"].values for name, data in runs.items() if "curtailed_kw" in data}
    if any(each.any() for each in curtailed_kw.values()):
        caption = "Renewable power that has to be cut for the grid to stay within its limits. Lower is better."
        yield TimeFigure("curtailment", "Curtailment", caption, [Curves("Power", "kW", _overlaid(curtailed_kw))])
