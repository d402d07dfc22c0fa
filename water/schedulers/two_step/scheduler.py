"""The two-step procedure of section III: M1, then N4 if M1 draws less than the signal."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from water.arrays import Floats
from water.errors import WaterInputError
from water.names import first_few
from water.network.model import Setting
from water.network.timeline import DAY_S
from water.network.violations import StartCounter
from water.planning.protocol import Context, Observation, SetPoints, require_pumps
from water.planning.reserve import reserve_levels
from water.planning.simulation import simulate_period
from water.planning.switching import PumpHistory
from water.planning.twin import State, Twin
from water.planning.violations import describe_slot
from water.schedulers.two_step.backup import BackupSimulator
from water.schedulers.two_step.bus_limits import BusLimits
from water.schedulers.two_step.enumeration import PointsMethod
from water.schedulers.two_step.misocp import ConicMethod
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.problem import NoPlanError, SlotPlan, SlotProblem, is_past
from water.schedulers.two_step.recursive_feasibility import HORIZON_S, FeasibilityGuard
from water.schedulers.two_step.topology import analyse

_FITS = "the pipes form no loop and inflows meet only through valves"
_NO_SAFE_CHOICE = "`two-step` found no choice that keeps every limit."


class TwoStep:
    """Decides one slot at a time: the cheapest pumping, or as much storage as the signal allows."""

    Options = TwoStepOptions
    stays_below_signal = True

    def __init__(self, context: Context, options: TwoStepOptions) -> None:
        self._pumps, self._time_limit_s = context.pumps, options.time_limit_s
        self.horizon_slots = math.ceil(HORIZON_S / context.slot_s) if context.terms.has_envelopes else 0
        """Of a forecast, it reads the import limits alone."""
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
        self._twin = twin
        self._points = PointsMethod(twin, options, self._settings)
        self._method = ConicMethod(topology, twin, options) if conic else self._points
        self._guard = FeasibilityGuard(BackupSimulator(twin, self._settings), options, self._by_m1)
        if conic:
            self.method = f"cone programs solved by {options.solver}, because {_FITS}"
        else:
            self.method = f"operating points from EPANET, because {reasons or 'the scenario asks for them'}"

    def decide(self, observation: Observation) -> SetPoints:
        problem = self._observed(observation)
        best, step, fallback = self._two_steps(problem)
        plan = self._guard.safe_plan(problem, best)
        return SetPoints(
            plan.links,
            step=step if plan is best else "backup",
            planned_kw=plan.power_kw,
            fallback=fallback or best.fallback,
            notice=self._notice(problem, plan),
            memo=self._guard.memo(),
        )

    def recall(self, observation: Observation, set_points: SetPoints) -> None:
        """The backup is all that one slot leaves to the next."""
        self._guard.recall(set_points.memo)

    def _notice(self, problem: SlotProblem, plan: SlotPlan) -> str | None:
        slot, history = problem.state.slot, problem.history
        sentences = [describe_slot(_NO_SAFE_CHOICE, self._twin, slot, plan.result, plan.links, history)]
        if problem.buses and (passed := problem.excess_kw(plan.result.power_kw) > 0).any():
            buses = first_few(list(compress(problem.buses.envelope.buses, passed)))
            sentences.append(f"Water comes first, so the import limit at bus {buses} gave way.")
        return " ".join(filter(None, sentences)) or None

    def _two_steps(self, problem: SlotProblem) -> tuple[SlotPlan, str, str | None]:
        """The plan, the step that gave it, and the reason if that is a fallback."""
        try:
            cheapest = self._method.minimise_cost(problem)
        except NoPlanError as error:
            return self._points.minimise_cost(problem), "safe", f"M1 {error}"
        counted_kw = problem.counted_kw(cheapest.result.power_kw) if problem.buses else cheapest.power_kw
        if counted_kw >= problem.signal_kw:
            return cheapest, "M1", None
        try:
            return self._method.harvest(problem, cheapest), "N4", cheapest.fallback
        except NoPlanError as error:
            return cheapest, "M1", f"N4 {error}"

    def _settings(self, speeds: Sequence[float]) -> dict[str, Setting]:
        return {**self._valves, **self._twin.network.with_interlocks(dict(zip(self._pumps, speeds, strict=True)))}

    def _by_m1(self, problem: SlotProblem, slots: int, fill_until: int) -> Floats:
        """The speeds, by slot and pump, that M1 among operating points would choose if no signal came.

        Before the slot `fill_until`, its reserve is the whole of each tank.
        """
        twin, timeline = self._twin, self._twin.timeline
        counter = StartCounter(twin.network, twin.limits)
        counter.today, counter.running_s = problem.history.starts_today.copy(), problem.history.running_s
        speeds = np.zeros((slots, len(self._pumps)))
        deadline = time.perf_counter() + self._time_limit_s
        for ahead in range(slots):
            if problem.state.slot < fill_until:
                problem = replace(problem, reserve_m=twin.limits.tank_max_m)
            slot, links = problem.state.slot, self._points.minimise_cost(problem).links
            speeds[ahead:] = [float(links[pump]) for pump in self._pumps]  # they stay if the time runs out
            if ahead == slots - 1 or is_past(deadline):
                break
            state = simulate_period(twin, links, [1.0], problem.state).end
            counter.count(slot, [speeds[ahead]], [timeline.slot_s])
            if timeline.day(slot + 1) != timeline.day(slot):
                counter.today[:] = 0
            history = PumpHistory(counter.running_s, counter.today.copy())
            problem = self._moved(problem, replace(state, links={**state.links, **links}), history)
        return speeds

    def _observed(self, observation: Observation) -> SlotProblem:
        prices = np.array([observation.price_per_kwh[pump] for pump in self._pumps])
        # As in the paper a common price drops out, so that a negative one is no reason to waste energy.
        weights = prices / prices.mean() if prices.min() > 0 else np.ones(len(prices))
        state, reserve_m = State.of(observation, self._twin.network), self._reserve_m[observation.slot]
        envelope = (observation.forecast and observation.forecast.envelope) or observation.envelope
        rated_kw = np.array([pump.rated_kw for pump in self._twin.network.pumps])
        buses = BusLimits(envelope, observation.slot, rated_kw) if envelope else None
        problem = SlotProblem(
            state, observation.signal_kw, weights, reserve_m, out_of_service=observation.out_of_service, buses=buses
        )
        return self._moved(problem, state, PumpHistory.of(observation, self._pumps))

    def _moved(self, problem: SlotProblem, state: State, history: PumpHistory) -> SlotProblem:
        """`problem` for this state and history."""
        limits = self._twin.limits
        keep_running = history.may_not_stop(limits)
        if state.slot and limits.max_starts_per_day is not None:
            day_gone = state.slot * self._twin.timeline.slot_s % DAY_S / DAY_S
            keep_running |= (history.running_s > 0) & (history.starts_today >= limits.max_starts_per_day * day_gone)
        return replace(
            problem,
            state=state,
            history=history,
            reserve_m=self._reserve_m[state.slot],
            no_start=frozenset(compress(self._pumps, history.may_not_start(limits))),
            keep_running=frozenset(compress(self._pumps, keep_running)) - problem.out_of_service,
        )
