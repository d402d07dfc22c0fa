"""What the pumps' load does at each bus, and the buses in order. docs/reference/study-results.md has the names."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from grid.operator import GridState
from grid.power_flow_operator import PowerFlowOperator
from water.arrays import Floats

DIVERGED = "the power flow diverges"
Site = dict[str, Any]
"""One bus with its rank and figures, as in summary.json."""

SCREENED = {
    "flexible_avoided_kwh": ("kWh", "curtailment avoided if the pumps also follow this bus's signal in full"),
    "metered_avoided_kwh": ("kWh", "curtailment avoided by the present schedule"),
    "surplus_kwh": ("kWh", "surplus at this bus"),
    "losses_kwh": ("kWh", "the grid's losses under the present schedule"),
    "vm_min_pu": ("pu", "lowest voltage in the grid"),
    "vm_max_pu": ("pu", "highest voltage in the grid"),
    "loading_max_percent": ("percent", "highest loading of a line or transformer"),
    "limit_slots": ("1", "slots in which the load breaks a limit that holds without it"),
}
SIMULATED = {
    "simulated_avoided_kwh": ("kWh", "curtailment avoided in a co-simulation at this bus"),
    "curtailment_avoided_kwh": ("kWh", "the same against rules at this bus"),
    "net_cost": ("currency", "the bill in that co-simulation"),
    "violations": ("1", "violations in the water network in that co-simulation"),
    "fallback_slots": ("1", "fallbacks in that co-simulation"),
    "grid_violations": ("1", "grid limits broken in that co-simulation, by slot"),
}
_BY_SLOT = {
    "surplus_kw": "surplus at this bus",
    "metered_avoided_kw": SCREENED["metered_avoided_kwh"][1],
    "flexible_avoided_kw": SCREENED["flexible_avoided_kwh"][1],
}


@dataclass(frozen=True, eq=False)
class PumpLoad:
    """The pumps' power that is moved from bus to bus."""

    metered_kw: Floats
    """By slot and pump, from the scenario's own run."""
    rated_kw: Floats
    """By pump. Zero for one that stays where it is."""
    capacity_kw: Floats
    """By slot, the most that a signal may ask for."""
    idle_curtailed_kw: Floats
    """By slot, without any pump, and so the same for every bus."""

    def following(self, slot: int, surplus_kw: float) -> Floats:
        """The metered load, with the moved pumps raised towards their ratings until they draw the signal."""
        metered_kw = self.metered_kw[slot]
        room_kw = np.maximum(self.rated_kw - metered_kw, 0)
        wanted_kw = min(surplus_kw, self.capacity_kw[slot]) - metered_kw[self.rated_kw > 0].sum()
        if wanted_kw <= 0 or not room_kw.any():
            return metered_kw
        return metered_kw + room_kw * min(wanted_kw / room_kw.sum(), 1.0)


@dataclass(frozen=True, eq=False)
class Screening:
    """What power flows say of that load at one bus."""

    surplus_kw: Floats
    metered_avoided_kw: Floats
    flexible_avoided_kw: Floats
    losses_kw: Floats
    """Under the metered load. The extremes and limits below are over both loads."""
    vm_min_pu: float
    vm_max_pu: float
    loading_max_percent: float
    limit_slots: int
    limits: dict[str, int]
    """The slots in which the load breaks each limit that holds without it."""


def screen(operator: PowerFlowOperator, load: PumpLoad) -> Screening:
    """`operator` has the pumps at the bus in question. Where a power flow diverges, nothing counts as avoided."""
    slots = len(load.metered_kw)
    surplus_kw, metered_kw, flexible_kw, losses_kw = np.zeros((4, slots))
    extremes, limits, limit_slots = np.full(3, np.nan), Counter[str](), 0
    for slot, idle_kw in enumerate(load.idle_curtailed_kw):
        metered = flexible = operator.measure(slot, load.metered_kw[slot])
        if idle_kw > 0:
            surplus_kw[slot] = operator.outlook(slot).surplus_kw
            flexible = operator.measure(slot, load.following(slot, surplus_kw[slot]))
        metered_kw[slot], flexible_kw[slot] = idle_kw - metered.curtailed_kw, idle_kw - flexible.curtailed_kw
        losses_kw[slot] = metered.losses_kw
        for state in (metered, flexible):
            extremes = np.fmax(extremes, [-state.vm_min_pu, state.vm_max_pu, state.loading_max_percent])
        if broken := _broken([metered, flexible]):
            broken -= _broken([operator.outlook(slot).without_pumps])
            limits.update(sorted(broken))
            limit_slots += bool(broken)
    return Screening(
        surplus_kw=surplus_kw,
        metered_avoided_kw=np.nan_to_num(metered_kw),
        flexible_avoided_kw=np.nan_to_num(flexible_kw),
        losses_kw=losses_kw,
        vm_min_pu=-float(extremes[0]),
        vm_max_pu=float(extremes[1]),
        loading_max_percent=float(extremes[2]),
        limit_slots=limit_slots,
        limits=dict(limits.most_common()),
    )


