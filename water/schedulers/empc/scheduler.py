"""Algorithm 1: solve problem (12) from the measured levels, apply its first pump counts, and do so in every slot."""

from typing import Any

import numpy as np

from water.arrays import Floats, Indices
from water.hydraulics.session import start_states
from water.network.stations import find_stations
from water.planning.actuators import ruled_valves, station_actuators
from water.planning.periods import Periods
from water.planning.protocol import Context, Observation, SetPoints, require_pumps
from water.planning.simulation import simulate_base_case
from water.planning.storage import Storage
from water.planning.switching import PumpHistory
from water.planning.twin import State, Twin
from water.planning.violations import ViolationNotices
from water.schedulers.empc.combinations import Combinations
from water.schedulers.empc.evaluation import Simulator, ViolationSum
from water.schedulers.empc.formulation import chosen_weights, empc_problem
from water.schedulers.empc.options import EmpcOptions
from water.schedulers.empc.prediction import Predictor, Stage
from water.schedulers.empc.problem import Pricing, Problem, RecedingHorizon
from water.solver import Solver, Status

Answer = tuple[str, list[list[float]] | None]
"""A solve's status, and the rows' weights by period if it found any."""

_MAX_SOLVES = 4
_OUT_OF_REACH = "empc found no pump counts that keep every limit in some slots, and took those that miss least."


class Empc:
    """The scheduler `empc`."""

    Options = EmpcOptions

    def __init__(self, context: Context, options: EmpcOptions) -> None:
        network, timeline, limits = context.network, context.timeline, context.limits
        require_pumps(network, "empc")
        self._context, self._solver = context, Solver(options)
        self._notices = ViolationNotices(context, _OUT_OF_REACH)
        stations, has_final_level = find_stations(network), np.isfinite(limits.final_level_m).any()
        actuators = station_actuators(network, stations, ruled_valves(network) if has_final_level else {})
        self._storage = Storage(network, limits)
        self._pricing = Pricing(context, actuators, self._storage, options)

        self._twin = Twin(network, timeline, limits, actuators.driven)
        self._twin.checks_closing = True
        half_full = State(0, self._storage.level_m(np.full(len(network.tanks), 0.5)), start_states(network, timeline))
        self._combinations = combinations = Combinations(actuators, self._twin, half_full)
        self._horizon = RecedingHorizon(timeline, options, len(combinations), limits.final_level_m)
        self.horizon_slots = self._horizon.slots
        self._predictor = Predictor(self._twin, combinations, self._storage)
        base = simulate_base_case(network, timeline, limits, self.horizon_slots)
        usual = (actuators.nearest({**base.states[k].links, **base.speeds[k]}) for k in range(self.horizon_slots))
        self._plan = np.array([combinations.weights(combinations.choice(action)) for action in usual])
        """The rows' weights by slot, from the next decision on. The first model is taken along the base case."""

        self.method = (
            f"economic MPC on the pump counts of {len(stations)} station(s), {options.horizon_h:g} h ahead "
            f"and in whole numbers for {self._horizon.whole_slots * timeline.slot_h:g} h"
        )
        self.details: dict[str, Any] = {
            "stations": {station.name: [context.pumps[k] for k in station.pumps] for station in stations},
            "groups": [[actuators.links[k] for k in group.members] for group in combinations.groups],
            "table_rows": len(combinations),
            "solves": 0,
            "corrected_slots": 0,
        }

    def decide(self, observation: Observation) -> SetPoints:
        return self._decided(observation, [])

    def recall(self, observation: Observation, set_points: SetPoints) -> None:
        """The simulations are run again, because each starts from the flows that the last one left."""
        self._decided(observation, list(set_points.memo))

    def _decided(self, observation: Observation, answers: list[Answer]) -> SetPoints:
        """`answers` stand in for the first solves, and those of any further ones are added."""
        assert observation.forecast is not None
        context, combinations = self._context, self._combinations
        periods, whole = self._horizon.periods(observation.slot)
        start, history = State.of(observation, context.network), PumpHistory.of(observation, context.pumps)
        simulator = Simulator(self._twin, combinations, start, history, observation.forecast)
        plan, violations, trouble = self._best_plan(observation, simulator, periods, whole, answers)
        by_slot = np.repeat(plan, np.diff(periods.edges), axis=0)
        self._plan = np.vstack([by_slot[1:], by_slot[-1]])

        planned = combinations.heaviest(plan[0])
        choice = simulator.safest(planned) if violations.now_m else planned
        step = "last plan" if trouble else "empc"
        if not np.array_equal(choice, planned):
            step = "corrected"
            self.details["corrected_slots"] += 1
        result, settings = simulator.run(start, periods.slots[0], choice), combinations.settings(choice)
        is_violated = violations.now_m and simulator.violations(simulator.now, [choice]).now_m
        return SetPoints(
            settings,
            step=step,
            planned_kw=float(result.power_kw.sum()),
            fallback=trouble,
            notice=self._notices.notice(observation, settings) if is_violated else None,
            memo=answers,
        )

    def _best_plan(
        self, observation: Observation, simulator: Simulator, periods: Periods, whole: int, answers: list[Answer]
    ) -> tuple[Floats, ViolationSum, str | None]:
        """Solves the problem, and again about its own solution while EPANET finds that this violates a limit."""
        checked = periods.head(sum(slot < self._context.timeline.slots for slot in periods.edges[:whole]))

        def head(plan: Floats) -> list[Indices]:
            return [self._combinations.heaviest(weights) for weights in plan[: len(checked)]]

        last = plan = self._plan[[slots.start for slots in periods.ahead]]
        tried: list[tuple[ViolationSum, Floats]] = []
        trouble = None
        while len(tried) < _MAX_SOLVES and not trouble:
            problem = self._problem(observation, periods, whole, self._predictor.stages(simulator, periods, plan))
            if len(answers) == len(tried):
                answers.append(self._solved(problem))
            status, weights = answers[len(tried)]
            self.details["solves"] += 1
            names = self._combinations.actuators.links
            self.details.setdefault("switch_cost", dict(zip(names, problem.costs.switch, strict=True)))
            if status != Status.OPTIMAL:
                trouble = f"the solve of (12): {status}"
            if weights is None:
                break
            before, plan = plan, np.array(weights)
            tried.append((simulator.violations(checked, head(plan)), plan))
            if not tried[-1][0].total_m or np.array_equal(head(plan), head(before)):
                break
        if not tried or tried[-1][0].total_m:
            tried.append((simulator.violations(checked, head(last)), last))
        violations, plan = min(tried, key=lambda each: each[0])
        if violations.total_m and checked.ends_run and self._horizon.has_final_level:
            choices = simulator.landed(checked, head(plan))
            plan = np.vstack([[self._combinations.weights(choice) for choice in choices], plan[len(checked) :]])
            violations = simulator.violations(checked, choices)
        return plan, violations, trouble

    def _problem(self, observation: Observation, periods: Periods, whole: int, stages: list[Stage]) -> Problem:
        assert observation.forecast is not None
        return Problem(
            context=self._context,
            observation=observation,
            combinations=self._combinations,
            storage=self._storage,
            costs=self._pricing.costs(observation.forecast, observation.peak_kw, stages),
            demand_error=observation.forecast.demand_error,
            periods=periods,
            whole_periods=whole,
            stages=stages,
        )

    def _solved(self, problem: Problem) -> Answer:
        model = empc_problem(problem)
        solution = self._solver.solve(model)
        return solution.status, None if solution.objective is None else chosen_weights(model, problem).tolist()
