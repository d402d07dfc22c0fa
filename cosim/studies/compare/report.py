"""A comparison's page: the answer, the table, and the schedulers' curves laid over one another."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from cosim.results import wording as say
from cosim.results.figures.description import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    INK,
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
from cosim.results.figures.over_time import clock, levels_m, price_panel, tank_panel
from cosim.results.figures.packing import packed
from cosim.results.report import rendered
from cosim.results.result import load
from cosim.studies import quantities as q
from cosim.studies.compare import wording
from cosim.studies.compare.entrants import Entrant

_COLOURS = (BLUE, AMBER, PURPLE, TEAL, "#b5487f", "#7a6a2f", INK)
Runs = Mapping[str, xr.Dataset]


def comparison_report(folder: Path, entrants: Sequence[Entrant]) -> str:
    """At least one of the entrants has finished, and has its results in `folder`."""
    runs = {each.name: load(folder / each.folder).data for each in entrants if each.summary}
    first, summary = next(iter(wording.summaries(entrants).items()))
    totals = list(_totals(entrants))
    over_time = [_power(runs, summary["currency"]), *_tanks(runs), *_curtailment(runs)]
    return rendered(
        "cosim.studies.compare/report.html.j2",
        summary=summary,
        say=say,
        entrants=entrants,
        answer=wording.answer(entrants),
        troubles=wording.troubles(entrants),
        notes=wording.notes(entrants),
        rows=wording.rows(entrants),
        totals=totals,
        over_time=over_time,
        packed=packed([*totals, *over_time], clock(runs[first], summary)),
    )


def _totals(entrants: Sequence[Entrant]) -> Iterator[Figure]:
    ran = {name: q.numbers_in(summary) for name, summary in wording.summaries(entrants).items() if name != "rules"}
    for name, headline, caption in (
        ("saving", q.SAVING, "Against rules, counting the water left in the tanks."),
        ("curtailment-avoided", q.AVOIDED, "Against rules."),
    ):
        values = [numbers.get(headline.name) or 0.0 for numbers in ran.values()]
        labels = [each + " (violations)" * bool(numbers["violations"]) for each, numbers in ran.items()]
        if len(values) > 1 and any(values):
            unit, bars = headline.heading(wording.currency(entrants)), [Bars(headline.title, values, BLUE)]
            yield BarFigure(name, headline.title, caption, unit, labels, bars, decimals=headline.decimals)


def _overlaid(values: Mapping[str, np.ndarray], shape: Literal["line", "steps"] = "steps") -> list[Curve]:
    colours = itertools.cycle(_COLOURS)
    return [
        Curve(name, each, GREY if name == "rules" else next(colours), shape, dashed=name == "rules")
        for name, each in values.items()
    ]


def _power(runs: Runs, currency: str | None) -> Figure:
    first, caption = next(iter(runs.values())), "What all pumps draw together."
    curves = _overlaid({name: data["power_kw"].values for name, data in runs.items()})
    if first["signal_kw"].any():
        alike = all(np.allclose(data["signal_kw"], first["signal_kw"]) for data in runs.values())
        name = "Signal" if alike else f"Signal under {next(iter(runs))}"
        curves.insert(0, Curve(name, first["signal_kw"].values, GREEN, "area"))
        caption += " The signal is the power that the grid asks them to take."
    if "reduction_kw" in first and first["reduction_kw"].any():
        caption += " In a load reduction they are to stay under a limit, which each one's own report shows."
    panels = [Curves("Power", "kW", curves, height_px=280)]
    if first["price_per_kwh"].any():
        panels.append(price_panel(first, currency, RED))
    return TimeFigure("power", "Power and price" if panels[1:] else "Power", caption, panels)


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
