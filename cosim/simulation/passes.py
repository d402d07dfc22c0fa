"""The passes through the slots that one run needs: the base case, the scheduler, a warm-up and a counterfactual."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np

from cosim.case.case import Case
from cosim.case.connection import Share
from cosim.case.system import System
from cosim.case.warm_up import warm_up_case
from cosim.hosts import Hosts
from cosim.simulation.accounts import Account, context_of
from cosim.simulation.agents import Agents, OnePlanner, OwnSchedulers, failing_as
from cosim.simulation.checkpoint import Journal
from cosim.simulation.simulators import Parts
from cosim.simulation.trace import SlotLog, Trace
from cosim.simulation.world import simulate
from water import Context
from water.arrays import Floats
from water.network.limits import Limits, limits_for_faulted_rules
from water.network.timeline import DAY_S
from water.plant.base_case import BaseCase, run_base_case
from water.plant.plant import Plant
from water.settings import SchedulerChoice

Progress = Callable[[str, int, int], None]
"""Hears the pass's name, the slots done and the slots in all."""
Traces = dict[str, Trace]
"""Of one pass, by utility."""

_RULES = SchedulerChoice(name="rules")
_NO_HISTORY = np.zeros(0)


@dataclass(frozen=True, eq=False)
class _Pass:
    """Its mappings go by utility."""

    label: str
    system: System
    limits: Mapping[str, Limits]
    history_kw: Mapping[str, Floats]
    demand_m3s: Mapping[str, Floats]
    under_rules: bool = False


@dataclass(frozen=True, eq=False)
class _Run:
    """What all passes of a run share."""

    progress: Progress
    journal: Journal | None
    hosts: Hosts


def scheduled_by(system: System) -> str:
    """The schedulers' names, or `joint`."""
    names = dict.fromkeys(case.scenario.water.scheduler.name for case in system.utilities.values())
    return "joint" if system.is_joint else ", ".join(names)


def run_traces(
    system: System,
    progress: Progress,
    journal: Journal | None = None,
    passes: list[Traces] | None = None,
    *,
    counterfactual: bool = True,
    hosts: Hosts | None = None,
) -> tuple[dict[str, Limits], Traces, Traces]:
    """The limits with their defaults filled in, the pass under the chosen schedulers, and that under `rules`.

    These two are also added to `passes`, as far as they got.
    """
    run, label, cases = _Run(progress, journal, hosts or Hosts()), scheduled_by(system), system.utilities
    passes = [] if passes is None else passes
    rules_history_kw, history_kw, notices = {}, {}, {}
    for name, case in cases.items():
        rules_history_kw[name], history_kw[name], notices[name] = _histories(name, case, run)
    base_case, limits, demand_m3s = _base_case("rules", system, rules_history_kw, run, passes)
    main = _Pass(label, system, limits, history_kw, demand_m3s)
    bidders = [name for name, case in cases.items() if case.scenario.market.bidding]
    if label != "rules" or bidders:
        try:
            _run_pass(main, run, passes)
        finally:
            for name in bidders if len(passes) > 1 else ():
                base_case[name] = _under_the_offers(base_case[name], cases[name], passes[1][name].programme.capacity_kw)
    chosen = passes[-1] = {name: replace(trace, notices=notices[name]) for name, trace in passes[-1].items()}
    if counterfactual:
        for name, power_kw in _counterfactuals_kw(main, chosen, run).items():
            chosen[name] = replace(chosen[name], counterfactual_kw=power_kw)
    if label == "rules":
        passes[:] = passes[-1:]
    return limits, passes[-1], passes[0]


def _base_case(
    label: str, system: System, history_kw: Mapping[str, Floats], run: _Run, passes: list[Traces]
) -> tuple[Traces, dict[str, Limits], dict[str, Floats]]:
    """The pass under `rules`, and what it settles for the others: the default limits, and the demand."""
    cases, unfaulted, for_rules = system.utilities, {}, {}
    for name, case in cases.items():
        for_rules[name] = case.limits
        if case.events.water:
            unfaulted[name] = run_base_case(case.network, case.timeline, case.limits)
            for_rules[name] = limits_for_faulted_rules(case.limits, case.limits_after(unfaulted[name].extremes))
    unoffered = {name: replace(case, contracts=case.contracts.with_offers(np.zeros(1))) for name, case in cases.items()}
    task = _Pass(label, replace(system, utilities=unoffered), for_rules, history_kw, {}, under_rules=True)
    traces, limits, demand_m3s = _run_pass(task, replace(run, journal=None), passes), {}, {}
    for name, trace in traces.items():
        records = [log.record for log in trace.logs]
        usual = unfaulted.get(name) or BaseCase.of(records, trace.pressure_range_m, system.timeline)
        limits[name], demand_m3s[name] = cases[name].limits_after(usual.extremes), usual.demand_m3s
        # `rules` keeps the default reserve by its definition, so its results can show that too.
        shown = replace(for_rules[name], tank_min_m=limits[name].tank_min_m)
        traces[name] = replace(trace, excused=usual.excused, limits=shown)
    return traces, limits, demand_m3s


