"""Section VI of the C-OWF paper, test cases I to III, on the stand-in `cowf10`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cosim.report.figures.spec import XYFigure
from cosim.runs.result import Result
from cosim.runs.runner import run
from cosim.studies.reproduce.dataset import PAPER_LIMITS, ExperimentOptions, Findings, Row, plot
from water.schedulers.c_owf.efficiency import cubic, quadratic
from water.units import FOOT_M

_GPM_M3S = FOOT_M**3 / 448.831
_BEST_GPM, _BEST, _CUTOFF_GPM = 1200, 0.9, 2400
_RULES, _CONSTANT, _QUADRATIC, _CUBIC = "I, rules", "II, constant", "III, quadratic", "III, cubic"
_EFFICIENCY = {_CONSTANT: "constant", _QUADRATIC: "quadratic", _CUBIC: "cubic"}
_TABLE_II = {  # energy in kWh and mean efficiency in percent; cases I and II as evaluated with the cubic
    _RULES: (233.14, 88.27),
    _CONSTANT: (229.31, 89.39),
    _QUADRATIC: (228.19, 89.53),
    _CUBIC: (227.90, 89.61),
}
_NOTES = (
    "The demand profile, the rules, the motor efficiency and two nodes are not in the paper, so the figures differ.",
    "As in the paper, cases II and III may drain the tank. Stored water is accounted for by charging what a case "
    "leaves less than case I at case I's energy for a cubic metre.",
    "With the cut-off at twice the best flow the cubic term vanishes, so both polynomials give the same schedule.",
    "The pump runs near its best point whenever it is on, so case II has little or nothing to lose against case III.",
)


def experiment(request: ExperimentOptions) -> Findings:
    def case(label: str, options: Mapping[str, Any], overrides: Mapping[str, Any]) -> Result:
        request.say(f"Test case {label}")
        chosen = {f"water.scheduler.{key}": value for key, value in options.items()}
        return run("cowf10", PAPER_LIMITS | chosen | dict(overrides))

    cases = {_RULES: case(_RULES, {}, {"water.scheduler": {"name": "rules"}})}
    for label, efficiency in _EFFICIENCY.items():
        cases[label] = case(label, {"efficiency": efficiency, "keep_storage": False}, {})
    level = case(f"{_CUBIC}, ending no lower than case I", {}, {"water.limits.final_level_m": "rules"})
    slow = case(f"{_CUBIC}, with the slopes of (14)", {"keep_storage": False, "linearisation": "paper"}, {})
    return Findings(
        paper="Ayyagari, Wang, Gatsis, Taha and Giacomoni, Energy-Efficient Optimal Water Flow Considering Pump "
        "Efficiency",
        rows=[*_comparison(cases, level), *_accuracy(cases[_CUBIC], slow)],
        figures=[*_schedules(cases), _efficiency_curves(), _convergence(cases[_CUBIC], slow)],
        notes=_NOTES,
    )


def _accounted_kwh(result: Result) -> float:
    """The scenario's price is 1, so the value of stored water is an energy."""
    return result.summary["energy_kwh"] - result.summary["savings"]["stored_value"]


def _mean_efficiency_percent(result: Result) -> float:
    share, flow_m3s = (result.data[name].values[:, 0] for name in ("pump_speed", "pump_flow_m3s"))
    running_gpm = flow_m3s[share > 0] / share[share > 0] / _GPM_M3S
    return 100 * float(np.average(quadratic(_BEST_GPM, _BEST)(running_gpm), weights=share[share > 0]))


def _comparison(cases: Mapping[str, Result], level: Result) -> Iterator[Row]:
    for label, result in cases.items():
        energy_kwh, efficiency = _TABLE_II[label]
        yield Row(f"Case {label}: energy", result.summary["energy_kwh"], energy_kwh, "kWh")
        yield Row(f"Case {label}: change of stored water", result.summary["stored_m3"], None, "m3")
        yield Row(f"Case {label}: energy, stored water accounted for", _accounted_kwh(result), None, "kWh")
        yield Row(f"Case {label}: mean efficiency", _mean_efficiency_percent(result), efficiency, "%")
    for name, other, paper in (("I", cases[_RULES], 2.25), ("II", cases[_CONSTANT], 1.2)):
        metered = 1 - cases[_CUBIC].summary["energy_kwh"] / other.summary["energy_kwh"]
        accounted = 1 - _accounted_kwh(cases[_CUBIC]) / _accounted_kwh(other)
        yield Row(f"Saving of III on {name}, as metered", 100 * metered, paper, "%")
        yield Row(f"Saving of III on {name}, stored water accounted for", 100 * accounted, None, "%")
    saving = level.summary["savings"]["percent"]
    yield Row("Saving of III on I, accounted for, if it ends no lower", saving, None, "%")


def _accuracy(result: Result, slow: Result) -> Iterator[Row]:
    details = result.summary["details"]
    yield Row("Heads differ from EPANET by", details["head_error_m"] / FOOT_M, 0.001, "ft")
    yield Row("Flows differ from EPANET by", details["flow_error_m3s"] / _GPM_M3S, 0.02, "GPM")
    yield Row("Power differs from EPANET by", details["power_error_kw"], 0.05, "kW")
    yield Row("Iterations with tangents", details["iterations"], None, "")
    yield Row("Iterations with the slopes of (14)", slow.summary["details"]["iterations"], None, "")
    at_best = 100 * float(cubic(_BEST_GPM, _BEST, _CUTOFF_GPM)(_BEST_GPM))
    yield Row("Cubic efficiency at the best point, (9c) corrected", at_best, 90.0, "%", "same data")


def _schedules(cases: Mapping[str, Result]) -> Iterator[XYFigure]:
    hours = [8.0 + slot for slot in range(cases[_RULES].summary["slots"])]

    def by_case(name: str) -> dict[str, np.ndarray]:
        return {label: result.data[name].values[:, 0] for label, result in cases.items()}

    demand = {"Demand": cases[_RULES].data["demand_m3s"].values / _GPM_M3S}
    yield plot("Demand", "Our stand-in for Fig. 2.", "Hour of the day", "GPM", hours, demand, "steps")
    running = by_case("pump_speed")
    yield plot("Pump schedules", "As Table III.", "Hour of the day", "Share of the hour on", hours, running, "bars")
    ends = [hour + 1 for hour in hours]
    yield plot("Tank level", "The cases end differently.", "Hour of the day", "m", ends, by_case("tank_level_end_m"))


def _efficiency_curves() -> XYFigure:
    flows_gpm = np.linspace(0, 2000, 41)
    curves = {
        "Quadratic, and the cubic with the paper's cut-off": quadratic(_BEST_GPM, _BEST),
        "Cubic with a cut-off of 2000 GPM": cubic(_BEST_GPM, _BEST, flows_gpm[-1]),
    }
    series = {label: 100 * curve(flows_gpm) for label, curve in curves.items()}
    return plot("Efficiency", "(6) and (8) from the best point.", "Flow, GPM", "%", flows_gpm, series)


def _convergence(result: Result, slow: Result) -> XYFigure:
    errors = {
        label: [max(iteration["error"], 1e-9) for iteration in each.summary["details"]["history"]]
        for label, each in (("Tangents", result), ("Slopes of (14)", slow))
    }
    count = max(map(len, errors.values()))
    series = {label: np.log10(np.pad(each, (0, count - len(each)), "edge")) for label, each in errors.items()}
    caption = "The error of Algorithm 1. It jumps where the binaries are freed, and keeps its last value at the end."
    return plot("Convergence", caption, "Iteration", "log10 of the error", range(1, count + 1), series)
