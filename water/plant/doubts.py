"""What makes the run under `rules` a doubtful baseline: a gain against it may only mend the model."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from water.arrays import Floats
from water.epanet.inp_text import number_in
from water.inp.controls import actions_of
from water.names import first_few
from water.network.connectivity import ONE_WAY
from water.network.limits import EMPTY_M
from water.network.model import Network
from water.network.timeline import Timeline
from water.plant.plant import SlotRecord
from water.plant.recirculation import NO_FLOW_M3S, FirstDays, first_days, recirculation

_MOST_NAMED = 8
_SHORTEST_TELLING_H = 12
"""A sound pump may well run through a shorter run."""
_NOTABLE_SHARE = 0.1
"""Of a pump's running time or of its water."""
_SHORTEST_STALL_H = 0.5
_ABSURD_KWH_M3 = 5.0
"""A lift of about 1,400 m at 75 % efficiency."""

Kind = Literal["never_stops", "no_flow", "recirculates", "absurd_power", "tank_dry"]


@dataclass(frozen=True)
class Doubt:
    """One reason to distrust the baseline, with the IDs of the pumps concerned and a sentence for the user."""

    kind: Kind
    pumps: tuple[str, ...]
    text: str


@dataclass(frozen=True, eq=False)
class _PumpUse:
    """Means by slot and pump."""

    slot_h: float
    speed: Floats
    flow_m3s: Floats
    power_kw: Floats

    @property
    def hours(self) -> float:
        return len(self.speed) * self.slot_h


def baseline_doubts(network: Network, timeline: Timeline, records: Sequence[SlotRecord]) -> list[Doubt]:
    """`records` are the plant's under `rules`, from the first slot on."""
    if not records:
        return []
    doubts: list[Doubt] = []
    if network.pumps:
        use = _PumpUse(
            timeline.slot_h,
            speed=np.array([record.speed for record in records]),
            flow_m3s=np.array([record.flow_m3s for record in records]),
            power_kw=np.array([record.power_kw for record in records]),
        )
        first = first_days(network, timeline)
        doubts += _recirculating(network, first, use)
        doubts += _absurd_power(network, use)
        doubts += _without_flow(network, first, use)
        doubts += _never_stopping(network, records, use)
    return [*doubts, *_dry_tanks(network, timeline, records)]


def speed_patterns(network: Network) -> dict[str, list[float]]:
    """The speeds of each pump that has a pattern."""
    factors: dict[str, list[float]] = defaultdict(list)
    for line in network.text.section("PATTERNS"):
        factors[line.words[0]] += [number_in(word) or 0.0 for word in line.words[1:]]
    return {
        line.words[0]: factors[line.words[k + 1]]
        for line in network.text.section("PUMPS")
        for k in range(3, len(line.words) - 1, 2)
        if line.says(k, "PATT")
    }


def _ids(network: Network, where: ArrayLike) -> tuple[str, ...]:
    return tuple(network.pumps[k].id for k in np.flatnonzero(where))


def _named(ids: Sequence[str], noun: str = "pump") -> str:
    return f"{noun if len(ids) == 1 else noun + 's'} {first_few(ids, _MOST_NAMED)}"


def _hours_text(hours: Floats) -> str:
    """One figure, or the range of several."""
    ends = dict.fromkeys(f"{end:,.1f}".removesuffix(".0") for end in (hours.min(), hours.max()))
    return f"{' to '.join(ends)} h"


def _when(first: FirstDays, use: _PumpUse) -> str:
    hours = first.duration_s / 3600
    return f" in the first {hours:.3g} h" if round(hours - use.hours, 3) else ""


def _recirculating(network: Network, first: FirstDays, use: _PumpUse) -> Iterator[Doubt]:
    found = recirculation(network, first.looping_m3)
    looping = found.returned_m3 > _NOTABLE_SHARE * np.maximum(first.pumped_m3, 1.0)
    if pumps := _ids(network, looping):
        ways = [way for k in np.flatnonzero(looping) if (way := found.ways_back[k])]
        through = f" through {first_few(ways, _MOST_NAMED)}" if ways else ""
        yield Doubt(
            "recirculates",
            pumps,
            f"Water recirculates under rules: of the {first.pumped_m3[looping].sum():,.0f} m3 lifted by "
            f"{_named(pumps)}{_when(first, use)}, {found.returned_m3[looping].sum():,.0f} m3 run back{through}.",
        )