def _histories(utility: str, case: Case, run: _Run) -> tuple[Floats, Floats, tuple[str, ...]]:
    """The meter before the run, for `rules` and for the chosen scheduler, and the notices."""
    contracts, choice = case.contracts, case.scenario.water.scheduler
    if not contracts.warm_up_slots:
        given_kw = _NO_HISTORY if contracts.history_kw is None else contracts.history_kw
        return given_kw, given_kw, ()
    warm_up, label = warm_up_case(case), f"warm-up of {utility}" if utility else "warm-up"
    base_case, limits, demand_m3s = _base_case(f"{label}, rules", warm_up, {}, run, [])
    own = under_rules = base_case[""]
    name = "rules" if case.scenario.market.history == "rules" else choice.name
    if name != "rules":
        own = _run_pass(_Pass(f"{label}, {name}", warm_up, limits, {}, demand_m3s), run, [])[""]
    notice = f"The baselines' history is simulated: {warm_up.timeline.duration_s / DAY_S:.0f} days under `{name}`"
    violations, fallbacks = own.own_violations(under_rules), own.column("set_points.fallback").astype(bool).sum()
    if violations or fallbacks:
        notice += f", with {len(violations)} violation(s) and {fallbacks} fallback(s)"
    if cut := own.column("set_points.time_limited").sum():
        notice += f"; a time limit cut a solve in {cut} of its slots"
    return under_rules.power_kw, own.power_kw, (f"{notice}.", *warm_up.notices)


def _counterfactuals_kw(main: _Pass, chosen: Traces, run: _Run) -> dict[str, Floats]:
    """What each utility with events draws when none is called. One reaches any scheduler by suspending the signal."""
    cases = main.system.utilities
    called = [name for name, case in cases.items() if case.contracts.has_events]

    def may_answer(name: str) -> bool:
        scenario = cases[name].scenario
        is_own = not main.system.is_joint and scenario.water.scheduler.name != "rules"
        return is_own and bool(chosen[name].heeds_events or scenario.market.absorbing)

    traces = chosen
    if any(map(may_answer, called)):
        offered = {name: case.contracts.with_offers(chosen[name].programme.capacity_kw) for name, case in cases.items()}
        no_events = {name: replace(case, contracts=offered[name].without_events()) for name, case in cases.items()}
        task = replace(main, label=f"{main.label}, no events", system=replace(main.system, utilities=no_events))
        traces = _run_pass(task, run, [])
    return {name: traces[name].power_kw for name in called}


def _under_the_offers(base_case: Trace, case: Case, capacity_kw: Floats) -> Trace:
    """`rules` heeds no signal, so it can be settled afterwards for the offers that the other pass made."""
    offered = replace(case, contracts=case.contracts.with_offers(capacity_kw))
    account, logs = Account(offered, base_case.programme.meter.history_kw), []
    for slot, log in enumerate(base_case.logs):
        share, calls = Share(log.surplus_kw, log.envelope), account.programme.call(slot, log.surplus_kw)
        logs.append(replace(log, entry=account.settle(slot, share, calls, log.record.power_kw)))
    return replace(base_case, logs=logs, programme=account.programme)


def _run_pass(task: _Pass, run: _Run, passes: list[Traces]) -> Traces:
    """Simulate one pass, and add its traces to `passes` even if it stops early."""
    system, cases, journal = task.system, task.system.utilities, run.journal
    slots: list[dict[str, SlotLog]] = []

    def record(logs: dict[str, SlotLog]) -> None:
        if journal:
            journal.keep(len(slots), logs)
        slots.append({name: log.without_memo() for name, log in logs.items()})
        run.progress(task.label, len(slots), system.timeline.slots)

    run.progress(task.label, 0, system.timeline.slots)
    with ExitStack() as stack:
        stack.callback(run.hosts.dismiss_all)
        started = time.perf_counter()
        contexts = {name: context_of(case, task.limits[name]) for name, case in cases.items()}
        agents = _agents(task, contexts, run.hosts)
        accounts, plants = {}, {}
        for name, traits in agents.traits().items():
            case, accounts[name] = cases[name], Account(cases[name], task.history_kw.get(name, _NO_HISTORY))
            timeline = replace(case.timeline, file_steps=traits.is_rules and case.keeps_file_steps)
            with failing_as("the run failed before its first slot", name):
                demand_m3s, from_below = task.demand_m3s.get(name), traits.stays_below_signal
                accounts[name].look_ahead(contexts[name], traits.horizon_slots, demand_m3s, from_below=from_below)
                plant = Plant(case.network, timeline, task.limits[name], case.events.water)
            plants[name] = stack.enter_context(closing(plant))
        setup_seconds = (time.perf_counter() - started) / len(cases)
        try:
            simulate(Parts(system, accounts, journal.recalling(agents) if journal else agents, plants, record))
        finally:
            if slots:
                said = agents.traits(wait=len(slots) == system.timeline.slots)
                passes.append({})
                for name, plant in plants.items():
                    passes[-1][name] = Trace(
                        method=said[name].method,
                        details=said[name].details,
                        logs=[logs[name] for logs in slots],
                        setup_seconds=setup_seconds,
                        pressure_range_m=plant.pressure_range_m,
                        slow_steps=plant.slow_steps,
                        replay_inp=plant.replay_inp(len(slots)),
                        limits=task.limits[name],
                        programme=accounts[name].programme,
                        heeds_events=said[name].heeds_events,
                        switchings=list(plant.switchings),
                        forecasts=accounts[name].has_forecasts,
                    )
    return passes[-1]


def _agents(task: _Pass, contexts: Mapping[str, Context], hosts: Hosts) -> Agents:
    if task.under_rules:
        return OwnSchedulers(dict.fromkeys(contexts, _RULES), contexts, hosts)
    if task.system.is_joint:
        return OnePlanner(task.system, contexts, hosts)
    choices = {name: case.scenario.water.scheduler for name, case in task.system.utilities.items()}
    return OwnSchedulers(choices, contexts, hosts)
