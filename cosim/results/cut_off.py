"""Keeps the pressure that EPANET gives a node with no source, such as -6e7 m, out of the results."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from water.limits import CUT_OFF_M

_PRESSURES = ("pressure_min_m", "rules_pressure_min_m", "tightest_pressure_m")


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
