"""Checks a scenario, or a bare network, which is a scenario with one key."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.case.case import Case
from cosim.case.system import System, keys_of_utility, prepare_system
from cosim.check.findings import WARNINGS, Section, notices_section, warnings_section
from cosim.check.limits import limits_section
from cosim.check.plausibility import edge_levels_m, plausibility_warnings
from cosim.check.scheduler_fit import scheduler_fit
from cosim.errors import InputError
from cosim.report.text import counted, length_text
from cosim.scenario.loading import Source, load_scenario
from water.errors import HydraulicError
from water.inp.version_2_3 import flow_unit
from water.names import first_few
from water.network.limits import CUT_OFF_M, Limits
from water.network.model import Network
from water.network.pumps import Pump
from water.network.stations import find_stations
from water.network.timeline import DAY_S
from water.network.violations import UNITS, Violation
from water.plant.base_case import BaseCase, run_base_case

_VIOLATIONS = {
    "tank_low": "Below its lowest level: tank {}",
    "tank_empty": "Runs empty: tank {}",
    "tank_high": "Above its highest level: tank {}",
    "pressure": "Pressure below its floor: junction {}",
    "unserved": "Demand goes unserved",
    "age": "Water older than its limit: junction {}",
    "starts": "Starts too often: pump {}",
    "short_run": "Stops before its minimum run time: pump {}",
    "final_level": "Ends below its final level: tank {}",
    "not_converged": "The hydraulics do not converge",
}
_FORMULAS = {"H-W": "Hazen-Williams", "D-W": "Darcy-Weisbach", "C-M": "Chezy-Manning"}
_MAX_DURATION_S = 7 * DAY_S
_MAX_STEPS = 5000
_MAX_LINK_STEPS = 500_000
"""Links times regular hydraulic steps. Four days of Net6 are within it."""


def check_scenario(source: Source, overrides: Mapping[str, Any]) -> Iterator[Section]:
    system = prepare_system(load_scenario(source, overrides))
    if not system.scenario.utilities:
        yield from _check_utility(system.utilities[""], system.utilities[""].notices)
        return
    yield _together(system)
    yield notices_section(system.notices)
    refusals = []
    for name, case in system.utilities.items():
        try:
            yield from (_of_utility(name, section) for section in _check_utility(case, None))
        except InputError as error:
            refusals.append(keys_of_utility(str(error), system.scenario, name))
    if refusals:
        raise InputError("\n".join(refusals))


def _together(system: System) -> Section:
    rows: list[tuple[str, ...]] = [("utility", "network", "scheduler", "pumps", "rated kW", "buses")]
    for name, case in system.utilities.items():
        network, buses = case.network, dict.fromkeys(map(str, system.scenario.utilities[name].pumps.values()))
        pumps = str(len(network.pumps)), f"{network.total_rated_kw:,.1f}", first_few(buses) or "none"
        rows.append((name, network.name, case.scenario.water.scheduler.name, *pumps))
    lines = [f"They are coordinated by `{system.scenario.grid.coordination}`."] if system.scenario.grid else []
    if system.scenario.events:
        lines.append(f"{counted(len(system.scenario.events), 'event')}, which the figures below leave out.")
    return Section("1 utility" if len(rows) == 2 else f"{len(rows) - 1} utilities", lines, rows)


def _of_utility(name: str, section: Section) -> Section:
    lines = [f"{name}: {line}" for line in section.lines] if section.style == WARNINGS else section.lines
    return replace(section, title=f"{name}: {section.title}", lines=lines)


def _check_utility(case: Case, notices: Sequence[str] | None) -> Iterator[Section]:
    network = case.network
    yield Section(network.name, [*_contents(network), *_setting(case)])
    if notices is not None:
        yield notices_section(notices)
    run = _short_base_case(case)
    limits = case.limits_after(run.extremes)
    if network.pumps:
        yield _pumps(network, run, limits)
    if network.tanks:
        yield _tanks(network, run)
    yield limits_section(case, run, limits)
    yield _under_rules(case, run)
    yield warnings_section(plausibility_warnings(case, run))
    fits = scheduler_fit(case, run.timeline, limits)
    yield Section("Schedulers", [f"{name:<10} {'yes' if fit.fits else 'no':<4}{fit.why}" for name, fit in fits.items()])
    chosen = case.scenario.water.scheduler.name
    is_asked = not (case.scenario.grid and case.scenario.grid.coordination == "joint")
    if is_asked and chosen in fits and not fits[chosen].fits:
        raise InputError(f"water.scheduler: {chosen} does not fit: {fits[chosen].why}")


def _short_base_case(case: Case) -> BaseCase:
    """As many of the first slots as take a few seconds."""
    network, timeline = case.network, case.timeline
    steps = min(_MAX_STEPS, _MAX_LINK_STEPS // max(len(network.links), 1))
    duration_s = min(_MAX_DURATION_S, steps * timeline.step_s(network), timeline.duration_s)
    slots = max(duration_s // timeline.slot_s, 1)
    try:
        return run_base_case(case.plant_network, timeline, case.limits, slots, file_steps=case.keeps_file_steps)
    except HydraulicError as error:
        raise InputError(f"{network.name} cannot be run under its own controls: {error}") from error


def _contents(network: Network) -> Iterator[str]:
    kinds = Counter(str(node.kind) for node in network.nodes)
    kinds.update({"check": "pipe", "pipe": "pipe", "pump": "pump"}.get(link.kind, "valve") for link in network.links)
    yield ", ".join(counted(kinds[k], k) for k in ("junction", "reservoir", "tank", "pipe", "pump", "valve")) + "."
    yield (
        f"Flows in {flow_unit(network.text)}, head loss by {_FORMULAS[network.headloss]}, "
        f"{'pressure-driven' if network.pressure_driven else 'fixed'} demand at "
        f"{counted(len(network.demand_nodes), 'junction')}, hydraulic steps of "
        f"{length_text(network.times.hydraulic_step_s)}."
    )


def _setting(case: Case) -> Iterator[str]:
    scenario, timeline, price = case.scenario, case.timeline, case.price_per_kwh
    start = case.edges[0].tz_convert(scenario.timezone)
    yield (
        f"A run lasts {length_text(timeline.duration_s)} from {start:%Y-%m-%d %H:%M} ({scenario.timezone}) "
        f"in slots of {length_text(timeline.slot_s)}, under {scenario.water.scheduler.name}."
    )
    if price.any():
        span = f"{price.min():.4g} to {price.max():.4g}" if price.min() < price.max() else f"{price.max():.4g}"
        amount = f"{span} {case.currency}" if case.currency else span
        yield f"Energy costs {amount} per kWh."
    if scenario.grid and scenario.grid.network and scenario.grid.pumps:
        buses = first_few((f"{pump} at bus {bus}" for pump, bus in scenario.grid.pumps.items()), 8)
        yield f"The grid {scenario.grid.network} solves, with pump {buses}."
    if contracts := scenario.market.by_name:
        yield f"Contracts: {', '.join(f'{name} ({terms.kind})' for name, terms in contracts.items())}."
    if scenario.events:
        yield f"{counted(len(scenario.events), 'event')}, which the figures below leave out."


def _pumps(network: Network, run: BaseCase, limits: Limits) -> Section:
    stations = find_stations(network)
    station_of = {k: station.name for station in stations for k in station.pumps}
    running, starts = (run.by_slot("speed") > 0).mean(axis=0), run.by_slot("starts").sum(axis=0)
    kwh = run.power_kw.sum(axis=0) * run.timeline.slot_h
    rows = [("pump", "station", "rated kW", "speed", "efficiency", "slots on", "starts", "kWh", "starts allowed a day")]
    allowed = limits.max_starts_per_day
    for k, pump in enumerate(network.pumps):
        speeds = f"{pump.speed_min:g}-{pump.speed_max:g}" if pump.variable_speed else f"{pump.speed_max:g}"
        used = f"{100 * running[k]:.0f} %", f"{starts[k]}", f"{kwh[k]:,.1f}"
        max_starts = "any" if allowed is None else f"{allowed[k]}"
        rows.append((pump.id, station_of[k], f"{pump.rated_kw:,.1f}", speeds, _efficiency(pump), *used, max_starts))
    title = f"{counted(len(network.pumps), 'pump')} in {counted(len(stations), 'station')}, and their use under rules"
    return Section(title, rows=rows)


def _efficiency(pump: Pump) -> str:
    if len(pump.efficiency_curve):
        return f"up to {100 * pump.efficiency_curve[:, 1].max():.0f} %"
    return f"{100 * pump.flat_efficiency:.0f} %"


def _tanks(network: Network, run: BaseCase) -> Section:
    rows = [["tank", "usable m3", "min m", "max m", "initial m", "lowest m", "highest m", "final m"]]
    for tank, levels in zip(network.tanks, edge_levels_m(run).T, strict=True):
        usable_m3 = tank.volume_m3(tank.max_level_m) - tank.volume_m3(tank.min_level_m)
        metres = tank.min_level_m, tank.max_level_m, levels[0], levels.min(), levels.max(), levels[-1]
        rows.append([tank.id, f"{usable_m3:,.0f}", *(f"{level:z.2f}" for level in metres)])
    return Section(f"{counted(len(network.tanks), 'tank')}, and their levels between slots under rules", rows=rows)


def _under_rules(case: Case, run: BaseCase) -> Section:
    power_kw, slots = run.power_kw, run.timeline.slots
    cost = float((power_kw * case.price_per_kwh[:slots]).sum()) * run.timeline.slot_h
    energy = f"{power_kw.sum() * run.timeline.slot_h:,.2f} kWh"
    if cost:
        energy += f" for {cost:,.2f}"
    lines = [f"The pumps use {energy}, with a peak of {power_kw.sum(axis=1).max():,.1f} kW."]
    by_kind: dict[str, list[Violation]] = defaultdict(list)
    for violation in run.violations:
        by_kind[violation.kind].append(violation)
    lines += [_violations(case, group) for group in by_kind.values()] or ["No limit is violated."]
    part = "" if slots == case.timeline.slots else "the first "
    return Section(f"Under rules, over {part}{length_text(run.timeline.duration_s)}", lines)


def _violations(case: Case, group: list[Violation]) -> str:
    worst = group[int(np.argmax([abs(each.value - each.limit) for each in group]))]
    what = _VIOLATIONS.get(worst.kind, f"{worst.kind}: {{}}").format(first_few((each.element for each in group), 5))
    first = case.edges[group[0].slot].tz_convert(case.scenario.timezone)
    if worst.kind == "tank_empty":
        amount = ""
    elif worst.value < CUT_OFF_M:
        amount = "; at worst no source reaches it"
    else:
        amount = f"; at worst {worst.value:.4g} {UNITS.get(worst.kind, 'm')} against {worst.limit:.4g}"
    slots = counted(len({each.slot for each in group}), "slot")
    return f"Violation. {what}, in {slots} from {first:%Y-%m-%d %H:%M}{amount}."
