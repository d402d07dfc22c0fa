"""Section 5.3.2 and Table 2: an energy cost as price times volume times pressure over efficiency."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from water.arrays import Floats
from water.epanet.toolkit import LinkValue
from water.network.model import Setting
from water.planning.protocol import Context
from water.planning.twin import Twin


class Totals(NamedTuple):
    """Sums over a run. Those of several runs can be added field by field."""

    energy_cost: float
    energy_kwh: float
    hydraulic_kwh: float
    lifted_m4: float
    """Volume times the pumps' head."""
    pumped_m3: float

    def factors(self) -> dict[str, float] | None:
        """None if the run pumped or paid nothing."""
        if min(self) <= 0:
            return None
        return {
            "price_per_kwh": self.energy_cost / self.energy_kwh,
            "pressure_m": self.lifted_m4 / self.pumped_m3,
            "efficiency": self.hydraulic_kwh / self.energy_kwh,
            "pumped_m3": self.pumped_m3,
        }


class CostMeter:
    """A twin that runs beside the plant and sums up `Totals`. No decision depends on it."""

    def __init__(self, context: Context, links: Collection[str]) -> None:
        self._twin = Twin(context.network, context.timeline, context.limits, links)
        hydraulics = self._twin.hydraulics
        efficiency = hydraulics.reader(LinkValue.EFFICIENCY, [pump.link for pump in context.network.pumps])
        self._twin.readers["hydraulic_kw"] = lambda: hydraulics.power_kw() * efficiency()
        self.totals = Totals(0.0, 0.0, 0.0, 0.0, 0.0)

    def run_slot(self, settings: Mapping[str, Setting], price_per_kwh: Floats) -> None:
        result, timeline = self._twin.run_slot(settings), self._twin.timeline
        work_kj = sum(step.length_s * step.readings["hydraulic_kw"].sum() for step in result.steps if step.converged)
        added = Totals(
            energy_cost=float(result.power_kw @ price_per_kwh) * timeline.slot_h,
            energy_kwh=result.power_kw.sum() * timeline.slot_h,
            hydraulic_kwh=work_kj / 3600,
            lifted_m4=work_kj / self._twin.network.water_kn_m3,
            pumped_m3=result.flow_m3s.sum() * timeline.slot_s,
        )
        self.totals = Totals(*np.add(self.totals, added).tolist())


def split_savings(ours: Totals, base_case: Totals) -> dict[str, float] | None:
    """Each factor's part of the saving, in percent of the base case's cost. The parts add up to the saving.

    A product has no one split into a sum. This is the logarithmic mean Divisia index, which favours no factor.
    """
    new, old = ours.factors(), base_case.factors()
    if new is None or old is None:
        return None
    ratio = ours.energy_cost / base_case.energy_cost
    weight = 100 * (1 if math.isclose(ratio, 1) else (ratio - 1) / math.log(ratio))
    return {
        "price": weight * math.log(old["price_per_kwh"] / new["price_per_kwh"]),
        "pressure": weight * math.log(old["pressure_m"] / new["pressure_m"]),
        "efficiency": weight * math.log(new["efficiency"] / old["efficiency"]),
        "volume": weight * math.log(old["pumped_m3"] / new["pumped_m3"]),
    }
