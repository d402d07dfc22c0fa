"""Wang et al. on their Richmond Pruned network: Tables 2, 3 and 5, and Figs. 3 and 7."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.report.figures.over_time import levels_m
from cosim.report.figures.spec import XYFigure
from cosim.runs.result import Result
from cosim.runs.runner import run
from cosim.studies.reproduce.dataset import ExperimentOptions, Findings, Row, plot
from water.errors import WaterInputError
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.model import Network
from water.network.timeline import Timeline
from water.planning.twin import State, Twin
from water.settings import LimitSettings, WaterSettings

PAPER = (
    "Wang, Too Yok, Wu, Simpson, Weyer and Manzie, Minimizing Pumping Energy Cost in Real-time Operations of Water "
    "Distribution Systems using Economic Model Predictive Control"
)
TABLE_2 = {(1, 0): (25.21, 46.32), (2, 0): (30.82, 87.03), (1, 1): (43.23, 80.93), (2, 1): (57.88, 120.64)}
"""By pump counts: inflow to tank A in L/s, and power in kW."""
TABLE_3 = {
    5: (1398, 712, 17.16),
    15: (5276, 2712, 96.69),
    25: (8693, 4493, 207.28),
    35: (12161, 6427, 319.24),
    45: (15580, 8327, 444.01),
    55: (19009, 10795, 595.67),
}
"""By base demand in L/s: volume in m3, energy in kWh and cost in pounds."""
TABLE_4 = {"1A": (2.37, 2.98), "2A": (1.40, 3.25), "3A": (1.90, 3.11)}
TABLE_5 = {
    5: (1430, 753, 42.96, 2.50),
    15: (5088, 2540, 150.17, 1.55),
    25: (8534, 4385, 242.34, 1.16),
    35: (11849, 6477, 410.32, 1.28),
    45: (15761, 8746, 515.52, 1.16),
    55: (19093, 10899, 618.74, 1.03),
}
"""As Table 3, and the cost ratio (19)."""
_SAMPLE = (5, 45)
_HOURS = 96
_SOURCE = "Richmond_Pruned_TriggerLevels.inp in the GitHub repository yewangunimelb/watersystem"


def experiment(request: ExperimentOptions) -> Findings:
    network = authors_network(request.network)
    empc, triggers = {}, {}
    for demand in TABLE_3 if request.full else _SAMPLE:
        request.say(f"Richmond Pruned at {demand} L/s: trigger levels and EMPC, {_HOURS} h each")
        triggers[demand] = run_case(network, demand, {"name": "rules"})
        settings = {"switch_cost": {"2A": 100, "3A": 50}, "integer_hours": 24 if demand == 5 else 8}
        empc[demand] = run_case(network, demand, {"name": "empc", **settings})
    rows = list(_operating_points(network))
    for demand in empc:
        rows += _totals(f"Table 3, EMPC at {demand} L/s", empc[demand], TABLE_3[demand])
    for demand in empc:
        label = f"Table 5, trigger levels at {demand} L/s"
        rows += _totals(label, triggers[demand], TABLE_5[demand][:3])
        ratio = _cost_per_m3(triggers[demand]) / _cost_per_m3(empc[demand])
        rows.append(Row(f"{label}: cost per m³ over EMPC's", ratio, TABLE_5[demand][3], "", "same data"))
    violations, fallbacks = (
        sum(each.summary[key] for each in empc.values()) for key in ("violations", "fallback_slots")
    )
    notes = [
        f"EMPC ran with the paper's R and relaxed tail: {violations} violation(s), {fallbacks} fallback slot(s).",
        "The paper's column of cost per m³ is about 9 % above its own cost over volume, so totals are compared.",
        "The paper plans with one power for every pump and one tariff. Here plans use Table 2 and the file's tariffs.",
    ]
    if not request.full:
        notes.append("Two of the six demands were run. The full experiment runs them all.")
    return Findings(PAPER, rows, [_depths(empc), *_against_triggers(empc[5], triggers[5])], notes)


def authors_network(path: Path | None) -> Network:
    if path is None:
        raise InputError(f"this experiment needs the authors' network: pass it with --network. It is {_SOURCE}")
    try:
        network = load_network(WaterSettings(network=str(path)))
    except WaterInputError as error:
        raise InputError(str(error)) from error
    elements = {pump.id for pump in network.pumps}, [tank.id for tank in network.tanks]
    if elements != (set(TABLE_4), ["A"]) or [network.nodes[k].id for k in network.demand_nodes] != ["10"]:
        raise InputError(f"--network: {path} is not Richmond Pruned. Pass {_SOURCE}")
    return network


def run_case(network: Network, demand_l_s: int, scheduler: Mapping[str, Any]) -> Result:
    """The paper's four days at one base demand. `rules` follows Table 4."""
    water = {
        "scheduler": dict(scheduler),
        "limits": {"tank_min_m": {"A": 1.4}},
        "triggers": {
            pump: {"tank": "A", "start_below_m": start_m, "stop_above_m": stop_m}
            for pump, (start_m, stop_m) in TABLE_4.items()
        },
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "richmond-pruned.inp")
        path.write_bytes(bytes(network.text.extended("DEMANDS", [f" 10 {demand_l_s} domestic"])))
        return run({"version": 1, "duration": f"{_HOURS}h", "slot": "1h", "water": {"network": str(path), **water}})


