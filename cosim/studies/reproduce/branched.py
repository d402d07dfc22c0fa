"""Sections 5.2 to 5.4 of Bonvin et al. on the stand-in `frd16`: the gaps, and the savings of Table 2."""

import math
import re
import tempfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from cosim.report.figures.spec import XYFigure
from cosim.runs.result import Result
from cosim.runs.runner import run
from cosim.studies.reproduce.dataset import PAPER_LIMITS, ExperimentOptions, Findings, Row, plot
from scenarios import bundled
from water.schedulers.branched.cost_factors import Totals, split_savings
from water.units import WATER_KN_M3

WINTER_M3, SUMMER_M3 = 6110, 13505
WINTER_DAY, SUMMER_DAY = date(2016, 1, 12), date(2016, 7, 28)
DAYS = (
    WINTER_DAY,
    *(date(2016, month, day) for month, day in ((2, 17), (3, 23), (5, 3), (6, 8))),
    SUMMER_DAY,
    *(date(2016, month, day) for month, day in ((8, 25), (9, 27), (11, 2), (12, 7))),
)
_BUSIEST_WINTER_M3 = 9000  # the file's valve flows are laid out for it
_SEASON_DAYS = 58  # the width of the summer peak that gives the paper's 3 million m3 a year
_HOURLY_PER_MWH = (36, 32, 29, 27, 28, 33, 44, 56, 60, 57, 53, 50, 46, 42, 40, 41, 45, 55, 65, 66, 58, 50, 45, 39)


def day_m3(day: date) -> float:
    return WINTER_M3 + (SUMMER_M3 - WINTER_M3) * math.exp(-(((day - SUMMER_DAY).days / _SEASON_DAYS) ** 2))


def prices(day: date, *, hourly: bool) -> dict[str, float]:
    """The paper's tariff periods, or a spot curve with two peaks and noise. All prices are made up."""
    if hourly:
        noise = np.random.default_rng(day.toordinal()).normal(1, 0.15, 24)
        return {f"{hour:02}:00": round(price * noise[hour] / 1000, 5) for hour, price in enumerate(_HOURLY_PER_MWH)}
    if 4 <= day.month <= 10:
        return {"06:00": 0.046, "22:00": 0.03}
    peaks = {"09:00": 0.11, "11:00": 0.062, "18:00": 0.11, "20:00": 0.062} if day.month in (12, 1, 2) else {}
    return {"06:00": 0.062, "22:00": 0.044} | peaks


def run_day(day: date, *, hourly: bool = False, scheduler: str = "branched") -> Result:
    """`frd16` with that day's demand. As in section 5.3.1, the base case's valves pass more in summer."""
    text = bundled()["frd16"].with_suffix(".inp").read_text()
    text = text.replace("Demand Multiplier 1", f"Demand Multiplier {day_m3(day) / WINTER_M3:.5f}")
    if day_m3(day) > _BUSIEST_WINTER_M3:
        factor = SUMMER_M3 / _BUSIEST_WINTER_M3
        text = re.sub(r"(FCV|SETTING IS) ([\d.]+)", lambda found: f"{found[1]} {factor * float(found[2]):.1f}", text)
    with tempfile.TemporaryDirectory() as folder:
        network = Path(folder, "frd16.inp")
        network.write_text(text)
        changes = {"start": f"{day}T22:00", "water.network": str(network), "water.scheduler.name": scheduler}
        return run("frd16", PAPER_LIMITS | changes | {"market.prices": prices(day, hourly=hourly)})


