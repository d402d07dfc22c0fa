"""The results by slot, as an xarray Dataset. docs/reference/results.md lists the variables."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cosim.case.case import Case
from cosim.results.envelopes import envelope_of, has_import_limits, over_the_limit
from cosim.results.unserved import data_with_cut_offs, unserved_m3
from cosim.simulation.trace import Trace
from water.network.limits import Limits
from water.planning.envelope import Envelope
from water.plant.energy_audit import Audit

FORMAT_VERSION = 1
MONEY = "currency"
"""Stands for the scenario's currency in a unit."""

# name: (attribute of SlotLog, dimension besides time, unit, meaning)
_WATER = {
    "pump_power_kw": ("record.power_kw", "pump", "kW", "metered power, slot mean"),
    "pump_flow_m3s": ("record.flow_m3s", "pump", "m3 s-1", "flow, slot mean"),
    "pump_speed": ("record.speed", "pump", "1", "relative speed, slot mean, 0 while off"),
    "pump_starts": ("record.starts", "pump", "1", "starts in the slot"),
    "tank_level_m": ("record.start_level_m", "tank", "m", "level at the start of the slot"),
    "tank_level_end_m": ("record.end_level_m", "tank", "m", "level at the end of the slot"),
    "demand_m3s": ("record.demand_m3s", None, "m3 s-1", "total demand, slot mean"),
    "supply_m3s": ("record.supply_m3s", None, "m3 s-1", "net outflow of the reservoirs, slot mean"),
    "pressure_min_m": ("record.lowest_pressure_m", None, "m", "lowest pressure at a node that has a floor"),
    "tightest_pressure_m": ("record.tightest_pressure_m", None, "m", "pressure at the node nearest to its floor"),
    "tightest_floor_m": ("record.tightest_floor_m", None, "m", "that node's floor"),
    "audit_kwh": ("record.audit", "audit_term", "kWh", "energy audit"),
    "signal_kw": ("entry.signal_kw", None, "kW", "the ISO's signal"),
    "price_per_kwh": ("entry.price_per_kwh", None, f"{MONEY}/kWh", "price, weighted by the pumps' power"),
    "energy_cost": ("entry.energy_cost", None, MONEY, "all energy at the tariff"),
    "purchase_cost": ("entry.purchase_cost", None, MONEY, "ledger: energy beyond the signal"),
    "penalty_cost": ("entry.penalty_cost", None, MONEY, "ledger: shortfall against what was asked for"),
    "reward_income": ("entry.reward_income", None, MONEY, "ledger: reward for the energy delivered"),
    "capacity_income": ("entry.capacity_income", None, MONEY, "ledger: payment for the capacity held"),
    "demand_charge": ("entry.demand_charge", None, MONEY, "ledger: charge on the rise of the month's peak"),
    "fixed_charge": (
        "entry.fixed_charge",
        None,
        MONEY,
        "ledger: fixed charges, and what tops the bill up to a minimum",
    ),
    "export_income": ("entry.export_income", None, MONEY, "ledger: own generation that is exported"),
    "net_cost": ("entry.net_cost", None, MONEY, "the bill: the ledger's costs and charges less its incomes"),
    "decide_seconds": ("decide_seconds", None, "s", "time that the scheduler took"),
}
_AGE = {
    "water_age_h": ("record.age_h", None, "h", "age of the water that is drawn, weighted by demand"),
    "water_age_max_h": ("record.highest_age_h", None, "h", "highest age of the water at a demand node"),
}
_SURPLUS = {
    "surplus_kw": ("surplus_kw", None, "kW", "load that the pumps' buses can take while curtailment falls"),
}
_CURTAILMENT = {
    "curtailed_kw": ("grid_state.curtailed_kw", None, "kW", "curtailment with the metered pump load"),
    "curtailed_no_pumps_kw": ("outlook.without_pumps.curtailed_kw", None, "kW", "curtailment with no pump load"),
    "pump_credit_kw": ("credit_kw", "pump", "kW", "curtailment that the pump avoids, against no pump load"),
}
_POWER_FLOW = {
    "renewable_kw": ("grid_state.renewable_kw", None, "kW", "renewable power before curtailment"),
    "export_kw": ("grid_state.export_kw", None, "kW", "power into the upstream grid"),
    "vm_min_pu": ("grid_state.vm_min_pu", None, "pu", "lowest bus voltage"),
    "vm_max_pu": ("grid_state.vm_max_pu", None, "pu", "highest bus voltage"),
    "loading_max_percent": ("grid_state.loading_max_percent", None, "%", "highest line or transformer loading"),
    "losses_kw": ("grid_state.losses_kw", None, "kW", "losses in lines and transformers"),
}
OF_THE_GRID = frozenset(("curtailed_kw", "curtailed_no_pumps_kw", *_POWER_FLOW, "grid_violations"))
"""These are the same in the results of all utilities on one grid."""
# By row of the ledger: (unit, meaning)
_CONTRACTS = {
    "capacity_kw": ("kW", "capacity, stated or offered"),
    "target_kw": ("kW", "power that the contract asked to absorb or to cut"),
    "delivered_kw": ("kW", "the part of that which was delivered"),
    "baseline_kw": ("kW", "baseline, in an event"),
    "waived_cost": (MONEY, "ledger: the tariff's price of the absorbed energy, which is not billed"),
    "reward_income": (MONEY, "ledger: reward for the energy delivered"),
    "capacity_income": (MONEY, "ledger: payment for the capacity held"),
    "penalty_cost": (MONEY, "ledger: penalty for the shortfall"),
}
_ALSO_OF_BASE_CASE = (
    *_AGE,
    "pump_power_kw",
    "tank_level_m",
    "tank_level_end_m",
    "pressure_min_m",
    "energy_cost",
    "demand_charge",
    "fixed_charge",
    "export_income",
    "net_cost",
    "curtailed_kw",
    "losses_kw",
    "vm_min_pu",
    "vm_max_pu",
    "loading_max_percent",
)


