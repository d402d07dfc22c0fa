"""A siting study on a page, in the terminal and as a folder."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from cosim.folders.staging import SUMMARY
from cosim.report import terminal
from cosim.report.figures import spec
from cosim.report.figures.networks import map_figure
from cosim.report.headline import Headline
from cosim.report.page import Page
from cosim.report.text import Table, number
from cosim.results.gain import Summary
from cosim.results.maps import NetworkMap, read_maps
from cosim.runs.result import kept_files
from cosim.studies.siting.answer import answer, is_present, label
from cosim.studies.siting.dataset import Site
from water.names import first_few

_MAX_TERMINAL_RANK = 10
_LOADS = {
    "Metered": "the present schedule, moved to the bus as it is.",
    "Flexible": "the same, raised to the bus's own signal whenever it has surplus. Tanks may not allow all of it.",
    "Simulated": "a whole co-simulation, in which the scheduler answers the bus's signal within the water limits.",
}
# key: heading, decimals
_SCREENED = {
    "flexible_avoided_kwh": ("flexible kWh", 0),
    "metered_avoided_kwh": ("metered kWh", 0),
    "simulated_avoided_kwh": ("simulated kWh", 0),
    "losses_kwh": ("losses kWh", 0),
    "vm_min_pu": ("lowest pu", 3),
    "vm_max_pu": ("highest pu", 3),
    "loading_max_percent": ("loading %", 0),
    "limit_slots": ("limit slots", 0),
}
_SIMULATED = {
    "simulated_avoided_kwh": ("avoided kWh", 0),
    "curtailment_avoided_kwh": ("more than rules, kWh", 0),
    "net_cost": ("bill", 2),
    "violations": ("water violations", 0),
    "grid_violations": ("grid violations", 0),
    "fallback_slots": ("fallbacks", 0),
}


def page(summary: Summary, grid: NetworkMap | None) -> Page:
    sites = summary["sites"]
    figures = [_ranking(summary), *([_map(summary, grid)] if grid else [])]
    values = {
        "summary": summary,
        "answer": answer(summary),
        "loads": _LOADS,
        "figures": figures,
        "screened": _table(summary, sites, _SCREENED),
        "simulated": _table(summary, [site for site in sites if site["simulated_avoided_kwh"] is not None], _SIMULATED),
        "breaking": [f"At {label(site)}: {first_few(site['limits'], 5)}" for site in sites if site["limit_slots"]],
    }
    return Page(__package__, values, figures, gaps=list(_gaps(summary, grid)))


def saved_page(folder: Path) -> Page:
    return page(json.loads((folder / SUMMARY).read_bytes()), read_maps(kept_files(folder)).get("grid"))


def headline(summary: Summary) -> Headline:
    title = f"{summary['scenario']}: curtailment avoided with the pumps at each bus"
    narrow = {key: each for key, each in _SCREENED.items() if key not in ("vm_max_pu", "loading_max_percent")}
    rows = [(rank, bus, *figures) for rank, bus, _, *figures in _table(summary, _best(summary), narrow)]
    return Headline(title, answer(summary), rows, [*_legend(summary), *summary["notices"]])


def show(summary: Summary) -> None:
    title, said, rows, _ = headline(summary)
    terminal.show_lines([title], "bold")
    terminal.show_wide_table(rows)
    terminal.show_lines(_legend(summary), "dim")
    terminal.show_answer(said)
    terminal.show_notes(summary["notices"])


def _best(summary: Summary) -> list[Site]:
    sites = summary["sites"]
    return [site for site in sites if site["rank"] <= _MAX_TERMINAL_RANK or site["simulated_avoided_kwh"] is not None]


def _legend(summary: Summary) -> Iterator[str]:
    yield from (f"{name}: {meaning}" for name, meaning in _LOADS.items())
    if any(is_present(summary, site) for site in _best(summary)):
        yield "* The present bus."
    if more := len(summary["sites"]) - len(_best(summary)):
        yield f"{more} more buses are in sites.csv."


def _gaps(summary: Summary, grid: NetworkMap | None) -> Iterator[str]:
    if summary["sharing"] == "pro-rata" and "least" not in summary:
        yield (
            "An earlier release wrote this folder, with figures for pro rata only. With least curtailment they may be "
            "much smaller; run `pumpflex site` again for both."
        )
    if grid is None:
        yield "This result holds no map of the grid."


def _table(summary: Summary, sites: Sequence[Site], columns: dict[str, tuple[str, int]]) -> Table:
    rows: Table = [("rank", "bus", "name", *(heading for heading, _ in columns.values()))]
    for site in sites:
        bus = f"* {site['bus']}" if is_present(summary, site) else str(site["bus"])
        figures = (number(site[key], decimals) for key, (_, decimals) in columns.items())
        rows.append((str(site["rank"]), bus, site["name"], *figures))
    return rows


def _ranking(summary: Summary) -> spec.XYFigure:
    sites, present = summary["sites"], summary["present"]["pumps"].values()

    def kwh(key: str) -> np.ndarray:
        return np.array([site[key] for site in sites], dtype=float).round(1)

    breaking_kwh = np.where([site["limit_slots"] for site in sites], kwh(summary["ranked_by"]), np.nan)
    series = [
        spec.XYSeries("Flexible", kwh("flexible_avoided_kwh"), "#a9c6e8", "bars"),
        spec.XYSeries("Metered", kwh("metered_avoided_kwh"), spec.BLUE, "bars"),
        spec.XYSeries("Simulated", kwh("simulated_avoided_kwh"), spec.AMBER, "diamonds"),
        spec.XYSeries("Breaks a limit", breaking_kwh, spec.RED, "crosses"),
    ]
    caption = (
        "Against the grid without pumps, with the best bus first. A star marks the present bus. Where voltage is the "
        "limit, any bus can avoid a little, as the pumps' reactive power lowers the whole substation's voltage."
    )
    buses = [f"{site['bus']}★" if site["bus"] in present else str(site["bus"]) for site in sites]
    shown = [each for each in series if np.isfinite(each.values).any()]
    return spec.XYFigure(
        "ranking", "By bus", caption, "Bus", "Curtailment avoided (kWh)", buses, shown, bars_overlap=True
    )


def _map(summary: Summary, grid: NetworkMap) -> spec.MapFigure:
    sites, key = summary["sites"][::-1], summary["ranked_by"]  # the best is drawn last, on top
    at = {node.id: (node.x, node.y) for node in grid.nodes}

    def spots(name: str, buses: Sequence[int], colour: str, symbol: spec.Symbol, size_px: int = 20) -> spec.Spots:
        points = np.array([at[f"bus {bus}"] for bus in buses])
        return spec.Spots(name, points, colour, symbol, [size_px] * len(buses), (), hollow=bool(name))

    shades = spec.Shades(f"{key.split('_')[0]} kWh", np.array([site[key] for site in sites]), ("#f1f5fb", "#123f78"))
    notes = [f"{site['rank']}. {label(site)}: {number(site[key])} kWh" for site in sites]
    layers = [
        spots("", [site["bus"] for site in sites], spec.GREY, "circle", 10)._replace(notes=notes, shades=shades),
        spots("First rank", [sites[-1]["bus"]], spec.GREEN, "circle"),
        spots("Present bus", list(summary["present"]["pumps"].values()), spec.AMBER, "star"),
        spots("Breaks a limit", [site["bus"] for site in sites if site["limit_slots"]], spec.RED, "square"),
    ]
    return map_figure("map", "On the grid", "Darker buses avoid more.", grid, layers)
