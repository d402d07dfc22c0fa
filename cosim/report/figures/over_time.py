"""The figures that run along the time axis."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from cosim.report.figures import spec
from cosim.report.figures.spec import Clock, Curve, Curves, Limit, Rows, Span, TimeFigure
from cosim.report.gain import run_label
from cosim.results.gain import Summary
from water.arrays import Floats
from water.network.limits import LEVEL_TOLERANCE_M

OF_CURTAILMENT = "Renewable power that is cut for the grid to stay within its limits. Lower is better."
_MAX_PUMPS_BESIDE_RULES = 12
_CONTRACT_ROWS = ("capacity", "target", "delivered", "baseline")
_MIN_LOADING_PERCENT = 0.05
_OF_TANKS = ("tank_low", "tank_empty", "tank_high", "final_level")
_FAULT_COLOURS = {"demand-surge": spec.BLUE, "lost-signal": spec.GREY, "line-outage": spec.RED}
_FLAT = 1e-6
_NEAR = 8  # in ranges of the curves


def clock(data: xr.Dataset, summary: Summary) -> Clock:
    start = pd.Timestamp(data["time"].values[0], tz="UTC").tz_convert(data.attrs["timezone"])
    slot_s, slots, offset = int(data.attrs["slot_s"]), data.sizes["time"], start.strftime("%z")

    def slot_at(time: str) -> float:
        return float(np.clip((pd.Timestamp(time) - start).total_seconds() / slot_s, 0, slots))

    spans = []
    for event in summary.get("events") or ():
        name, colour = event["kind"].replace("-", " ").capitalize(), _FAULT_COLOURS.get(event["kind"], spec.AMBER)
        spans.append(Span(name, colour, slot_at(event["start"]), slot_at(event["end"])))
    if "reduction_kw" in data:
        edges = np.flatnonzero(np.diff(data["reduction_kw"].values > 0, prepend=False, append=False))
        spans += [Span("Load reduction", spec.PURPLE, *pair) for pair in edges.reshape(-1, 2).tolist()]
    title = "Time (UTC)" if offset == "+0000" else f"Time (UTC{offset[:3]}:{offset[3:5]})"
    if summary.get("partial"):  # an exported figure has no banner
        title += ", partial result"
    shown = [span for span in spans if span.end > span.start]
    return Clock(start.tz_localize(None).to_pydatetime(), slot_s, slots, title, shown)


class OverTime:
    """A run's figures over time. Each method gives a figure, or nothing if the run has no data for it."""

    def __init__(self, data: xr.Dataset, summary: Summary) -> None:
        self._data, self._summary = data, summary
        self._name, self._compared = run_label(summary), summary["scheduler"] != "rules"
        self._currency = summary["currency"] or ""

    def power(self) -> Iterator[TimeFigure]:
        data, (asked, meaning) = self._data, asked_of_pumps(self._data)
        drawn = self._beside_rules(data["power_kw"].values, data["rules_pump_power_kw"].values.sum(axis=1))
        prices = price_panels(data, self._currency, spec.AMBER)
        if self._has("pv_kw"):
            asked.insert(0, Curve("Own generation", self._data["pv_kw"].values, spec.TEAL, "area"))
        panels: list[Curves | Rows] = [Curves("Power", "kW", [*asked, *drawn], height_px=250), *prices]
        if trouble := self._trouble():
            panels.insert(0, trouble)
        title = "Power and price" if prices else "Power"
        yield TimeFigure("power", title, f"What all pumps draw together.{meaning}", panels)

    def pumps(self) -> Iterator[TimeFigure]:
        names = [str(pump) for pump in self._data["pump"].values]
        if not names:
            return
        ours, theirs = self._data["pump_power_kw"].values.T, self._data["rules_pump_power_kw"].values.T
        full_kw = np.maximum(ours.max(axis=1), theirs.max(axis=1))
        panels = [Rows("kW", names, ours, full_kw, spec.BLUE, self._name)]
        if self._compared and len(names) <= _MAX_PUMPS_BESIDE_RULES:
            panels.append(Rows("kW", names, theirs, full_kw, spec.GREY, "rules"))
        caption = "A row for each pump. It is blank while the pump is off, and darkest at the pump's highest power."
        yield TimeFigure("pumps", "When each pump runs", caption, panels)

    def tanks(self) -> Iterator[TimeFigure]:
        data = self._data
        if not data.sizes["tank"]:
            return
        ours, theirs = levels_m(data), levels_m(data, "rules_")
        low_m, high_m, names = data["tank_min_m"].values, data["tank_max_m"].values, data["tank"].values
        order = np.arange(len(names))
        caption = "The water level in each tank, with any reserve and the limits that lie near."
        if len(names) > spec.PANELS_AT_A_TIME:
            broke = [each["element"] for each in self._summary["violation_details"] if each["kind"] in _OF_TANKS]
            reserve = (ours.min(axis=1) - low_m) / np.maximum(high_m - low_m, 1e-9)
            order = np.lexsort([reserve, ~np.isin(names, broke)])
            caption += (
                f" Of the {len(names)} tanks, {spec.PANELS_AT_A_TIME} are shown at a time: first those with a "
                "violation, then those that come nearest to their lower limit."
            )
        height_px = 130 if len(names) > 1 else 210
        panels = [
            tank_panel(data, k, self._beside_rules(ours[k], theirs[k], "line"), height_px) for k in order.tolist()
        ]
        yield TimeFigure("tanks", "Tank levels", caption, panels)

    def pressure(self) -> Iterator[TimeFigure]:
        data = self._data
        if not self._has("pressure_min_m") and not self._has("cut_off"):
            return
        lowest = self._variable("pressure_min_m")
        panels: list[Curves | Rows] = [Curves("Pressure", "m", lowest, (), "Lowest at any consumer", 130, False)]
        caption = "Each node has a floor of its own."
        if "tightest_floor_m" in data:
            floor = Curve("Floor", data["tightest_floor_m"].values, spec.RED, dashed=True)
            curves = [floor, Curve(self._name, data["tightest_pressure_m"].values, spec.BLUE)]
            panels.append(Curves("Pressure", "m", curves, (), "At the node nearest to its floor", 130, False))
            caption += " The node that is nearest to it, or furthest below, may change from slot to slot."
        if self._has("cut_off"):
            flags = data["cut_off"].values[None].astype(float)
            panels.insert(
                0, Rows("in a slot", ["Cut off"], flags, np.ones(1), spec.RED, "Slots with a node cut off", True)
            )
        if any(self._data[name].min() == 0 for name in ("pressure_min_m", "rules_pressure_min_m") if name in data):
            caption += " A node that is cut off from every source is drawn at 0 m."
        yield TimeFigure("pressure", "Pressure", caption, panels)

    def curtailment(self) -> Iterator[TimeFigure]:
        if self._has("curtailed_kw") or self._has("curtailed_no_pumps_kw"):
            idle = Curve("With no pumps", self._data["curtailed_no_pumps_kw"].values, spec.AMBER, "area")
            panel = Curves("Curtailment", "kW", [idle, *self._variable("curtailed_kw")])
            yield TimeFigure("curtailment", "Curtailment", OF_CURTAILMENT, [panel])

    def voltages(self, limits: Mapping[str, float]) -> Iterator[TimeFigure]:
        shown = (
            ("vm_max_pu", "Voltage", "pu", "Highest bus voltage"),
            ("vm_min_pu", "Voltage", "pu", "Lowest bus voltage"),
            ("loading_max_percent", "Loading", "%", "Highest loading of a line or transformer"),
            ("losses_kw", "Losses", "kW", "Losses in the grid"),
        )
        panels = []
        for name, quantity, unit, title in shown:
            # A grid whose lines have no real rating is loaded to next to nothing.
            if self._has(name) and (unit != "%" or self._data[name].max() >= _MIN_LOADING_PERCENT):
                curves = self._variable(name)
                limit = [Limit("Limit", limits[name])] if name in limits else []
                title += f", limit {limits[name]:g} {unit}" if limit else ""
                panels.append(Curves(quantity, unit, curves, near_limits(curves, limit), title, 120, from_zero=False))
        if panels:
            caption = "From the AC power flow, after curtailment."
            if limits:
                caption += " Where limits differ across the grid, the most common one is given."
            yield TimeFigure("voltages", "Voltages and loading", caption, panels)

    def running_bill(self) -> Iterator[TimeFigure]:
        data, caption = self._data, "The total since the start of the run."
        if not self._has("net_cost") and not self._has("rules_energy_cost"):
            return
        further = (
            data.get("rules_demand_charge", 0) + data.get("rules_fixed_charge", 0) - data.get("rules_export_income", 0)
        )
        today = np.append(0, (data["rules_energy_cost"] + further).values.cumsum())
        if self._compared and self._summary["programme_cost"]:
            caption += " The base case has no contract."
        if self._compared and self._summary["rules"]["demand_charge"] and "rules_demand_charge" not in data:
            today[-1] += self._summary["rules"]["demand_charge"]
            caption += " The base case's demand charge is added at the end."
        curves = self._beside_rules(np.append(0, data["net_cost"].values.cumsum()), today, "line")
        panel = Curves("Bill", self._currency, curves, height_px=190)
        yield TimeFigure("running-bill", "The bill over time", caption, [panel])

    def contract(self, number: int, name: str) -> Iterator[TimeFigure]:
        data = self._data
        own = {row: data[f"contract_{row}_kw"].sel(contract=name).values for row in _CONTRACT_ROWS}
        asked = [
            Curve("Capacity", own["capacity"], spec.GREY, dashed=True),
            Curve("Asked for", own["target"], spec.GREEN, "area"),
            Curve("Delivered", own["delivered"], spec.BLUE),
        ]
        panels = [Curves("Power", "kW", asked, height_px=150)]
        caption = "The capacity that the utility holds ready, what the grid asks of it, and what it delivers."
        if self._summary["contracts"][name].get("confidence"):
            caption += " The capacity is offered day by day, from forecasts, and the grid asks for no more than that."
        if np.isfinite(own["baseline"]).any():
            utility = self._summary["contracts"][name].get("utility")
            drawn = [Curve("Drawn", self._of(utility, "power_kw"), spec.INK)]
            drawn.append(Curve("Baseline", own["baseline"], spec.PURPLE))
            if "counterfactual_kw" in data:
                drawn.insert(
                    0, Curve("Counterfactual", self._of(utility, "counterfactual_kw"), spec.AMBER, dashed=True)
                )
            panels.append(Curves("Power", "kW", drawn, title="What the pumps draw, and the baseline", height_px=190))
            caption += " A reduction counts from the baseline, an estimate of what the pumps would have drawn."
        if own["capacity"].any():
            yield TimeFigure(f"contract-{number}", "Asked for and delivered", caption, panels)

    def _trouble(self) -> Rows | None:
        counts = {"Water": "violations", "Grid": "grid_violations", "Import": "import_limit_violations"}
        rows = {label: self._data[name].values for label, name in counts.items() if self._has(name)}
        if (fell_back := self._data["fallback"].values != "").any():
            rows["Fallback"] = fell_back
        values, title = np.array(list(rows.values()), dtype=float), "Slots with a violation or a fallback"
        return Rows("in a slot", list(rows), values, np.ones(len(rows)), spec.RED, title, alarm=True) if rows else None

    def _of(self, utility: str | None, name: str) -> Floats:
        return (self._data[f"utility_{name}"].sel(utility=utility) if utility else self._data[name]).values

    def _has(self, name: str) -> bool:
        return name in self._data and bool(np.nan_to_num(self._data[name].values, posinf=0).any())

    def _variable(self, name: str) -> list[Curve]:
        under_rules = self._data.get(f"rules_{name}")
        return self._beside_rules(self._data[name].values, None if under_rules is None else under_rules.values)

    def _beside_rules(
        self, ours: Floats, theirs: Floats | None, shape: Literal["line", "steps"] = "steps"
    ) -> list[Curve]:
        curves = (
            [Curve("rules", theirs, spec.GREY, shape, dashed=True)] if self._compared and theirs is not None else []
        )
        return [*curves, Curve(self._name, ours, spec.BLUE, shape)]