def build_dataset(case: Case, limits: Limits, chosen: Trace, base_case: Trace) -> xr.Dataset:
    network, grid, logs = case.network, case.scenario.grid, chosen.logs
    coords = {
        "time": ("time", case.edges[:-1].tz_localize(None), {"long_name": "start of the slot, UTC"}),
        "pump": np.array([pump.id for pump in network.pumps], dtype=str),
        "tank": np.array([tank.id for tank in network.tanks], dtype=str),
        "audit_term": list(Audit._fields),
    }
    data: dict[str, Any] = {}  # a Dataset would go through all its variables for each one that is added
    add = partial(add_variable, data, case.currency)
    variables = _WATER | (_SURPLUS if grid else {})
    variables |= _AGE if case.scenario.water.tracks_age else {}
    variables |= _CURTAILMENT if grid and grid.signal is None else {}
    variables |= _POWER_FLOW if grid and grid.network else {}
    for name, (attribute, dimension, unit, meaning) in variables.items():
        dims = ("time", dimension) if dimension else ("time",)
        add(name, chosen.column(attribute), dims, unit, meaning)
        if name in _ALSO_OF_BASE_CASE:
            add(f"rules_{name}", base_case.column(attribute), dims, unit, f"under rules: {meaning}")

    time = ("time",)
    add("power_kw", chosen.power_kw, time, "kW", "metered power of all pumps")
    if case.tariff.pv_kw is not None:
        add("pv_kw", case.tariff.pv_kw[: len(logs)], time, "kW", "generation behind the meter")
    planned_kw = np.array([log.set_points.planned_kw for log in logs], dtype=float)
    add("planned_power_kw", planned_kw, time, "kW", "power that the scheduler expected")
    add("step", np.array([log.set_points.step for log in logs], dtype=str), time, "1", "what decided, such as M1")
    reasons = np.array([log.set_points.fallback or "" for log in logs], dtype=str)
    add("fallback", reasons, time, "1", "why the scheduler fell back, if it did")
    cut = np.array([log.set_points.time_limited for log in logs], dtype=int)
    add("time_limited", cut, time, "1", "1 if a time limit cut a solve")
    counts = np.bincount([each.slot for each in chosen.own_violations(base_case)], minlength=len(logs))
    add("violations", counts.astype(int), time, "1", "violations in the slot")
    if grid and grid.network:
        broken = [len(names) for names in chosen.grid_violations()]
        add("grid_violations", broken, time, "1", "grid limits that the pumps broke")
    if agreements := case.contracts.agreements:
        coords["contract"] = np.array([each.name for each in agreements], dtype=str)
        for name, (unit, meaning) in _CONTRACTS.items():
            add(f"contract_{name}", chosen.books.row(name), ("time", "contract"), unit, meaning)
    if (reducing := chosen.programme.rates.direction < 0).any():
        add("reduction_kw", chosen.books.row("target_kw") @ reducing, time, "kW", "reduction that events ask for")
        limit_kw = np.where(np.isfinite(chosen.books.limit_kw), chosen.books.limit_kw, np.nan)
        add("power_limit_kw", limit_kw, time, "kW", "in an event, the baseline less that reduction")
    if chosen.counterfactual_kw is not None:
        add("counterfactual_kw", chosen.counterfactual_kw, time, "kW", "power of the same scheduler with no event")
    if (intensity := case.intensity_kg_per_kwh) is not None:
        kg_per_kw, meaning = intensity[: len(logs)] * case.timeline.slot_h, "CO2 of the energy drawn"
        add("emissions_kg", kg_per_kw * chosen.power_kw, time, "kg", meaning)
        add("rules_emissions_kg", kg_per_kw * base_case.power_kw, time, "kg", f"under rules: {meaning}")
    add("tank_min_m", limits.tank_min_m, ("tank",), "m", "lowest allowed level")
    add("tank_max_m", limits.tank_max_m, ("tank",), "m", "highest allowed level")
    add("tank_bottom_m", network.min_level_m, ("tank",), "m", "level at which the tank is empty")
    add("unserved_m3", unserved_m3(case, chosen, base_case), time, "m3", "demand that is not served")
    if envelope := envelope_of(chosen):
        coords["bus"] = np.array(envelope.buses, dtype=str)
        _add_envelope(data, case, envelope, chosen, base_case)
    attrs = {"format_version": FORMAT_VERSION, "slot_s": case.timeline.slot_s, "timezone": case.scenario.timezone}
    return data_with_cut_offs(xr.Dataset(data, coords, attrs))


