"""What makes the run under `rules` a doubtful base case: a gain against it may only mend the model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from water.arrays import Floats
from water.inp.controls import actions_of
from water.inp.demands import pattern_factors
from water.names import first_few
from water.network.connectivity import ONE_WAY
from water.network.limits import EMPTY_M
from water.network.model import Network
from water.network.timeline import Timeline
from water.plant.base_case import PlantRun
from water.plant.recirculation import NO_FLOW_M3S, FirstDays, first_days, recirculation
from water.plant.records import SlotRecord

_MAX_NAMED = 8
_MIN_TELLING_H = 12
"""A well-controlled pump may well run through a shorter run."""
_NOTABLE_SHARE = 0.1
"""Of a pump's running time or of its water."""
_MIN_STALL_H = 0.5
_ABSURD_KWH_M3 = 5.0
"""A lift of about 1,400 m at 75 % efficiency."""

Kind = Literal["never_stops", "no_flow", "recirculates", "absurd_power", "tank_dry"]


@dataclass(frozen=True)
class Doubt:
    """One reason to distrust the base case, with the IDs of the pumps concerned and a sentence for the user."""

    kind: Kind
    pumps: tuple[str, ...]
    text: str


def base_case_doubts(network: Network, timeline: Timeline, records: Sequence[SlotRecord]) -> list[Doubt]:
    """`records` are the plant's under `rules`, from the first slot on."""
    if not records:
        return []
    run = PlantRun(timeline, records)
    doubts: list[Doubt] = []
    if network.pumps:
        first = first_days(network, timeline)
        doubts += _recirculating(network, first, run)
        doubts += _absurd_power(network, run)
        doubts += _without_flow(network, first, run)
        doubts += _never_stopping(network, run)
    return [*doubts, *_dry_tanks(network, run)]


def speed_patterns(network: Network) -> dict[str, list[float]]:
    """The speeds of each pump that has a pattern."""
    factors = pattern_factors(network.text)
    return {
        line.words[0]: factors.get(line.words[k + 1], [])
        for line in network.text.section("PUMPS")
        for k in range(3, len(line.words) - 1, 2)
        if line.says(k, "PATT")
    }


def _ids(network: Network, where: ArrayLike) -> tuple[str, ...]:
    return tuple(network.pumps[k].id for k in np.flatnonzero(where))


def _named(ids: Sequence[str], noun: str = "pump") -> str:
    return f"{noun if len(ids) == 1 else noun + 's'} {first_few(ids, _MAX_NAMED)}"


def _hours_text(hours: Floats) -> str:
    """One figure, or the range of several."""
    ends = dict.fromkeys(f"{end:,.1f}".removesuffix(".0") for end in (hours.min(), hours.max()))
    return f"{' to '.join(ends)} h"


def _when(first: FirstDays, run: PlantRun) -> str:
    hours = first.duration_s / 3600
    return f" in the first {hours:.3g} h" if round(hours - run.hours, 3) else ""


def _recirculating(network: Network, first: FirstDays, run: PlantRun) -> Iterator[Doubt]:
    returned_m3, ways_back = recirculation(network, first.looping_m3)
    looping = returned_m3 > _NOTABLE_SHARE * np.maximum(first.pumped_m3, 1.0)
    if pumps := _ids(network, looping):
        ways = [way for k in np.flatnonzero(looping) if (way := ways_back[k])]
        through = f" through {first_few(ways, _MAX_NAMED)}" if ways else ""
        yield Doubt(
            "recirculates",
            pumps,
            f"Water recirculates under rules: of the {first.pumped_m3[looping].sum():,.0f} m3 lifted by "
            f"{_named(pumps)}{_when(first, run)}, {returned_m3[looping].sum():,.0f} m3 run back{through}.",
        )


def _absurd_power(network: Network, run: PlantRun) -> Iterator[Doubt]:
    pumps, slot_h = network.pumps, run.timeline.slot_h
    best = np.array([p.efficiency_curve[:, 1].max() if len(p.efficiency_curve) else p.flat_efficiency for p in pumps])
    is_fraction = (best > 0) & (best <= 0.01)
    for where, sentence in (
        (best <= 0, "The efficiency curve of {} is all zero. EPANET takes 1 %, so the power is far too high."),
        (is_fraction, "The efficiency of {} is 1 % at most. EPANET wants it in percent, not as a fraction."),
        (best > 1, "The efficiency of {} is above 100 %, so the power is too low."),
    ):
        if ids := _ids(network, where):
            yield Doubt("absurd_power", ids, sentence.format(_named(ids)))

    max_m3s = np.array([p.flow_range_m3s[1] * p.speed_max if len(p.head_curve) else np.inf for p in pumps])
    past_h = (run.flow_m3s > 1.02 * max_m3s).sum(axis=0) * slot_h
    if ids := _ids(network, past_h):
        yield Doubt(
            "absurd_power",
            ids,
            f"The power of {_named(ids)} is a guess for {_hours_text(past_h[past_h > 0])} under rules: "
            "the flow is past the end of the head curve.",
        )

    kwh, lifted_m3 = run.power_kw.sum(axis=0) * slot_h, run.flow_m3s.sum(axis=0) * slot_h * 3600
    wasteful = (best > 0.01) & (kwh > _ABSURD_KWH_M3 * np.maximum(lifted_m3, 1.0))
    if ids := _ids(network, wasteful):
        yield Doubt(
            "absurd_power",
            ids,
            f"The power of {_named(ids)} is absurd under rules: {kwh[wasteful].sum():,.0f} kWh for "
            f"{lifted_m3[wasteful].sum():,.0f} m3, where a lift of 100 m takes about 0.4 kWh per m3.",
        )


