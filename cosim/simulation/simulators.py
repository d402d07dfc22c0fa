"""The mosaik simulators. Each is a thin adapter round one object of `water`, `grid` or `market`."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, ClassVar

import mosaik_api_v3

from cosim.case.case import Case
from cosim.errors import InputError, RunError
from cosim.simulation.agents import Bidding, Offer
from cosim.simulation.forecasts import Forecaster
from cosim.simulation.interrupts import InterruptGuard
from grid.errors import GridInputError
from grid.operator import GridState, Operator, Outlook
from market.clock import Floats
from market.programme import Programme
from market.settlement import Calls, LedgerEntry, settle
from market.tariffs import PeakMeter
from water import Forecast, Observation, Scheduler, SetPoints
from water.errors import HydraulicError, WaterInputError
from water.incidents import cuts_so_far
from water.planning.protocol import with_failure
from water.plant.plant import Measurement, Plant, SlotRecord

_NO_GRID = Outlook(0.0, GridState())


@dataclass(frozen=True, eq=False, slots=True)
class SlotLog:
    """Everything that one slot produced."""

    outlook: Outlook
    set_points: SetPoints
    decide_seconds: float
    record: SlotRecord
    grid_state: GridState
    credit_kw: Floats | None
    entry: LedgerEntry


class Recorder:
    """Hears every simulator's outputs. As a simulator of its own, it would double the time that mosaik takes."""

    def __init__(self, record: Callable[[SlotLog], None], *, has_grid: bool) -> None:
        self._record = record
        unsaid = {} if has_grid else {"outlook": _NO_GRID, "grid_state": _NO_GRID.without_pumps, "credit_kw": None}
        self._heard: dict[int, dict[str, Any]] = defaultdict(unsaid.copy)

    def hear(self, slot: int, outputs: dict[str, Any]) -> None:
        heard = self._heard[slot]
        heard |= outputs
        if heard.keys() >= SlotLog.__annotations__.keys():
            del self._heard[slot]
            self._record(SlotLog(*(heard[name] for name in SlotLog.__annotations__)))


class WorldStopped(Exception):
    """Carries an interrupt through mosaik, which would swallow it."""


class SlotSimulator(mosaik_api_v3.Simulator):
    """One entity that steps once a slot. mosaik's time is the slot's number."""

    INPUTS: ClassVar[tuple[str, ...]] = ()
    OUTPUTS: ClassVar[tuple[str, ...]] = ()
    ROLE: ClassVar[str] = ""
    """What an error calls it, if not by the name of its class."""
    advance: Callable[..., tuple[Any, ...]]
    """From the slot and the `INPUTS` to the `OUTPUTS`."""

    def __init__(self) -> None:
        params = ["case", "part", "guard", "recorder"]
        model = {"public": True, "params": params, "attrs": [*self.INPUTS, *self.OUTPUTS]}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Part": model}})
        self._outputs: dict[str, Any] = {}

    def create(
        self, num: int, model: str, case: Case, part: Any, guard: InterruptGuard, recorder: Recorder
    ) -> list[dict[str, str]]:
        self.case, self.part, self._guard, self._recorder = case, part, guard, recorder
        return [{"eid": "part", "type": model}]

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        received = {name: next(iter(sources.values())) for name, sources in inputs.get("part", {}).items()}
        try:
            with self._guard:
                self._outputs = dict(zip(self.OUTPUTS, self.advance(time, **received), strict=True))
            self._recorder.hear(time, self._outputs)
        except BaseException as error:
            if self._guard.stop or isinstance(error, KeyboardInterrupt):
                self._guard.stop = self._guard.stop or error
                raise WorldStopped from error
            if isinstance(error, InputError | RunError | WaterInputError | GridInputError | HydraulicError):
                raise
            role = self.ROLE or f"the simulator {type(self).__name__}"
            raise RunError(f"{role} failed in slot {time}: {type(error).__name__}: {error}") from error
        return time + 1

    def observed(self, slot: int, measurement: Measurement, price_per_kwh: Floats, peak_kw: float) -> Observation:
        """What the agent knows before it hears of any contract or forecast."""
        pumps, tanks = ([each.id for each in kind] for kind in (self.case.network.pumps, self.case.network.tanks))
        return Observation(
            slot=slot,
            tank_level_m=dict(zip(tanks, measurement.level_m.tolist(), strict=True)),
            states=measurement.states,
            starts_today=dict(zip(pumps, measurement.starts_today.tolist(), strict=True)),
            price_per_kwh=dict(zip(pumps, price_per_kwh.tolist(), strict=False)),
            running_s=dict(zip(pumps, measurement.running_s.tolist(), strict=True)),
            peak_kw=peak_kw,
            signal_kw=0.0,
            forecast=None,
            out_of_service=measurement.out_of_service,
        )

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        return {entity: {name: self._outputs[name] for name in names} for entity, names in outputs.items()}


