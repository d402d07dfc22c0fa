"""The two-step procedure of section III: M1, then N4 if M1 draws less than the signal."""

import numpy as np

from water.errors import WaterInputError
from water.names import require_pumps
from water.reserve import reserve_levels
from water.schedulers.protocol import Context, Observation, SetPoints
from water.schedulers.two_step.conic import ConicMethod
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.points import PointsMethod
from water.schedulers.two_step.steps import Method, NoPlanError, Plan, Task
from water.schedulers.two_step.theorem import analyse
from water.timeline import DAY_S
from water.twin import State, Twin


class TwoStep:
    Options = TwoStepOptions
    stays_below_signal = True

    def __init__(self, context: Context, options: TwoStepOptions) -> None:
        self._context = context
        network = context.network
        require_pumps(network, "two-step")
        layout = analyse(network)
        reasons = "; ".join(layout.objections)
        if options.method == "conic" and reasons:
            raise WaterInputError(f"water.scheduler.method: the cone programs do not fit {network.name}: {reasons}")
        conic = options.method != "points" and not reasons
        # The cone programs also set the valves. Their fallback puts those back as the file has them.
        self._valves = {network.links[k].id: network.links[k].initial for k in layout.valves} if conic else {}
        pumps = network.with_ties(dict.fromkeys(context.pumps, 0.0))
        twin = Twin(network, context.timeline, context.limits, list(pumps))
        self._reserve_m = reserve_levels(twin, options.reserve)
        if conic:
            twin = Twin(network, context.timeline, context.limits, [*pumps, *self._valves])
        twin.checks_closing = not conic
        self._points = PointsMethod(twin, options, self._valves)
        self._method: Method = ConicMethod(layout, twin, options) if conic else self._points
        if conic:
            self.method = f"cone programs solved by {options.solver}, because the network meets Theorem 1"
        else:
            self.method = f"operating points from EPANET, because {reasons or 'the scenario asks for them'}"

    def decide(self, observation: Observation) -> SetPoints:
        task = self._task(observation)
        try:
            cheapest = self._method.minimise_cost(task)
        except NoPlanError as error:
            return _set_points(self._points.minimise_cost(task), "safe", f"M1 {error}")
        if cheapest.power_kw >= task.signal_kw:
            return _set_points(cheapest, "M1")
        try:
            return _set_points(self._method.harvest(task, cheapest), "N4", cheapest.trouble)
        except NoPlanError as error:
            return _set_points(cheapest, "M1", f"N4 {error}")

    def recall(self, observation: Observation, set_points: SetPoints) -> None:
        """A decision rests on its own observation alone, so a resumed run has nothing to rebuild."""

    def _task(self, observation: Observation) -> Task:
        context = self._context
        prices = np.array([observation.price_per_kwh[pump] for pump in context.pumps])
        level_m = context.network.by_tank(observation.tank_level_m)
        no_start = set()
        keep_running = {pump for pump, ran_s in observation.running_s.items() if 0 < ran_s < context.limits.min_run_s}
        if (allowed := context.limits.max_starts_per_day) is not None:
            day_gone = observation.slot * context.slot_s % DAY_S / DAY_S
            for pump, most in zip(context.pumps, allowed, strict=True):
                used = observation.starts_today[pump]
                if observation.slot and not observation.states[pump] and used >= most:
                    no_start.add(pump)
                elif observation.slot and observation.states[pump] and used >= most * day_gone:
                    keep_running.add(pump)
        return Task(
            state=State(observation.slot, level_m, observation.states),
            signal_kw=observation.signal_kw,
            # As in the paper a common price drops out, so that a negative one is no reason to waste energy.
            weights=prices / prices.mean() if prices.min() > 0 else np.ones(len(prices)),
            reserve_m=self._reserve_m[observation.slot],
            no_start=frozenset(no_start),
            keep_running=frozenset(keep_running) - observation.out_of_service,
            out_of_service=observation.out_of_service,
        )


def _set_points(plan: Plan, step: str, fallback: str | None = None) -> SetPoints:
    return SetPoints(plan.links, step=step, planned_kw=plan.power_kw, fallback=fallback or plan.trouble)
