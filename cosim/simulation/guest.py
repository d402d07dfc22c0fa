"""A utility in somebody else's mosaik world: that world's values in place of the scenario's, and plain outputs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from cosim.case.connection import Connection
from cosim.case.system import prepare_system
from cosim.errors import InputError, RunError
from cosim.hosts import Hosts
from cosim.scenario.loading import Source, load_scenario
from cosim.scenario.times import duration_text
from cosim.simulation.agents import public_errors
from cosim.simulation.open_pass import OpenPass, step_through
from cosim.simulation.passes import Passes
from cosim.simulation.trace import SlotLog
from grid.operator import Outlook, SeriesOperator
from grid.settings import GridSettings
from water.arrays import Floats, Indices
from water.network.timeline import DAY_S
from water.planning.envelope import Envelope

INPUTS = ("price_per_kwh", "signal_kw", "limit_kw")
UTILITY_OUTPUTS = ("P[MW]", "Q[MVar]", "cost", "violations", "fallback")
PUMP_OUTPUTS = ("P[MW]", "Q[MVar]", "flow_m3s", "speed")
TANK_OUTPUTS = ("level_m",)
_FORESEEN_S = 8 * DAY_S  # further than any scheduler looks


@dataclass(frozen=True, eq=False, kw_only=True)
class _ToldConnection(Connection):
    """The scenario's own, but where the world has told a signal or a limit."""

    signal_kw: Floats
    """By slot, and NaN where nothing is told. So is `limit_kw`."""
    limit_kw: Floats
    pumps: int

    def shares(self, slots: Indices, outlooks: Sequence[Outlook]) -> tuple[Floats, Envelope | None]:
        surplus_kw, envelope = super().shares(slots, outlooks)
        signal_kw, limit_kw = self.signal_kw[slots], self.limit_kw[slots]
        if np.isnan(signal_kw).all() and np.isnan(limit_kw).all():
            return surplus_kw, envelope
        surplus_kw = np.where(np.isnan(signal_kw), surplus_kw, signal_kw)
        if np.isnan(limit_kw).all():
            return surplus_kw, None
        at_the_meter = Envelope(
            buses=("the utility's meter",),
            pump_at_bus=np.ones((self.pumps, 1)),
            surplus_kw=surplus_kw[:, None],
            import_limit_kw=np.where(np.isnan(limit_kw), np.inf, limit_kw)[:, None],
        )
        return surplus_kw, at_the_meter


