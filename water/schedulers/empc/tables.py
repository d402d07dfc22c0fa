"""The flow and power tables, phi of (2) and psi of (7), identified from EPANET."""

from dataclasses import dataclass

import numpy as np

from water.arrays import Floats, Indices
from water.planning.twin import OperatingPoint, State, Twin
from water.schedulers.empc.combinations import Combinations
from water.schedulers.empc.storage import Storage

DRY_M = 30.0
"""A node counts as at most this far under its floor. EPANET gives one without a source any depth."""
_INSIDE = 0.01  # tables are taken off the tanks' ends, where EPANET closes their pipes
_PROBE = 0.15
_STALE = 0.1
_NO_FLOW_M3S = 1e-6
_RENEWAL_WORK = 100_000  # nodes times operating points that one plan may spend on tables it already has


@dataclass(frozen=True, eq=False)
class Response:
    """A quantity as `base + weights @ by_row + fill @ by_fill`."""

    base: Floats
    by_row: Floats
    by_fill: Floats

    def at(self, weights: Floats, fill: Floats) -> Floats:
        return self.base + weights @ self.by_row + fill @ self.by_fill

    def sparse(self, least: float, weights: Floats, fill: Floats) -> "Response":
        """Without the factors under `least`, and unchanged at the given point."""
        by_row, by_fill = (np.where(np.abs(factors) < least, 0, factors) for factors in (self.by_row, self.by_fill))
        return Response(self.at(weights, fill) - weights @ by_row - fill @ by_fill, by_row, by_fill)


@dataclass(frozen=True, eq=False)
class Table:
    """What each row brings at one moment of the demand patterns."""

    state: State
    fill: Floats
    usable: Indices
    """Rows that EPANET can solve, and in which every running pump delivers: (18b) for any network."""
    power_kw: Floats
    """By row and pump."""
    inflow_m3s: Response
    spare_pressure_m: Response
    by_demand_m3s: Floats
    """By tank, the change of its inflow with the demand factor."""


class Tables:
    """Keeps a table for each slot, and renews it once the plan expects other levels then."""

    def __init__(self, twin: Twin, combinations: Combinations, storage: Storage) -> None:
        self._twin, self._combinations, self._storage = twin, combinations, storage
        self._known: dict[int, Table] = {}
        self._renewals = 0

    def begin_plan(self, slot: int) -> None:
        """The present slot always gets a new table, at the measured levels."""
        network = self._twin.network
        self._known = {at: table for at, table in self._known.items() if at > slot}
        self._renewals = max(_RENEWAL_WORK // (len(network.nodes) * (len(self._combinations) + len(network.tanks))), 1)

    def near(self, state: State, choice: Indices, demand_factor: float) -> Table:
        fill = np.clip(self._storage.fill(state.level_m), _INSIDE, 1 - _INSIDE)
        if known := self._known.get(state.slot):
            fresh = np.abs(fill - known.fill).max(initial=0) < _STALE and known.state.links == state.links
            if fresh or not self._renewals:
                return known
            self._renewals -= 1
        self._known[state.slot] = self._identify(state, fill, choice, demand_factor)
        return self._known[state.slot]

    def _identify(self, state: State, fill: Floats, choice: Indices, demand_factor: float) -> Table:
        """Each group goes through its rows while the others hold `choice`. Then each level is moved, and the demand."""
        twin, combinations = self._twin, self._combinations
        twin.hydraulics.scale_demand(demand_factor)

        def point(choice: Indices, fill: Floats) -> OperatingPoint | None:
            return twin.point(
                State(state.slot, self._storage.level_m(fill), state.links), combinations.settings(choice)
            )

        # If EPANET cannot solve `choice`, the nearest one that it can is held instead.
        for nearest in (choice, *(combinations.with_row(choice, row) for row in range(len(combinations)))):
            if held := point(nearest, fill):
                choice = nearest
                break
        points = [
            held if row in choice else point(combinations.with_row(choice, row), fill)
            for row in range(len(combinations))
        ]
        idle = np.zeros(len(twin.network.pumps))
        held = held or OperatingPoint(idle, idle, np.zeros(len(fill)), twin.limits.pressure_min_m)
        moves = np.where(fill < 0.5, _PROBE, -_PROBE)
        probes = [point(choice, fill + move) or held for move in np.diag(moves)]
        twin.hydraulics.scale_demand(demand_factor + _PROBE)
        busier = point(choice, fill) or held
        solved = [each or held for each in points]

        def response(values: list[Floats]) -> Response:
            change = np.array(values[1:]) - values[0]
            by_fill = change[len(points) :] / moves[:, None]
            return Response(values[0] - fill @ by_fill, change[: len(points)], by_fill)

        delivering = np.array([each.flow_m3s > _NO_FLOW_M3S for each in solved]) >= combinations.pumping
        every = [held, *solved, *probes]
        return Table(
            state=state,
            by_demand_m3s=(busier.inflow_m3s - held.inflow_m3s) / _PROBE,
            fill=fill,
            usable=np.flatnonzero(delivering.all(axis=1) & np.array([each is not None for each in points])),
            power_kw=np.array([each.power_kw for each in solved]) * combinations.pumping,
            inflow_m3s=response([each.inflow_m3s for each in every]),
            spare_pressure_m=response(
                [np.maximum(each.pressure_m - twin.limits.pressure_min_m, -DRY_M) for each in every]
            ),
        )
