"""The mosaik simulators. Each is a thin adapter round one object of `water`, `grid` or `market`."""

import time as clock
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import mosaik_api_v3

from cosim.errors import InputError, RunError
from cosim.forecasts import Forecaster
from cosim.stopping import Brake
from cosim.study import Study
from grid.errors import GridInputError
from grid.operator import GridState, Outlook
from market.clock import Floats
from market.settlement import LedgerEntry, PeakMeter, settle
from water import Forecast, Observation, Scheduler, SetPoints
from water.errors import HydraulicError, WaterInputError
from water.plant import Measurement, Plant, SlotRecord


@dataclass(frozen=True, eq=False)
class SlotLog:
    """Everything that one slot produced."""

    outlook: Outlook
    signal_kw: float
    set_points: SetPoints
    decide_seconds: float
    record: SlotRecord
    grid_state: GridState
    entry: LedgerEntry


class WorldStopped(Exception):
    """Carries an interrupt through mosaik, which would swallow it."""


class SlotSimulator(mosaik_api_v3.Simulator):
    """One entity that steps once a slot. mosaik's time is the slot's number."""

    INPUTS: ClassVar[tuple[str, ...]] = ()
    OUTPUTS: ClassVar[tuple[str, ...]] = ()
    ROLE: ClassVar[str] = ""
    """What an error calls it, if not by the name of its class."""

    def __init__(self) -> None:
        model = {"public": True, "params": ["study", "part", "brake"], "attrs": [*self.INPUTS, *self.OUTPUTS]}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Part": model}})
        self._outputs: dict[str, Any] = {}

    def create(self, num: int, model: str, study: Study, part: Any, brake: Brake) -> list[dict[str, str]]:
        self.study, self.part, self._brake = study, part, brake
        return [{"eid": "part", "type": model}]

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        received = {name: next(iter(sources.values())) for name, sources in inputs.get("part", {}).items()}
        try:
            with self._brake:
                self._outputs = dict(zip(self.OUTPUTS, self.advance(time, **received), strict=True))
        except BaseException as error:
            if self._brake.stop or isinstance(error, KeyboardInterrupt):
                self._brake.stop = self._brake.stop or error
                raise WorldStopped from None
            if isinstance(error, InputError | RunError | WaterInputError | GridInputError | HydraulicError):
                raise
            role = self.ROLE or f"the simulator {type(self).__name__}"
            raise RunError(f"{role} failed in slot {time}: {type(error).__name__}: {error}") from error
        return time + 1

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        return {entity: {name: self._outputs[name] for name in names} for entity, names in outputs.items()}

    advance: Callable[..., tuple[Any, ...]]
    """From the slot and the `INPUTS` to the `OUTPUTS`."""


class Iso(SlotSimulator):
    OUTPUTS = ("outlook",)

    def advance(self, slot: int) -> tuple[Outlook]:
        operator = self.study.operator
        return (operator.outlook(slot) if operator else Outlook(0.0, GridState()),)


class Market(SlotSimulator):
    INPUTS = ("outlook",)
    OUTPUTS = ("signal_kw", "price_per_kwh")

    def advance(self, slot: int, outlook: Outlook) -> tuple[float, Floats]:
        return float(min(outlook.surplus_kw, self.study.capacity_kw[slot])), self.study.price_per_kwh[slot]


class Forecasts(SlotSimulator):
    OUTPUTS = ("forecast",)
    part: Forecaster

    def advance(self, slot: int) -> tuple[Forecast | None]:
        return (self.part.forecast(slot),)


class WaterAgent(SlotSimulator):
    INPUTS = ("signal_kw", "price_per_kwh", "forecast", "measurement", "peak_kw")
    OUTPUTS = ("set_points", "decide_seconds")
    ROLE = "the scheduler"
    part: Scheduler

    def advance(
        self,
        slot: int,
        signal_kw: float,
        price_per_kwh: Floats,
        forecast: Forecast | None,
        measurement: Measurement,
        peak_kw: float,
    ) -> tuple[SetPoints, float]:
        network = self.study.network
        pumps = [pump.id for pump in network.pumps]
        observation = Observation(
            slot=slot,
            tank_level_m={
                tank.id: float(level) for tank, level in zip(network.tanks, measurement.level_m, strict=True)
            },
            states=measurement.states,
            starts_today=dict(zip(pumps, measurement.starts_today.tolist(), strict=True)),
            price_per_kwh=dict(zip(pumps, price_per_kwh.tolist(), strict=False)),
            running_s=dict(zip(pumps, measurement.running_s.tolist(), strict=True)),
            peak_kw=peak_kw,
            signal_kw=signal_kw,
            forecast=forecast,
            out_of_service=measurement.out_of_service,
        )
        started = clock.perf_counter()
        set_points = self.part.decide(self.study.events.as_heard(observation))
        if not isinstance(set_points, SetPoints):
            raise RunError(f"the scheduler returned a {type(set_points).__name__}, not water.SetPoints")
        return set_points, clock.perf_counter() - started


class WaterPlant(SlotSimulator):
    INPUTS = ("set_points",)
    OUTPUTS = ("record", "pump_kw", "measurement")
    part: Plant

    def advance(self, slot: int, set_points: SetPoints) -> tuple[SlotRecord, Floats, Measurement]:
        record = self.part.step(set_points.links)
        return record, record.power_kw, self.part.measurement


class PowerGrid(SlotSimulator):
    INPUTS = ("pump_kw",)
    OUTPUTS = ("grid_state",)

    def advance(self, slot: int, pump_kw: Floats) -> tuple[GridState]:
        operator = self.study.operator
        return (operator.measure(slot, pump_kw) if operator else GridState(),)


class Settlement(SlotSimulator):
    INPUTS = ("pump_kw", "signal_kw", "price_per_kwh")
    OUTPUTS = ("entry", "peak_kw")
    part: PeakMeter

    def advance(self, slot: int, pump_kw: Floats, signal_kw: float, price_per_kwh: Floats) -> tuple[LedgerEntry, float]:
        study = self.study
        entry = settle(pump_kw, price_per_kwh, signal_kw, study.timeline.slot_h, study.scenario.market.contract)
        charge = self.part.charge(study.month[slot], float(pump_kw.sum()))
        return replace(entry, demand_charge=charge), self.part.peak_kw(study.month[slot + 1])


class Recorder(SlotSimulator):
    INPUTS = tuple(SlotLog.__annotations__)
    part: Callable[[SlotLog], None]

    def advance(self, slot: int, **fields: Any) -> tuple[()]:
        self.part(SlotLog(**fields))
        return ()
