"""The flow and power tables, identified from EPANET: q = phi(n, x, d) of (2), and the power psi of (7)."""

from dataclasses import dataclass, replace

import numpy as np

from water.arrays import Floats, Indices
from water.planning.operating_points import Prober, inside, probed
from water.planning.storage import Storage
from water.planning.twin import OperatingPoint, State, Twin
from water.planning.violations import MAX_DEFICIT_M
from water.schedulers.empc.combinations import Combinations

_DEMAND_PROBE = 0.15
_STALE = 0.1  # of a fill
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

    def sparse(self, factor_min: float, weights: Floats, fill: Floats) -> "Response":
        """Without the factors under `factor_min`, and unchanged at the given point."""
        by_row, by_fill = (np.where(np.abs(each) < factor_min, 0, each) for each in (self.by_row, self.by_fill))
        return Response(self.at(weights, fill) - weights @ by_row - fill @ by_fill, by_row, by_fill)


@dataclass(frozen=True, eq=False)
class FlowTable:
    """What each row brings at one moment of the demand patterns."""

    state: State
    fill: Floats
    usable: Indices
    """Rows that EPANET can solve, and in which every running pump delivers: the paper's (18b), for any network."""
    power_kw: Floats
    """By row and pump."""
    inflow_m3s: Response
    spare_pressure_m: Response
    by_demand_m3s: Floats
    """By tank, the change of its inflow with the demand factor."""


class FlowTables:
    """Keeps a table for each slot, and renews it once the plan expects other levels then."""

    def __init__(self, twin: Twin, combinations: Combinations, storage: Storage) -> None:
        self._twin, self._combinations, self._storage = twin, combinations, storage
        self._known: dict[int, FlowTable] = {}
        self._renewals = 0

    def begin_plan(self, slot: int) -> None:
        """The present slot always gets a new table, at the measured levels."""
        network = self._twin.network
        self._known = {at: table for at, table in self._known.items() if at > slot}
        self._renewals = max(_RENEWAL_WORK // (len(network.nodes) * (len(self._combinations) + len(network.tanks))), 1)

    def near(self, state: State, choice: Indices, demand_factor: float) -> FlowTable:
        fill = inside(self._storage.fill(state.level_m), 0, 1)
        if known := self._known.get(state.slot):
            fresh = np.abs(fill - known.fill).max(initial=0) < _STALE and known.state.links == state.links
            if fresh or not self._renewals:
                return known
            self._renewals -= 1
        self._known[state.slot] = self._identify(state, fill, choice, demand_factor)
        return self._known[state.slot]

    def _identify(self, state: State, fill: Floats, choice: Indices, demand_factor: float) -> FlowTable:
        """Each group goes through its rows while the others hold `choice`. Then each level is moved, and the demand."""
        twin, combinations, storage = self._twin, self._combinations, self._storage
        tanks, pumps = len(fill), len(twin.network.pumps)
        ends = np.cumsum([pumps, pumps, tanks])

        def quantities(point: OperatingPoint) -> Floats:
            spare_m = np.maximum(point.pressure_m - twin.limits.pressure_min_m, -MAX_DEFICIT_M)
            return np.concatenate([point.power_kw, point.flow_m3s, point.inflow_m3s, spare_m])

        inside_state = replace(state, level_m=storage.level_m(fill))
        prober = Prober(twin, inside_state, combinations.actuators.settings, quantities)
        twin.hydraulics.scale_demand(demand_factor)
        # If EPANET cannot solve `choice`, the nearest one that it can is held instead.
        for action in map(combinations.action, (choice, *combinations.neighbours(choice))):
            if (base := prober.at(action)) is not None:
                break
        else:
            action, base = combinations.action(choice), np.zeros(ends[-1] + len(twin.limits.nodes))
        table = prober.table(combinations.groups, action, base, storage.level_m(probed(fill, 0, 1)))
        twin.hydraulics.scale_demand(demand_factor + _DEMAND_PROBE)
        busier = prober.at(action)

        by_row, by_fill = np.vstack(table.effects), table.slope * storage.size_m3[:, None]
        power_kw, flow_m3s, _, _ = np.hsplit(base + by_row, ends)
        inflow, spare = slice(*ends[1:]), slice(ends[2], None)
        inflow_m3s, spare_pressure_m = (
            Response(base[at] - fill @ by_fill[:, at], by_row[:, at], by_fill[:, at]) for at in (inflow, spare)
        )
        delivers = ((flow_m3s > _NO_FLOW_M3S) | ~combinations.pumping).all(axis=1)
        return FlowTable(
            state=state,
            fill=fill,
            usable=np.flatnonzero(delivers & np.concatenate(table.solved)),
            power_kw=np.where(combinations.pumping, power_kw, 0),
            inflow_m3s=inflow_m3s,
            spare_pressure_m=spare_pressure_m,
            by_demand_m3s=np.zeros(tanks) if busier is None else (busier - base)[inflow] / _DEMAND_PROBE,
        )