def _without_flow(network: Network, first: FirstDays, run: PlantRun) -> Iterator[Doubt]:
    """The first days show a pump that stalls within slots, and the records one that stalls later in the run."""
    on_h = run.speed / [pump.speed_max for pump in network.pumps] * run.timeline.slot_h  # at least
    idle_h = on_h.sum(axis=0, where=run.flow_m3s <= NO_FLOW_M3S)
    never = run.speed.any(axis=0) & (run.flow_m3s <= NO_FLOW_M3S).all(axis=0)
    at_first = ~never & (first.idle_h > np.maximum(_NOTABLE_SHARE * first.on_h, _MIN_STALL_H))
    later = ~never & ~at_first & (idle_h > np.maximum(_NOTABLE_SHARE * on_h.sum(axis=0), _MIN_STALL_H))
    stalled = ", against a full tank, a shut valve or too high a head"
    for where, hours, when, cause in (
        (never, idle_h, "", " at all: the head needed is out of reach, or the way is shut"),
        (at_first, first.idle_h, _when(first, run), stalled),
        (later, idle_h, "", stalled),
    ):
        if ids := _ids(network, where):
            verb = "runs" if len(ids) == 1 else "run"
            text = f"Under rules, {_named(ids)} {verb} for {_hours_text(hours[where])}{when} with no flow{cause}."
            yield Doubt("no_flow", ids, text)


def _never_stopping(network: Network, run: PlantRun) -> Iterator[Doubt]:
    """A pump whose controls keep it on is busy, and one with no tank to fill cannot stop. Neither is doubtful."""
    if run.hours < _MIN_TELLING_H:
        return
    restarts = run.by_slot("starts")[1:].sum(axis=0)
    always = _ids(network, (run.speed > 0).all(axis=0) & (restarts == 0) & (run.flow_m3s > NO_FLOW_M3S).any(axis=0))
    if not always:
        return
    upstream = _upstream_of_tanks(network)
    filling = [pump for pump in always if network.link(pump).end in upstream]
    patterns, switched = speed_patterns(network), {action.link for action in actions_of(network.text)}
    overridden = [pump for pump in filling if pump in switched and all(patterns.get(pump, [0]))]
    uncontrolled = [pump for pump in filling if pump not in switched and all(patterns.get(pump, [1]))]
    for ids, cause in (
        (uncontrolled, "the file has no control to stop {}; see water.triggers"),
        (overridden, "a speed pattern overrides the rules or controls that would stop {}"),
    ):
        if ids:
            verb, pronoun = ("stops", "it") if len(ids) == 1 else ("stop", "them")
            text = f"Under rules, {_named(ids)} never {verb} in {run.hours:,.0f} h: {cause.format(pronoun)}."
            yield Doubt("never_stops", tuple(ids), text)


def _upstream_of_tanks(network: Network) -> set[int]:
    """The nodes from which water can reach a tank."""
    backward = nx.DiGraph()
    backward.add_nodes_from(range(len(network.nodes)))
    for link in network.links:
        if link.kind == "pump" or link.initial != "closed" or link.id in network.controlled:
            backward.add_edge(link.end, link.start)
            if link.kind not in ONE_WAY:
                backward.add_edge(link.start, link.end)
    return {node for layer in nx.bfs_layers(backward, [tank.node for tank in network.tanks]) for node in layer}


def _dry_tanks(network: Network, run: PlantRun) -> Iterator[Doubt]:
    empty_m = network.min_level_m + EMPTY_M
    dry = (run.by_slot("lowest_level_m") < empty_m) & (empty_m < network.max_level_m)
    # A tank that the file starts empty, and that fills from then on, has not run dry.
    dry[0] &= run.end_level_m[0] < empty_m
    if tanks := [network.tanks[k].id for k in np.flatnonzero(dry.any(axis=0))]:
        first_h = (1 + np.flatnonzero(dry.any(axis=1))[0]) * run.timeline.slot_h
        text = (
            f"Under rules, {_named(tanks, 'tank')} {'runs' if len(tanks) == 1 else 'run'} dry within "
            f"{_hours_text(np.array(first_h))} of the start"
        )
        if (unserved_m3 := run.by_slot("unserved_m3s").sum() * run.timeline.slot_s) >= 1:
            text += f", and {unserved_m3:,.0f} m3 of demand go unserved"
        yield Doubt("tank_dry", (), f"{text}.")
