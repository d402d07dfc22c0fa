"""Section V of Fooladivanda et al. on the stand-in network, and N4 as a bound where Theorem 1 fails."""

import tempfile
from pathlib import Path

import numpy as np

from cosim.case.system import prepare
from cosim.report.figures.over_time import levels_m
from cosim.runs.runner import run
from cosim.scenario.loading import load_scenario
from cosim.studies.reproduce.dataset import PAPER_LIMITS, ExperimentOptions, Findings, Row, plot
from water.epanet.inp_text import InpText
from water.planning.twin import State, Twin
from water.schedulers.two_step.formulation import harvesting_problem
from water.schedulers.two_step.misocp import ConicMethod
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.problem import SlotProblem
from water.schedulers.two_step.topology import analyse
from water.solver import Solver

_SIGNALS_KW = (100, 150, 200)
_OF_THE_BOUND = (
    "Energy stored in the first slot, with check valves in place of the throttles where inflows meet. "
    "N4 is a bound up to the rounding of its heads."
)


def experiment(request: ExperimentOptions) -> Findings:
    request.say("harvest21 with a random signal")
    harvesting = run("harvest21", PAPER_LIMITS | {"grid.signal": "random"})
    request.say("harvest21 with M1 alone")
    plain = run("harvest21", PAPER_LIMITS | {"grid": None})
    request.say("N4 as an upper bound")
    bounds_kwh, stored_kwh, method = upper_bounds()

    data, hours = harvesting.data, harvesting.summary["slot_s"] / 3600
    minutes = np.arange(data.sizes["time"] + 1) * hours * 60
    without_kw = plain.data["power_kw"]
    drawn = {"Surplus": data["signal_kw"], "With harvesting": data["power_kw"], "Without harvesting": without_kw}
    levels = {f"Tank {tank}": level_m for tank, level_m in zip(data["tank"].values, levels_m(data), strict=True)}
    troubles = harvesting.summary["violations"] + harvesting.summary["fallback_slots"]
    bought_kwh = float((data["power_kw"] - data["signal_kw"]).clip(0).sum()) * hours
    rows = [
        Row("Energy bought without harvesting", plain.summary["energy_kwh"], None, "kWh"),
        Row("Energy bought with harvesting", bought_kwh, None, "kWh"),
        Row("Surplus offered", harvesting.summary["signal_kwh"], None, "kWh"),
        Row("Surplus absorbed", harvesting.summary["surplus_absorbed_kwh"], None, "kWh"),
        *(Row(f"{tank}, rise in the hour", level[-1] - level[0], None, "m") for tank, level in levels.items()),
        Row("Time to decide a slot", float(data["decide_seconds"].mean()), None, "s"),
        Row("Violations and fallbacks", troubles, None, ""),
    ]
    for signal_kw, bound, stored in zip(_SIGNALS_KW, bounds_kwh, stored_kwh, strict=True):
        rows.append(Row(f"No valves, {signal_kw} kW: N4's bound", bound, None, "kWh"))
        rows.append(Row(f"No valves, {signal_kw} kW: heuristic", stored, None, "kWh"))
    energies = {name: np.append(kw, kw[-1]) * hours for name, kw in drawn.items()}
    signals = [f"{kw} kW" for kw in _SIGNALS_KW]
    bounded = {"N4": bounds_kwh, "Operating points in the plant": stored_kwh}
    uniform = "The signal is uniform up to 200 kW."
    figures = [
        plot("Fig. 3: energy in each slot", uniform, "minutes", "kWh", minutes, energies, "steps"),
        plot("Fig. 4: tank levels", "With harvesting.", "minutes", "m", minutes, levels),
        plot("N4 as an upper bound", _OF_THE_BOUND, "signal", "kWh", signals, bounded, "bars"),
    ]
    notes = [
        "The paper gives its results as plots only: less energy is bought, tank levels rise, and a solve takes a few "
        "seconds. Here M1 uses up what N4 has stored, so levels rise only while the signal exceeds what demand needs.",
        f"Without the valves the scheduler uses {method}.",
    ]
    paper = "Fooladivanda et al., Utilization of Water Supply Networks for Harvesting Renewable Energy"
    return Findings(paper, rows, figures, notes)


def upper_bounds() -> tuple[list[float], list[float], str]:
    """A check valve loses either no head or all. N4 lets it lose any, so its relaxation is that of the throttle."""
    case = prepare(load_scenario("harvest21", PAPER_LIMITS | {"grid": None}))
    network, level_m = case.network, case.network.initial_level_m
    options = TwoStepOptions(pump_head_max_m=40)
    conic = ConicMethod(analyse(network), Twin(network, case.timeline, case.limits, ()), options)
    bounds_kwh, stored_kwh = [], []
    with tempfile.TemporaryDirectory() as folder:
        variant, signal = Path(folder, "no-valves.inp"), Path(folder, "signal.csv")
        overrides = {"water.network": variant, "grid.signal": signal, "duration": "10min"}
        variant.write_bytes(bytes(_with_check_valves(network.text)))
        for signal_kw in _SIGNALS_KW:
            data = conic.data(SlotProblem(State(0, level_m, {}), signal_kw, np.ones(len(network.pumps)), level_m))
            solution = Solver(options).solve(harvesting_problem(data, np.full(len(network.tanks), -np.inf)))
            bounds_kwh.append(np.nan if solution.bound is None else solution.bound)
            signal.write_text(f"time,signal_kw\n2016-01-01 12:00,{signal_kw}\n2016-01-01 13:00,{signal_kw}\n")
            heuristic = run("harvest21", PAPER_LIMITS | overrides | {"water.scheduler.speed_levels": 71})
            stored_kwh.append(float(heuristic.data["audit_kwh"].sel(audit_term="tanks")[0]))
    return bounds_kwh, stored_kwh, heuristic.summary["method"]


def _with_check_valves(text: InpText) -> InpText:
    throttles = [line for line in text.section("VALVES") if line.says(4, "TCV")]
    pipes = [" ".join((*line.words[:3], "1", line.words[3], "0.002", "0", "CV")) for line in throttles]
    return text.without(line.index for line in throttles).extended("PIPES", pipes)
