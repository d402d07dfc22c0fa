"""What became of the generation behind the meter."""

import numpy as np

from cosim.case.case import Case
from cosim.simulation.trace import Trace


def generation_totals(case: Case, trace: Trace) -> dict[str, float]:
    """All zero without `market.pv`. `pv_used_cost` is what the part that the pumps use would have earned as export."""
    tariff, slots = case.tariff, len(trace.logs)
    pv_kw, export_per_kwh = (
        np.zeros(slots) if each is None else each[:slots] for each in (tariff.pv_kw, tariff.export_per_kwh)
    )
    used_kwh = np.minimum(trace.power_kw, pv_kw) * tariff.slot_h
    return {
        "pv_kwh": float(pv_kw.sum()) * tariff.slot_h,
        "pv_used_kwh": float(used_kwh.sum()),
        "pv_used_cost": float(used_kwh @ export_per_kwh),
    }
