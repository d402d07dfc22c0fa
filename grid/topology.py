"""A grid with some lines out, made ready to be solved."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Flags, Floats
from grid.curtailment import Curtailer
from grid.errors import DivergedError, GridInputError
from grid.model import GridModel
from grid.powerflow import fastest_power_flow
from grid.profiles import Profiles
from grid.tap_changing import TapChanging


@dataclass(frozen=True, eq=False)
class Topology:
    """The grid with some lines out, and the power flow and curtailment that suit it."""

    model: GridModel
    """In which all that has no supply is scaled to nothing."""
    curtailer: Curtailer
    slow_because: str | None
    supplied: Flags
    """By bus."""
    cut_off: Floats
    """By element: the scaling of each load of the grid's own that has no supply, else zero."""


def switched(model: GridModel, profiles: Profiles, lines_out: tuple[int, ...], *, pro_rata: bool) -> Topology:
    """`lines_out` are rows of the line table."""
    if lines_out:
        model = replace(model, net=copy.deepcopy(model.net))
        model.net.line.loc[model.net.line.index[list(lines_out)], "in_service"] = False
    first, middle = profiles.at(0), profiles.at(profiles.slots // 2)
    no_renewables = first.copy()
    no_renewables[model.renewable] = 0
    samples = [first, model.with_pumps(middle, model.pump_rated_kw), no_renewables]
    try:
        power_flow, slow_because, supplied = fastest_power_flow(model, samples)
    except DivergedError as error:
        without = f" without line {', '.join(str(model.net.line.index[k]) for k in lines_out)}" if lines_out else ""
        raise GridInputError(
            f"grid.network: the power flow{without} does not converge, with or without pumps and renewables; "
            "check the units of the profiles, and the grid with pandapower.diagnostic"
        ) from error
    except Exception as error:  # pandapower raises whatever a wrong table happens to cause
        raise GridInputError(f"grid.network: pandapower cannot run a power flow on it: {error}") from error
    live = supplied[model.element_buses]
    cut_off = np.where(live, 0.0, model.scaling)
    cut_off[model.rows["load"].stop :] = cut_off[model.pump_rows] = cut_off[model.device_rows] = 0
    model = replace(model, scaling=np.where(live, model.scaling, 0.0))
    curtailer = Curtailer(model, power_flow, pro_rata=pro_rata)
    if model.tap_changers:
        curtailer = TapChanging(model, model.tap_changers, power_flow, samples, pro_rata=pro_rata)
    return Topology(model, curtailer, slow_because, supplied, cut_off)
