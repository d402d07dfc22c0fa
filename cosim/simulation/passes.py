"""The passes through the slots that one run needs: the base case, the scheduler, a warm-up and a counterfactual."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cosim.case.case import Case
from cosim.case.connection import Share
from cosim.case.system import System
from cosim.case.warm_up import warm_up_case
from cosim.hosts import Hosts
from cosim.simulation.accounts import Account
from cosim.simulation.agents import Agents
from cosim.simulation.checkpoint import Journal
from cosim.simulation.open_pass import OpenPass, PassInput, Traces
from cosim.simulation.trace import Trace
from water.arrays import Floats
from water.network.limits import limits_for_faulted_rules
from water.network.timeline import DAY_S
from water.plant.base_case import BaseCase, run_base_case

Progress = Callable[[str, int, int], None]
"""Hears the pass's name, the slots done and the slots in all."""


def scheduled_by(system: System) -> str:
    """The schedulers' names, or `joint`."""
    names = dict.fromkeys(case.scenario.water.scheduler.name for case in system.utilities.values())
    return "joint" if system.is_joint else ", ".join(names)


class Groundwork(NamedTuple):
    """What has to be simulated before the schedulers can start."""

    main: PassInput
    base_case: Traces
    notices: Mapping[str, tuple[str, ...]]

    def base_case_beside(self, chosen: Traces) -> Traces:
        """Settled for the offers that the other pass made."""
        cases = self.main.system.utilities
        return {
            name: _under_the_offers(trace, cases[name], chosen[name]) if cases[name].scenario.market.bidding else trace
            for name, trace in self.base_case.items()
        }

    def with_notices(self, chosen: Traces) -> Traces:
        return {name: replace(trace, notices=self.notices[name]) for name, trace in chosen.items()}


