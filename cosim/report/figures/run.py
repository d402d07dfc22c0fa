"""Which figures a run has, and in which section of its report."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from cosim.report.figures import totals
from cosim.report.figures.networks import grid_figure, water_figure
from cosim.report.figures.over_time import OverTime
from cosim.report.figures.spec import Figure
from cosim.results.maps import NetworkMap


def figures_by_section(
    data: xr.Dataset, summary: Mapping[str, Any], maps: Mapping[str, NetworkMap]
) -> dict[str, list[Figure]]:
    over_time = OverTime(data, summary)
    grid_limits = maps["grid"].limits if "grid" in maps else {}
    audit = [] if data["cut_off"].any() else totals.audit(summary)  # it would cover only a part of the run
    return {
        "pumps": [*over_time.power(), *over_time.pumps()],
        "water": [*over_time.tanks(), *over_time.pressure(), *audit],
        "grid": [*over_time.curtailment(), *totals.credit(summary), *over_time.voltages(grid_limits)],
        "money": [*totals.bill(summary), *over_time.running_bill()],
        **{
            f"contract-{number}": [*over_time.contract(number, name)]
            for number, name in enumerate(summary.get("contracts", {}), start=1)
        },
        "maps": [
            draw(maps[name], summary) for name, draw in (("water", water_figure), ("grid", grid_figure)) if name in maps
        ],
    }
