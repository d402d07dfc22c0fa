"""Names the limits that a plan cannot keep."""

import numpy as np

from water.names import first_few
from water.schedulers.lookahead.check import Checked
from water.schedulers.lookahead.horizon import Horizon


def gave_way(horizon: Horizon, plan: Checked) -> str | None:
    if not plan.missed:
        return None
    network, legs = horizon.network, plan.legs
    tanks, pumps = [tank.id for tank in network.tanks], [pump.id for pump in network.pumps]
    nodes = [network.nodes[node].id for node in horizon.limits.nodes]
    outside = (horizon.least_level_m > [leg.lowest_level_m for leg in legs]) | (
        horizon.most_level_m < [leg.highest_level_m for leg in legs]
    )
    starts = horizon.starts(plan.schedule[:, : len(pumps)] > 0)
    most = horizon.limits.max_starts_per_day
    names = {
        "convergence": "the convergence of the hydraulics",
        "pressure": "the pressure floor at node "
        + _some(nodes, horizon.least_pressure_m > [leg.lowest_pressure_m for leg in legs]),
        "tank level": "the level limit of tank " + _some(tanks, outside),
        "starts": "the limit on starts of pump " + _some(pumps, starts > (np.inf if most is None else most)),
        "least run time": "the least run time",
        "final level": "the final level of tank " + _some(tanks, [horizon.final_level_m > legs[-1].end.level_m]),
    }
    unless = " if the failed pump stays out" if horizon.out_of_service else ""
    kinds = "; ".join(names[kind] for kind in plan.missed)
    return f"No plan was found that keeps every limit{unless}. What gave way: {kinds}."


def _some(names: list[str], missed: np.ndarray | list[np.ndarray]) -> str:
    return first_few(names[k] for k in np.flatnonzero(np.any(missed, axis=0)))
