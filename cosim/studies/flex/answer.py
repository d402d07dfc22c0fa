"""A table of events in words: how much, when, for how long, at what cost, and what happens afterwards."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from cosim.report.figures import spec
from cosim.report.parts import Answer, Tile
from cosim.report.text import Table, counted, hours_text, listed, money, number, range_text, rounded
from cosim.results.gain import Summary
from cosim.studies.flex.dataset import CellFigures, Cells, cells_of
from water.flex.event import DIRECTIONS
from water.names import first_few

LIMITS = {
    "pumps": ("The pumps", "#d5dbe4", "no setting of the pumps gives more"),
    "tank_full": ("A full tank", spec.BLUE, "tank {} fills up"),
    "tank_high": ("A tank's upper limit", "#7fb2e8", "tank {} reaches its upper limit"),
    "tank_low": ("A tank's lower limit", "#f0b860", "tank {} reaches its lower limit"),
    "tank_empty": ("An empty tank", "#b96a08", "tank {} runs empty"),
    "recovery": ("The recovery time", spec.GREEN, "tank {} is not refilled in time"),
    "pressure": ("Water pressure", spec.PURPLE, "the pressure at node {} falls under its floor"),
    "unserved": ("Unserved demand", spec.RED, "demand goes unserved"),
    "starts": ("Pump starts", spec.TEAL, "pump {} starts too often"),
    "short_run": ("The least run time", spec.PINK, "pump {} has not run for long enough"),
    "not_converged": ("No hydraulic solution", spec.OLIVE, "the hydraulics do not converge"),
    "unconfirmed": ("Not confirmed", spec.INK, "the plant did not confirm a schedule with more power"),
}
"""By binding limit: its title and colour, and why there is no more power."""
_SHOWN_KW = 0.5  # a smaller loss to the feeder is not worth a sentence


def answer(data: xr.Dataset, summary: Summary) -> Answer:
    cells = cells_of(data)
    sentences = [" ".join(_of_direction(cells, summary, direction)) for direction in DIRECTIONS]
    headline = ""
    if "utility_feeder_kw" in data:
        headline, sentences = _of_the_portfolio(data, summary), [*_of_crowding(data, cells)]
    if "feeder_kw" in data and (offered := summary["cells_with_power"]):
        cut = int((data["power_kw"] - data["feeder_kw"] > _SHOWN_KW).sum())
        share = f"only part of the power, or none, in {cut}" if cut else "all the power in each"
        overloads = int((data["rebound_overload_kw"] > _SHOWN_KW).sum())
        rebound = f"; in {overloads} the rebound is more than it carries" if overloads else ""
        sentences.append(f"The feeder lets through {share} of the {offered} cells that have any{rebound}.")
    recovery, tolerance_cm = hours_text(summary["recovery_s"] / 3600), 100 * summary["tolerance_m"]
    sentences.append(
        "Each figure is that of a schedule run in EPANET, measured against the counterfactual: the same run with no "
        f"event. It adds no violation, and leaves no tank more than {tolerance_cm:g} cm under that run's level "
        f"{recovery} after the event. Of the {summary['cells']} cells, {summary['cells_proven']} are proven the best."
    )
    rest = [*sentences, *_of_limits(summary.get("limits", {}))]
    return Answer(warnings=list(_warnings(summary)), headline=headline, rest=rest)


def tiles(cells: Cells, summary: Summary, direction: str) -> list[Tile]:
    row, longest = _typical_row(summary, direction), summary[direction][-1]
    if row is None:
        return [Tile(f"Can {direction}", "0", "kW", "in all of these events")]
    found = [_power_tile(cells, direction, each) for each in ([row] if row is longest else [row, longest])]
    best = cells[row["best_cell"]]
    event, cost = f"of {_largest_event(summary, row)}", round(best["extra_cost"], 2)
    amount, currency = (number(abs(cost), 2), summary["currency"] or "") if cost else ("none", "")
    found.append(Tile("Saving" if cost < 0 else "Extra cost", amount, currency, event))
    if not best["rebound_kw"]:
        return [*found, Tile("Rebound", "none", "", "before that event's deadline")]
    detail = f"{_rebound_way(best)} than usual, until {hours_text(best['rebound_end_h'])} after that event"
    return [*found, Tile("Rebound", rounded(best["rebound_kw"]), "kW", detail)]


def overview(data: xr.Dataset, summary: Summary) -> Table:
    """A row for each direction and duration."""
    if "utility" in data.coords:
        return _overview_by_utility(data)
    rows: Table = [("", "Starts with any", "Least kW", "Median kW", "Most kW", "Most from", "With feeder kW")]
    for direction in DIRECTIONS:
        for row in summary[direction]:
            title = f"{direction} {hours_text(row['duration_h'])}"
            starts = f"{row['starts_with_power']} of {row['starts']}"
            powers = (number(row[key], 1) for key in ("least_kw", "median_kw", "most_kw"))
            rows.append((title, starts, *powers, _best_start(summary, row), number(row.get("most_feeder_kw"), 1)))
    return rows if "most_feeder_kw" in summary["add"][0] else [row[:-1] for row in rows]


def _best_cell(data: xr.Dataset, direction: str, duration_h: float) -> tuple[xr.Dataset, str]:
    """That in which a portfolio delivers most, and its start's label."""
    row = data.sel(direction=direction, duration_h=duration_h)
    best = row.isel(start=int(np.nanargmax(row.get("feeder_kw", row["power_kw"]).values)))
    return best, cells_of(data)[str(best["cell"].values)]["start_label"]


