"""Algorithm 1: solve (12) from the measured levels, apply its first step (13), and do so again in the next slot."""

from dataclasses import replace
from typing import Any

import numpy as np

from water.arrays import Floats, Indices
from water.hydraulics.session import start_states
from water.network.stations import find_stations
from water.planning.actuators import ruled_valves
from water.planning.protocol import Context, Forecast, Observation, SetPoints, require_pumps
from water.planning.reserve import rehearse_rules
from water.planning.twin import State, Twin
from water.planning.violations import Misses
from water.schedulers.empc.combinations import Combinations, interacting_groups, valve_stations
from water.schedulers.empc.formulation import Task, chosen_weights, empc_problem
from water.schedulers.empc.landing import landed
from water.schedulers.empc.options import EmpcOptions
from water.schedulers.empc.prediction import Predictor
from water.schedulers.empc.problem import Horizon, Pricing, Steps
from water.schedulers.empc.storage import Storage
from water.schedulers.empc.trial import Harm, Trial
from water.solver import Solver, Status

Answer = tuple[str, list[list[float]] | None]
"""A solve's status, and the rows' weights by step if it found any."""

_MOST_SOLVES = 4
_OUT_OF_REACH = "empc found no pump counts that keep every limit in some slots, and took those that miss least."


def _with_ruled_valves(context: Context) -> Context:
    """To reach final levels, the valves that rules switch by a tank's level are planned too."""
    network = context.network
    if np.isnan(context.limits.final_level_m).all() or not (valves := ruled_valves(network)):
        return context
    return replace(context, network=replace(network, level_switches={**network.level_switches, **valves}))


class Empc:
    Options = EmpcOptions

    def __init__(self, context: Context, options: EmpcOptions) -> None:
        context = _with_ruled_valves(context)
        network, timeline = context.network, context.timeline
        require_pumps(network, "empc")
        self._context, self._solver = context, Solver(options)
        self._misses = Misses(context, _OUT_OF_REACH)
        stations = find_stations(network)
        self._storage = Storage(network, context.limits)
        self._pricing = Pricing(context, stations, self._storage, options)

        links = [*network.with_interlocks(dict.fromkeys(context.pumps, 0.0)), *network.level_switches]
        self._twin = Twin(network, timeline, context.limits, links)
        self._twin.checks_closing = True
        initial = start_states(network, timeline)
        half_full = State(0, self._storage.level_m(np.full(len(network.tanks), 0.5)), initial)
        switched = stations + valve_stations(network)
        groups = interacting_groups(self._twin, switched, half_full)
        self._combinations = combinations = Combinations(network, switched, groups)
        self._horizon = Horizon(timeline, options, len(combinations), context.limits.final_level_m)
        self.horizon_slots = self._horizon.slots
        self._predictor = Predictor(self._twin, combinations, self._storage)
        rules = rehearse_rules(network, timeline, context.limits, self.horizon_slots)
        choices = [
            combinations.like(
                [speed > 0 for speed in speeds.values()]
                + [state.links[link] != "closed" for link in network.level_switches]
            )
            for state, speeds in zip(rules.states, rules.speeds, strict=True)
        ]
        self._plan = np.array([combinations.weights(choice) for choice in choices])
        """The rows' weights by slot, from the next decision on. The first model is taken along the file's controls."""

        self.method = (
            f"economic MPC on the pump counts of {len(stations)} station(s), {options.horizon_h:g} h ahead "
            f"and in whole numbers for {self._horizon.whole_slots * timeline.slot_h:g} h"
        )
        self.details: dict[str, Any] = {
            "stations": {station.name: [context.pumps[k] for k in station.pumps] for station in stations},
            "groups": [[station.name for station in group] for group in combinations.groups],
            "table_rows": len(combinations),
            "solves": 0,
            "corrected_slots": 0,
        }

    def decide(self, observation: Observation) -> SetPoints:
        return self._decided(observation, [])

    def recall(self, observation: Observation, set_points: SetPoints) -> None:
        """The trials in EPANET are run again, because each starts from the flows that the last one left."""
        self._decided(observation, list(set_points.memo))

    def _decided(self, observation: Observation, answers: list[Answer]) -> SetPoints:
        """`answers` stand in for the first solves, and those of any further ones are added."""
        forecast, combinations = observation.forecast, self._combinations
        assert forecast is not None
        steps = self._horizon.steps(observation.slot)
        trial = Trial(self._twin, combinations, observation, forecast.demand_factor)
        plan, harm, trouble = self._best_plan(observation, forecast, trial, steps, answers)
        by_slot = np.repeat(plan, [len(step) for step in steps.every], axis=0)
        self._plan = np.vstack([by_slot[1:], by_slot[-1]])

        planned = combinations.heaviest(plan[0])
        choice = trial.safest(planned) if harm.now_m else planned
        corrected = not np.array_equal(choice, planned)
        self.details["corrected_slots"] += corrected
        outcomes, _ = trial.run(trial.start, steps.whole[0], choice)
        settings = combinations.settings(choice)
        is_missed = harm.now_m and trial.harm(steps.whole[:1], [choice]).now_m
        return SetPoints(
            settings,
            step="corrected" if corrected else "last plan" if trouble else "empc",
            planned_kw=float(outcomes[0].power_kw.sum()),
            fallback=trouble,
            notice=self._misses.notice(observation, settings) if is_missed else None,
            memo=answers,
        )

    def _best_plan(
        self, observation: Observation, forecast: Forecast, trial: Trial, steps: Steps, answers: list[Answer]
    ) -> tuple[Floats, Harm, str | None]:
        """Solves (12), and again about its own solution while EPANET finds that this misses a limit."""
        checked = [step for step in steps.whole if step.start < self._context.timeline.slots]

        def head(plan: Floats) -> list[Indices]:
            return [self._combinations.heaviest(weights) for weights in plan[: len(checked)]]

        last = plan = self._plan[[step.start - observation.slot for step in steps.every]]
        tried: list[tuple[Harm, Floats]] = []
        trouble = None
        while len(tried) < _MOST_SOLVES and not trouble:
            stages = self._predictor.stages(trial, steps.every, plan)
            costs = self._pricing.costs(forecast, stages)
            task = Task(self._context, observation, self._combinations, self._storage, costs, stages, len(steps.whole))
            if len(answers) == len(tried):
                answers.append(self._solved(task))
            status, weights = answers[len(tried)]
            self.details["solves"] += 1
            names = (station.name for station in self._combinations.stations)
            self.details.setdefault("switch_cost", dict(zip(names, costs.switch, strict=True)))
            if status != Status.OPTIMAL:
                trouble = f"the solve of (12): {status}"
            if weights is None:
                break
            before, plan = plan, np.array(weights)
            tried.append((trial.harm(checked, head(plan)), plan))
            if not tried[-1][0].total_m or np.array_equal(head(plan), head(before)):
                break
        if not tried or tried[-1][0].total_m:
            tried.append((trial.harm(checked, head(last)), last))
        harm, plan = min(tried, key=lambda each: each[0])
        if harm.total_m and checked[-1].stop == self._context.timeline.slots and self._horizon.has_final_level:
            choices = landed(trial, self._combinations, checked, head(plan))
            plan = np.vstack([[self._combinations.weights(choice) for choice in choices], plan[len(checked) :]])
            harm = trial.harm(checked, choices)
        return plan, harm, trouble

    def _solved(self, task: Task) -> Answer:
        model = empc_problem(task)
        solution = self._solver.solve(model)
        return solution.status, None if solution.objective is None else chosen_weights(model, task).tolist()
