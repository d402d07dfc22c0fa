"""The passes through the slots that one run needs: the base case, the scheduler, a warm-up and a counterfactual."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from cosim.case.case import Case
from cosim.case.warm_up import warm_up_case
from cosim.simulation.agents import make_agents
from cosim.simulation.checkpoint import Journal
from cosim.simulation.simulators import SlotLog
from cosim.simulation.trace import Trace
from cosim.simulation.world import simulate
from market.programme import Programme
from market.settlement import settle
from water.arrays import Floats
from water.network.limits import Limits, limits_for_faulted_rules
from water.network.timeline import DAY_S
from water.plant.base_case import BaseCase, run_base_case
from water.plant.plant import Plant
from water.schedulers.registry import BUILT_IN
from water.schedulers.rules import Rules
from water.settings import SchedulerChoice

Progress = Callable[[str, int, int], None]
"""Hears the pass's name, the slots done and the slots in all."""

_RULES = SchedulerChoice(name="rules")


@dataclass(frozen=True, eq=False)
class _Pass:
    label: str
    case: Case
    choice: SchedulerChoice
    limits: Limits
    history_kw: Floats = field(default_factory=lambda: np.zeros(0))
    demand_m3s: Floats | None = None


def run_traces(
    case: Case,
    progress: Progress,
    journal: Journal | None = None,
    passes: list[Trace] | None = None,
    *,
    counterfactual: bool = True,
) -> tuple[Limits, Trace, Trace]:
    """The limits with their defaults filled in, the pass under the chosen scheduler, and that under `rules`.

    These two are also added to `passes`, as far as they got.
    """
    market, choice = case.scenario.market, case.scenario.water.scheduler
    passes = [] if passes is None else passes
    rules_history_kw, history_kw, notices = _histories(case, progress, journal)
    base_case, limits, demand_m3s = _base_case("rules", case, rules_history_kw, progress, passes)
    main = _Pass(choice.name, case, choice, limits, history_kw, demand_m3s)
    if choice.name != "rules" or market.bidding:
        try:
            _run_pass(main, progress, passes, journal)
        finally:
            if market.bidding and len(passes) > 1:
                passes[0] = _under_the_offers(base_case, case, passes[1].programme.capacity_kw)
    chosen = passes[-1] = replace(passes[-1], notices=notices)
    if counterfactual and case.contracts.has_events:
        passes[-1] = replace(chosen, counterfactual_kw=_counterfactual_kw(main, chosen, progress, journal))
    if choice.name == "rules":
        passes[:] = passes[-1:]
    return limits, passes[-1], passes[0]


def _base_case(
    label: str, case: Case, history_kw: Floats, progress: Progress, passes: list[Trace]
) -> tuple[Trace, Limits, Floats]:
    """The pass under `rules`, and what it settles for the others: the default limits, and the demand."""
    unfaulted = run_base_case(case.network, case.timeline, case.limits) if case.events.water else None
    for_rules = (
        limits_for_faulted_rules(case.limits, case.limits_after(unfaulted.extremes)) if unfaulted else case.limits
    )
    unoffered = replace(case, contracts=case.contracts.with_offers(np.zeros(1)))
    base_case = _run_pass(_Pass(label, unoffered, _RULES, for_rules, history_kw), progress, passes)
    unfaulted = unfaulted or BaseCase.of(
        [log.record for log in base_case.logs], base_case.pressure_range_m, case.timeline
    )
    limits = case.limits_after(unfaulted.extremes)
    # `rules` keeps the default reserve by its definition, so its results can show that too.
    passes[0] = replace(base_case, excused=unfaulted.excused, limits=replace(for_rules, tank_min_m=limits.tank_min_m))
    return passes[0], limits, unfaulted.demand_m3s


