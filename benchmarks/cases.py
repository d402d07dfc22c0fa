"""The public scheduling benchmarks, as scenario overrides. Their files come from the folder in PUMPFLEX_NETWORKS.

A case with a reference states its source's limits on scenario version 1, which adds none of its own.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from water.inp.reader import load_network
from water.settings import WaterSettings

_DAY_AND_NIGHT = (0.08, 0.24)
_CHEAP_HOURS = 7
_ONE_DAY = {"version": 1, "water.limits.max_starts_per_day": 3, "water.limits.final_level_m": "initial"}
_BONVIN = {
    "FSD-24-1": (155.1, "slot"),
    "FSD-24-2": (159.1, "slot"),
    "FSD-24-3": (172.4, "slot"),
    "FSD-24-4": (181.7, "slot"),
    "FSD-24-5": (147.8, "slot"),
    "ANY-24-1": (733.2, "minute"),
    "ANY-24-5": (690.6, "minute"),
    "RIC-24-1": (109.0, "minute"),
}
_RICHMOND = {
    5: (2.37, 17.14),
    15: (3.33, 92.86),
    25: (3.32, 200.95),
    35: (3.33, 315.94),
    45: (3.32, 440.49),
    55: (3.29, 593.61),
}


@dataclass(frozen=True)
class Benchmark:
    network: str
    overrides: dict[str, Any]
    reference: float | None = None
    """A published cost, or the optimum of a dynamic programme. docs/benchmarks.md gives their conditions."""
    money: float = 1.0
    """The reference's unit in that of the file's prices."""
    switching: str = "minute"


def cases(scratch: Path) -> dict[str, Benchmark]:
    folder = Path(os.environ["PUMPFLEX_NETWORKS"])
    found = {}
    pruned = (folder / "Richmond_Pruned_TriggerLevels.inp").read_text("latin-1")
    for demand, (final_m, pounds) in _RICHMOND.items():
        path = scratch / f"richmond-{demand}.inp"
        path.write_text(pruned.replace("[DEMANDS]", f"[DEMANDS]\n 10 {demand} domestic"), "latin-1")
        limits = {"tank_min_m": {"A": 1.4}, "final_level_m": {"A": final_m}}
        found[f"richmond-{demand}"] = Benchmark(str(path), {"version": 1, "water.limits": limits}, pounds, 100, "slot")
    found["van-zyl"] = Benchmark(str(folder / "van_zyl.inp"), _ONE_DAY, 318.44)
    # The published optimum lets no tank fill.
    stated = {"water.limits.pressure_min_m": {"55": 42, "90": 51, "170": 30}, "water.limits.tank_max_m": 71.529}
    found["anytown"] = Benchmark(str(folder / "Anytown_modified.inp"), _ONE_DAY | stated, 3575.54, 100, "slot")
    for starts, dollars in ((1, 3900.25), (2, 3606.83)):
        overrides = _ONE_DAY | stated | {"water.limits.max_starts_per_day": starts}
        found[f"anytown-{starts}"] = Benchmark(str(folder / "Anytown_modified.inp"), overrides, dollars, 100, "slot")
    for name, (reference, switching) in _BONVIN.items():
        path = folder / "bonvin" / f"{name}.inp"
        tops = {tank.id: tank.max_level_m - 0.001 for tank in load_network(WaterSettings(network=str(path))).tanks}
        limits = {"max_starts_per_day": 6, "final_level_m": "initial", "tank_max_m": tops, "pressure_min_m": 0}
        found[name.lower()] = Benchmark(str(path), {"version": 1, "water.limits": limits}, reference, 1, switching)
    found["net6"] = Benchmark("wntr:Net6", _day_and_night(0) | {"version": 1, "water.limits.final_level_m": "rules"})
    found["van-zyl-defaults"] = Benchmark(str(folder / "van_zyl.inp"), {"version": 2})
    for name, network, start_h in (
        ("net3", "wntr:Net3", 0),
        ("richmond-skeleton", folder / "Richmond_skeleton.inp", 7),
        ("c-town", folder / "CTown.inp", 0),
        ("ky4", "wntr:ky4", 0),
        ("ky10", "wntr:ky10", 0),
        ("net1", "wntr:Net1", 0),
    ):
        found[name] = Benchmark(str(network), _day_and_night(start_h) | {"version": 2})
        if name not in ("ky10", "net1"):
            only_refill = {"version": 1, "water.limits.final_level_m": "rules"}
            found[f"{name}-refill"] = Benchmark(str(network), _day_and_night(start_h) | only_refill)
    return found


def _day_and_night(start_h: int) -> dict[str, Any]:
    """One day, whose first hours are cheap."""
    prices = dict(zip((f"{start_h}:00", f"{start_h + _CHEAP_HOURS}:00"), _DAY_AND_NIGHT, strict=True))
    return {"duration": "24h", "market.prices": prices}
