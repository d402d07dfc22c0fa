"""Chooses the wells that run in each period, in closed loop."""

from dataclasses import replace
from typing import Any

import numpy as np

from water.errors import WaterInputError
from water.planning.bill import Bill
from water.planning.protocol import Context, Forecast, Observation, SetPoints
from water.planning.switching import PumpHistory
from water.planning.violations import ViolationNotices
from water.schedulers.wellfield import bands
from water.schedulers.wellfield.bands import Period
from water.schedulers.wellfield.field import field_wells
from water.schedulers.wellfield.options import WellfieldOptions
from water.schedulers.wellfield.planner import Choice, Planner, objective_kwh
from water.schedulers.wellfield.problem import Combination, Past, Problem, switches
from water.schedulers.wellfield.simulator import FieldSimulator
from water.schedulers.wellfield.topology import wellfield_topology


class Wellfield:
    """The scheduler `wellfield`. It plans a day, and holds each period's combination until the period ends."""

    Options = WellfieldOptions

    def __init__(self, context: Context, options: WellfieldOptions) -> None:
        self._context, self._options, network = context, options, context.network
        topology = wellfield_topology(network)
        if options.band_m3s is None and not any(network.nodes[k].has_demand for k in topology.zone):
            raise WaterInputError(
                f"wellfield: no junction that the wells of {network.name} feed has a demand; "
                "give the flow that they must deliver in water.scheduler.band_m3s"
            )
        self._simulator = FieldSimulator(context, topology)
        self._violation_notices = ViolationNotices(context)
        self._planner = Planner(self._simulator, options)
        wells, self._notices = field_wells(network, self._simulator, options)
        if topology.outlet:
            self._notices.append(f"Reservoir {topology.outlet!r} evens out the wells' flow and the demand.")
        self._flow_m3s = np.array([well.flow_m3s for well in wells])
        self._power_kw = np.array([well.power_kw for well in wells])
        self.horizon_slots = len(bands.day_slots(context.timeline, 0)) + bands.hour_slots(context.timeline)
        programs = "one binary program a day" if options.method == "day" else "one binary program a period"
        source = "the table" if options.table else "the network's curves"
        usable = np.count_nonzero(self._flow_m3s)
        self.method = f"{programs} under policy {options.policy}, for {usable} wells from {source}"
        self.details: dict[str, Any] = {
            "wells": {well.id: {"flow_m3s": well.flow_m3s, "power_kw": well.power_kw} for well in wells},
            "objective_kwh": 0.0,
            "switches": 0,
            "days": [],
            "periods": [],
        }
        self._periods: list[Period] = []
        self._plan: list[Choice] = []
        self._held, self._held_until = SetPoints(), 0
        self._planned_for: Problem | None = None
        self._has_prices, self._mean_price = False, 0.0
        self._peak_kw = 0.0
        """The month's peak by the wells' fixed powers, which is what the programs can compare with."""

    def decide(self, observation: Observation) -> SetPoints:
        if not observation.peak_kw:  # a new month
            self._peak_kw = 0.0
        if observation.slot >= self._held_until:
            self._held = self._begin_period(observation)
        self._peak_kw = max(self._peak_kw, self._held.planned_kw or 0.0)
        violated = self._violation_notices.notice(observation, self._held.links) if self._held.fallback else None
        notices = [*self._notices, violated] if violated else self._notices
        return replace(self._held, notice=" ".join(notices) or None)

    def _begin_period(self, observation: Observation) -> SetPoints:
        self._simulator.states = observation.states
        past, problem = self._past(observation), self._problem(observation)
        previous, trouble = past.on, None
        if not self._periods:
            day = self._slice_day(problem)
            self._periods = bands.within_run(day, self._context.timeline)
            previous = self._lead_in(problem, day, past) if past.on is None else previous
            if self._options.method == "day":
                trouble = self._plan_day(problem, past, previous)
        period = self._periods.pop(0)
        if self._options.method == "day":
            choice = self._follow_plan(problem, past)
        else:
            choice = self._planner.one_period(problem, period, past, previous)
        self._held_until = period.slots.stop
        self._record(problem, period, choice, past)
        if not self._planner.holds(problem, period, choice.on):
            trouble = "even all wells miss a pressure floor"
        return SetPoints(
            self._simulator.settings(choice.on),
            step="safe" if choice.failure else self._options.method,
            planned_kw=float(self._power_kw @ choice.on),
            fallback=choice.failure or choice.period.trouble or trouble,
        )

    def _past(self, observation: Observation) -> Past:
        history = PumpHistory.of(observation, self._context.pumps)
        on = history.running_s > 0 if observation.slot else None
        return Past(history.running_s, history.starts_today, observation.slot, on, self._peak_kw)

    def _problem(self, observation: Observation) -> Problem:
        """A day with no price keeps its token price throughout, also once the next day's prices come into sight."""
        context, forecast, slot = self._context, observation.forecast, observation.slot
        assert forecast is not None
        if not self._periods:
            day = forecast.during(0, len(bands.day_slots(context.timeline, slot)))
            bill = Bill.of_signal(day, context.terms, context.timeline.slot_h, self._peak_kw).or_least_energy()
            self._has_prices, self._mean_price = bool(day.price_per_kwh.any()), float(np.abs(bill.price_per_kwh).mean())
        if not self._has_prices:
            forecast = replace(forecast, price_per_kwh=np.full(forecast.price_per_kwh.shape, self._mean_price))
        switch_cost_kwh = self._options.switch_cost_kwh
        return Problem(context, self._flow_m3s, self._power_kw, switch_cost_kwh, forecast, slot, self._mean_price)

    def _slice_day(self, problem: Problem) -> list[Period]:
        options, timeline = self._options, self._context.timeline
        slots = bands.day_slots(timeline, problem.first_slot)
        if options.band_m3s:
            band_m3s = bands.stated_band_m3s(options.band_m3s, timeline, slots)
        else:
            demand_m3s = np.array([self._simulator.demand_m3s(slot) for slot in slots])
            demand_m3s *= problem.outlook(slots).demand_factor[:, None]
            band_m3s = bands.demand_band_m3s(demand_m3s, options.band_share)
        return bands.slice_day(timeline, slots, band_m3s, options.policy)

    def _lead_in(self, problem: Problem, day: list[Period], past: Past) -> Combination | None:
        """Test 1 goes round the clock from the hour of least demand. This is where it stands when the run starts."""
        first = next((j for j, period in enumerate(day) if period.afresh), 0)
        if not first:
            return None
        return self._planner.by_periods(problem, day[first:], replace(past, slot=day[first].slots.start), None)[-1].on

    def _plan_day(self, problem: Problem, past: Past, previous: Combination | None) -> str | None:
        by_periods = self._planner.by_periods(problem, self._periods, past, previous)
        day = self._planner.whole_day(problem, by_periods, past)
        self._plan, self._planned_for = day.choices, problem
        self.details["days"].append(
            {"objective_kwh": day.objective_kwh, "by_periods_kwh": day.by_periods_kwh, "bound_kwh": day.bound_kwh}
        )
        return day.trouble

    def _follow_plan(self, problem: Problem, past: Past) -> Choice:
        period, on = self._plan[0].period, self._plan[0].on
        foreseen = self._planned_for and _same(problem.outlook(period.slots), self._planned_for.outlook(period.slots))
        if not (foreseen and self._planner.is_best_effort(problem, period, on)):
            self._plan = self._planner.revised(problem, self._plan, past)
        return self._plan.pop(0)

    def _record(self, problem: Problem, asked: Period, choice: Choice, past: Past) -> None:
        used, details = choice.period, self.details
        details["objective_kwh"] += objective_kwh(problem, [choice], past)
        details["switches"] += switches(choice.on[None], past)
        details["periods"].append(
            {
                "slot": asked.slots.start,
                "band_m3s": [asked.lower_m3s, asked.upper_m3s],
                "used_band_m3s": [used.lower_m3s, used.upper_m3s],
                "flow_m3s": float(self._flow_m3s @ choice.on),
            }
        )


def _same(one: Forecast, other: Forecast) -> bool:
    return np.allclose(one.price_per_kwh, other.price_per_kwh) and np.allclose(one.signal_kw, other.signal_kw)
