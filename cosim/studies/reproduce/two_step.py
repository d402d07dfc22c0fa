"""Section V of Fooladivanda et al. on the stand-in network, and N4 as a bound where Theorem 1 fails."""

import tempfile
from pathlib import Path

import numpy as np

from cosim.case.case import prepare
from cosim.runs.runner import run
from cosim.scenario.loading import load_scenario
from cosim.studies.reproduce.dataset import PAPER_LIMITS, Figure, Findings, Request, Row
from water.epanet.inp_text import InpText
from water.planning.twin import State, Twin
from water.schedulers.two_step.formulation import harvesting_problem
from water.schedulers.two_step.misocp import ConicMethod
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.steps import Task
from water.schedulers.two_step.topology import analyse
from water.solver import Solver

_SIGNALS_KW = (100, 150, 200)


def experiment(request: Request) -> Findings:
    request.say("harvest21 with a random signal")
    harvesting = run("harvest21", PAPER_LIMITS | {"grid.signal": "random"})
    request.say("harvest21 with M1 alone")
    plain = run("harvest21", PAPER_LIMITS | {"grid": None})
    request.say("N4 as an upper bound")
    bounds_kwh, stored_kwh, method = upper_bounds()

    data, hours = harvesting.data, harvesting.summary["slot_s"] / 3600
    minutes = np.arange(data.sizes["time"] + 1) * hours * 60
    drawn = {
        "Surplus": data["signal_kw"],
        "With harvesting": data["power_kw"],
        "Without harvesting": plain.data["power_kw"],
    }
    levels = {
        f"Tank {tank}": [float(data["tank_level_m"].sel(tank=tank)[0]), *data["tank_level_end_m"].sel(tank=tank).values]
        for tank in data["tank"].values
    }
    bought_kwh = float((data["power_kw"] - data["signal_kw"]).clip(0).sum()) * hours
    rows = [
        Row("Energy bought without harvesting", plain.summary["energy_kwh"], None, "kWh", "stand-in"),
        Row("Energy bought with harvesting", bought_kwh, None, "kWh", "stand-in"),
        Row("Surplus offered", harvesting.summary["signal_kwh"], None, "kWh", "stand-in"),
        Row("Surplus absorbed", harvesting.summary["surplus_absorbed_kwh"], None, "kWh", "stand-in"),
        *(
            Row(f"{tank}, rise in the hour", level[-1] - level[0], None, "m", "stand-in")
            for tank, level in levels.items()
        ),
        Row("Time to decide a slot", float(data["decide_seconds"].mean()), None, "s", "stand-in"),
        Row(
            "Violations and fallbacks",
            harvesting.summary["violations"] + harvesting.summary["fallback_slots"],
            None,
            "",
            "stand-in",
        ),
    ]
    for signal_kw, bound, stored in zip(_SIGNALS_KW, bounds_kwh, stored_kwh, strict=True):
        rows.append(Row(f"No valves, {signal_kw} kW: N4's bound", bound, None, "kWh", "stand-in"))
        rows.append(Row(f"No valves, {signal_kw} kW: heuristic", stored, None, "kWh", "stand-in"))
    energies = {name: (np.append(kw, kw[-1]) * hours).tolist() for name, kw in drawn.items()}
    return Findings(
        "Fooladivanda et al., Utilization of Water Supply Networks for Harvesting Renewable Energy",
        rows,
        [
            Figure(
                "Fig. 3: energy in each slot",
                "The signal is uniform up to 200 kW.",
                "minutes",
                "kWh",
                minutes.tolist(),
                energies,
                "steps",
            ),
            Figure("Fig. 4: tank levels", "With harvesting.", "minutes", "m", minutes.tolist(), levels),
            Figure(
                "N4 as an upper bound",
                "Energy stored in the first slot, with check valves in place of the throttles where inflows meet. "
                "N4 is a bound up to the rounding of its heads.",
                "signal",
                "kWh",
                [f"{kw} kW" for kw in _SIGNALS_KW],
                {"N4": bounds_kwh, "Operating points in the plant": stored_kwh},
                "bars",
            ),
        ],
        [
            "The paper gives its results as plots only: less energy is bought, tank levels rise, and a solve takes "
            "a few seconds. Here M1 uses up what N4 has stored, so levels rise only while the signal exceeds what "
            "demand needs.",
            f"Without the valves the scheduler uses {method}.",
        ],
    )


def upper_bounds() -> tuple[list[float], list[float], str]:
    """A check valve loses either no head or all. N4 lets it lose any, so its relaxation is that of the throttle."""
    case = prepare(load_scenario("harvest21", PAPER_LIMITS | {"grid": None}))
    network, none = case.network, frozenset[str]()
    options = TwoStepOptions(pump_head_max_m=40)
    conic = ConicMethod(analyse(network), Twin(network, case.timeline, case.limits, ()), options)
    bounds_kwh, stored_kwh = [], []
    with tempfile.TemporaryDirectory() as folder:
        variant, signal = Path(folder, "no-valves.inp"), Path(folder, "signal.csv")
        variant.write_bytes(bytes(_with_check_valves(network.text)))
        for signal_kw in _SIGNALS_KW:
            task = Task(
                State(0, network.initial_level_m, {}),
                signal_kw,
                np.ones(len(network.pumps)),
                network.initial_level_m,
                none,
                none,
            )
            solution = Solver(options).solve(harvesting_problem(conic.slot(task), np.full(len(network.tanks), -np.inf)))
            bounds_kwh.append(np.nan if solution.bound is None else solution.bound)
            signal.write_text(f"time,signal_kw\n2016-01-01 12:00,{signal_kw}\n2016-01-01 13:00,{signal_kw}\n")
            overrides = {
                "water.network": variant,
                "grid.signal": signal,
                "duration": "10min",
                "water.scheduler.speed_levels": 71,
            }
            heuristic = run("harvest21", PAPER_LIMITS | overrides)
            stored_kwh.append(float(heuristic.data["audit_kwh"].sel(audit_term="tanks")[0]))
    return bounds_kwh, stored_kwh, heuristic.summary["method"]


def _with_check_valves(text: InpText) -> InpText:
    throttles = [line for line in text.section("VALVES") if line.says(4, "TCV")]
    pipes = [" ".join((*line.words[:3], "1", line.words[3], "0.002", "0", "CV")) for line in throttles]
    return text.without(line.index for line in throttles).extended("PIPES", pipes)