def _add_envelope(data: dict[str, Any], case: Case, envelope: Envelope, chosen: Trace, base_case: Trace) -> None:
    add, dims, drawn = partial(add_variable, data, None), ("time", "bus"), "metered power of the pumps at the bus"
    add("bus_power_kw", chosen.column("record.power_kw") @ envelope.pump_at_bus, dims, "kW", drawn)
    under_rules_kw = base_case.column("record.power_kw") @ envelope.pump_at_bus
    add("rules_bus_power_kw", under_rules_kw, dims, "kW", f"under rules: {drawn}")
    add("bus_surplus_kw", envelope.surplus_kw, dims, "kW", "power up to which drawing at the bus relieves the grid")
    limit_kw = np.where(np.isfinite(envelope.import_limit_kw), envelope.import_limit_kw, np.nan)
    add("bus_import_limit_kw", limit_kw, dims, "kW", "the most that may be drawn at the bus")
    if has_import_limits(case):
        counts = over_the_limit(envelope, chosen).sum(axis=1)
        add("import_limit_violations", counts, ("time",), "1", "import limits that the meters passed")


def add_variable(
    data: xr.Dataset | dict[str, Any],
    currency: str | None,
    name: str,
    values: Any,
    dims: tuple[str, ...],
    unit: str,
    meaning: str,
) -> None:
    data[name] = (dims, values, {"units": unit.replace(MONEY, currency or MONEY), "long_name": meaning})
