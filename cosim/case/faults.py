"""A scenario's events, laid on the run's slots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Self

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.scenario.events import FaultEvent
from cosim.scenario.schema import qualified
from cosim.scenario.times import duration_text
from cosim.series.timestamps import in_zone
from grid.operator import Operator
from grid.outages import LineOutage
from water import Observation, SetPoints
from water.names import first_few, require_known
from water.network.faults import NO_FAULTS, DemandSurge, Faults, PumpOutage
from water.network.model import Network
from water.planning.envelope import Envelope


@dataclass(frozen=True)
class Contingency:
    """One event in the slots of the run that it covers."""

    kind: str
    element: str | None
    slots: range
    number: int = 0
    """Its place among the scenario's events."""


@dataclass(frozen=True)
class Contingencies:
    """A run's events: all of them in `items`, and apart those that the plant and the grid suffer."""

    items: tuple[Contingency, ...] = ()
    water: Faults = NO_FAULTS
    lines: tuple[LineOutage, ...] = ()

    @staticmethod
    def of_all(utilities: Mapping[str, "Contingencies"]) -> "Contingencies":
        """Each event once, with its elements named by utility, and without what the plants suffer."""
        items, lines = [], next(iter(utilities.values())).lines
        for number in sorted({each.number for own in utilities.values() for each in own.items}):
            struck = {name: each for name, own in utilities.items() for each in own.items if each.number == number}
            item = next(iter(struck.values()))
            if item.kind != "line-outage" and (item.element or len(struck) < len(utilities)):
                elements = [(name, each.element.split(", ") if each.element else []) for name, each in struck.items()]
                named = [", ".join(qualified(name, each) for each in own) or name for name, own in elements]
                item = replace(item, element=", ".join(named))
            items.append(item)
        return Contingencies(tuple(items), lines=lines)

    def as_heard(self, observation: Observation) -> Observation:
        """What reaches the agent. The market settles what the ISO sent all the same."""
        if not any(each.kind == "lost-signal" and observation.slot in each.slots for each in self.items):
            return observation
        if forecast := observation.forecast:
            none_kw = np.zeros_like(forecast.obligations.asked_kw)
            obligations = replace(forecast.obligations, from_kw=none_kw, asked_kw=none_kw, owed_kw=none_kw)
            signal_kw, limit_kw = np.zeros_like(forecast.signal_kw), np.full_like(forecast.limit_kw, np.inf)
            forecast = replace(forecast, signal_kw=signal_kw, limit_kw=limit_kw, obligations=obligations)
            forecast = replace(forecast, envelope=_unheard(forecast.envelope))
        envelope = _unheard(observation.envelope)
        return replace(observation, signal_kw=0.0, limit_kw=np.inf, forecast=forecast, envelope=envelope)

    def with_unsupplied_pumps(self, operator: Operator | None, utility: str, notices: list[str]) -> Self:
        """With an outage of each pump while line outages cut it off."""
        if operator is None or not self.lines:
            return self
        edges = sorted({slot for line in self.lines for slot in (line.first_slot, line.end_slot)})
        spans = map(range, edges, edges[1:])
        unsupplied = [(pump, span) for span in spans for pump in operator.unsupplied_pumps(span.start)]
        own = qualified(utility, "")
        cut = [PumpOutage(pump.removeprefix(own), span) for pump, span in unsupplied if pump.startswith(own)]
        if cut:
            notices.append(f"A line outage cuts off pump {first_few(each.pump for each in cut)}, which then stops.")
        return replace(self, water=replace(self.water, outages=(*self.water.outages, *cut)))

    def unheeded(self, set_points: Sequence[SetPoints]) -> list[str]:
        """A notice if the scheduler counted on a pump that could not run."""
        in_vain = [
            (slot, outage.pump)
            for outage in self.water.outages
            for slot in outage.slots
            if slot < len(set_points) and set_points[slot].links.get(outage.pump)
        ]
        pumps, slots = first_few(pump for _, pump in in_vain), len(dict(in_vain))
        notice = f"In {slots} slot(s) the scheduler called for pump {pumps}, which was out of service."
        return [notice] if in_vain else []

    def listed(self, local_edges: pd.DatetimeIndex) -> list[dict[str, Any]]:
        """For the summary: those that begin before the last edge, and as far as that."""
        slots = len(local_edges) - 1
        return [
            {
                "kind": each.kind,
                "element": each.element,
                "start": local_edges[each.slots.start].isoformat(),
                "end": local_edges[min(each.slots.stop, slots)].isoformat(),
            }
            for each in self.items
            if each.slots.start < slots
        ]