def _histories(case: Case, progress: Progress, journal: Journal | None) -> tuple[Floats, Floats, tuple[str, ...]]:
    """The meter before the run, for `rules` and for the chosen scheduler, and the notices."""
    contracts, choice = case.contracts, case.scenario.water.scheduler
    if not contracts.warm_up_slots:
        given_kw = np.zeros(0) if contracts.history_kw is None else contracts.history_kw
        return given_kw, given_kw, ()
    warm_up = warm_up_case(case)
    under_rules, limits, demand_m3s = _base_case("warm-up, rules", warm_up, np.zeros(0), progress, [])
    own, name = under_rules, "rules" if case.scenario.market.history == "rules" else choice.name
    if name != "rules":
        own = _run_pass(
            _Pass(f"warm-up, {name}", warm_up, choice, limits, demand_m3s=demand_m3s), progress, [], journal
        )
    notice = f"The baselines' history is simulated: {warm_up.timeline.duration_s / DAY_S:.0f} days under `{name}`"
    violations, fallbacks = own.own_violations(under_rules), own.column("set_points.fallback").astype(bool).sum()
    if violations or fallbacks:
        notice += f", with {len(violations)} violation(s) and {fallbacks} fallback(s)"
    if cut := own.column("set_points.time_limited").sum():
        notice += f"; a time limit cut a solve in {cut} of its slots"
    return under_rules.power_kw, own.power_kw, (f"{notice}.", *warm_up.notices)


def _counterfactual_kw(main: _Pass, chosen: Trace, progress: Progress, journal: Journal | None) -> Floats:
    """What the scheduler draws when no event is called. An event reaches any of them by suspending the signal."""
    case = main.case
    if main.choice.name == "rules" or not (chosen.heeds_events or case.scenario.market.absorbing):
        return chosen.power_kw
    no_events = replace(case, contracts=case.contracts.with_offers(chosen.programme.capacity_kw).without_events())
    return _run_pass(replace(main, label=f"{main.label}, no events", case=no_events), progress, [], journal).power_kw


def _under_the_offers(base_case: Trace, case: Case, capacity_kw: Floats) -> Trace:
    """`rules` heeds no signal, so it can be settled afterwards for the offers that the other pass made."""
    meter, logs = base_case.programme.meter, []
    programme = Programme(case.contracts.with_offers(capacity_kw).agreements, case.calendar, meter.history_kw)
    for slot, log in enumerate(base_case.logs):
        calls, power_kw = programme.call(slot, log.outlook.surplus_kw), log.record.power_kw
        entry = settle(power_kw, case.price_per_kwh[slot], calls, case.timeline.slot_h, log.entry.demand_charge)
        programme.record(slot, float(power_kw.sum()), entry.signal_kw)
        logs.append(replace(log, entry=entry))
    return replace(base_case, logs=logs, programme=programme)


def _run_pass(task: _Pass, progress: Progress, passes: list[Trace], journal: Journal | None = None) -> Trace:
    """Simulate one pass, and add its trace to `passes` even if it stops early."""
    case, name = task.case, task.choice.name
    logs: list[SlotLog] = []

    def record(log: SlotLog) -> None:
        log = journal.kept(len(logs), log) if journal else log
        if log.set_points.memo is not None:  # a year of plans would fill the memory
            log = replace(log, set_points=replace(log.set_points, memo=None))
        logs.append(log)
        progress(task.label, len(logs), case.timeline.slots)

    progress(task.label, 0, case.timeline.slots)
    started = time.perf_counter()
    agents = make_agents(case, task.choice, task.limits, task.history_kw, task.demand_m3s)
    scheduler, setup_seconds = agents.scheduler, time.perf_counter() - started
    timeline = replace(case.timeline, file_steps=type(scheduler) is Rules and case.keeps_file_steps)
    if journal:
        agents = replace(agents, scheduler=journal.recalling(scheduler))
    with closing(Plant(case.network, timeline, task.limits, case.events.water)) as plant:
        try:
            simulate(case, agents, plant, record)
        finally:
            if logs:
                trace = Trace(
                    method=str(getattr(scheduler, "method", name)),
                    details=getattr(scheduler, "details", {}) if name in BUILT_IN else {},
                    logs=logs,
                    setup_seconds=setup_seconds,
                    pressure_range_m=plant.pressure_range_m,
                    slow_steps=plant.slow_steps,
                    replay_inp=plant.replay_inp(len(logs)),
                    limits=task.limits,
                    programme=agents.programme,
                    heeds_events=getattr(scheduler, "heeds_events", name not in BUILT_IN),
                    switchings=list(plant.switchings),
                    forecasts=agents.forecaster.is_wanted or agents.bidding is not None,
                )
                passes.append(trace)
    return passes[-1]
