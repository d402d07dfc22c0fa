"""Head loss in a pipe or an open valve, by the same formulas and constants that EPANET uses."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from water.network.model import Link, Network
from water.units import FOOT_M

_GRAVITY_FT = 32.2
_VISCOSITY_FT2S = 1.1e-5


def velocity_head_m(link: Link, flow_m3s: float) -> float:
    """The loss that a coefficient of 1 causes."""
    return 0.02517 * (flow_m3s / FOOT_M**3) ** 2 / (link.diameter_m / FOOT_M) ** 4 * FOOT_M


def head_loss_m(network: Network, link: Link, flow_m3s: float) -> float:
    minor_m = link.minor_loss * velocity_head_m(link, flow_m3s)
    if link.kind not in ("pipe", "check") or flow_m3s <= 0:
        return minor_m
    flow, diameter = flow_m3s / FOOT_M**3, link.diameter_m / FOOT_M
    area = math.pi * diameter**2 / 4
    if network.headloss == "H-W":
        slope = 4.727 * (flow / link.roughness) ** 1.852 / diameter**4.871
    elif network.headloss == "C-M":
        slope = (link.roughness * flow / (1.49 * area)) ** 2 * (diameter / 4) ** -1.333
    else:
        reynolds = flow / area * diameter / (_VISCOSITY_FT2S * network.viscosity)
        slope = _darcy_factor(reynolds, link.roughness / link.diameter_m) * (flow / area) ** 2
        slope /= 2 * _GRAVITY_FT * diameter
    return slope * link.length_m + minor_m


def _darcy_factor(reynolds: float, relative_roughness: float) -> float:
    """Laminar, then Swamee and Jain. A line spans the transition, where losses are negligible."""
    if reynolds <= 2000:
        return 64 / reynolds
    turbulent = 0.25 / math.log10(relative_roughness / 3.7 + 5.74 / max(reynolds, 4000) ** 0.9) ** 2
    return turbulent + (0.032 - turbulent) * max(4000 - reynolds, 0) / 2000


def parabola_above(loss_m: Callable[[float], float], flow_max_m3s: float) -> tuple[float, float]:
    """(f, g) of `f Q^2 + g Q` by least squares, then raised just above the true loss, which keeps a relaxation safe."""
    if loss_m(flow_max_m3s) < 1e-9:
        return 0.0, 0.0
    share = np.linspace(0, 1, 101)[1:]
    true_m = np.array([loss_m(each * flow_max_m3s) for each in share])
    (f, g), _ = nnls(np.column_stack([share**2, share]), true_m)
    g += max(((true_m - f * share**2 - g * share) / share).max(), 0)
    return f / flow_max_m3s**2, (g if g > 1e-9 else 0.0) / flow_max_m3s
