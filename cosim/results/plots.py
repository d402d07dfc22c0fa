"""The report's plots, as Plotly figures on one time axis."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_OURS, _RULES, _SIGNAL, _LIMIT = "#1f63b5", "#8a8f98", "#2e9e5b", "#c2402f"
_COLOURS = (_OURS, "#e08a1e", "#7b52ab", "#17969c", "#b5487f", "#7a6a2f", "#4f6d2f", "#555555")


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    unit: str
    traces: list[dict[str, Any]]
    from_zero: bool = True


def time_axis(data: xr.Dataset) -> tuple[dict[str, Any], str]:
    """Where the points lie, and the axis title. One offset is kept, so that a clock change folds nothing back."""
    start = pd.Timestamp(data["time"].values[0], tz="UTC").tz_convert(data.attrs["timezone"])
    offset = start.strftime("%z")
    title = "Time (UTC)" if offset == "+0000" else f"Time (UTC{offset[:3]}:{offset[3:]})"
    return {"x0": start.strftime("%Y-%m-%d %H:%M:%S"), "dx": 1000 * int(data.attrs["slot_s"])}, title


def plots(data: xr.Dataset, summary: dict[str, Any]) -> list[Plot]:
    compared, name = summary["scheduler"] != "rules", summary["scheduler"]
    money = summary["currency"] or "cost"

    power = [_steps("Signal", data["signal_kw"], _SIGNAL, filled=True)] if data["signal_kw"].any() else []
    power += [_steps("rules", data["rules_pump_power_kw"].sum("pump"), _RULES, dash="dot")] * compared
    power.append(_steps(name, data["power_kw"], _OURS))
    found = [Plot("Power", "What the pumps draw, and what the ISO's signal asks of them.", "kW", power)]

    if data.sizes["tank"]:
        caption = "Thin lines are limits that lie near. " + "Dotted lines are the levels under rules. " * compared
        found.append(
            Plot(
                "Tank levels",
                caption + "Click a name to hide or show a tank.",
                "m",
                _tanks(data, compared),
                from_zero=False,
            )
        )

    if "curtailed_kw" in data:
        cut = [_steps("No pumps", data["curtailed_no_pumps_kw"], _LIMIT, filled=True)]
        cut += [_steps("rules", data["rules_curtailed_kw"], _RULES, dash="dot")] * compared
        cut.append(_steps(name, data["curtailed_kw"], _OURS))
        found.append(Plot("Curtailment", "Renewable power that has to be cut, with and without the pumps.", "kW", cut))

    bill = [_line("rules", _running_total(data["rules_net_cost"]), _RULES, dash="dot")] * compared
    bill.append(_line(name, _running_total(data["net_cost"]), _OURS))
    if data["signal_kw"].any() or data["demand_charge"].any():
        parts = {
            "Purchases": data["purchase_cost"],
            "Penalties": data["penalty_cost"],
            "Rewards": -data["reward_income"],
            "Demand charge": data["demand_charge"],
        }
        for (label, part), colour in zip(parts.items(), (_COLOURS[1], _LIMIT, _SIGNAL, _COLOURS[2]), strict=True):
            bill += [_line(label, _running_total(part), colour, width=1)] * bool(part.any())
    found.append(Plot("Bill", "The running total.", money, bill))
    price = [_steps("Price", data["price_per_kwh"], _COLOURS[1])]
    return [*found, Plot("Price", "What a kWh beyond the signal costs.", f"{money} per kWh", price)]


def _tanks(data: xr.Dataset, compared: bool) -> list[dict[str, Any]]:
    traces = []
    for k, tank in enumerate(data["tank"].values):
        one, colour = data.isel(tank=k), _COLOURS[k % len(_COLOURS)]
        group = [_line(f"Tank {tank}", [one["tank_level_m"][0], *one["tank_level_end_m"].values], colour)]
        if compared:
            levels = [one["rules_tank_level_m"][0], *one["rules_tank_level_end_m"].values]
            group.append(_line(f"Tank {tank}, rules", levels, colour, dash="dot", width=1.5) | {"showlegend": False})
        low_m, high_m = float(data["tank_level_end_m"].min()), float(data["tank_level_end_m"].max())
        for limit in ("tank_min_m", "tank_max_m"):
            if not 2 * low_m - high_m <= one[limit] <= 2 * high_m - low_m:  # it would flatten the plot
                continue
            ends = {
                "dx": 1000 * int(data.attrs["slot_s"]) * data.sizes["time"],
                "showlegend": False,
                "hoverinfo": "skip",
            }
            group.append(_line(limit, [one[limit]] * 2, colour, width=0.5) | ends)
        shown = {"legendgroup": str(k), "visible": True if k < len(_COLOURS) else "legendonly"}
        traces += [trace | shown for trace in group]
    return traces


def _running_total(values: xr.DataArray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(values.values)])


def _line(name: str, values: Any, colour: str, **style: Any) -> dict[str, Any]:
    points = [None if np.isnan(value) else float(f"{value:.6g}") for value in np.array(values, dtype=float)]
    # Plotly reads markup in a name.
    return {"name": html.escape(name, quote=False), "y": points, "mode": "lines", "line": {"color": colour, **style}}


def _steps(name: str, means: xr.DataArray, colour: str, *, filled: bool = False, **style: Any) -> dict[str, Any]:
    values = np.append(means.values, means.values[-1])
    trace = _line(name, values, colour, shape="hv", width=1 if filled else 2, **style)
    return trace | ({"fill": "tozeroy", "fillcolor": colour + "26"} if filled else {})
