"""N4 on `harvest21` beside SCIP on the model as the paper prints it: `python -m benchmarks.two_step`.

Both get the slots, levels and signals of the bundled run, and times are CPU seconds. Ours include building the model,
SCIP's do not. SCIP runs at its default settings, twice: deciding which pumps and valves are on, as the scheduler does,
and with the scheduler's answer to that given, since the paper takes it as known.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

import cosim
from benchmarks.printed_n4 import printed_n4
from cosim.scenario.loading import load_scenario
from cosim.study import Study, prepare
from water.reserve import reserve_levels
from water.schedulers.two_step.conic import ConicMethod
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.problems import harvesting_problem
from water.schedulers.two_step.steps import Task
from water.schedulers.two_step.theorem import analyse
from water.solver import Solver, SolverSettings, Status
from water.twin import State, Twin

T = TypeVar("T")
_COLUMNS = ("N4, s", "Whole slot, s", "SCIP, s", "SCIP, on/off given, s", "N4, kWh", "SCIP, kWh", "Given, kWh")


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def _optimum(solver: Solver, model: Any) -> float:
    solution = solver.solve(model)
    return solution.objective if solution.status is Status.OPTIMAL and solution.objective is not None else np.nan


def _harvesting_tasks(study: Study) -> Iterator[Task]:
    data, network, none = cosim.run("harvest21").data, study.network, frozenset[str]()
    reserve_m = reserve_levels(Twin(network, study.timeline, study.limits, [p.id for p in network.pumps]), None)
    for slot in np.flatnonzero(data["step"] == "N4").tolist():
        state = State(slot, data["tank_level_m"].values[slot], {})
        yield Task(state, float(data["signal_kw"][slot]), np.ones(len(network.pumps)), reserve_m[slot], none, none)


def _measure(method: ConicMethod, task: Task, ours: Solver, scip: Solver) -> list[float]:
    """The figures of `_COLUMNS`. The whole slot is M1, N4, their reconstruction and their checks in EPANET."""
    _, whole_s = _timed(lambda: method.harvest(task, method.minimise_cost(task)))
    slot, least_m3s = method.slot(task), method.least_inflows_m3s()
    model, build_s = _timed(lambda: harvesting_problem(slot, least_m3s))
    stored_kwh, solve_s = _timed(lambda: _optimum(ours, model))
    free, given = printed_n4(slot, least_m3s), printed_n4(slot, least_m3s)
    for link, on in model.on.items():
        given.on[link].fix(on.value)
    free_kwh, free_s = _timed(lambda: _optimum(scip, free))
    given_kwh, given_s = _timed(lambda: _optimum(scip, given))
    return [build_s + solve_s, whole_s, free_s, given_s, stored_kwh, free_kwh, given_kwh]


def main() -> None:
    study = prepare(load_scenario("harvest21", {"grid": None}))
    network, layout = study.network, analyse(study.network)
    options = TwoStepOptions.model_validate(study.scenario.water.scheduler.model_extra)
    driven = [*(pump.id for pump in network.pumps), *(network.links[k].id for k in layout.valves)]
    method = ConicMethod(layout, Twin(network, study.timeline, study.limits, driven), options)
    ours, scip = Solver(options), Solver(SolverSettings(solver="scip", gap=0, time_limit_s=3600))
    print(f"| Slot | Signal, kW | {' | '.join(_COLUMNS)} |\n{'|---' * (len(_COLUMNS) + 2)}|")
    rows = []
    for task in _harvesting_tasks(study):
        rows.append(_measure(method, task, ours, scip))
        print(f"| {task.state.slot} | {task.signal_kw:.0f} | {' | '.join(f'{x:.4f}' for x in rows[-1])} |", flush=True)
    table = np.array(rows)
    n4_s, whole_s, *scip_s = np.median(table[:, :4], axis=0)
    print(f"\nMedians: N4 {n4_s:.3f} s, the whole slot {whole_s:.3f} s.")
    for name, seconds, kwh in zip(("SCIP", "SCIP with on/off given"), scip_s, table.T[5:], strict=True):
        print(
            f"{name}: {seconds:.2f} s, {seconds / n4_s:.0f} times N4 and {seconds / whole_s:.0f} times the whole slot. "
            f"The objectives differ by {np.abs(table[:, 4] / kwh - 1).max():.2%} at most."
        )


if __name__ == "__main__":
    main()
