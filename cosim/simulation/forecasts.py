"""The only view of the future that a scheduler gets."""

from dataclasses import replace

import numpy as np

from cosim.case.case import Case
from cosim.case.foresight import Foresight
from cosim.scenario.schema import Noise
from cosim.simulation.tariff_outlook import tariff_outlook
from grid.operator import Outlook
from market.clock import Floats
from market.metering import TariffMeter
from market.programme import Programme
from market.settlement import Calls
from water import Forecast
from water.arrays import Indices
from water.network.timeline import DAY_S
from water.planning.envelope import Envelope
from water.planning.obligations import Obligations
from water.planning.tariff import TariffOutlook

_USUAL_LOAD = 0.5  # of the rated power: the guess at a month's mean, until the meter knows better


class Forecaster:
    """Makes each slot's `Forecast`. `demand_m3s` is the base case's total demand by slot."""

    def __init__(
        self, case: Case, programme: Programme, meter: TariffMeter, slots_ahead: int, demand_m3s: Floats | None
    ) -> None:
        self._case, self._ahead, self._demand_m3s = case, slots_ahead, demand_m3s
        self._programme, self._meter = programme, meter
        self._settings = case.scenario.forecast
        timeline = case.timeline
        self._day = max(DAY_S // timeline.slot_s, 1)
        self._foresight = Foresight(case.scenario, timeline, slots_ahead)
        self._known: dict[int, Outlook] = {}

    def forecast(self, slot: int) -> Forecast:
        """From `slot` on. Its price, signal and import limits are known, and its demand is not."""
        case, settings, source = self._case, self._settings, self._foresight.sources
        ahead = np.arange(slot, slot + self._ahead)
        if any(line.first_slot == slot for line in case.events.lines):  # nobody saw it coming
            self._known = {known: outlook for known, outlook in self._known.items() if known < slot}
        price_error, signal_error, demand_error = self._foresight.errors(ahead)
        true = source("perfect", ahead)
        signal_kw, envelope = self._shares(slot, true, source(settings.signal, ahead), signal_error)
        demand_factor, spread = demand_error, settings.demand.noise if isinstance(settings.demand, Noise) else 0.0
        if settings.demand == "persistence" and self._demand_m3s is not None:
            # Until a day has been measured, the file's patterns are all that there is.
            earlier = ahead - self._day * ((ahead - slot) // self._day + 1)
            demand_m3s = np.maximum(self._demand_m3s, 1e-9)
            demand_factor = np.where(earlier >= 0, demand_m3s[np.maximum(earlier, 0)] / demand_m3s[true], 1.0)
            seen = demand_m3s[:slot]
            spread = float(np.std(seen[: -self._day] / seen[self._day :])) if slot > self._day else 0.0
        calls = self._programme.calls(slot, true, signal_kw)
        pv_kw = np.zeros(len(ahead))
        if case.tariff.pv_kw is not None:  # it follows the weather, as the signal does
            pv_kw = case.tariff.pv_kw[source(settings.signal, ahead)] * signal_error
        tariff = tariff_outlook(self._meter, slot, true, pv_kw, _USUAL_LOAD * case.network.total_rated_kw)
        return Forecast(
            price_per_kwh=case.price_per_kwh[source(settings.price, ahead)] * price_error[:, None],
            signal_kw=calls.signal_kw,
            limit_kw=calls.limit_kw,
            offered=~np.isnan(calls.capacity_kw.sum(axis=1)),
            obligations=foreseen_obligations(calls, tariff),
            demand_factor=demand_factor,
            demand_error=spread,
            envelope=envelope,
        )

    def _shares(self, now: int, slots: Indices, sources: Indices, error: Floats) -> tuple[Floats, Envelope | None]:
        """The utility's surplus and envelope in `slots`, if the grid is then as it is in `sources`."""
        if (connection := self._case.connection) is None:
            return np.zeros(len(slots)), None
        known, told = self._known, sources.tolist()
        known.pop(now, None)  # a device may have answered otherwise than was foreseen
        known |= {slot: connection.operator.outlook(slot, known_at=now) for slot in told if slot not in known}
        surplus_kw, envelope = connection.shares(slots, [known[slot] for slot in told])
        if envelope:
            envelope = replace(envelope, surplus_kw=envelope.surplus_kw * error[:, None])
        return surplus_kw * error, envelope


def foreseen_obligations(calls: Calls, tariff: TariffOutlook) -> Obligations:
    """What the contracts ask for, in the water side's terms."""
    rates, unoffered = calls.rates, np.isnan(calls.capacity_kw)
    asked_kw = np.where(calls.is_futile, 0.0, calls.asked_kw)
    return Obligations(
        direction=rates.direction,
        reward_per_kwh=rates.reward_per_kwh,
        penalty_per_kwh=rates.penalty_per_kwh,
        penalty_factor=rates.penalty_factor,
        from_kw=calls.from_kw,
        asked_kw=asked_kw,
        owed_kw=(1 - rates.tolerance) * asked_kw * ~unoffered,
        unoffered_per_kwh=unoffered @ rates.capacity_per_kw_h,
        tariff=tariff,
    )
