"""`joint` against every pair of schedules of two one-tank networks: `python -m benchmarks.joint_brute_force`.

The brute force uses plain EPANET and `runpp`, and no code of pumpflex.
"""

import argparse
import copy
import itertools
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from benchmarks.plain_epanet import Replay, replay

BUSES = {"near": 1, "far": 2}
_START = "2025-03-03T00:00"
_LEVEL_M, _TANK_MIN_M, _TANK_MAX_M, _FINAL_M = 2.5, 1.0, 4.5, 2.3
_EXPORT_MAX_KW, _VM_MIN_PU, _POWER_FACTOR = 100.0, 0.95, 0.9
_HOURS = {"calm": (200, 0), "windy": (200, 400), "peak": (840, 0)}  # the village's load and the wind, in kW
_NETWORK = """[JUNCTIONS]
 Outlet 10 0
 Town 25 {demand:.1f} Day
[RESERVOIRS]
 River 8
[TANKS]
 Tower 70 {level} 0 6 {diameter:.1f} 0
[PIPES]
 Main Outlet Town 1200 400 120 0 Open
 Riser Town Tower 900 400 120 0 Open
[PUMPS]
 Pump River Outlet HEAD Pump
[PATTERNS]
 Day {pattern}
[CURVES]
 Pump {flow:.1f} 68
[OPTIONS]
 Units LPS
 Accuracy 0.00001
[TIMES]
 Hydraulic Timestep 1:00
 Pattern Timestep 1:00
 Report Timestep 1:00
 Duration {hours}:00
[CONTROLS]
{controls}
[END]
"""
_OWN_CONTROLS = "LINK Pump OPEN IF NODE Tower BELOW 2\nLINK Pump CLOSED IF NODE Tower ABOVE 3.5"


@dataclass(frozen=True)
class Schedules:
    """Those of one network that keep its limits."""

    power_kw: np.ndarray
    """By schedule and hour."""
    stored_value: np.ndarray