@dataclass(frozen=True, eq=False)
class Passes:
    """Makes the passes of one run. `drive` takes an open pass through all its slots."""

    drive: Callable[[OpenPass], None]
    progress: Progress = lambda name, done, total: None
    journal: Journal | None = None
    hosts: Hosts = field(default_factory=Hosts)
    kept: list[Traces] = field(default_factory=list)
    """The base case and then the schedulers' pass, as far as they got."""

    def run(self, system: System, *, counterfactual: bool = True) -> tuple[PassInput, Traces, Traces]:
        """What the chosen schedulers started from, their pass, and that under `rules`."""
        groundwork, kept = self.groundwork(system), self.kept
        main = groundwork.main
        if main.label != "rules" or any(case.scenario.market.bidding for case in system.utilities.values()):
            try:
                self._run_pass(main, kept)
            finally:
                if len(kept) > 1:
                    kept[0] = groundwork.base_case_beside(kept[1])
        chosen = kept[-1] = groundwork.with_notices(kept[-1])
        if counterfactual:
            for name, power_kw in self._counterfactuals_kw(main, chosen).items():
                chosen[name] = replace(chosen[name], counterfactual_kw=power_kw)
        if main.label == "rules":
            kept[:] = kept[-1:]
        return main, kept[-1], kept[0]

    def groundwork(self, system: System) -> Groundwork:
        rules_history_kw, history_kw, notices = {}, {}, {}
        for name, case in system.utilities.items():
            rules_history_kw[name], history_kw[name], notices[name] = self._histories(name, case)
        base_case, main = self._base_case("rules", system, rules_history_kw, self.kept)
        return Groundwork(replace(main, label=scheduled_by(system), history_kw=history_kw), base_case, notices)

    def _base_case(
        self, label: str, system: System, history_kw: Mapping[str, Floats], kept: list[Traces]
    ) -> tuple[Traces, PassInput]:
        """The pass under `rules`, and what it settles for the others: the default limits, and the demand."""
        cases, unfaulted, for_rules, unoffered = system.utilities, {}, {}, {}
        for name, case in cases.items():
            for_rules[name] = case.limits
            unoffered[name] = replace(case, contracts=case.contracts.with_offers(np.zeros(1)))
            if case.events.water:
                unfaulted[name] = run_base_case(case.plant_network, case.timeline, case.limits)
                for_rules[name] = limits_for_faulted_rules(case.limits, case.limits_after(unfaulted[name].extremes))
        given = PassInput(label, replace(system, utilities=unoffered), for_rules, history_kw, under_rules=True)
        traces, limits, demand_m3s = self._run_pass(given, kept), {}, {}
        for name, trace in traces.items():
            records = [log.record for log in trace.logs]
            usual = unfaulted.get(name) or BaseCase.of(records, trace.pressure_range_m, system.timeline)
            limits[name], demand_m3s[name] = cases[name].limits_after(usual.extremes), usual.demand_m3s
            # `rules` keeps the default reserve by its definition, so its results can show that too.
            shown = replace(for_rules[name], tank_min_m=limits[name].tank_min_m)
            traces[name] = replace(trace, excused=usual.excused, limits=shown)
        return traces, PassInput(label, system, limits, demand_m3s=demand_m3s)

    def _histories(self, utility: str, case: Case) -> tuple[Floats, Floats, tuple[str, ...]]:
        """The meter before the run, for `rules` and for the chosen scheduler, and the notices."""
        contracts = case.contracts
        if not contracts.warm_up_slots:
            given_kw = np.zeros(0) if contracts.history_kw is None else contracts.history_kw
            return given_kw, given_kw, ()
        warm_up, label = warm_up_case(case), f"warm-up of {utility}" if utility else "warm-up"
        base_case, given = self._base_case(f"{label}, rules", warm_up, {}, [])
        own = under_rules = base_case[""]
        name = "rules" if case.scenario.market.history == "rules" else case.scenario.water.scheduler.name
        if name != "rules":
            own = self._run_pass(replace(given, label=f"{label}, {name}"), [])[""]
        notice = f"The baselines' history is simulated: {warm_up.timeline.duration_s / DAY_S:.0f} days under `{name}`"
        violations, fallbacks = own.own_violations(under_rules), own.column("set_points.fallback").astype(bool).sum()
        if violations or fallbacks:
            notice += f", with {len(violations)} violation(s) and {fallbacks} fallback(s)"
        if cut := own.column("set_points.time_limited").sum():
            notice += f"; a time limit cut a solve in {cut} of its slots"
        return under_rules.power_kw, own.power_kw, (f"{notice}.", *warm_up.notices)

    def _counterfactuals_kw(self, main: PassInput, chosen: Traces) -> dict[str, Floats]:
        """What each utility with events draws when none is called."""
        cases, traces = main.system.utilities, chosen
        called = [name for name, case in cases.items() if case.contracts.has_events]

        def may_answer(name: str) -> bool:
            """An event reaches any scheduler by suspending the signal."""
            scenario = cases[name].scenario
            is_own = not main.system.is_joint and scenario.water.scheduler.name != "rules"
            return is_own and bool(chosen[name].heeds_events or scenario.market.absorbing)

        if any(map(may_answer, called)):
            no_events = {}
            for name, case in cases.items():
                offered = case.contracts.with_offers(chosen[name].programme.capacity_kw)
                no_events[name] = replace(case, contracts=offered.without_events())
            system = replace(main.system, utilities=no_events)
            traces = self._run_pass(replace(main, label=f"{main.label}, no events", system=system), [])
        return {name: traces[name].power_kw for name in called}

    def _run_pass(self, given: PassInput, kept: list[Traces]) -> Traces:
        """Simulate one pass, and add its traces to `kept` even if it stops early."""
        journal, slots = None if given.under_rules else self.journal, given.system.timeline.slots

        def make_agents() -> Agents:
            agents = given.agents(self.hosts)
            return journal.recalling(agents) if journal else agents

        self.progress(given.label, 0, slots)
        with OpenPass(given, make_agents) as running:
            running.callback(self.hosts.dismiss_all)
            running.on_slot = lambda slot: self.progress(given.label, slot + 1, slots)
            if journal:
                running.keep = journal.keep
            try:
                self.drive(running)
            finally:
                if running.logs:
                    kept.append(running.traces())
        return kept[-1]


def _under_the_offers(base_case: Trace, case: Case, chosen: Trace) -> Trace:
    """`rules` heeds no signal, so it can be settled afterwards for the offers that the other pass made."""
    offered = replace(case, contracts=case.contracts.with_offers(chosen.programme.capacity_kw))
    account, logs = Account(offered, base_case.programme.meter.history_kw), []
    for slot, log in enumerate(base_case.logs):
        share, calls = Share(log.surplus_kw, log.envelope), account.programme.call(slot, log.surplus_kw)
        logs.append(replace(log, entry=account.settle(slot, share, calls, log.record.power_kw)))
    return replace(base_case, logs=logs, programme=account.programme)
