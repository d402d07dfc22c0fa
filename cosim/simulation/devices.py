"""The scenario's `grid.simulators` in a run's world: what they are told, and what they draw."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from cosim.errors import InputError, RunError
from cosim.scenario.devices import Attribute, DeviceSection
from cosim.simulation.slot_simulator import GRID, SlotSimulator

TOLD: tuple[Attribute, ...] = ("price_per_kwh", "surplus_kw", "Vm[pu]")
ASKED: tuple[Attribute, ...] = ("P[MW]", "Q[MVar]")


class BusReadings(SlotSimulator):
    """Tells each device the price, the surplus that no device has taken, and its bus's voltage in the last slot."""

    INPUTS = ("settled",)
    OUTPUT = "reading"

    def __init__(self) -> None:
        super().__init__()
        self.meta["models"][self.MODEL]["attrs"] += TOLD

    def create(self, num: int, model: str) -> list[dict[str, Any]]:
        return [{"eid": str(k), "type": model} for k in range(num)]

    def advance(self, slot: int, settled: Mapping[str, Any]) -> dict[str, dict[str, float]]:
        system, logs = self.running.system, self.running.logs
        operator: Any = system.operator
        operator.set_device_power(slot, np.zeros(len(system.devices)))
        pump_kw = np.zeros(sum(len(case.network.pumps) for case in system.utilities.values()))
        if logs:
            pump_kw = np.concatenate([log.record.power_kw for log in logs[-1].values()])
        shared = float(system.price_per_kwh[slot]), operator.outlook(slot).surplus_kw
        voltages_pu = np.nan_to_num(operator.device_vm_pu(max(slot - 1, 0), pump_kw)).tolist()
        return {str(k): dict(zip(TOLD, (*shared, vm_pu), strict=True)) for k, vm_pu in enumerate(voltages_pu)}

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        return {eid: {name: self._outputs[eid][name] for name in names} for eid, names in outputs.items()}


class DeviceLoads(SlotSimulator):
    """Puts the devices' power on the grid, before the operator looks at the slot."""

    INPUTS = (*ASKED, "surplus_kw")
    OUTPUT = "devices"
    FOR_THE_GRID = True

    def advance(self, slot: int, **received: Mapping[str, Any]) -> dict[str, None]:
        system, kva = self.running.system, []
        for number, (name, device) in enumerate(system.devices.items()):
            powers = [
                received.get(each, {}).get(simulator_id(number), 0.0 if k else None) for k, each in enumerate(ASKED)
            ]
            for attribute, power in zip(ASKED, powers, strict=True):
                if not isinstance(power, Real) or not math.isfinite(power):
                    given = f"{device.own_name(attribute)} in slot {slot}"
                    raise RunError(f"grid.simulators.{name}: its {given} is {power!r:.60}, and should be a number")
            kva.append((1000 if device.kind == "load" else -1000) * complex(*powers))
        operator: Any = system.operator
        operator.set_device_power(slot, np.array(kva))
        return {GRID: None}

    def _sender(self, full_id: str) -> str:
        return full_id.partition(".")[0]


def simulator_id(number: int) -> str:
    """In the world, of a scenario's own simulator."""
    return f"Device-{number}"


def start_device(world: Any, number: int, name: str, device: DeviceSection, readings: Any, loads: Any) -> None:
    """Starts one, and connects the attributes that its model has."""
    key = f"grid.simulators.{name}"
    try:
        simulator = world.start(simulator_id(number), sim_id=simulator_id(number), **device.start)
        if device.model not in simulator.models:
            raise InputError(f"{key}.model: it has no model {device.model!r}, only {', '.join(simulator.models)}")
        entity = getattr(simulator, device.model)(**device.params)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{key}: it cannot be started: {type(error).__name__}: {error}") from error
    has = simulator.meta["models"][device.model]
    listed = {each for kind in ("attrs", "trigger", "non-trigger", "persistent") for each in has.get(kind, ())}
    for attribute in (*TOLD, *ASKED):
        own = device.own_name(attribute)
        if own in listed and attribute in TOLD:
            world.connect(readings, entity, (attribute, own))
        elif own in listed:
            world.connect(entity, loads, (own, attribute))
        elif attribute in device.attributes or attribute == ASKED[0]:
            raise InputError(f"{key}.attributes: its model has no {own!r}, only {', '.join(sorted(listed))}")
