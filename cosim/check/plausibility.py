"""Named checks for what EPANET accepts, and yet is seldom what a modeller meant. Each yields its warnings."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from cosim.case.case import Case
from cosim.report.text import counted
from water.arrays import Floats
from water.epanet.inp_text import Line
from water.inp.controls import actions_of, rules_of
from water.names import first_few
from water.network.connectivity import ONE_WAY, unsupplied_nodes
from water.network.limits import CUT_OFF_M, DEFAULT_FLOOR_M
from water.network.model import Network
from water.plant.base_case import BaseCase
from water.plant.doubts import base_case_doubts, speed_patterns

_MANY_STARTS_A_DAY = 24
_STILL_M = 0.001
_DRIFT = 0.25
"""Of a tank's range, over a run of a day or more."""


def plausibility_warnings(case: Case, run: BaseCase) -> Iterator[str]:
    network = case.network
    yield from (doubt.text for doubt in base_case_doubts(network, run.timeline, run.records))
    yield from _check_options(network)
    yield from _check_speed_patterns(network)
    yield from _check_rule_actions(network)
    yield from _check_pump_use(network, run)
    yield from _check_demands(case, run)
    yield from _check_tank_levels(network, run)
    yield from _check_convergence(network, run)


def edge_levels_m(run: BaseCase) -> Floats:
    """At each edge of a slot, by tank."""
    return np.vstack([run.records[0].start_level_m, run.end_level_m])


def _check_options(network: Network) -> Iterator[str]:
    if not any(line.says(0, "UNIT") for line in network.text.section("OPTIONS")):
        yield "The file names no units, so it is read in EPANET's default: GPM and feet."
    if not network.times.duration_s:
        yield "The file's duration is zero: it was built for one moment, and may lack patterns and controls."
    if not network.pumps:
        yield "There is no pump, so there is nothing to schedule."
    elif not network.tanks:
        yield "There is no tank, so pumping cannot be moved in time."


def _check_speed_patterns(network: Network) -> Iterator[str]:
    ids, patterns = [pump.id for pump in network.pumps], speed_patterns(network)
    switched = {action.link for action in actions_of(network.text)}
    all_zero = [not any(patterns.get(pump, [1])) for pump in ids]
    yield from _naming("The speed pattern of pump {} is all zero.", ids, all_zero)
    yield from _naming(
        "The speed pattern of pump {} overrides its rules and controls: EPANET sets the pattern's speed at every step.",
        ids,
        [pump in patterns and pump in switched for pump in ids],
    )


def _check_rule_actions(network: Network) -> Iterator[str]:
    for rule in rules_of(network.text):
        for lines in (rule.then, rule.otherwise):
            firsts: dict[str, Line] = {}
            for line in lines:
                first = firsts.setdefault(line.words[2], line)
                if first.words[3:] != line.words[3:]:
                    yield (
                        f"EPANET drops a rule's second action on one link: `{' '.join(line.words[1:])}` in line "
                        f"{line.index + 1} never acts, and only `{' '.join(first.words[1:])}` does."
                    )


def _check_pump_use(network: Network, run: BaseCase) -> Iterator[str]:
    ids = [pump.id for pump in network.pumps]
    yield from _naming("Pump {} is never on under rules.", ids, ~run.by_slot("speed").any(axis=0))
    often = run.by_slot("starts").sum(axis=0) > _MANY_STARTS_A_DAY * max(run.hours / 24, 1)
    yield from _naming(f"Pump {{}} starts more than {_MANY_STARTS_A_DAY} times a day.", ids, often)


def _check_demands(case: Case, run: BaseCase) -> Iterator[str]:
    network, watched = case.network, case.limits.nodes
    if not run.demand_m3s.any() and not any(node.has_emitter for node in network.nodes):
        yield "No junction draws water."
    usable = (k for k in network.links if k.kind == "pump" or k.initial != "closed" or k.id in network.controlled)
    isolated = np.isin(watched, unsupplied_nodes(network.nodes, usable, ONE_WAY))
    ids = [network.nodes[k].id for k in watched]
    lowest_m, highest_m = run.pressure_range_m
    yield from _naming(
        "The demand at junction {} is isolated: closed or one-way links keep every source from it.",
        ids,
        isolated & np.isin(watched, network.demand_nodes),
    )
    cut_off = ~isolated & (lowest_m < CUT_OFF_M)
    always = highest_m < CUT_OFF_M
    yield from _naming("The demand at junction {} is isolated throughout the run under rules.", ids, cut_off & always)
    yield from _naming("Junction {} loses every source for a time under rules.", ids, cut_off & ~always)
    low = ~isolated & ~cut_off & (lowest_m < DEFAULT_FLOOR_M)
    low[case.limits.pressure_stated] = False
    yield from _naming(
        f"Pressure falls below {DEFAULT_FLOOR_M:g} m at junction {{}}, down to {lowest_m[low].min(initial=99):.1f} m. "
        "The default floor there is what rules keeps; see water.limits.pressure_min_m.",
        ids,
        low,
    )


def _check_tank_levels(network: Network, run: BaseCase) -> Iterator[str]:
    ids, level_m = [tank.id for tank in network.tanks], edge_levels_m(run)
    range_m = network.max_level_m - network.min_level_m
    yield from _naming("Tank {} has no range between its lowest and highest level.", ids, range_m <= 0)
    yield from _naming("The level of tank {} never moves.", ids, (range_m > 0) & (np.ptp(level_m, axis=0) < _STILL_M))
    falls = (np.diff(level_m, axis=0) < _STILL_M).all(axis=0) & (level_m[0] - level_m[-1] > _DRIFT * range_m)
    yield from _naming("Tank {} only drains: rules never refills it.", ids, falls & (run.hours >= 24))


def _check_convergence(network: Network, run: BaseCase) -> Iterator[str]:
    if run.slow_steps:
        yield (
            f"{counted(run.slow_steps, 'hydraulic step')} needed more than the file's {network.file_trials} trials, "
            "so plain EPANET gives other figures for this file."
        )


def _naming(sentence: str, ids: Iterable[str], where: ArrayLike) -> Iterator[str]:
    """The sentence with the IDs for which `where` holds, if there are any."""
    if found := [name for name, holds in zip(ids, np.ravel(where), strict=True) if holds]:
        yield sentence.format(first_few(found, 8))
