"""The buses in order, as rows of figures and as a Dataset. docs/siting.md lists the names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cosim.siting.screening import Screening

Row = dict[str, Any]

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


def ranked(screenings: Mapping[int, Screening], buses: pd.DataFrame, slot_h: float, rank_by: str) -> list[Row]:
    """Buses that avoid the same, to 0.1 kWh, go by the other load, then by the limits broken and by the losses."""

    def order(row: Row) -> tuple[float, ...]:
        avoided = (-round(row[f"{load}_avoided_kwh"], 1) for load in (rank_by, "flexible", "metered"))
        return (*avoided, row["limit_slots"], round(row["losses_kwh"], 1), row["bus"])

    rows = [_row(bus, buses.loc[bus], screening, slot_h) for bus, screening in screenings.items()]
    return [{"rank": rank, **row} for rank, row in enumerate(sorted(rows, key=order), 1)]


def _row(bus: int, described: pd.Series, screening: Screening, slot_h: float) -> Row:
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


def dataset(rows: Sequence[Row], screenings: Mapping[int, Screening], run: xr.Dataset) -> xr.Dataset:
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