class Iso(SlotSimulator):
    """The system operator: tells the slot's surplus."""

    INPUTS = ("grid_state",)  # it announces a slot once it has measured the last
    OUTPUTS = ("outlook",)
    part: Operator

    def advance(self, slot: int, grid_state: GridState) -> tuple[Outlook]:
        return (self.part.outlook(slot),)


class Offers(SlotSimulator):
    """Makes day-ahead offers, in a run that has them."""

    INPUTS = ("measurement", "peak_kw", "metered")
    OUTPUTS = ("offer",)
    part: Bidding

    def advance(
        self, slot: int, measurement: Measurement, peak_kw: float, metered: tuple[float, float]
    ) -> tuple[Offer | None]:
        if slot:  # it steps before the market, and the baselines in its forecast need the last reading
            self.part.programme.record(slot - 1, *metered)

        def observe(forecast: Forecast) -> Observation:
            seen = self.observed(slot, measurement, forecast.price_per_kwh[0], peak_kw)
            signal_kw, limit_kw = float(forecast.signal_kw[0]), float(forecast.limit_kw[0])
            return replace(seen, signal_kw=signal_kw, limit_kw=limit_kw, forecast=forecast)

        return (self.part.offer(slot, observe),)


class Market(SlotSimulator):
    """Tells the slot's prices, and what the contracts call for."""

    INPUTS = ("outlook", "offer", "metered")
    OUTPUTS = ("calls", "price_per_kwh")
    part: Programme

    def advance(
        self, slot: int, metered: tuple[float, float], outlook: Outlook = _NO_GRID, offer: Offer | None = None
    ) -> tuple[Calls, Floats]:
        if slot:
            self.part.record(slot - 1, *metered)
        if offer:
            self.part.offer(*offer)
        return self.part.call(slot, outlook.surplus_kw), self.case.price_per_kwh[slot]


class Forecasts(SlotSimulator):
    """Makes the forecast, for a scheduler that looks ahead."""

    INPUTS = ("calls",)  # it tells of the market as that stands once this slot is called
    OUTPUTS = ("forecast",)
    part: Forecaster

    def advance(self, slot: int, calls: Calls) -> tuple[Forecast | None]:
        return (self.part.forecast(slot),)


class WaterAgent(SlotSimulator):
    """Asks the scheduler for the slot's set-points."""

    INPUTS = ("calls", "price_per_kwh", "forecast", "measurement", "peak_kw")
    OUTPUTS = ("set_points", "decide_seconds")
    ROLE = "the scheduler"
    part: Scheduler

    def setup_done(self) -> None:
        self._cuts = cuts_so_far()

    def advance(
        self,
        slot: int,
        calls: Calls,
        price_per_kwh: Floats,
        measurement: Measurement,
        peak_kw: float,
        forecast: Forecast | None = None,
    ) -> tuple[SetPoints, float]:
        seen = self.observed(slot, measurement, price_per_kwh, peak_kw)
        observation = replace(seen, signal_kw=float(calls.signal_kw), limit_kw=float(calls.limit_kw), forecast=forecast)
        started = perf_counter()
        set_points = self.part.decide(self.case.events.as_heard(observation))
        if not isinstance(set_points, SetPoints):
            raise RunError(f"the scheduler returned a {type(set_points).__name__}, not water.SetPoints")
        if cuts_so_far() > self._cuts:  # in this decision, or in the offers just before it
            self._cuts, set_points = cuts_so_far(), replace(set_points, time_limited=True)
        return with_failure(set_points), perf_counter() - started


class WaterPlant(SlotSimulator):
    """Simulates the water network under the set-points."""

    INPUTS = ("set_points",)
    OUTPUTS = ("record", "pump_kw", "measurement")
    part: Plant

    def advance(self, slot: int, set_points: SetPoints) -> tuple[SlotRecord, Floats, Measurement]:
        record = self.part.step(set_points.links)
        return record, record.power_kw, self.part.measurement


class PowerGrid(SlotSimulator):
    """Solves the grid with the pumps' load."""

    INPUTS = ("pump_kw",)
    OUTPUTS = ("grid_state", "credit_kw")
    part: Operator

    def advance(self, slot: int, pump_kw: Floats) -> tuple[GridState, Floats]:
        return self.part.measure(slot, pump_kw), self.part.credit_kw(slot, pump_kw)


class Settlement(SlotSimulator):
    """Meters the pumps and settles the slot's bill."""

    INPUTS = ("pump_kw", "calls", "price_per_kwh")
    OUTPUTS = ("entry", "peak_kw", "metered")
    part: PeakMeter

    def advance(
        self, slot: int, pump_kw: Floats, calls: Calls, price_per_kwh: Floats
    ) -> tuple[LedgerEntry, float, tuple[float, float]]:
        case, drawn_kw = self.case, float(pump_kw.sum())
        charge = self.part.charge(slot, drawn_kw)
        entry = settle(pump_kw, price_per_kwh, calls, case.timeline.slot_h, charge)
        return entry, self.part.peak_kw(slot + 1), (drawn_kw, entry.signal_kw)