def asked_of_pumps(data: xr.Dataset) -> tuple[list[Curve], str]:
    """The signal and the limit in a load reduction, where the run has them, and sentences to end a caption."""
    curves, meaning = [], ""
    if data["signal_kw"].any():
        curves.append(Curve("Signal", data["signal_kw"].values, spec.GREEN, "area"))
        meaning += " The signal is the power that the grid asks them to take."
    if "reduction_kw" in data and data["reduction_kw"].any():
        curves.append(Curve("Most allowed", data["power_limit_kw"].values, spec.INK, dashed=True))
        meaning += " In a load reduction they are to stay under the baseline less the reduction asked for."
    return curves, meaning


def price_panels(data: xr.Dataset, currency: str | None, colour: str) -> list[Curves]:
    """One, or none if there is no price."""
    price, unit = Curve("Price", data["price_per_kwh"].values, colour), f"{currency}/kWh" if currency else "per kWh"
    return [Curves("Price", unit, [price], height_px=95)] if price.values.any() else []


def levels_m(data: xr.Dataset, prefix: str = "") -> Floats:
    """By tank, at each edge of the slots."""
    return np.vstack([data[f"{prefix}tank_level_m"].values[:1], data[f"{prefix}tank_level_end_m"].values]).T


def tank_panel(data: xr.Dataset, tank: int, curves: list[Curve], height_px: int) -> Curves:
    name, low_m, high_m = (data[each].values[tank] for each in ("tank", "tank_min_m", "tank_max_m"))
    limits = near_limits(curves, [Limit("Limit", low_m), Limit("Limit", high_m)])
    title = f"Tank {name}, allowed from {low_m:.2f} to {high_m:.2f} m"
    if "tank_bottom_m" in data and low_m > data["tank_bottom_m"].values[tank] + LEVEL_TOLERANCE_M:
        limits = [Limit("Limit", low_m), *near_limits(curves, [Limit("Limit", high_m)])]
        title = f"Tank {name}, allowed from its reserve of {low_m:.2f} m to {high_m:.2f} m"
    return Curves("Level", "m", curves, limits, title, height_px, from_zero=False)


def near_limits(curves: list[Curve], limits: list[Limit]) -> list[Limit]:
    """Those that can be drawn without flattening the curves."""
    values = np.concatenate([curve.values for curve in curves])
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    reach = _NEAR * max(high - low, 0.002 * abs(high)) if high - low > _FLAT else np.inf
    return [limit for limit in limits if low - reach <= limit.value <= high + reach]
