"""Section V: the linear head losses, pump gains and powers about the last iterate."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from water.network.headloss import head_loss_m
from water.network.model import Link, Network
from water.network.pumps import Pump
from water.schedulers.c_owf.efficiency import Efficiency
from water.schedulers.c_owf.moves import Alternative
from water.schedulers.c_owf.problem import FLOWING_M3S, Iterate
from water.units import FOOT_M

PAPER_SLOPE = FOOT_M / (FOOT_M**3 / 448.831)
"""The slope of (14a), one foot for each gallon a minute, in m per m3/s."""
_MIN_SLOPE = 1e-3  # keeps the flow determined in a loop that stands still
_STEP_M3S = 1e-7
_STEP_SPEED = 1e-6
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class LinearLoss:
    """A link's loss: kappa + slope q, (14a). The shift makes it right for the period's alternative too."""

    kappa_m: float
    slope: float
    shift_m: float


@dataclass(frozen=True)
class Plane:
    """A linear function of a pump's flow and speed, which is zero while the pump is off."""

    constant: float
    per_flow: float
    per_speed: float

    def __call__(self, on: Any, flow_m3s: Any, speed: Any) -> Any:
        return self.constant * on + self.per_flow * flow_m3s + self.per_speed * speed


@dataclass(frozen=True)
class LinearPump:
    """A pump's curves as tangent planes at a flow and `speed`. The shifts make them right for the alternative too."""

    speed: float
    gain_m: Plane  # the head gain H(q, speed), (14b)
    hydraulic_kw: Plane  # rho g q H, (16a)
    efficiency: Plane  # eta(q, speed), (16b) or (20)
    last_efficiency: float
    zeta_kw: float
    gain_shift_m: float = 0.0
    power_shift_kw: float = 0.0

    def power_kw(self, on: Any, flow_m3s: Any, speed: Any) -> Any:
        """zeta + (P - zeta eta) / eta_last: Dinkelbach's difference (18), made a power that a bill can price."""
        difference_kw = self.hydraulic_kw(on, flow_m3s, speed) - self.zeta_kw * self.efficiency(on, flow_m3s, speed)
        return self.zeta_kw * on + difference_kw / self.last_efficiency


@dataclass(frozen=True)
class LinearPeriod:
    """The linear laws of one period: by link for all but the pumps, and by pump."""

    lines: Mapping[int, LinearLoss]
    pumps: Sequence[LinearPump]


def linearise(
    plan: Iterate, period: int, efficiencies: Sequence[Efficiency], other: Alternative | None, *, as_paper: bool
) -> LinearPeriod:
    network, flow_m3s = plan.topology.network, plan.flow_m3s[period].tolist()
    other_m3s = other.flow_m3s.tolist() if other else flow_m3s
    lines = {k: _line(network, link, flow_m3s[k], other_m3s[k], as_paper) for k, link in plan.topology.passive.items()}
    pumps = []
    for p, pump in enumerate(network.pumps):
        # A pump that is off is linearised where it would run, and not at zero flow.
        running = plan.running[period, p]
        at_m3s = (flow_m3s if running else other_m3s)[pump.link]
        speed = float(plan.speed[period, p]) if running else plan.starting_speed(p)
        if at_m3s <= FLOWING_M3S:
            at_m3s = speed * sum(pump.flow_range_m3s) / 2
        linear = _pump(pump, efficiencies[p], at_m3s, speed, float(plan.zeta_kw[period, p]), as_paper)
        stays_on = running and other and p not in other.switched
        pumps.append(_shifted(linear, pump, efficiencies[p], other_m3s[pump.link]) if stays_on else linear)
    return LinearPeriod(lines, pumps)


def _significant(shift: float) -> float:
    return float(shift) if abs(shift) > _NEGLIGIBLE else 0.0


def _line(network: Network, link: Link, at_m3s: float, other_m3s: float, as_paper: bool) -> LinearLoss:
    def loss_m(flow_m3s: float) -> float:  # h(q) of (1b), by the file's formula
        return math.copysign(head_loss_m(network, link, abs(flow_m3s)), flow_m3s)

    tangent = (loss_m(at_m3s + _STEP_M3S) - loss_m(at_m3s - _STEP_M3S)) / (2 * _STEP_M3S)
    slope = PAPER_SLOPE if as_paper else max(tangent, _MIN_SLOPE)
    kappa_m = loss_m(at_m3s) - slope * at_m3s
    return LinearLoss(kappa_m, slope, _significant(loss_m(other_m3s) - kappa_m - slope * other_m3s))


def _shifted(linear: LinearPump, pump: Pump, efficiency: Efficiency, other_m3s: float) -> LinearPump:
    gain_m = pump.head_m(other_m3s, linear.speed)
    power_kw = pump.water_kn_m3 * other_m3s * gain_m / efficiency(other_m3s, linear.speed)
    return replace(
        linear,
        gain_shift_m=_significant(gain_m - linear.gain_m(1, other_m3s, linear.speed)),
        power_shift_kw=_significant(power_kw - linear.power_kw(1, other_m3s, linear.speed)),
    )


def _pump(
    pump: Pump, efficiency: Efficiency, at_m3s: float, speed: float, zeta_kw: float, as_paper: bool
) -> LinearPump:
    def hydraulic_kw(flow_m3s: float, speed: float) -> float:
        return pump.water_kn_m3 * flow_m3s * pump.head_m(flow_m3s, speed)

    def tangent(function: Callable[[float, float], float], per_flow: float | None = None) -> Plane:
        value = function(at_m3s, speed)
        if per_flow is None:
            per_flow = (function(at_m3s + _STEP_M3S, speed) - value) / _STEP_M3S
        per_speed = (function(at_m3s, speed + _STEP_SPEED) - value) / _STEP_SPEED if pump.variable_speed else 0.0
        return Plane(float(value - per_flow * at_m3s - per_speed * speed), float(per_flow), float(per_speed))

    from_shut_off = (pump.head_m(at_m3s, speed) - pump.head_m(0, speed)) / at_m3s
    last_efficiency = efficiency(at_m3s, speed)
    return LinearPump(
        speed=speed,
        gain_m=tangent(pump.head_m, from_shut_off if as_paper else None),
        hydraulic_kw=tangent(hydraulic_kw),
        efficiency=tangent(efficiency),
        last_efficiency=last_efficiency,
        zeta_kw=float(hydraulic_kw(at_m3s, speed) / last_efficiency) if math.isnan(zeta_kw) else zeta_kw,
    )