def _overview_by_utility(data: xr.Dataset) -> Table:
    own = "utility_feeder_kw" if "feeder_kw" in data else "utility_power_kw"
    rows: Table = [("", "From", *(f"{name} kW" for name in data["utility"].values), "Sum kW", "Together kW")]
    for direction, duration_h in product(DIRECTIONS, data["duration_h"].values):
        best, start = _best_cell(data, direction, duration_h)
        powers_kw = [*best[own].values, float(best[own].sum()), float(best.get("feeder_kw", best["power_kw"]))]
        title = f"{direction} {hours_text(duration_h)}"
        rows.append((title, start if powers_kw[-1] else "-", *(number(each, 1) for each in powers_kw)))
    return rows if "feeder_kw" in data else [row[:-1] for row in rows]


def _of_the_portfolio(data: xr.Dataset, summary: Summary) -> str:
    add, shed = (_offer(data, direction, _typical_row(summary, direction)) for direction in DIRECTIONS)
    return f"Through the feeder, the utilities together can add {add}, and shed {shed}."


def _offer(data: xr.Dataset, direction: str, row: Summary | None) -> str:
    if row is None:
        return "nothing"
    length = hours_text(row["duration_h"])
    if not row["most_feeder_kw"]:
        return f"nothing for {length}"
    _, start = _best_cell(data, direction, row["duration_h"])
    return f"up to {rounded(row['most_feeder_kw'])} kW for {length} from {start}"


def _of_crowding(data: xr.Dataset, cells: Cells) -> Iterator[str]:
    """Where the utilities stand in each other's way."""
    summed_kw = data["utility_feeder_kw"].sum("utility").values.ravel()
    lost_kw = np.nan_to_num(summed_kw - data["feeder_kw"].values.ravel())
    if not (count := int((lost_kw > _SHOWN_KW).sum())):
        yield "In every cell the portfolio is the sum of what the feeder lets each utility do alone."
        return
    worst, whole = list(cells.values())[lost_kw.argmax()], rounded(summed_kw[lost_kw.argmax()])
    event = f"for {hours_text(worst['duration_h'])} from {worst['start_label']}"
    yield (
        f"In {counted(count, 'cell')} the portfolio is less than the sum of what the feeder lets each do alone. "
        f"At worst it can {worst['direction']} {rounded(worst['feeder_kw'])} of {whole} kW {event}. "
        "That takes the schedules scaled down; their cost and rebound are those at full power."
    )


def cell_parts(data: xr.Dataset) -> Iterator[str]:
    """For each cell of a portfolio, whose power it is."""
    names, by_cell_kw = data["utility"].values, data["utility_power_kw"].values.reshape(data["cell"].size, -1)
    through_kw = data.get("feeder_kw", data["power_kw"]).values.ravel()
    for own_kw, together_kw in zip(by_cell_kw, through_kw, strict=True):
        parts = [f"{rounded(kw)} kW from {name}" for name, kw in zip(names, own_kw, strict=True) if kw > 0]
        cut = f"; the feeder lets {rounded(together_kw)} kW through" if own_kw.sum() - together_kw > _SHOWN_KW else ""
        yield f"It is {listed(parts)}{cut}." if parts else ""


def figure_text(value: float) -> str:
    """Short enough for a cell of a heat map."""
    if abs(value) >= 999.5:
        return f"{figure_text(value / 1000)}k".replace("kk", "M")
    return number(value, 1 if abs(value) < 9.95 else 0).removesuffix(".0")


def cell_title(cell: CellFigures) -> str:
    event = f"{cell['direction'].capitalize()} for {hours_text(cell['duration_h'])} from {cell['start_label']}"
    return event if cell["status"] == "failed" else f"{event}: {rounded(cell['power_kw'])} kW"


def cell_note(cell: CellFigures) -> str:
    return f"{cell_title(cell)}\n" + ("Not searched" if cell["status"] == "failed" else f"Limit: {_reason(cell)}")


def cell_story(cell: CellFigures, currency: str | None) -> str:
    if cell["status"] == "failed":
        return "This start was not searched."
    story = f"{'This is the most' if cell['status'] == 'proven' else 'No more was found'}: {_reason(cell)}."
    if not cell["power_kw"]:
        return story
    if cost := _cost(cell, currency):
        story += f" It comes {cost}."
    if cell["rebound_kw"]:
        peak = hours_text(cell["rebound_peak_h"]) if cell["rebound_peak_h"] else "straight"
        story += f" The pumps {_rebound(cell)}. The peak comes {peak} after the event."
    else:
        story += " There is no rebound before the deadline."
    if cell["direction"] == "shed" and cell["recovered_h"] > 0:
        story += f" The tanks are back {hours_text(cell['recovered_h'])} after the event."
    return story


