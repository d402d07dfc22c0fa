"""The fits of section 3.2, and the combinations of running pumps with the flows that they allow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy.optimize import brentq

from water.arrays import Floats
from water.network.headloss import head_loss_m, parabola_above
from water.network.limits import Limits
from water.network.model import Network
from water.schedulers.branched.topology import OutsideClassError, Topology

_SAMPLES = 100
_MIN_FLOW_SHARE = 0.25  # of a pump's highest flow, where the scenario gives no minimum


@dataclass(frozen=True)
class PumpClass:
    """Identical pumps, with head Psi(q) = A - B q^2 and power Gamma(x, q) = P0 x + P q."""

    pumps: tuple[int, ...]
    shut_off_m: float
    droop: float
    idle_kw: float
    kw_per_m3s: float
    flow_min_m3s: float
    flow_max_m3s: float
    power_error: float = 0.0
    """The largest relative error of Gamma."""

    def head_m(self, flow_m3s: float) -> float:
        return self.shut_off_m - self.droop * flow_m3s**2

    def power_kw(self, flow_m3s: float) -> float:
        return self.idle_kw + self.kw_per_m3s * flow_m3s

    def flow_m3s(self, head_m: float) -> float:
        return (max(self.shut_off_m - head_m, 0) / self.droop) ** 0.5


@dataclass(frozen=True, eq=False)
class FittedCurves:
    """The station's pumps and the mains. Arrays follow `Topology.mains`, whose loss is Phi(Q) = A Q + B Q^2."""

    classes: tuple[PumpClass, ...]
    """A pump that cannot reach the highest tower is in none."""
    linear_loss: Floats
    quadratic_loss: Floats
    flow_max_m3s: Floats
    serves: Floats
    """By main and tower: 1 if the main is on the way to the tower."""

    @cached_property
    def class_of(self) -> dict[int, PumpClass]:
        return {pump: each for each in self.classes for pump in each.pumps}

    @cached_property
    def lift_max_m(self) -> float:
        return max(each.head_m(each.flow_min_m3s) for each in self.classes)

    @cached_property
    def trunk(self) -> int:
        return int(self.serves.sum(axis=1).argmax())

    @cached_property
    def branches(self) -> dict[int, list[int]]:
        """The mains into which a main forks."""
        found: dict[int, list[int]] = {}
        for way in self.ways:
            for main, branch in pairwise(way):
                found[main] = sorted({*found.get(main, ()), branch})
        return found

    @cached_property
    def last_mains(self) -> list[int]:
        """By tower."""
        return [way[-1] for way in self.ways]

    @cached_property
    def ways(self) -> list[list[int]]:
        """By tower, the mains from the station on."""
        served = self.serves.sum(axis=1)
        return [sorted(np.flatnonzero(way).tolist(), key=lambda main: -served[main]) for way in self.serves.T]

    def loss_m(self, inflow_m3s: Floats) -> Floats:
        """From the station to each tower."""
        flow_m3s = self.serves @ inflow_m3s
        return (self.linear_loss * flow_m3s + self.quadratic_loss * flow_m3s**2) @ self.serves


@dataclass(frozen=True, eq=False)
class Combination:
    """Pumps that run together. Arrays follow `FittedCurves.classes`, and flows are those of one pump."""

    pumps: tuple[int, ...]
    counts: Floats
    flow_min_m3s: Floats
    flow_max_m3s: Floats

    @property
    def capacity_m3s(self) -> float:
        return float(self.counts @ self.flow_max_m3s)


def fit_curves(network: Network, topology: Topology, limits: Limits, source_m: float) -> FittedCurves:
    """Each curve is fitted over the flows that it can see while the source's head is `source_m`."""
    lift_m = np.array([tank.elevation_m for tank in network.tanks]) + limits.tank_min_m - source_m
    classes = _pump_classes(network, topology, float(lift_m.max()))
    if not classes:
        raise OutsideClassError(network, f"no pump lifts water to tank {network.tanks[lift_m.argmax()].id!r}")
    station_m3s = sum(len(each.pumps) * each.flow_max_m3s for each in classes)
    spare_m = max(each.head_m(each.flow_min_m3s) for each in classes) - lift_m
    serves = np.array([[j in main.towers for j in range(len(lift_m))] for main in topology.mains], dtype=float)
    fits = []
    for main in topology.mains:
        # Every tower needs its head, (6), so whatever this main carries must leave each of them enough.
        upstream = [other for other in topology.mains if set(main.towers) <= set(other.towers)]
        flow_max_m3s = station_m3s
        for j in range(len(lift_m)):
            shared = _loss(network, [link for other in upstream if j in other.towers for link in other.links])
            flow_max_m3s = _flow_at(shared, spare_m[j], flow_max_m3s)
        fits.append((*reversed(parabola_above(_loss(network, main.links), flow_max_m3s)), flow_max_m3s))
    linear, quadratic, mains_max_m3s = np.array(fits).T
    return FittedCurves(classes, linear, quadratic, mains_max_m3s, serves)


