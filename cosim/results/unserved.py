"""Demand that goes unserved, and nodes that are cut off, whose pressure of -6e7 m must stay out of the results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cosim.case.case import Case
from cosim.simulation.trace import Trace
from water.arrays import Floats
from water.network.limits import CUT_OFF_M, EMPTY_M, PRESSURE_TOLERANCE_M

_PRESSURES = ("pressure_min_m", "rules_pressure_min_m", "tightest_pressure_m")
UNSERVED_SLACK = 0.01
"""Two runs whose unserved demand differs by less than this share fail alike."""
_MIN_M3 = 0.001
_ROUNDING_S = 5  # EPANET times a tank's emptying to the second


def data_with_cut_offs(data: xr.Dataset) -> xr.Dataset:
    """A node that is cut off has a pressure of zero, and its slot has no energy audit, which rests on the heads."""
    is_cut_off = data["pressure_min_m"] < CUT_OFF_M
    pressures = {name: data[name].where(~(data[name] < CUT_OFF_M), 0.0) for name in _PRESSURES if name in data}
    attributes = {"units": "1", "long_name": "1 if a node is cut off from every source"}
    flags = ("time", is_cut_off.values.astype(int), attributes)
    return data.assign(pressures).assign(audit_kwh=data["audit_kwh"].where(~is_cut_off), cut_off=flags)


def detail_with_cut_off(detail: Mapping[str, Any]) -> dict[str, Any]:
    """One of `violation_details`."""
    if detail["kind"] == "pressure" and detail["worst"] < CUT_OFF_M:
        return {**detail, "worst": 0.0, "cut_off": True}
    return dict(detail)


def unserved_m3(case: Case, trace: Trace, beside: Trace) -> Floats:
    """By slot: demand that lacks pressure, and water that EPANET goes on drawing from an empty tank.

    `beside` is the pass that this one is compared with.
    """
    lacking_m3 = trace.column("record.unserved_m3s") * case.timeline.slot_s
    overdrawn_m3 = _overdrawn_m3(case, trace, beside)
    # A fixed demand that is cut off from every source shows in both.
    volume_m3 = lacking_m3 + overdrawn_m3 if case.network.pressure_driven else np.maximum(lacking_m3, overdrawn_m3)
    return np.where(volume_m3 > _MIN_M3, volume_m3, 0.0)


def serves_less(case: Case, chosen: Trace, base_case: Trace) -> bool:
    """Whether, in any slot, the run leaves demand unserved that the base case serves. Both meet the same faults."""
    ours_m3, theirs_m3 = unserved_m3(case, chosen, base_case), unserved_m3(case, base_case, chosen)
    if (ours_m3 > (1 + UNSERVED_SLACK) * theirs_m3).any():
        return True
    if case.network.pressure_driven or not ours_m3.any():
        return False
    # A node that the base case always leaves dry must not excuse another one.
    return any(ours_m3[slot] for slot, _ in _dry_nodes(chosen) - _dry_nodes(base_case))


def _overdrawn_m3(case: Case, trace: Trace, beside: Trace) -> Floats:
    """EPANET does not end a step for a tank that empties within its first second, and supplies from it throughout."""
    network, slot_s = case.network, case.timeline.slot_s
    empty_m = network.min_level_m + EMPTY_M
    is_empty = (trace.column("record.lowest_level_m") < empty_m) & (empty_m < network.max_level_m)
    has_inflow = any(node.has_inflow for node in network.nodes)
    volume_m3 = np.zeros(len(trace.logs))
    for slot in np.flatnonzero(is_empty.any(axis=1)).tolist():
        # What junctions feed in is not metered, but it is the same in both passes.
        inflow_m3 = max(_unsourced_m3(case, beside, slot), 0.0) if has_inflow else 0.0
        excess_m3 = _unsourced_m3(case, trace, slot) - inflow_m3
        if excess_m3 > trace.logs[slot].record.demand_m3s * (UNSERVED_SLACK * slot_s + _ROUNDING_S):
            volume_m3[slot] = excess_m3
    return volume_m3


def _unsourced_m3(case: Case, trace: Trace, slot: int) -> float:
    """The demand that neither reservoirs nor tanks account for."""
    record, volume_m3 = trace.logs[slot].record, case.network.volume_m3
    stored_m3 = (volume_m3(record.end_level_m) - volume_m3(record.start_level_m)).sum()
    return float((record.demand_m3s - record.supply_m3s) * case.timeline.slot_s + stored_m3)


def _dry_nodes(trace: Trace) -> set[tuple[int, str]]:
    pressures = (each for each in trace.violations if each.kind == "pressure")
    return {(each.slot, each.element) for each in pressures if each.value < -PRESSURE_TOLERANCE_M}
