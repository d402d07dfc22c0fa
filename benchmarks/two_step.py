"""N4 on `harvest21` beside general solvers at the same gap: `python -m benchmarks.two_step [--printed]`.

All get the slots, levels and signals of the bundled run, and times are CPU seconds. N4's include building the model.
Of the others only the solver's own call is timed, with the hand-over from Pyomo. HiGHS's own MIP and SCIP get the
scheduler's model. With `--printed`, SCIP also gets the model as the paper prints it, and is then told which pumps and
valves are on, as in the paper. A solve is stopped after `--limit` seconds, and the ratio is then a lower bound.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

import cosim
from benchmarks.printed_n4 import printed_n4
from cosim.case.case import Case
from cosim.case.system import prepare
from cosim.scenario.loading import load_scenario
from water.planning.reserve import reserve_levels
from water.planning.twin import State, Twin
from water.schedulers.two_step.formulation import harvesting_problem
from water.schedulers.two_step.misocp import ConicMethod
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.problem import SlotProblem
from water.schedulers.two_step.topology import analyse
from water.solver import Solver, Status
from water.solver.model import add_plain_forms

T = TypeVar("T")
_NO_DEFAULT_LIMITS: dict[str, object] = {"version": 1}
_BASELINES = ("HiGHS's own MIP", "SCIP, our model", "SCIP, printed model")


class _Solve(NamedTuple):
    cpu_s: float
    stored_kwh: float | None
    finished: bool

    def __str__(self) -> str:
        stored = "nothing" if self.stored_kwh is None else f"{self.stored_kwh:.4f} kWh"
        return f"{self.cpu_s:.3f} s, {stored}" + ("" if self.finished else ", stopped")


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def _solve(solver: Solver, model: object, build_s: float = 0.0) -> _Solve:
    solution, solve_s = _timed(lambda: solver.solve(model))
    return _Solve(build_s + solve_s, solution.objective, solution.status is Status.OPTIMAL)


def _harvesting_problems(case: Case) -> Iterator[SlotProblem]:
    data, network = cosim.run("harvest21", _NO_DEFAULT_LIMITS).data, case.network
    reserve_m = reserve_levels(Twin(network, case.timeline, case.limits, [p.id for p in network.pumps]), None)
    for slot in np.flatnonzero(data["step"] == "N4").tolist():
        state = State(slot, data["tank_level_m"].values[slot], {})
        yield SlotProblem(state, float(data["signal_kw"][slot]), np.ones(len(network.pumps)), reserve_m[slot])


def _measure(
    method: ConicMethod, problem: SlotProblem, solvers: list[Solver], *, printed: bool
) -> tuple[float, list[_Solve]]:
    """The whole slot is M1, N4, their reconstruction and their checks in EPANET."""
    ours, highs, scip = solvers
    _, whole_s = _timed(lambda: method.harvest(problem, method.minimise_cost(problem)))
    data, inflow_min_m3s = method.data(problem), method.harvest_inflow_min_m3s()
    model, build_s = _timed(lambda: harvesting_problem(data, inflow_min_m3s))
    n4 = _solve(ours, model, build_s)
    for_highs, for_scip = (harvesting_problem(data, inflow_min_m3s) for _ in range(2))
    for plain, exact_cones in ((for_highs, False), (for_scip, True)):
        add_plain_forms(plain, exact_cones=exact_cones)
        plain.disjunctions = []  # now they are binaries, so `highs` does not search them itself
    solves = [n4, _solve(highs, for_highs), _solve(scip, for_scip)]
    if printed:
        as_printed = printed_n4(data, inflow_min_m3s)
        for link, on in model.on.items():
            as_printed.on[link].fix(on.value)
        solves.append(_solve(scip, as_printed))
    return whole_s, solves


def _compare(name: str, theirs: tuple[_Solve, ...], ours: tuple[_Solve, ...], whole_s: float) -> None:
    their_s, our_s = (np.median([solve.cpu_s for solve in solves]) for solves in (theirs, ours))
    pairs = zip(ours, theirs, strict=True)
    gaps = [abs(a.stored_kwh / b.stored_kwh - 1) for a, b in pairs if b.finished and a.stored_kwh and b.stored_kwh]
    print(
        f"{name}: median {their_s:.2f} s, {their_s / our_s:.0f} times N4 and {their_s / whole_s:.0f} times the whole "
        f"slot. In the {len(gaps)} slots that it finished, the objectives differ by {max(gaps, default=np.nan):.2%} "
        "at most."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=300, metavar="SECONDS")
    parser.add_argument("--printed", action="store_true")
    asked = parser.parse_args()
    baselines = _BASELINES if asked.printed else _BASELINES[:-1]
    case = prepare(load_scenario("harvest21", _NO_DEFAULT_LIMITS | {"grid": None}))
    network, topology = case.network, analyse(case.network)
    options = TwoStepOptions.model_validate(case.scenario.water.scheduler.model_extra)
    driven = [*(pump.id for pump in network.pumps), *(network.links[k].id for k in topology.valves)]
    method = ConicMethod(topology, Twin(network, case.timeline, case.limits, driven), options)
    options = options.model_copy(update={"time_limit_s": asked.limit})
    solvers = [Solver(options.model_copy(update={"solver": name})) for name in ("highs", "highs", "scip")]
    print(f"Every solve ends at a gap of {options.gap:.2%}.\n")
    print(f"| ConicData | Signal | Whole slot | N4 | {' | '.join(baselines)} |\n{'|---' * (4 + len(baselines))}|")
    slots_s, rows = [], []
    for problem in _harvesting_problems(case):
        slot_s, solves = _measure(method, problem, solvers, printed=asked.printed)
        slots_s.append(slot_s)
        rows.append(solves)
        cells = (problem.state.slot, f"{problem.signal_kw:.0f} kW", f"{slot_s:.3f} s", *solves)
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    n4, *others = zip(*rows, strict=True)
    whole_s = float(np.median(slots_s))
    print(f"\nMedians: N4 {np.median([solve.cpu_s for solve in n4]):.3f} s, the whole slot {whole_s:.3f} s.")
    for name, theirs in zip(baselines, others, strict=True):
        _compare(name, theirs, n4, whole_s)


if __name__ == "__main__":
    main()
