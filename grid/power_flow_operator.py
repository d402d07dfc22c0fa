"""The system operator of a pandapower grid."""

import numpy as np

from grid.curtailment import Curtailer, Curtailment
from grid.errors import DivergedError, GridInputError
from grid.model import Floats, GridModel
from grid.operator import GridState, Outlook
from grid.powerflow import fastest_power_flow
from grid.profiles import Profiles
from grid.settings import GridSettings
from grid.surplus import surplus_kw


class PowerFlowOperator:
    def __init__(self, model: GridModel, profiles: Profiles, settings: GridSettings) -> None:
        self._model, self._profiles, self._min_relief = model, profiles, settings.min_relief
        self._outlooks: dict[int, Outlook] = {}
        self._limit_names = model.limit_names()
        first, middle = profiles.at(0), profiles.at(profiles.slots // 2)
        no_renewables = first.copy()
        no_renewables[model.renewable] = 0
        try:
            power_flow, self.slow_because = fastest_power_flow(
                model, [first, model.with_pumps(middle, model.pump_rated_kw), no_renewables]
            )
        except DivergedError:
            raise GridInputError(
                "grid.network: the power flow does not converge, with or without pumps and renewables; "
                "check the units of the profiles, and the grid with pandapower.diagnostic"
            ) from None
        except (UserWarning, ValueError, KeyError, IndexError, TypeError, FloatingPointError) as error:
            raise GridInputError(f"grid.network: pandapower cannot run a power flow on it: {error}") from None
        self._curtailer = Curtailer(model, power_flow, pro_rata=settings.sharing == "pro-rata")
        # After `runpp`, a bus that is cut off has no voltage. A pump's load would vanish there.
        if model.net.converged:
            vm_pu = model.net.res_bus["vm_pu"].reindex(model.net.bus.index).to_numpy()[model.pump_buses]
            for pump in np.array(list(settings.pumps))[np.isnan(vm_pu)]:
                raise GridInputError(f"grid.pumps.{pump}: bus {settings.pumps[pump]} is not connected to the supply")

    def outlook(self, slot: int) -> Outlook:
        if slot not in self._outlooks:  # it is the same for every scheduler
            powers = self._profiles.at(slot)
            try:
                idle = self._curtailer.curtail(powers)
            except DivergedError:
                self._outlooks[slot] = Outlook(0.0, GridState(diverged=True))
            else:
                surplus = surplus_kw(self._model, self._curtailer, powers, idle, self._min_relief)
                self._outlooks[slot] = Outlook(surplus, self._state(idle))
        return self._outlooks[slot]

    def measure(self, slot: int, pump_kw: Floats) -> GridState:
        connected_kw = pump_kw[self._model.pump_columns]
        if not connected_kw.any():
            return self.outlook(slot).without_pumps
        try:
            return self._state(self._curtailer.curtail(self._model.with_pumps(self._profiles.at(slot), connected_kw)))
        except DivergedError:
            return GridState(diverged=True)

    def _state(self, found: Curtailment) -> GridState:
        flow = found.flow
        return GridState(
            curtailed_kw=found.cut_kw,
            renewable_kw=found.available_kw,
            vm_min_pu=float(np.fmin.reduce(flow.vm_pu)),
            vm_max_pu=float(np.fmax.reduce(flow.vm_pu)),
            loading_max_percent=float(np.fmax.reduce(flow.loading_percent, initial=0)),
            export_kw=float(flow.export_kw),
            broken=frozenset(self._limit_names[k] for k in found.broken),
        )