def at_least_curtailment(operator: PowerFlowOperator, load: PumpLoad, surplus_kw: Floats) -> dict[str, float]:
    """Sums over the slots, in kW, of what the same two loads do if the most effective generators are cut."""
    sums_kw = np.zeros(3)
    for slot in np.flatnonzero(load.idle_curtailed_kw > 0).tolist():
        metered_kw = load.metered_kw[slot]
        loads_kw = 0 * metered_kw, metered_kw, load.following(slot, surplus_kw[slot])
        idle, metered, flexible = (operator.measure_least_cut(slot, pump_kw).curtailed_kw for pump_kw in loads_kw)
        sums_kw += np.nan_to_num([idle, idle - metered, idle - flexible])
    return dict(zip(("curtailed_no_pumps", "metered_avoided", "flexible_avoided"), sums_kw.tolist(), strict=True))


def ranked(screenings: Mapping[int, Screening], buses: pd.DataFrame, slot_h: float, rank_by: str) -> list[Site]:
    """Buses that avoid the same, to 0.1 kWh, go by the other load, then by the limits broken and by the losses."""

    def order(row: Site) -> tuple[float, ...]:
        avoided = (-round(row[f"{load}_avoided_kwh"], 1) for load in (rank_by, "flexible", "metered"))
        return (*avoided, row["limit_slots"], round(row["losses_kwh"], 1), row["bus"])

    rows = [_row(bus, buses.loc[bus], screening, slot_h) for bus, screening in screenings.items()]
    return [{"rank": rank, **row} for rank, row in enumerate(sorted(rows, key=order), 1)]


def build_dataset(rows: Sequence[Site], screenings: Mapping[int, Screening], run: xr.Dataset) -> xr.Dataset:
    """`run` is the scenario's own. The buses are in the order of their rank."""
    buses = [row["bus"] for row in rows]
    data = xr.Dataset(coords={"time": run["time"], "bus": buses}, attrs={"timezone": run.attrs["timezone"]})
    data["rank"] = "bus", [row["rank"] for row in rows], {"units": "1"}
    data["name"] = "bus", np.array([row["name"] for row in rows], dtype=object)
    data["vn_kv"] = "bus", [row["vn_kv"] for row in rows], {"units": "kV"}
    for name, (units, meaning) in (SCREENED | SIMULATED).items():
        data[name] = "bus", np.array([row[name] for row in rows], dtype=float), {"units": units, "long_name": meaning}
    for name, meaning in _BY_SLOT.items():
        values = np.array([getattr(screenings[bus], name) for bus in buses], dtype=np.float32).T
        data[name] = ("time", "bus"), values, {"units": "kW", "long_name": meaning}
        data[name].encoding["zlib"] = True
    return data.assign(curtailed_no_pumps_kw=run["curtailed_no_pumps_kw"])


def _broken(states: Sequence[GridState]) -> set[str]:
    return {name for state in states for name in ({DIVERGED} if state.diverged else state.broken)}


def _row(bus: int, described: pd.Series, screening: Screening, slot_h: float) -> Site:
    energies = {f"{name}h": float(np.nansum(getattr(screening, name))) * slot_h for name in (*_BY_SLOT, "losses_kw")}
    figures = {name: energies[name] if name in energies else getattr(screening, name) for name in SCREENED}
    return {
        "bus": int(bus),
        "name": "" if pd.isna(described["name"]) else str(described["name"]),
        "vn_kv": float(described["vn_kv"]),
        **{name: None if np.isnan(value) else value for name, value in figures.items()},
        "limits": screening.limits,
        **dict.fromkeys(SIMULATED),
    }
