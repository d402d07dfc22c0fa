"""From an observation to a checked plan, for the scheduler and for its offers."""

from dataclasses import dataclass

import numpy as np

from water.names import require_pumps
from water.network import Indices
from water.reserve import rehearse_rules
from water.schedulers.lookahead.actuators import find_actuators
from water.schedulers.lookahead.budget import Budget
from water.schedulers.lookahead.check import Checked, Checker
from water.schedulers.lookahead.framing import Framing
from water.schedulers.lookahead.groups import find_groups
from water.schedulers.lookahead.horizon import Horizon, Schedule
from water.schedulers.lookahead.margins import with_margins, within_reach
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.planner import Planner, by_beam, usual_budget_s
from water.schedulers.protocol import Context
from water.schedulers.ruled_valves import ruled_valves
from water.solver import Solver, SolverSettings
from water.timeline import DAY_S
from water.twin import State, Twin


@dataclass(frozen=True, eq=False)
class Plan:
    horizon: Horizon
    checked: Checked
    timed_out: bool = False

    @property
    def end(self) -> int:
        return self.horizon.state.slot + int(self.horizon.edges[-1])

    def periods_of(self, slots: int | Indices) -> Indices:
        return np.searchsorted(self.horizon.edges, np.asarray(slots) - self.horizon.state.slot, side="right") - 1

    def carried_over(self, horizon: Horizon) -> Schedule:
        """Its schedule in the periods of a later horizon. Past its end, its last day repeats."""
        slots = horizon.state.slot + horizon.edges[:-1]
        day = max(min(DAY_S // horizon.timeline.slot_s, self.end - self.horizon.state.slot), 1)
        return self.checked.schedule[self.periods_of(slots + day * np.minimum((self.end - 1 - slots) // day, 0))]


class PlanMaker:
    def __init__(
        self, context: Context, options: LookaheadOptions, *, by_hour: bool = False, more_valves: bool = False
    ) -> None:
        """With `more_valves`, it also drives those that the file's rules switch by a tank's level."""
        network, limits = context.network, context.limits
        require_pumps(network, "lookahead")
        self._context, self._options = context, options
        self._solver = Solver(SolverSettings(solver=options.solver))
        valves = ruled_valves(network) if more_valves else {}
        self.actuators = actuators = find_actuators(network, options.speed_levels, valves)
        self.twin = Twin(network, context.timeline, limits, list(actuators.settings(actuators.all_on)))
        self.twin.checks_closing = True
        self._groups = find_groups(actuators, self.twin, State(0, (limits.tank_min_m + limits.tank_max_m) / 2, {}))
        small = by_beam(self._groups, len(network.tanks))
        self.framing = Framing(context, options, actuators, most_periods=0 if by_hour else 192 if small else 96)
        horizon_s, period_s = (slots * context.slot_s for slots in (self.framing.slots, self.framing.period_slots))
        # The more plans a run needs, the less each gets, so that a year stays affordable.
        share = (horizon_s / DAY_S / self.framing.plans) ** 0.5
        self._budget_s = options.effort * usual_budget_s(self.twin, self._groups) * share
        on_groups = f"a linear program and a local search on {len(self._groups)} group(s) of pumps"
        search = "a beam search in EPANET" if small else on_groups
        self.method = f"{search}, over {horizon_s / 3600:g} h in steps of {period_s / 60:g} min"

    def checker(self, horizon: Horizon, nominal_s: float = 0.0) -> Checker:
        return Checker(self.twin, horizon, Budget(self.twin, nominal_s, self._options.time_limit_s))

    def make(self, horizon: Horizon, last: Plan | None, share: float = 1.0) -> Plan:
        """With less than the whole `share` of a plan's budget, `last` is taken to be nearly right."""
        exact = self.checker(horizon)
        schedules = [last.carried_over(horizon)] if last else self._first_schedules(horizon)
        known = [exact.check(schedule) for schedule in schedules]
        exact = self.checker(horizon := within_reach(horizon, known))
        first = min((exact.judged(each.schedule, each.legs) for each in known), key=lambda each: each.merit)
        checker = self.checker(with_margins(exact, first), self._budget_s * share)
        best = Planner(checker, self._groups, self._solver).improve(checker.check(first.schedule), afresh=share >= 1)
        return Plan(horizon, exact.judged(best.schedule, best.legs), checker.budget.timed_out)

    def _first_schedules(self, horizon: Horizon) -> list[Schedule]:
        """The file's controls, and every pump on."""
        context, slots = self._context, horizon.state.slot + horizon.edges[:-1]
        rules = rehearse_rules(context.network, context.timeline, context.limits, int(slots[-1]) + 1)
        usual = np.array([self.actuators.nearest({**rules.states[slot].links, **rules.speeds[slot]}) for slot in slots])
        return [usual, np.tile(self.actuators.all_on, (len(slots), 1))]