@dataclass(frozen=True)
class TwoTowns:
    """Two towns on one feeder. A windy hour has surplus for one pump, and at the peak the voltage allows only one."""

    folder: Path
    seed: int
    hours: int = 8

    def scenario(self) -> dict[str, Any]:
        pp.to_json(self._feeder, str(self.folder / "feeder.json"))
        times = pd.date_range(_START, periods=self.hours, freq="h", name="time")
        load_kw, wind_kw = np.array([_HOURS[kind] for kind in self._kinds]).T
        for name, power_kw in (("village", load_kw), ("wind", wind_kw)):
            pd.Series(power_kw, times, name=f"{name} [kW]").to_csv(self.folder / f"{name}.csv")
        limits = {"tank_min_m": _TANK_MIN_M, "tank_max_m": _TANK_MAX_M, "final_level_m": {"Tower": _FINAL_M}}
        scheduler = {"name": "lookahead", "switching": "slot", "effort": 0.1}
        return {
            "start": _START,
            "duration": f"{self.hours}h",
            "slot": "1h",
            "utilities": {
                name: {
                    "water": {"network": str(self._file(name)), "limits": limits, "scheduler": scheduler},
                    "pumps": {"Pump": bus},
                }
                for name, bus in BUSES.items()
            },
            "grid": {
                "network": str(self.folder / "feeder.json"),
                "coordination": "joint",
                "limits": {"vm_min_pu": _VM_MIN_PU, "export_max_kw": _EXPORT_MAX_KW},
                "profiles": {"load": str(self.folder / "village.csv"), "renewable": str(self.folder / "wind.csv")},
            },
            "market": {"prices": {f"{hour:02}:00": float(price) for hour, price in enumerate(self._prices)}},
        }

    def least_cost(self) -> float:
        """Infinite if no pair keeps the voltage. The pairs are ranked by interpolation, and the best one is solved."""
        if not self.costs.size or np.isinf(self.costs.min()):
            return np.inf
        best = np.unravel_index(self.costs.argmin(), self.costs.shape)
        pairs = list(zip(self._schedules, best, strict=True))
        power_kw = np.array([each.power_kw[k] for each, k in pairs]).T
        flows = [self._flow(kind, *pair_kw) for kind, pair_kw in zip(self._kinds, power_kw, strict=True)]
        assert min(vm_pu for _, vm_pu in flows) >= _VM_MIN_PU
        import_kw = np.maximum([import_kw for import_kw, _ in flows], -_EXPORT_MAX_KW)
        return float(self._prices @ (import_kw - self._idle_kw) - sum(each.stored_value[k] for each, k in pairs))

    def cost_if_each_plans_alone(self) -> float:
        """Each takes the schedule that would be best if the other were not there."""
        near, far = self._schedules
        idle = Schedules(np.zeros((1, self.hours)), np.zeros(1))
        return float(self.costs[self._costs(near, idle).argmin(), self._costs(idle, far).argmin()])

    @cached_property
    def costs(self) -> np.ndarray:
        """The system cost by the near town's schedule and the far town's. Infinite where the voltage is too low."""
        return self._costs(*self._schedules)

    def _costs(self, near: Schedules, far: Schedules) -> np.ndarray:
        costs = -np.add.outer(near.stored_value, far.stored_value)
        for hour, kind in enumerate(self._kinds if costs.size else ()):
            pairs_kw = np.stack(np.meshgrid(near.power_kw[:, hour], far.power_kw[:, hour], indexing="ij"), axis=-1)
            import_kw, vm_pu = np.moveaxis(self._interpolated[kind](pairs_kw), -1, 0)
            costs += self._prices[hour] * (np.maximum(import_kw, -_EXPORT_MAX_KW) - self._idle_kw[hour])
            costs[vm_pu < _VM_MIN_PU] = np.inf
        return costs

    @cached_property
    def _interpolated(self) -> dict[str, RegularGridInterpolator]:
        """A running pump's power hardly varies, so no load and the two ends of its range will do."""
        axes = [[0, each.power_kw[each.power_kw > 0].min(), each.power_kw.max()] for each in self._schedules]
        flows = {kind: [[self._flow(kind, a, b) for b in axes[1]] for a in axes[0]] for kind in set(self._kinds)}
        return {kind: RegularGridInterpolator(axes, np.array(values)) for kind, values in flows.items()}

    @cached_property
    def _idle_kw(self) -> np.ndarray:
        return np.maximum([self._interpolated[kind]((0, 0))[0] for kind in self._kinds], -_EXPORT_MAX_KW)

    @cached_property
    def _kinds(self) -> list[str]:
        kinds = np.resize(["peak", "windy", "calm", "peak"], self.hours)
        return np.random.default_rng([self.seed, 0]).permutation(kinds).tolist()

    @cached_property
    def _prices(self) -> np.ndarray:
        """The peak's hours are the cheaper ones, so that both towns want them."""
        prices = np.random.default_rng([self.seed, 1]).uniform(0.1, 0.3, self.hours)
        return (prices - 0.08 * (np.array(self._kinds) == "peak")).round(3)

    @cached_property
    def _feeder(self) -> Any:
        net = pp.create_empty_network()
        pp.create_buses(net, 3, vn_kv=10)
        pp.create_ext_grid(net, 0)
        for start, length_km in ((0, 8), (1, 1)):
            pp.create_line_from_parameters(net, start, start + 1, length_km, 0.5, 0.35, 0, max_i_ka=0.3)
        pp.create_load(net, 2, p_mw=0.2, name="village")
        pp.create_sgen(net, 2, p_mw=0.4, name="wind")
        return net

    @cached_property
    def _loaded_feeder(self) -> Any:
        net = copy.deepcopy(self._feeder)
        pp.create_loads(net, list(BUSES.values()), p_mw=0.0)
        return net

    def _flow(self, kind: str, near_kw: float, far_kw: float) -> tuple[float, float]:
        """The import before curtailment, and the lowest voltage. Curtailment then holds the export at its limit."""
        net, (load_kw, wind_kw) = self._loaded_feeder, _HOURS[kind]
        net.load["p_mw"] = np.array([load_kw, near_kw, far_kw]) / 1000
        net.load["q_mvar"] = np.array([0, near_kw, far_kw]) / 1000 * np.tan(np.arccos(_POWER_FACTOR))
        net.sgen["p_mw"] = wind_kw / 1000
        pp.runpp(net, numba=False, lightsim2grid=False)
        return 1000 * float(net.res_ext_grid["p_mw"].iloc[0]), float(net.res_bus["vm_pu"].min())

    @cached_property
    def _schedules(self) -> list[Schedules]:
        return list(map(self._schedules_of, BUSES))

    def _schedules_of(self, name: str) -> Schedules:
        town, rules = self._town(name), replay(self._file(name))
        area_m2 = np.pi * town["diameter"] ** 2 / 4
        pumped_m3 = 3.6 * town["demand"] * town["factors"].sum() + area_m2 * (rules.level_m[-1, 0] - _LEVEL_M)
        value_per_m = area_m2 * self._prices @ self._power_kw(rules) / pumped_m3
        power_kw, stored_value = [], []
        for states in itertools.product(("CLOSED", "OPEN"), repeat=self.hours):
            controls = "\n".join(f"LINK Pump {state} AT TIME {hour}" for hour, state in enumerate(states))
            run = replay(self._file(name, controls, "trial"))
            level_m = run.level_m[:, 0]
            if level_m.min() >= _TANK_MIN_M and level_m.max() <= _TANK_MAX_M and level_m[-1] >= _FINAL_M:
                power_kw.append(self._power_kw(run))
                stored_value.append(value_per_m * (level_m[-1] - rules.level_m[-1, 0]))
        return Schedules(np.reshape(power_kw, (-1, self.hours)), np.array(stored_value))

    def _power_kw(self, run: Replay) -> np.ndarray:
        return np.bincount(run.time_s[:-1] // 3600, run.step_kwh[:, 0], self.hours)

    def _town(self, name: str) -> dict[str, Any]:
        random = np.random.default_rng([self.seed, 2, BUSES[name]])
        sizes = {"demand": random.uniform(40, 60), "diameter": random.uniform(15, 22), "flow": random.uniform(95, 125)}
        return {key: round(size, 1) for key, size in sizes.items()} | {
            "factors": random.uniform(0.5, 1.5, self.hours).round(2)
        }

    def _file(self, name: str, controls: str = _OWN_CONTROLS, stem: str = "") -> Path:
        town, path = self._town(name), self.folder / f"{stem or name}.inp"
        pattern = " ".join(map(str, town["factors"]))
        path.write_text(_NETWORK.format(**town, level=_LEVEL_M, pattern=pattern, hours=self.hours, controls=controls))
        return path


def main() -> None:
    import cosim

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--hours", type=int, default=8)
    arguments = parser.parse_args()
    print("seed  brute force    joint   gap %  violations  each alone")
    for seed in range(arguments.seeds):
        with tempfile.TemporaryDirectory() as folder:
            towns = TwoTowns(Path(folder), seed, arguments.hours)
            least, alone = towns.least_cost(), towns.cost_if_each_plans_alone()
            summary = cosim.run(towns.scenario()).summary
        cost, violations = summary["system_cost"], summary["violations"] + summary["grid_violations"]
        gap = 100 * (cost - least) / abs(least) if np.isfinite(least) else np.nan
        print(f"{seed:4} {least:12.2f} {cost:8.2f} {gap:7.2f} {violations:11} {alone:11.2f}", flush=True)


if __name__ == "__main__":
    main()
