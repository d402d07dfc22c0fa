"""Propositions 1 and 2: from a solution of the relaxation to one on the pumps' and pipes' curves."""

from collections.abc import Collection
from dataclasses import dataclass

from scipy.optimize import brentq

from water.schedulers.branched.curves import Curves
from water.toolkit import Floats


@dataclass(frozen=True, eq=False)
class Duty:
    """The station in one period. The mappings hold the pumps that run."""

    inflow_m3s: Floats
    """By tower."""
    lift_m: float
    flow_m3s: dict[int, float]
    power_kw: dict[int, float]


def convert(curves: Curves, running: Collection[int], inflow_m3s: Floats) -> Duty:
    """Keep the towers' inflows, and share their sum so that every running pump gives the same head, as (8) asks.

    That head is no lower than the relaxation's, and the valves burn the difference.
    """
    pumps = {k: curves.class_of[k] for k in running}
    if not pumps:
        return Duty(0 * inflow_m3s, 0.0, {}, {})
    total_m3s = float(inflow_m3s.sum())
    lift_m = brentq(
        lambda head_m: sum(pump.flow_m3s(head_m) for pump in pumps.values()) - total_m3s,
        min(pump.head_m(total_m3s) for pump in pumps.values()) - 1,
        max(pump.shut_off_m for pump in pumps.values()),
    )
    flow_m3s = {k: pump.flow_m3s(lift_m) for k, pump in pumps.items()}
    power_kw = {k: pump.power_kw(flow_m3s[k]) for k, pump in pumps.items()}
    return Duty(inflow_m3s, lift_m, flow_m3s, power_kw)