def combinations(curves: FittedCurves) -> list[Combination]:
    """In the order of their capacity. Pumps that share no head within their limits never run together."""
    found, towers_m3s = [], curves.flow_max_m3s[curves.last_mains].sum()
    for counts in product(*(range(len(each.pumps) + 1) for each in curves.classes)):
        running = [each for each, count in zip(curves.classes, counts, strict=True) if count]
        if not running:
            continue
        lowest_m = max(each.head_m(each.flow_max_m3s) for each in running)
        highest_m = min(each.head_m(each.flow_min_m3s) for each in running)
        if lowest_m < highest_m:
            pumps = tuple(k for each, count in zip(curves.classes, counts, strict=True) for k in each.pumps[:count])
            low, high = np.array([[each.flow_m3s(at) for each in curves.classes] for at in (highest_m, lowest_m)])
            if low @ counts < towers_m3s:
                found.append(Combination(pumps, np.array(counts), low, high))
    return sorted(found, key=lambda each: each.capacity_m3s)


def _loss(network: Network, indices: Sequence[int]) -> Callable[[float], float]:
    links = [network.links[k] for k in indices]
    for at, link in enumerate(links):
        if link.kind == "TCV" and not isinstance(link.initial, str) and link.id not in network.controlled:
            links[at] = replace(link, minor_loss=link.initial)
    return lambda flow_m3s: sum(head_loss_m(network, link, flow_m3s) for link in links)


def _flow_at(rising: Callable[[float], float], value: float, flow_max_m3s: float) -> float:
    return flow_max_m3s if rising(flow_max_m3s) <= value else brentq(lambda flow: rising(flow) - value, 0, flow_max_m3s)


def _pump_classes(network: Network, topology: Topology, lift_min_m: float) -> tuple[PumpClass, ...]:
    """Pumps are of one class if their fits and their tariffs are the same (section 4.2)."""
    classes: dict[tuple[object, ...], PumpClass] = {}
    for k, pump in enumerate(network.pumps):
        if fit := _fit_pump(network, k, _loss(network, topology.pump_pipes[k]), lift_min_m):
            key = (replace(fit, pumps=()), pump.tariff_per_kwh)
            classes[key] = replace(fit, pumps=(*classes[key].pumps, k)) if key in classes else fit
    return tuple(classes.values())


def _fit_pump(network: Network, k: int, own_loss_m: Callable[[float], float], lift_min_m: float) -> PumpClass | None:
    pump = network.pumps[k]
    speed = pump.speed_max

    def head_m(flow_m3s: float) -> float:
        return pump.head_m(flow_m3s, speed) - own_loss_m(flow_m3s)

    first_m3s, last_m3s = (speed * flow for flow in pump.flow_range_m3s)
    if head_m(first_m3s) <= lift_min_m:
        return None
    flow_max_m3s = _flow_at(lambda flow: -head_m(flow), -lift_min_m, min(last_m3s, pump.flow_max_m3s or np.inf))
    flow_min_m3s = max(pump.flow_min_m3s or _MIN_FLOW_SHARE * flow_max_m3s, first_m3s)
    if flow_min_m3s >= flow_max_m3s:
        return None
    flows = np.linspace(flow_min_m3s, flow_max_m3s, _SAMPLES)
    heads, powers = np.array([(head_m(flow), pump.power_kw(flow, speed)) for flow in flows]).T
    droop = -float(np.polyfit(flows**2, heads, 1)[0])
    slope, idle_kw = np.polyfit(flows, powers, 1).tolist()
    error = float(np.abs((idle_kw + slope * flows) / np.maximum(powers, 0.1 * powers.max()) - 1).max())
    shut_off_m = float((heads + droop * flows**2).min())
    fit = PumpClass((k,), shut_off_m, droop, idle_kw, slope, flow_min_m3s, flow_max_m3s, error)
    return fit if fit.head_m(flow_min_m3s) > lift_min_m else None