def _typical_row(summary: Summary, direction: str) -> Summary | None:
    """The duration nearest to an hour, of those that have any power."""
    rows = (row for row in summary[direction] if row["most_kw"])
    return min(rows, key=lambda row: abs(math.log(row["duration_h"])), default=None)


def _best_start(summary: Summary, row: Summary) -> str:
    """On the run's first day the clock time is enough."""
    if not row["best_start"]:
        return "-"
    moment = pd.Timestamp(row["best_start"])
    return moment.strftime("%d %b %H:%M" if (moment - pd.Timestamp(summary["start"])).days else "%H:%M")


def _largest_event(summary: Summary, row: Summary) -> str:
    return f"{rounded(row['most_kw'])} kW for {hours_text(row['duration_h'])} from {_best_start(summary, row)}"


def _reason(cell: CellFigures) -> str:
    return LIMITS[cell["binding_limit"]][2].format(cell["binding_element"])


def _cost(cell: CellFigures, currency: str | None) -> str:
    cost = round(cell["extra_cost"], 2)
    return f"at {'an extra cost' if cost > 0 else 'a saving'} of {money(abs(cost), currency)}" if cost else ""


def _rebound_way(cell: CellFigures) -> str:
    return "less" if cell["direction"] == "add" else "more"


def _rebound(cell: CellFigures) -> str:
    return (
        f"later draw up to {rounded(cell['rebound_kw'])} kW {_rebound_way(cell)} than usual; "
        f"that ends {hours_text(cell['rebound_end_h'])} after the event"
    )


def _of_direction(cells: Cells, summary: Summary, direction: str) -> Iterator[str]:
    row, longest = _typical_row(summary, direction), summary[direction][-1]
    if row is None:
        searched = (cell for cell in cells.values() if cell["direction"] == direction and cell["binding_limit"])
        ((reason, _),) = Counter(map(_reason, searched)).most_common(1)
        yield f"The pumps can {direction} nothing in any of these events, mostly because {reason}."
        return
    best = cells[row["best_cell"]]
    cost = _cost(best, summary["currency"])
    yield f"The pumps can {direction} up to {_largest_event(summary, row)}{', ' if cost else ''}{cost}."
    if best["rebound_kw"]:
        yield f"They {_rebound(best)}."
    if row["starts"] > 1 and row["least_kw"]:
        yield f"From any of the starts they can {direction} at least {rounded(row['least_kw'])} kW for that long."
    elif row["starts"] > 1:
        idle = row["starts"] - row["starts_with_power"]
        yield f"From {idle} of the {row['starts']} starts they can {direction} nothing for that long."
    if longest is not row:
        most = f"up to {rounded(longest['most_kw'])} kW" if longest["most_kw"] else "nothing"
        yield f"For {hours_text(longest['duration_h'])} they can {direction} {most}."


def _power_tile(cells: Cells, direction: str, row: Summary) -> Tile:
    """From the worst start to the best. Where there is a feeder, what it lets through."""
    own = [cell for cell in cells.values() if (cell["direction"], cell["duration_h"]) == (direction, row["duration_h"])]
    through_kw = [cell.get("feeder_kw", cell["power_kw"]) for cell in own]
    through = range_text(rounded(np.nanmin(through_kw)), rounded(np.nanmax(through_kw)))
    alone = range_text(rounded(row["least_kw"]), rounded(row["most_kw"]))
    detail = f"worst to best of {row['starts']} starts" if row["starts"] > 1 else "from the one start"
    if through != alone:
        detail = f"through the feeder; the pumps alone {alone} kW"
    return Tile(f"Can {direction} for {hours_text(row['duration_h'])}", through, "kW", detail)


def _of_limits(limits: Summary) -> Iterator[str]:
    kept = []
    if levels := [f"{level_m:.2f} m in tank {tank}" for tank, level_m in limits.get("tank_min_m", {}).items()]:
        kept.append(f"a level of at least {first_few(levels, 4)}")
    if starts := (limits.get("max_starts_per_day") or {}).values():
        kept.append(f"at most {range_text(str(min(starts)), str(max(starts)))} starts a day for each pump")
    if kept:
        yield f"The limits include {', and '.join(kept)}; `water.limits` sets others."


def _warnings(summary: Summary) -> Iterator[str]:
    counterfactual = summary["baseline"]
    for why, count in Counter(summary["failures"].values()).items():
        yield f"The table is partial: {count} start(s) are missing ({why})."
    if kinds := ", ".join(f"{kind} {count}" for kind, count in counterfactual["violations"].items()):
        yield f"The counterfactual itself has violations ({kinds}). A cell may have the same ones, but no worse."
    yield from (f"Doubtful base case: {text}" for text in counterfactual.get("doubts", ()))
    if count := counterfactual["fallback_slots"]:
        yield f"The counterfactual's scheduler fell back in {counted(count, 'slot')}."
    if count := summary["cells_unconfirmed"]:
        yield f"In {counted(count, 'cell')} the plant did not confirm the best schedule found, so less power is shown."
