"""Builds the system operator that a scenario's `grid` section describes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cosim.case.generation import Generation, under_their_own_keys
from cosim.errors import InputError
from cosim.scenario.schema import GridSection, Scenario, qualified
from cosim.series.step_series import Series
from grid.operator import Operator, SeriesOperator, random_signal_kw
from grid.outages import LineOutage
from water.names import require_known
from water.text_files import decode

if TYPE_CHECKING:
    from grid.model import GridModel
    from grid.power_flow_operator import PowerFlowOperator


def operator_for(
    scenario: Scenario,
    rated_kw: dict[str, float],
    edges: pd.DatetimeIndex,
    series: Mapping[str, Series],
    notices: list[str],
    outages: Sequence[LineOutage],
    generation: Mapping[str, Generation],
) -> Operator | None:
    """`rated_kw` holds the pumps of all utilities."""
    grid, utilities = scenario.grid, scenario.by_utility()
    if outages and not (grid and grid.network):
        raise InputError(f"{outages[0].key}: there is no grid with lines; set grid.network")
    if grid is None:
        return None
    if grid.network:
        with_pumps = grid.model_copy(update={"pumps": scenario.pump_buses})
        with under_their_own_keys(generation):
            operator = _power_flow_operator(
                with_pumps, grid.network, rated_kw, edges, series, notices, outages, generation
            )
        markets = [each.market for each in utilities.values()]
        if not len(operator.model.renewable) and any(each.absorbing or not each.by_name for each in markets):
            notices.append(
                "The grid has no renewable generator, so there is no surplus; name some in grid.curtailable."
            )
        return operator
    if grid.signal == "random":
        highest_kw = 0.0
        for name, each in utilities.items():
            own_kw = sum(power_kw for pump, power_kw in rated_kw.items() if pump.startswith(qualified(name, "")))
            highest_kw += each.market.highest_signal_kw(own_kw)
        return SeriesOperator(random_signal_kw(highest_kw, len(edges) - 1, scenario.seed))
    key = "grid.curtailment" if grid.curtailment else "grid.signal"
    power_kw = series[key].slot_means(edges)[:, 0]
    if power_kw.min() < 0:
        raise InputError(f"{key}: it is negative at {edges[power_kw.argmin()]}; give it as a positive power")
    return SeriesOperator(power_kw, is_curtailment=grid.curtailment is not None)


def _power_flow_operator(
    grid: GridSection,
    source: str,
    rated_kw: dict[str, float],
    edges: pd.DatetimeIndex,
    series: Mapping[str, Series],
    notices: list[str],
    outages: Sequence[LineOutage],
    generation: Mapping[str, Generation],
) -> "PowerFlowOperator":
    # pandapower takes seconds to import, which a run without a grid should not pay.
    from grid.loading import load_grid
    from grid.model import ambiguous_buses, grid_model
    from grid.power_flow_operator import PowerFlowOperator
    from grid.profiles import Profiles, UserProfile

    require_known(grid.pumps, rated_kw, "pump", "grid.pumps")
    if isinstance(grid.power_factor, dict):
        require_known(grid.power_factor, rated_kw, "pump", "grid.power_factor")
    net, year, said = load_grid(source, lambda raw: decode(raw).encoding)
    notices += said
    devices = {name: each.bus for name, each in grid.simulators.items()}
    model = grid_model(net, grid, rated_kw, devices | {key: each.bus for key, each in generation.items()})
    notices += ambiguous_buses(net, grid)
    profiles = Profiles(model, len(edges) - 1)
    if year:
        profiles.follow_simbench(year, edges)
        if {edges[0].year, edges[-2].year} - {2016} and edges[0] != pd.Timestamp("2015-12-31 23:00", tz="UTC"):
            notices.append("SimBench's profiles are those of 2016; the same dates of that year are used.")
    for kind in ("load", "renewable"):
        if given := series.get(f"grid.profiles.{kind}"):
            profiles.follow_user(kind, UserProfile(given.columns, given.units, given.slot_means(edges)))
    if len(model.renewable) and not profiles.has_renewable_power():
        notices.append(_no_renewable_power(model))
    elif len(model.renewable) and not year and grid.profiles.renewable is None:
        notices.append("The grid's generators have no profile and stay constant; set grid.profiles.renewable.")
    if elsewhere := [pump for pump in rated_kw if pump not in grid.pumps]:
        though = ", though they count towards the signal" if grid.coordination == "signal" else ""
        notices.append(f"Not on the grid{though}: pump {', '.join(elsewhere)}.")
    operator = PowerFlowOperator(model, profiles, grid, outages)
    for slot, power_kw in enumerate(zip(*(each.power_kw for each in generation.values()), strict=True)):
        operator.set_device_power(slot, -np.array(power_kw, dtype=complex), first=len(devices))
    if operator.slow_because:
        notices.append(f"The grid is solved by pandapower's runpp, which is slower, because {operator.slow_because}.")
    return operator


def _no_renewable_power(model: "GridModel") -> str:
    notice = "The grid's renewable generators give no power in this run, so there is no surplus."
    if not model.scaling[model.renewable].any():
        return f"{notice} They are out of service."
    if not model.stated.scaling[model.renewable].any():
        return f"{notice} Their scaling is 0; give grid.profiles.renewable in kW or MW."
    return f"{notice} Check their p_mw, and grid.profiles.renewable."
