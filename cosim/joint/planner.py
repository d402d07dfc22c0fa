"""Follows a joint plan, and makes or repairs one when a water network, the grid or a forecast calls for it."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.case.system import System
from cosim.hosts import Hosts
from cosim.joint.columns import Column, power_of
from cosim.joint.grid_forecast import MARGIN_MAX, GridForecast, GridForecaster
from cosim.joint.linear_grid import LinearGrid
from cosim.joint.rounds import Rounds
from cosim.joint.utility import Report, Request, Utility
from cosim.scenario.schema import Scenario, scheduler_defaults
from water import Context, Observation, SetPoints
from water.arrays import Floats
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.planner import Step
from water.solver import Solver, SolverSettings

_GAP = 1e-5
_COST_DRIFT = 0.002  # of what it costs to run every pump for a day
_UNCHECKED = "the power flow diverges even without the pumps, so the plan is not checked against the grid"


class JointPlanner:
    """Decides for all utilities, which are the keys of each mapping."""

    def __init__(self, system: System, contexts: Mapping[str, Context], hosts: Hosts) -> None:
        self._hosts, self._timeline = hosts, system.timeline
        options = {name: _options(case.scenario) for name, case in system.utilities.items()}
        self._utilities = {
            name: hosts.start(Utility, context, options[name], here=len(contexts) < 2)
            for name, context in contexts.items()
        }
        self.horizon_slots: int = min(self._ask("horizon_slots", dict.fromkeys(contexts, ())).values())
        self._ask("shorten", dict.fromkeys(contexts, (self.horizon_slots,)))
        self._forecaster = GridForecaster(system, self.horizon_slots)
        self._rated_kw = np.array([pump.rated_kw for each in contexts.values() for pump in each.network.pumps])
        self._solver = Solver(SolverSettings(solver=next(iter(options.values())).solver, gap=_GAP))
        self.method = (
            "one plan for all pumps, chosen in Pyomo on the grid's sensitivities and checked in EPANET and the AC "
            f"power flow, over {self.horizon_slots * self._timeline.slot_h:g} h"
        )
        self.details = {"plans": 0, "repairs": 0, "rounds": 0, "relinearisations": 0, "slots_over_a_grid_limit": 0}
        self._made_in, self._end = 0, 0
        self._given_way: list[int] = []  # the slots in which the plan is known to break a limit of the grid

    def decide(self, observations: Mapping[str, Observation]) -> dict[str, SetPoints]:
        slot, details = next(iter(observations.values())).slot, dict(self.details)
        reports = self._ask("report", {name: (seen, self._end) for name, seen in observations.items()})
        step = self._step(slot, reports) if self._end else "plan"
        if step == "follow":
            decided = {name: report.set_points for name, report in reports.items()}
            pump_kw = _power_kw(reports)[0]
        else:
            decided, pump_kw = self._plan(slot, step, reports)
        decided = self._with_the_grids_verdict(slot, decided, pump_kw)
        own = {"made_in": self._made_in, "end": self._end, "given_way": self._given_way, "details": self.details}
        return {
            name: replace(each, memo={"plan": each.memo, **deepcopy(own)})
            if each.memo is not None or self.details != details
            else each
            for name, each in decided.items()
        }

    def recall(self, observations: Mapping[str, Observation], set_points: Mapping[str, SetPoints]) -> None:
        memos = {name: each.memo for name, each in set_points.items() if each.memo}
        self._ask("recall", {name: (seen, memos.get(name, {}).get("plan")) for name, seen in observations.items()})
        if memo := next(iter(memos.values()), None):
            self._made_in, self._end, self._given_way = memo["made_in"], memo["end"], memo["given_way"]
            self.details.update(memo["details"])

    def _ask(self, method: str, arguments: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
        answers = self._hosts.call_all([(self._utilities[name], method, args) for name, args in arguments.items()])
        return dict(zip(arguments, answers, strict=True))

    def _step(self, slot: int, reports: Mapping[str, Report]) -> Step:
        steps = {report.step for report in reports.values()}
        now = self._forecaster.forecast(slot, self._end)
        then = self._forecaster.forecast(self._made_in, self._end).during(slot - self._made_in)
        if "plan" in steps or self._forecaster.last_outage(slot) > self._made_in:
            return "plan"
        power_kw = _power_kw(reports)
        found = self._forecaster.tangent(slot, slot, power_kw[0])
        is_broken = found is None or bool(found.over_kw(power_kw[0], _margin(reports) / 2).any())
        if "repair" in steps or (is_broken and slot not in self._given_way) or self._has_drifted(now, then, power_kw):
            return "repair"
        return "follow"

    def _has_drifted(self, now: GridForecast, then: GridForecast, power_kw: Floats) -> bool:
        """Whether the forecast has moved the cost of the plan, or of the full load that might take its place."""
        drift = 0.0
        for slot in now.changed_since(then).tolist():
            grids = [self._grid(each.during(slot, slot + 1)) for each in (now, then)]
            costs = [
                [grid.price_per_kwh[0] * grid.slots[0].check(load_kw).import_kw for grid in grids]
                for load_kw in (power_kw[slot], self._rated_kw)
            ]
            drift += self._timeline.slot_h * np.ptp(costs, axis=1).max()
        return drift > _COST_DRIFT * 24 * self._rated_kw.sum() * np.abs(now.price_per_kwh).mean()

    def _grid(self, forecast: GridForecast, margin: float = 0.0) -> LinearGrid:
        return LinearGrid(forecast, self._forecaster.tangent, self._rated_kw, self._timeline.slot_h, margin)

    def _plan(self, slot: int, step: Step, reports: Mapping[str, Report]) -> tuple[dict[str, SetPoints], Floats]:
        """The set-points of a new or repaired plan, and the power that it draws in this slot."""
        end = self._end if step == "repair" else min(slot + self.horizon_slots, self._timeline.slots)
        forecast = self._forecaster.forecast(slot, end)
        price_per_kwh = np.append(self._forecaster.past_price_per_kwh(slot), forecast.price_per_kwh)
        first = self._ask("open", {name: (end, price_per_kwh, report.step) for name, report in reports.items()})
        grid = self._grid(forecast, _margin(reports))
        rounds = Rounds(grid, first, self._propose, self._solver, self._forecaster.pump_at_bus)
        best = rounds.plan() if step == "plan" else rounds.repair()
        self._made_in, self._end = slot, end
        self._given_way = [
            slot + k for k, check in enumerate(best.checks) if check.excess_kw or not grid.slots[k].is_known
        ]
        self.details[f"{step}s"] += 1
        self.details["rounds"] += rounds.count
        self.details["relinearisations"] += grid.revisions
        adopted = self._ask("adopt", {name: (column.number,) for name, column in best.choice.items()})
        decided = {
            name: replace(each, step=each.step or step, fallback=each.fallback or rounds.failure)
            for name, each in adopted.items()
        }
        return decided, power_of(best.choice)[0]

    def _propose(self, requests: Mapping[str, Request]) -> dict[str, list[Column]]:
        return self._ask("propose", {name: (request,) for name, request in requests.items()})

    def _with_the_grids_verdict(
        self, slot: int, decided: dict[str, SetPoints], pump_kw: Floats
    ) -> dict[str, SetPoints]:
        """Names a limit of the grid that gives way in this slot."""
        if slot not in self._given_way:
            return decided
        rows = self._grid(self._forecaster.forecast(slot, slot + 1)).slots[0]
        if not rows.is_known:
            return {name: replace(each, fallback=each.fallback or _UNCHECKED) for name, each in decided.items()}
        if not (broken := rows.check(pump_kw).broken):
            return decided
        self.details["slots_over_a_grid_limit"] += 1
        notice = f"No joint plan was found that keeps every limit. Water comes first, so the grid's gave way: {broken}."
        return {
            name: replace(each, notice=" ".join(filter(None, [each.notice, notice]))) for name, each in decided.items()
        }


def _power_kw(reports: Mapping[str, Report]) -> Floats:
    return np.hstack([report.power_kw for report in reports.values()])


def _margin(reports: Mapping[str, Report]) -> float:
    return min(max(report.margin for report in reports.values()), MARGIN_MAX)


def _options(scenario: Scenario) -> LookaheadOptions:
    """The utility's own if its scheduler is `lookahead`, else the defaults."""
    assert scenario.water is not None
    choice = scenario.water.scheduler
    own = choice.model_extra if choice.name == "lookahead" else None
    return LookaheadOptions.model_validate(scheduler_defaults("lookahead", scenario.version) | (own or {}))