class GuestUtility:
    """One `Utility` entity. `outputs` holds the values of its last slot, for itself and its children."""

    def __init__(self, eid: str, source: Source, overrides: Mapping[str, Any], slot_s: int | None) -> None:
        self.eid, self.slot = eid, 0
        self.outputs: dict[str, dict[str, Any]] = {}
        with public_errors():
            scenario = load_scenario(source, {**overrides, "slot": f"{slot_s}s"} if slot_s else overrides)
            if scenario.utilities:
                raise InputError("utilities: a Utility is one of them; give each a scenario with `water`")
            system = prepare_system(scenario)
            case, untold = system.utilities[""], np.full(system.timeline.slots, np.nan)
            own = case.connection or Connection(SeriesOperator(np.zeros_like(untold)), np.ones_like(untold), None)
            self._told = _ToldConnection(
                **vars(own), signal_kw=untold, limit_kw=untold.copy(), pumps=len(case.network.pumps)
            )
            self._case = replace(case, price_per_kwh=case.price_per_kwh.copy(), connection=self._told)
            main = Passes(step_through).groundwork(replace(system, utilities={"": self._case})).main
            self._running = OpenPass(main, partial(main.agents, Hosts()))
        self.slot_s = system.timeline.slot_s
        pumps = [pump.id for pump in case.network.pumps]
        by_pump = list(map((scenario.grid or GridSettings()).power_factor_of, pumps))
        self._kvar_per_kw = np.tan(np.arccos(by_pump))
        self._pumps = [f"{eid}-Pump-{pump}" for pump in pumps]
        self._tanks = [f"{eid}-Tank-{tank.id}" for tank in case.network.tanks]

    def children(self) -> list[dict[str, Any]]:
        network, buses = self._case.network, self._case.scenario.pump_buses
        pumps = [
            {"eid": eid, "type": "Pump", "extra_info": {"id": pump.id, "bus": buses.get(pump.id)}}
            for eid, pump in zip(self._pumps, network.pumps, strict=True)
        ]
        tanks = zip(self._tanks, network.tanks, strict=True)
        return pumps + [{"eid": eid, "type": "Tank", "extra_info": {"id": tank.id}} for eid, tank in tanks]

    def step(self, inputs: Mapping[str, Any]) -> None:
        running, slot, timeline = self._running, self.slot, self._case.timeline
        if slot == timeline.slots:
            raise RunError(
                f"{self.eid}: its scenario ends after {duration_text(timeline.duration_s)}, and the world goes on; "
                "lengthen the scenario's duration"
            )
        for name, given in inputs.items():
            if given is not None:
                self._hear(name, _numbers(f"{self.eid}: {name}", given, may_be_negative=name == "price_per_kwh"))
        with public_errors():
            told = running.announce(slot, running.outlook(slot))[""]
            if (limit_kw := float(self._told.limit_kw[slot])) < told.observation.limit_kw:
                told = replace(told, observation=replace(told.observation, limit_kw=limit_kw))
            self.outputs = self._outputs(running.finish_slot(slot, {"": told})[""])
        self.slot += 1

    def close(self) -> None:
        self._running.close()

    def _hear(self, name: str, values: Floats) -> None:
        """The values hold from this slot on. After them, the scenario's own are the forecast if it has any."""
        scenario, told = self._case.scenario, self._told
        if name not in INPUTS:
            raise InputError(f"{self.eid}: {name} is an output; the inputs are {', '.join(INPUTS)}")
        if name == "signal_kw" and not scenario.market.absorbing:
            raise InputError(
                f"{self.eid}: signal_kw needs a contract to absorb, such as market.contract: {{capacity_kw: 200}}"
            )
        if name == "price_per_kwh":
            series, has_own = self._case.price_per_kwh.T, scenario.market.prices != "network"
        elif name == "signal_kw":
            series, has_own = told.signal_kw, scenario.grid is not None
        else:
            series, has_own = told.limit_kw, True
        slots, day = self._case.timeline.slots, max(DAY_S // self.slot_s, 1)
        end = min(self.slot + len(values), slots)
        series[..., self.slot : end] = values[: end - self.slot]
        if not has_own:  # as on the last day that is known, or else as in the last slot that is
            ahead = np.arange(end, min(self.slot + _FORESEEN_S // self.slot_s, slots))
            earlier = ahead - day * ((ahead - end) // day + 1)
            series[..., ahead] = series[..., np.where(earlier >= 0, earlier, end - 1)]

    def _outputs(self, log: SlotLog) -> dict[str, dict[str, Any]]:
        record = log.record
        p_mw, q_mvar = record.power_kw / 1000, record.power_kw * self._kvar_per_kw / 1000
        own = (
            float(p_mw.sum()),
            float(q_mvar.sum()),
            log.entry.net_cost,
            len(record.violations),
            log.set_points.fallback,
        )
        by_pump = np.array([p_mw, q_mvar, record.flow_m3s, record.speed]).T.tolist()
        return (
            {self.eid: dict(zip(UTILITY_OUTPUTS, own, strict=True))}
            | {eid: dict(zip(PUMP_OUTPUTS, row, strict=True)) for eid, row in zip(self._pumps, by_pump, strict=True)}
            | {eid: {"level_m": level} for eid, level in zip(self._tanks, record.start_level_m.tolist(), strict=True)}
        )


def _numbers(key: str, given: Any, *, may_be_negative: bool) -> Floats:
    values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    for value in values or [given]:
        is_number = isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)
        if not is_number or (math.isinf(value) and not key.endswith("limit_kw")):
            raise InputError(f"{key} should be a number or a list of numbers, not {str(value)[:60]!r}")
        if value < 0 and not may_be_negative:
            raise InputError(f"{key} should not be negative, but is {value:g}")
    return np.array(values, dtype=float)
