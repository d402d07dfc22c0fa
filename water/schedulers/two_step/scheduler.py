"""The two-step procedure of section III: M1, then N4 if M1 draws less than the signal."""

import time
from dataclasses import replace

import numpy as np

from water.arrays import Floats, Indices
from water.errors import WaterInputError
from water.network.timeline import DAY_S
from water.network.violations import StartCounter
from water.planning.incidents import note_cut
from water.planning.protocol import Context, Observation, SetPoints, require_pumps
from water.planning.reserve import reserve_levels
from water.planning.twin import State, Twin
from water.schedulers.two_step.backup import Rehearser
from water.schedulers.two_step.enumeration import PointsMethod
from water.schedulers.two_step.misocp import ConicMethod
from water.schedulers.two_step.notices import gave_way
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.problem import Method, NoPlanError, SlotPlan, SlotProblem
from water.schedulers.two_step.recursive_feasibility import Guard
from water.schedulers.two_step.topology import analyse

_FITS = "the pipes form no loop and inflows meet only through valves"


class TwoStep:
    """Decides one slot at a time: the cheapest pumping, or as much storage as the signal allows."""

    Options = TwoStepOptions
    stays_below_signal = True

    def __init__(self, context: Context, options: TwoStepOptions) -> None:
        self._context, self._time_limit_s = context, options.time_limit_s
        network = context.network
        require_pumps(network, "two-step")
        topology = analyse(network)
        reasons = "; ".join(topology.unsupported)
        if options.method == "conic" and reasons:
            raise WaterInputError(f"water.scheduler.method: the cone programs do not fit {network.name}: {reasons}")
        conic = options.method != "points" and not reasons
        # The cone programs also set the valves. Their fallback puts those back as the file has them.
        self._valves = {network.links[k].id: network.links[k].initial for k in topology.valves} if conic else {}
        pumps = network.with_interlocks(dict.fromkeys(context.pumps, 0.0))
        twin = Twin(network, context.timeline, context.limits, list(pumps))
        self._reserve_m = reserve_levels(twin, options.reserve)
        if conic:
            twin = Twin(network, context.timeline, context.limits, [*pumps, *self._valves])
        twin.checks_closing = not conic
        self._points = PointsMethod(twin, options, self._valves)
        self._method: Method = ConicMethod(topology, twin, options) if conic else self._points
        self._rehearser = Rehearser(twin, self._valves)
        self._guard = Guard(self._rehearser, options, self._by_m1)
        if conic:
            self.method = f"cone programs solved by {options.solver}, because {_FITS}"
        else:
            self.method = f"operating points from EPANET, because {reasons or 'the scenario asks for them'}"

    def decide(self, observation: Observation) -> SetPoints:
        problem = self._task(observation)
        best, step, fallback = self._two_steps(problem)
        plan = self._guard.safe_plan(problem, best)
        return SetPoints(
            plan.links,
            step=step if plan is best else "backup",
            planned_kw=plan.power_kw,
            fallback=fallback or best.fallback,
            notice=gave_way(self._rehearser.twin, problem, plan),
            memo=self._guard.memo(),
        )

    def recall(self, observation: Observation, set_points: SetPoints) -> None:
        """The backup is all that one slot leaves to the next."""
        self._guard.recall(set_points.memo)

    def _two_steps(self, problem: SlotProblem) -> tuple[SlotPlan, str, str | None]:
        """The plan, the step that gave it, and the reason if that is a fallback."""
        try:
            cheapest = self._method.minimise_cost(problem)
        except NoPlanError as error:
            return self._points.minimise_cost(problem), "safe", f"M1 {error}"
        if cheapest.power_kw >= problem.signal_kw:
            return cheapest, "M1", None
        try:
            return self._method.harvest(problem, cheapest), "N4", cheapest.fallback
        except NoPlanError as error:
            return cheapest, "M1", f"N4 {error}"

    def _by_m1(self, problem: SlotProblem, slots: int) -> Floats:
        """The speeds, by slot and pump, that M1 among operating points would choose if no signal came."""
        context, twin = self._context, self._rehearser.twin
        counter = StartCounter(context.network, context.limits)
        counter.today, counter.running_s = problem.starts_today.copy(), problem.running_s
        rows: list[Floats] = []
        deadline = time.perf_counter() + self._time_limit_s
        for slot in range(problem.state.slot, problem.state.slot + slots):
            if rows and time.perf_counter() > deadline:
                note_cut()
                return np.array(rows + rows[-1:] * (slots - len(rows)))
            links = self._points.minimise_cost(problem).links
            rows.append(np.array([float(links[pump]) for pump in context.pumps]))
            if len(rows) < slots:
                state = twin.state(twin.outcome(problem.state, links).end_level_m)
                counter.count(slot, rows[-1:], [context.slot_s])
                if context.timeline.day(slot + 1) != context.timeline.day(slot):
                    counter.today[:] = 0
                state = replace(state, links={**state.links, **links})
                problem = self._task_at(state, problem, counter.today.copy(), counter.running_s)
        return np.array(rows)

    def _task(self, observation: Observation) -> SlotProblem:
        context = self._context
        prices = np.array([observation.price_per_kwh[pump] for pump in context.pumps])
        state = State(observation.slot, context.network.by_tank(observation.tank_level_m), observation.states)
        problem = SlotProblem(
            state=state,
            signal_kw=observation.signal_kw,
            # As in the paper a common price drops out, so that a negative one is no reason to waste energy.
            weights=prices / prices.mean() if prices.min() > 0 else np.ones(len(prices)),
            reserve_m=self._reserve_m[observation.slot],
            no_start=frozenset(),
            keep_running=frozenset(),
            out_of_service=observation.out_of_service,
        )
        starts_today = np.array([observation.starts_today[pump] for pump in context.pumps])
        running_s = np.array([observation.running_s[pump] for pump in context.pumps])
        return self._task_at(state, problem, starts_today, running_s)

    def _task_at(self, state: State, problem: SlotProblem, starts_today: Indices, running_s: Floats) -> SlotProblem:
        """`problem` for this state and these pumps' histories."""
        context = self._context
        no_start = set()
        run_times = zip(context.pumps, running_s.tolist(), strict=True)
        keep_running = {pump for pump, ran_s in run_times if 0 < ran_s < context.limits.min_run_s}
        if state.slot and (allowed := context.limits.max_starts_per_day) is not None:
            day_gone = state.slot * context.slot_s % DAY_S / DAY_S
            for pump, used, most in zip(context.pumps, starts_today.tolist(), allowed.tolist(), strict=True):
                if not state.links[pump] and used >= most:
                    no_start.add(pump)
                elif state.links[pump] and used >= most * day_gone:
                    keep_running.add(pump)
        return replace(
            problem,
            state=state,
            reserve_m=self._reserve_m[state.slot],
            no_start=frozenset(no_start),
            keep_running=frozenset(keep_running) - problem.out_of_service,
            starts_today=starts_today,
            running_s=running_s,
        )