def _operating_points(network: Network) -> Iterator[Row]:
    timeline = Timeline(3600, 1, network.times.start_clock_s)
    twin = Twin(network, timeline, stated_limits(network, LimitSettings()), list(TABLE_4))
    from_source = [pump.id != "3A" for pump in network.pumps]  # the booster only passes water on
    for (first, second), (flow_l_s, power_kw) in TABLE_2.items():
        speeds = {"2A": float(first >= 1), "1A": float(first == 2), "3A": float(second)}
        point = twin.point(State(0, network.initial_level_m, {}), speeds)
        ours_l_s = 1000 * float(point.flow_m3s @ from_source) if point else None
        ours_kw = float(point.power_kw.sum()) if point else None
        label = f"Table 2, n1 = {first}, n2 = {second}"
        yield Row(f"{label}: flow", ours_l_s, flow_l_s, "L/s", "same data")
        yield Row(f"{label}: power", ours_kw, power_kw, "kW", "same data")


def _cost_per_m3(result: Result) -> float:
    return result.summary["energy_cost"] / result.summary["supplied_m3"]


def _totals(label: str, result: Result, paper: tuple[float, ...]) -> list[Row]:
    summary = result.summary
    ours = summary["supplied_m3"], summary["energy_kwh"], summary["energy_cost"] / 100
    columns = zip(("volume", "energy", "cost"), ours, paper, ("m³", "kWh", "£"), strict=True)
    return [Row(f"{label}: {name}", value, printed, unit, "same data") for name, value, printed, unit in columns]


def _depths(empc: Mapping[int, Result]) -> XYFigure:
    series = {f"{demand} L/s": levels_m(each.data)[0] for demand, each in empc.items()}
    caption = "Under EMPC, by base demand at node 10. The limits are 1.4 and 3.37 m."
    return plot("Fig. 3: water depth in tank A", caption, "Hour", "Depth, m", range(_HOURS + 1), series)


def _against_triggers(empc: Result, triggers: Result) -> Iterator[XYFigure]:
    panels = {
        "(a): total pumping flow": ("L/s", lambda data: 1000 * data["supply_m3s"].values),
        "(b): cumulative volume": ("m³", lambda data: 3600 * np.cumsum(data["supply_m3s"].values)),
        "(c): cumulative energy": ("kWh", lambda data: np.cumsum(data["power_kw"].values)),
        "(d): cumulative cost": ("£", lambda data: np.cumsum(data["energy_cost"].values) / 100),
    }
    for title, (unit, values) in panels.items():
        series = {"EMPC": values(empc.data), "Trigger levels": values(triggers.data)}
        hours, style = (range(_HOURS), "steps") if unit == "L/s" else (range(1, _HOURS + 1), "lines")
        yield plot(f"Fig. 7{title}", "At 5 L/s.", "Hour", unit, hours, series, style)