def _unheard(envelope: Envelope | None) -> Envelope | None:
    if envelope is None:
        return None
    none_kw = np.zeros_like(envelope.surplus_kw)
    return replace(envelope, surplus_kw=none_kw, import_limit_kw=none_kw + np.inf)


def events_of(utility: str, events: Sequence[FaultEvent]) -> dict[int, FaultEvent]:
    """Those that concern a utility, by their place in the list, with its elements' own IDs."""
    found, prefix = {}, qualified(utility, "")
    for number, event in enumerate(events):
        named = event.nodes or ([event.pump] if event.pump else [])
        own = [name.removeprefix(prefix) for name in named if event.utility or name.startswith(prefix)]
        if event.utility in (None, utility) and (own or not named):
            found[number] = event.model_copy(update={"pump": own[0]} if event.pump else {"nodes": own or None})
    return found


def lay_events(
    events: Mapping[int, FaultEvent], network: Network, local_edges: pd.DatetimeIndex, notices: list[str]
) -> Contingencies:
    items, outages, surges, lines = [], [], [], []
    for number, event in events.items():
        key = f"events.{number}"
        _require_elements(event, network, key)
        slots = _slots(event, local_edges, key, notices)
        if event.line is not None:  # even with no slot, so that a line that does not exist is named
            lines.append(LineOutage(event.line, slots.start, slots.stop, f"{key}.line"))
        if not slots:
            continue
        if event.pump is not None:
            outages.append(PumpOutage(event.pump, slots))
        if event.factor is not None:
            surges.append(DemandSurge(event.factor, slots, frozenset(event.nodes) if event.nodes else None))
        element = event.pump if event.line is None else str(event.line)
        items.append(Contingency(event.kind, ", ".join(event.nodes) if event.nodes else element, slots, number))
    return Contingencies(tuple(items), Faults(tuple(outages), tuple(surges)), tuple(lines))


def _require_elements(event: FaultEvent, network: Network, key: str) -> None:
    if event.pump is not None:
        require_known([event.pump], [pump.id for pump in network.pumps], "pump", f"{key}.pump")
    if event.nodes:
        junctions = {node.id: node for node in network.nodes if node.kind == "junction"}
        require_known(event.nodes, junctions, "junction", f"{key}.nodes")
        if idle := [name for name in event.nodes if not junctions[name].has_demand]:
            raise InputError(f"{key}.nodes: junction {first_few(idle)} has no demand that a factor could raise")


def _slots(event: FaultEvent, local_edges: pd.DatetimeIndex, key: str, notices: list[str]) -> range:
    """Every slot that the event touches."""
    first, slots = local_edges[0], len(local_edges) - 1
    slot_s = int((local_edges[1] - first).total_seconds())
    start_s = _seconds_in(event.start, first, f"{key}.start")
    end_s = start_s + (event.duration or 0) if event.end is None else _seconds_in(event.end, first, f"{key}.end")
    if end_s <= start_s:
        raise InputError(f"{key}.end: it must be later than the event's start")
    start_s, end_s = max(start_s, 0), min(end_s, slots * slot_s)
    if end_s <= start_s:
        span = " to ".join(f"{edge:%Y-%m-%d %H:%M}" for edge in (first, local_edges[-1]))
        notices.append(f"{key}, a {event.kind}, lies outside the run ({span}) and has no effect.")
        return range(0)
    covered = range(start_s // slot_s, -(-end_s // slot_s))
    if start_s % slot_s or end_s % slot_s:
        notices.append(
            f"{key}, a {event.kind}, is widened to whole slots: {duration_text(len(covered) * slot_s)} "
            f"from {local_edges[covered.start]:%Y-%m-%d %H:%M}."
        )
    return covered


def _seconds_in(moment: datetime | int, first: pd.Timestamp, key: str) -> int:
    if isinstance(moment, int):
        return moment
    return round(in_zone(moment, first.tzinfo, key).timestamp() - first.timestamp())
