"""The table in words, shared by the terminal and the report."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cosim.report.text import money
from water.flex.event import DIRECTIONS
from water.names import first_few

LIMITS = {
    "pumps": ("The pumps", "no setting of the pumps gives more"),
    "tank_full": ("A full tank", "tank {} fills up"),
    "tank_high": ("A tank's upper limit", "tank {} reaches its upper limit"),
    "tank_low": ("A tank's lower limit", "tank {} reaches its lower limit"),
    "tank_empty": ("An empty tank", "tank {} runs empty"),
    "recovery": ("The recovery time", "tank {} is not refilled in time"),
    "pressure": ("Water pressure", "the pressure at node {} falls under its floor"),
    "unserved": ("Unserved demand", "demand goes unserved"),
    "starts": ("Pump starts", "pump {} starts too often"),
    "short_run": ("The least run time", "pump {} has not run for long enough"),
    "not_converged": ("No hydraulic solution", "the hydraulics do not converge"),
    "unconfirmed": ("Not confirmed", "the plant did not confirm a schedule with more power"),
}
"""By binding limit: its title, and why there is no more power."""
_SHOWN_KW = 0.5  # a smaller loss to the feeder is not worth a sentence


def length(hours: float) -> str:
    return f"{hours:g} h" if hours >= 1 else f"{60 * hours:g} min"


def start_labels(starts: pd.DatetimeIndex) -> list[str]:
    """Clock times, with as much of the date as it takes to tell them apart."""
    spellings = (starts.strftime(form) for form in ("%H:%M", "%d %b %H:%M", "%Y-%m-%d %H:%M:%S %Z"))
    return next(list(labels) for labels in spellings if labels.is_unique)


def overview(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """A header, then a row for each direction and duration."""
    has_grid = "most_feeder_kw" in summary["add"][0]
    rows: list[tuple[str, ...]] = [
        ("", "Starts with any", "Least kW", "Median kW", "Most kW", "Most from", "With feeder kW")
    ]
    for direction in DIRECTIONS:
        for row in summary[direction]:
            powers = (f"{row[key]:,.1f}" for key in ("least_kw", "median_kw", "most_kw"))
            title, starts = f"{direction} {length(row['duration_h'])}", f"{row['starts_with_power']} of {row['starts']}"
            rows.append((title, starts, *powers, when(summary, row), f"{row.get('most_feeder_kw', 0):,.1f}"))
    return [row if has_grid else row[:-1] for row in rows]


def when(summary: Mapping[str, Any], row: Mapping[str, Any]) -> str:
    """The start with the most power. On the run's first day the clock time is enough."""
    if not row["best_start"]:
        return "-"
    moment = pd.Timestamp(row["best_start"])
    return (
        f"{moment:%H:%M}" if moment - pd.Timestamp(summary["start"]) < pd.Timedelta(days=1) else f"{moment:%d %b %H:%M}"
    )


def kw_text(power_kw: float) -> str:
    return f"{power_kw:,.0f} kW" if power_kw >= 10 else f"{round(power_kw, 3):.2g} kW"


def typical_row(summary: Mapping[str, Any], direction: str) -> Mapping[str, Any] | None:
    """The duration nearest to an hour, of those that have any power."""
    rows = (row for row in summary[direction] if row["most_kw"])
    return min(rows, key=lambda row: abs(np.log(row["duration_h"])), default=None)


def best_cell(cells: xr.Dataset, row: Mapping[str, Any]) -> xr.Dataset:
    """Of one direction's cells, that with the most power for the row's duration."""
    cells = cells.sel(duration_h=row["duration_h"])
    return cells.isel(start=int(np.nanargmax(cells["power_kw"].values)))