def experiment(request: ExperimentOptions) -> Findings:
    runs: dict[bool, list[Result]] = {False: [], True: []}
    days = [(day, hourly) for hourly in runs for day in DAYS]
    for day, hourly in days if request.full else [(WINTER_DAY, False), (SUMMER_DAY, False), (WINTER_DAY, True)]:
        request.say(f"{day}, {day_m3(day):.0f} m3, {'hourly' if hourly else 'day and night'} prices")
        runs[hourly].append(run_day(day, hourly=hourly))
    fixed, spot = ([result.summary for result in results] for results in runs.values())
    notes = [
        "The FRD data is not published. The network, demands and prices are a stand-in, so no figure has to match.",
        f"Days: {len(fixed)} with day and night prices and {len(spot)} with hourly ones. The paper has 365 of each.",
        "The threshold strategy ends its day with more water in the towers. That is the volume's part of the saving.",
    ]
    return Findings(
        "Bonvin, Demassey, Le Pape, Maïzi, Mazauric and Samperio, A convex mathematical program for pump scheduling "
        "in a class of branched water networks",
        [*gap_rows(fixed, hourly=False), *gap_rows(spot, hourly=True), *table_2(fixed)],
        _figure_4(run_day(WINTER_DAY, scheduler="rules"), runs[False][0], runs[True][0]),
        notes,
    )


def gap_rows(summaries: Sequence[dict[str, Any]], *, hourly: bool) -> list[Row]:
    tariff, mean, largest = ("hourly prices", 3.6, 9.6) if hourly else ("day and night prices", 3.0, 8.2)
    gaps = [each["details"]["mean_gap_percent"] for each in summaries]
    known = None not in gaps
    return [
        Row(f"Mean gap, {tariff}", float(np.mean(gaps)) if known else None, mean, "%"),
        Row(f"Largest gap, {tariff}", max(gaps) if known else None, largest, "%"),
        Row(f"Longest solve, {tariff}", max(each["decide_seconds"] for each in summaries), 60, "s"),
        Row(f"Violations, {tariff}", sum(each["violations"] for each in summaries), None, ""),
        Row(f"Fallback slots, {tariff}", sum(each["fallback_slots"] for each in summaries), None, ""),
    ]


def table_2(summaries: Sequence[dict[str, Any]]) -> list[Row]:
    ours, rules = (
        Totals(*(sum(each["details"]["cost_factors"][name][key] for each in summaries) for key in Totals._fields))
        for name in ("branched", "rules")
    )
    new, old = (totals._asdict() | (totals.factors() or {}) for totals in (ours, rules))
    changes = (
        ("Cost", "energy_cost", -16.9),
        ("Energy", "energy_kwh", -13.3),
        ("Mean discharge pressure", "pressure_m", -21.9),
        ("Mean efficiency", "efficiency", -9.6),
        ("Mean price", "price_per_kwh", -4.2),
        ("Volume", "pumped_m3", None),
    )
    rows = [
        Row(f"{label} against the threshold strategy", 100 * (new[key] / old[key] - 1), paper, "%")
        for label, key, paper in changes
    ]
    parts = split_savings(ours, rules) or {}
    return rows + [Row(f"Saving due to {factor}", part, None, "%") for factor, part in parts.items()]


def _figure_4(rules: Result, fixed: Result, spot: Result) -> list[XYFigure]:
    named = {"threshold strategy": rules.data, "branched": fixed.data, "branched, hourly prices": spot.data}
    flow_m3h = {name: 3600 * data["pump_flow_m3s"].sum("pump").values for name, data in named.items()}
    head_m = {
        name: np.where(flow_m3h[name] > 1, data["audit_kwh"].sel(audit_term="pumps").values, 0)
        * (3600 / WATER_KN_M3 / np.maximum(flow_m3h[name], 1))
        for name, data in named.items()
    }
    price = {"day and night": fixed.data["price_per_kwh"].values, "hourly": spot.data["price_per_kwh"].values}
    hours = [f"{(22 + hour) % 24:02}:00" for hour in range(24)]
    caption = "The winter day, as in the paper's Figure 4."
    return [
        plot("Flow through the station", caption, "Time of day", "m3/h", hours, flow_m3h, "steps"),
        plot("Discharge pressure", caption, "Time of day", "m", hours, head_m, "steps"),
        plot("Price", caption, "Time of day", "per kWh", hours, price, "steps"),
    ]
