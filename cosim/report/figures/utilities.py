"""The figures of a run by utility, and by the bus of an operating envelope."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from cosim.report.figures import spec
from cosim.report.figures.spec import BarFigure, Bars, Curve, Curves, TimeFigure
from cosim.report.gain import PART_NAMES
from cosim.report.text import with_unit
from cosim.results.gain import Summary, utilities_of

_HEADROOM = 1.5  # of the highest draw, above which an envelope would flatten the curves
_MAX_BARS = 12


def power_by_utility(data: xr.Dataset, summary: Summary) -> Iterator[TimeFigure]:
    panels = []
    for name, own in utilities_of(summary).items():
        signal_kw, power_kw = (data[f"utility_{each}_kw"].sel(utility=name).values for each in ("signal", "power"))
        curves = [Curve("Signal", signal_kw, spec.GREEN, "area")] if signal_kw.any() else []
        if own["scheduler"] != "rules":
            is_own = np.strings.startswith(data["pump"].values.astype(str), f"{name}/")
            curves.append(Curve("rules", data["rules_pump_power_kw"].values @ is_own, spec.GREY, dashed=True))
        curves.append(Curve("Drawn", power_kw, spec.BLUE))
        panels.append(Curves("Power", "kW", curves, title=f"{name}, under {own['scheduler']}", height_px=120))
    if panels:
        yield TimeFigure("utilities", "Power by utility", "What each draws, and its own part of any signal.", panels)


def envelopes(data: xr.Dataset, summary: Summary) -> Iterator[TimeFigure]:
    """Buses whose limit was passed come first."""
    if not data.sizes.get("bus"):
        return
    passed = {each["bus"] for each in summary.get("import_limit_details", ())}
    buses = sorted(data["bus"].values.tolist(), key=lambda bus: bus not in passed)
    caption = (
        "Drawing up to the surplus relieves the grid, and only that is paid. The grid's limits hold while every bus "
        "stays under its import limit. A surplus far above the draw is cut off, and such a limit is left out."
    )
    if summary["coordination"] == "joint":
        caption += " The joint planner keeps the grid's own limits, and so may pass a bus's."
    panels = [_bus_panel(data.sel(bus=bus), bus, summary) for bus in buses]
    yield TimeFigure("envelopes", "Surplus and import limit by bus", caption, panels)


def _bus_panel(data: xr.Dataset, bus: str, summary: Summary) -> Curves:
    drawn_kw, rules_kw = data["bus_power_kw"].values, data["rules_bus_power_kw"].values
    limit_kw, top_kw = data["bus_import_limit_kw"].values, _HEADROOM * max(drawn_kw.max(), rules_kw.max()) or np.inf
    curves = [Curve("Surplus", np.minimum(data["bus_surplus_kw"].values, top_kw), spec.GREEN, "area")]
    if summary["scheduler"] != "rules":
        curves.append(Curve("rules", rules_kw, spec.GREY, dashed=True))
    curves.append(Curve("Drawn", drawn_kw, spec.BLUE))
    if (limit_kw <= top_kw).any():
        curves.append(Curve("Import limit", np.where(limit_kw <= top_kw, limit_kw, np.nan), spec.RED, dashed=True))
    owners = [name for name, own in utilities_of(summary).items() if bus in own.get("buses", ())]
    return Curves("Power", "kW", curves, title=with_unit(f"Bus {bus}", ", ".join(owners)), height_px=130)


def gain_by_utility(summary: Summary) -> Iterator[BarFigure]:
    gains = {name: own["gain"] for name, own in utilities_of(summary).items() if own["gain"]}
    bars = [Bars("Gain", [each["total"] for each in gains.values()], spec.BLUE)]
    for (part, name), colour in zip(PART_NAMES.items(), (spec.AMBER, spec.TEAL, spec.PURPLE, spec.GREY), strict=True):
        if np.round(values := [each[part] for each in gains.values()], 2).any():
            bars.append(Bars(name.capitalize(), values, colour))
    if bars[1:] and len(gains) <= _MAX_BARS:
        caption, unit = "Against running as today with no contract.", with_unit("Gain", summary["currency"])
        yield BarFigure("gain", "Each utility's gain and its parts", caption, unit, list(gains), bars, decimals=2)