def answer(data: xr.Dataset, summary: Mapping[str, Any]) -> list[str]:
    """How much, when, for how long, at what cost, and what happens afterwards."""
    sentences = [_direction(data, summary, direction) for direction in DIRECTIONS]
    offered = summary["cells_with_power"]
    if "feeder_kw" in data and offered:
        cut = int((data["power_kw"] - data["feeder_kw"] > _SHOWN_KW).sum())
        share = f"only part of the power, or none, in {cut}" if cut else "all the power in each"
        overloads = int((data["rebound_overload_kw"] > _SHOWN_KW).sum())
        rebound = f"; in {overloads} the rebound is more than it carries" if overloads else ""
        sentences.append(f"The feeder lets through {share} of the {offered} cells that have any{rebound}.")
    recovery, tolerance_cm = length(summary["recovery_s"] / 3600), 100 * summary["tolerance_m"]
    sentences.append(
        "Each figure is that of a schedule run in EPANET, which keeps every limit that the baseline keeps and leaves "
        f"no tank more than {tolerance_cm:g} cm under the baseline's level {recovery} after the event. "
        f"Of the {summary['cells']} cells, {summary['cells_proven']} are proven the best."
    )
    return [*sentences, *_of_limits(summary["limits"])]


def _of_limits(limits: Mapping[str, Any]) -> Iterator[str]:
    kept = []
    if levels := [f"{level_m:.2f} m in tank {tank}" for tank, level_m in limits["tank_min_m"].items()]:
        kept.append(f"a level of at least {first_few(levels, 4)}")
    if starts := (limits["max_starts_per_day"] or {}).values():
        span = " to ".join(dict.fromkeys(map(str, (min(starts), max(starts)))))
        kept.append(f"at most {span} starts a day for each pump")
    if kept:
        yield f"The limits include {', and '.join(kept)}; `water.limits` sets others."


def _direction(data: xr.Dataset, summary: Mapping[str, Any], direction: str) -> str:
    row, cells = typical_row(summary, direction), data.sel(direction=direction)
    if row is None:
        limits = zip(cells["binding_limit"].values.flat, cells["binding_element"].values.flat, strict=True)
        (kind, element), _ = Counter(limit for limit in limits if limit[0]).most_common(1)[0]
        return f"The pumps can {direction} nothing in any of these events, mostly because {reason(kind, element)}."
    best, longest = best_cell(cells, row), summary[direction][-1]
    text = f"The pumps can {direction} up to {kw_text(row['most_kw'])} for {length(row['duration_h'])}"
    text += f", from {when(summary, row)}"
    if abs(cost := float(best["extra_cost"])) >= 0.005:
        text += f", at {'an extra cost' if cost > 0 else 'a saving'} of {money(summary, abs(cost))}"
    if rebound_kw := float(best["rebound_kw"]):
        text += (
            f". They later draw up to {kw_text(rebound_kw)} {'less' if direction == 'add' else 'more'} than usual; "
            f"that ends {length(float(best['rebound_end_h']))} after the event"
        )
    if row["starts"] > 1 and row["least_kw"]:
        text += f". From any of the starts they can {direction} at least {kw_text(row['least_kw'])} for that long"
    elif row["starts"] > 1:
        idle = row["starts"] - row["starts_with_power"]
        text += f". From {idle} of the {row['starts']} starts they can {direction} nothing for that long"
    if longest is not row:
        most = f"up to {kw_text(longest['most_kw'])}" if longest["most_kw"] else "nothing"
        text += f". For {length(longest['duration_h'])} they can {direction} {most}"
    return f"{text}."


def reason(kind: str, element: str) -> str:
    return LIMITS[kind][1].format(element)


def warnings(summary: Mapping[str, Any]) -> list[str]:
    lines = [
        f"The table is partial: {count} start(s) are missing ({why})."
        for why, count in Counter(summary["failures"].values()).items()
    ]
    if missed := summary["baseline"]["violations"]:
        kinds = ", ".join(f"{kind} {count}" for kind, count in missed.items())
        lines.append(f"The baseline itself misses limits ({kinds}). A cell may miss the same ones, but no worse.")
    lines += [f"Doubtful baseline: {text}" for text in summary["baseline"]["doubts"]]
    if count := summary["baseline"]["fallback_slots"]:
        lines.append(f"The baseline's scheduler fell back in {count} slot(s).")
    if count := summary["cells_unconfirmed"]:
        lines.append(f"In {count} cell(s) the plant did not confirm the best schedule found, so they show less power.")
    return lines
