"""Ćurić et al.: the Q-H fit of Table 1, the T-junction of Tables 3 and 4, and the four tests of Table 7."""

from collections.abc import Iterator

import numpy as np

from cosim.report.figures.spec import XYFigure
from cosim.runs.result import Result
from cosim.runs.runner import run
from cosim.studies.reproduce.dataset import PAPER_LIMITS, ExperimentOptions, Findings, Row, plot
from water.schedulers.wellfield.wells import LEVELS_M, MAIN_PRESSURE_M, TJunction, fit_characteristic, flow_range_m3s

_BAR_PA = 1e5
_HEADS_M = [float(head) for head in range(0, 100, 10)]
_MEASURED_LPS = {
    "first": [25.50, 24.80, 23.55, 22.30, 20.75, 19.10, 17.35, 15.35, 11.88, 8.80],
    "second": [25.61, 24.57, 23.33, 22.08, 20.54, 18.95, 17.20, 15.05, 11.63, 8.40],
}
_B36_LPS = {"Q_min": 18.0719, "Q_max": 18.9435}
# p2 (bar), Q1 and Q2 (L/s), and p3 (bar), all at p1 = 3 bar
_JUNCTIONS = {
    "Table 3": [
        (3.1, 50, 12, 2.9998547494),
        (3.3, 50, 12, 2.9999191259),
        (3.5, 50, 12, 2.9999379925),
        (4.0, 50, 12, 2.9999565840),
        (5.0, 50, 12, 2.9999695054),
    ],
    "Table 4": [
        (3.5, 50, 5, 2.9999746553),
        (3.5, 50, 15, 2.9999218052),
        (3.5, 100, 5, 2.9998986291),
        (3.5, 100, 15, 2.9996872974),
        (3.5, 10, 20, 2.9999957641),
    ],
}
_TABLE_7 = {1: (4861.2, 23), 2: (4822.0, 25), 3: (5170.5, 24), 4: (5115.0, 21)}


def experiment(request: ExperimentOptions) -> Findings:
    rows, figures, running = [*_fit_rows(), *_junction_rows()], [_fit_figure()], {}
    for policy, (energy_kwh, pumps) in _TABLE_7.items():
        request.say(f"Test {policy}")
        result, test = _day(policy, "periods"), f"Test {policy}"
        on, objective_kwh = result.data["pump_speed"].values > 0, result.summary["details"]["objective_kwh"]
        rows += [
            Row(f"{test}: energy", result.summary["energy_kwh"], energy_kwh, "kWh"),
            Row(f"{test}: pumps used", int(on.any(axis=0).sum()), pumps, ""),
            Row(f"{test}: lowest pressure", float(result.data["pressure_min_m"].min()), None, "m"),
            Row(f"{test}: objective, period by period", objective_kwh, None, "kWh"),
        ]
        if request.full or policy == 2:
            whole_kwh = _day(policy, "day").summary["details"]["objective_kwh"]
            rows.append(Row(f"{test}: objective, the day as one program", whole_kwh, None, "kWh"))
        figures.append(_flow_figure(policy, result))
        running[test] = on.sum(axis=1).tolist()
    for sigma in (10, 1e6):
        energy_kwh = _day(2, "periods", sigma).summary["energy_kwh"]
        rows.append(Row(f"Test 2: energy with sigma = {sigma:,.0f}", energy_kwh, _TABLE_7[2][0], "kWh"))
    figures.append(plot("Active pumps", "After Figs. 5b to 8b.", "hour", "pumps", range(24), running, "steps"))
    notes = [
        "The paper does not print its demand band (Fig. 4) or its pipes. Ours are a stand-in, so Table 7 cannot be "
        "matched. Energy and pressure are the plant's, with no pressure floor to raise the band.",
        "The paper gets the same result for any sigma from 10 up. Compare the rows of Test 2, whose sigma is 100.",
        "Tables 3 and 4 come out only if the elbow loss of (5) is doubled. The loss is under 0.001 bar either way.",
    ]
    paper = "Ćurić, Heiliö, Krejić and Nedeljkov, Mathematical Model for Efficient Water Flow Management"
    return Findings(paper, rows, figures, notes)


def _day(policy: int, method: str, sigma: float = 100) -> Result:
    options = {"policy": policy, "method": method, "switch_cost_kwh": sigma}
    overrides = {f"water.scheduler.{key}": value for key, value in options.items()}
    return run("wells32", PAPER_LIMITS | overrides | {"market.prices": 1.0, "water.limits.pressure_min_m": 0.0})


def _fit_rows() -> Iterator[Row]:
    for name, flows_lps in _MEASURED_LPS.items():
        curve = fit_characteristic([flow / 1000 for flow in flows_lps], _HEADS_M)
        for (edge, paper), ours in zip(_B36_LPS.items(), flow_range_m3s(curve, LEVELS_M, MAIN_PRESSURE_M), strict=True):
            yield Row(f"Table 2: {edge} of B36, from Table 1's {name} series", 1000 * ours, paper, "L/s", "same data")


def _junction_rows() -> Iterator[Row]:
    for table, cases in _JUNCTIONS.items():
        for well_bar, main_lps, well_lps, outlet_bar in cases:
            outlet_pa = TJunction().outlet_pa(3 * _BAR_PA, well_bar * _BAR_PA, main_lps / 1000, well_lps / 1000)
            label = f"{table}: p1 - p3 at p2 = {well_bar:g} bar, Q1 = {main_lps} and Q2 = {well_lps} L/s"
            yield Row(label, 3 * _BAR_PA - outlet_pa, (3 - outlet_bar) * _BAR_PA, "Pa", "same data")


def _fit_figure() -> XYFigure:
    flows_lps = _MEASURED_LPS["second"]
    curve = fit_characteristic([flow / 1000 for flow in flows_lps], _HEADS_M)
    heads_m = {"measured": _HEADS_M, "fitted": [curve.head_m(flow / 1000) for flow in flows_lps]}
    return plot("Q-H curve of B36", "Table 1's second series.", "flow, L/s", "head, m", flows_lps, heads_m)


def _flow_figure(policy: int, result: Result) -> XYFigure:
    periods = result.summary["details"]["periods"]
    hours = np.diff([period["slot"] for period in periods], append=24)
    lower, upper, flow = 1000 * np.repeat([[*each["band_m3s"], each["flow_m3s"]] for each in periods], hours, axis=0).T
    demand = 1000 * result.data["demand_m3s"].values
    series = {"lower edge": lower, "upper edge": upper, "wells": flow, "demand": demand}
    caption = f"After Fig. {policy + 4}a, on a stand-in band. The wells' flow is the sum of Table 2's."
    return plot(f"Test {policy}: band and flow", caption, "hour", "L/s", range(24), series, "steps")