def _absurd_power(network: Network, use: _PumpUse) -> Iterator[Doubt]:
    pumps = network.pumps
    best = np.array([p.efficiency_curve[:, 1].max() if len(p.efficiency_curve) else p.flat_efficiency for p in pumps])
    is_fraction = (best > 0) & (best <= 0.01)
    for where, sentence in (
        (best <= 0, "The efficiency curve of {} is all zero. EPANET takes 1 %, so the power is far too high."),
        (is_fraction, "The efficiency of {} is 1 % at most. EPANET wants it in percent, not as a fraction."),
        (best > 1, "The efficiency of {} is above 100 %, so the power is too low."),
    ):
        if ids := _ids(network, where):
            yield Doubt("absurd_power", ids, sentence.format(_named(ids)))

    most_m3s = np.array([p.flow_range_m3s[1] * p.speed_max if len(p.head_curve) else np.inf for p in pumps])
    past_h = (use.flow_m3s > 1.02 * most_m3s).sum(axis=0) * use.slot_h
    if ids := _ids(network, past_h):
        yield Doubt(
            "absurd_power",
            ids,
            f"The power of {_named(ids)} is a guess for {_hours_text(past_h[past_h > 0])} under rules: "
            "the flow is past the end of the head curve.",
        )

    kwh, lifted_m3 = use.power_kw.sum(axis=0) * use.slot_h, use.flow_m3s.sum(axis=0) * use.slot_h * 3600
    wasteful = (best > 0.01) & (kwh > _ABSURD_KWH_M3 * np.maximum(lifted_m3, 1.0))
    if ids := _ids(network, wasteful):
        yield Doubt(
            "absurd_power",
            ids,
            f"The power of {_named(ids)} is absurd under rules: {kwh[wasteful].sum():,.0f} kWh for "
            f"{lifted_m3[wasteful].sum():,.0f} m3, where a lift of 100 m takes about 0.4 kWh per m3.",
        )


def _without_flow(network: Network, first: FirstDays, use: _PumpUse) -> Iterator[Doubt]:
    """The first days show a pump that stalls within slots, and the records one that stalls later in the run."""
    on_h = use.speed / [pump.speed_max for pump in network.pumps] * use.slot_h  # at least
    idle_h = (on_h * (use.flow_m3s <= NO_FLOW_M3S)).sum(axis=0)
    never = use.speed.any(axis=0) & (use.flow_m3s <= NO_FLOW_M3S).all(axis=0)
    at_first = ~never & (first.idle_h > np.maximum(_NOTABLE_SHARE * first.on_h, _SHORTEST_STALL_H))
    later = ~never & ~at_first & (idle_h > np.maximum(_NOTABLE_SHARE * on_h.sum(axis=0), _SHORTEST_STALL_H))
    stalled = ", against a full tank, a shut valve or too high a head"
    for where, hours, when, cause in (
        (never, idle_h, "", " at all: the head needed is out of reach, or the way is shut"),
        (at_first, first.idle_h, _when(first, use), stalled),
        (later, idle_h, "", stalled),
    ):
        if ids := _ids(network, where):
            verb = "runs" if len(ids) == 1 else "run"
            text = f"Under rules, {_named(ids)} {verb} for {_hours_text(hours[where])}{when} with no flow{cause}."
            yield Doubt("no_flow", ids, text)


def _never_stopping(network: Network, records: Sequence[SlotRecord], use: _PumpUse) -> Iterator[Doubt]:
    """A pump whose controls keep it on is busy, and one with no tank to fill cannot stop. Neither is doubtful."""
    if use.hours < _SHORTEST_TELLING_H:
        return
    restarts = np.sum([record.starts for record in records[1:]], axis=0)
    always = _ids(network, (use.speed > 0).all(axis=0) & (restarts == 0) & (use.flow_m3s > NO_FLOW_M3S).any(axis=0))
    if not always:
        return
    upstream = _upstream_of_tanks(network)
    filling = [pump for pump in always if network.links[network.link_index[pump]].end in upstream]
    patterns, switched = speed_patterns(network), {action.link for action in actions_of(network.text)}
    overridden = [pump for pump in filling if pump in switched and all(patterns.get(pump, [0]))]
    uncontrolled = [pump for pump in filling if pump not in switched and all(patterns.get(pump, [1]))]
    for ids, cause in (
        (uncontrolled, "the file has no control to stop {}; see water.triggers"),
        (overridden, "a speed pattern overrides the rules or controls that would stop {}"),
    ):
        if ids:
            verb, pronoun = ("stops", "it") if len(ids) == 1 else ("stop", "them")
            text = f"Under rules, {_named(ids)} never {verb} in {use.hours:,.0f} h: {cause.format(pronoun)}."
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


def _dry_tanks(network: Network, timeline: Timeline, records: Sequence[SlotRecord]) -> Iterator[Doubt]:
    if not network.tanks:
        return
    empty_m = network.min_level_m + EMPTY_M
    dry = (np.array([record.lowest_level_m for record in records]) < empty_m) & (empty_m < network.max_level_m)
    # A tank that the file starts empty, and that fills from then on, has not run dry.
    dry[0] &= records[0].end_level_m < empty_m
    if tanks := [network.tanks[k].id for k in np.flatnonzero(dry.any(axis=0))]:
        first_h = (1 + np.flatnonzero(dry.any(axis=1))[0]) * timeline.slot_h
        text = (
            f"Under rules, {_named(tanks, 'tank')} {'runs' if len(tanks) == 1 else 'run'} dry within "
            f"{_hours_text(np.array(first_h))} of the start"
        )
        if (unserved_m3 := sum(record.unserved_m3s for record in records) * timeline.slot_s) >= 1:
            text += f", and {unserved_m3:,.0f} m3 of demand go unserved"
        yield Doubt("tank_dry", (), f"{text}.")
