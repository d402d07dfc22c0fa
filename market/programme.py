"""All contracts of one pass through the slots: what they ask for, from what has been offered, announced and metered."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from market.agreements import Agreement, Event
from market.baselines import Baseline, Disturbed, Meter, TooLittleHistoryError, adjustment_slots, estimate
from market.clock import Calendar, Floats
from market.contracts import BaselineRule, ReduceContract
from market.settlement import Calls, Rates


class Programme:
    """The contracts of one pass. `history_kw` holds the pumps' power in the slots before the run."""

    def __init__(self, agreements: Sequence[Agreement], calendar: Calendar, history_kw: Floats) -> None:
        self.agreements, self.calendar = agreements, calendar
        self.rates = Rates.of([each.terms for each in agreements])
        self.meter = Meter.after(history_kw, calendar.slots)
        self.capacity_kw = np.array([each.capacity_kw for each in agreements]).reshape(-1, calendar.slots).T
        """By slot and contract. NaN where an offer is still to come."""
        self._absorbing, self._reducing = (np.flatnonzero(self.rates.direction == way).tolist() for way in (1, -1))
        self._event_in: list[dict[int, Event]] = [
            {slot: event for event in each.events for slot in event.slots} for each in agreements
        ]
        self._disturbed = reduce(or_, (each.disturbed for each in agreements), Disturbed())
        self._baselines: dict[tuple[int, Event], tuple[tuple[object, ...], Floats]] = {}

    @property
    def awaits_offers(self) -> bool:
        return bool(np.isnan(self.capacity_kw).any())

    def offer(self, slots: range, capacity_kw: Floats) -> None:
        """Fills in what was still to be offered."""
        held = self.capacity_kw[slots.start : slots.stop]
        held[:] = np.where(np.isnan(held), capacity_kw[:, None], held)

    def record(self, slot: int, drawn_kw: float, absorbed_kw: float) -> None:
        """Energy that an absorb contract paid for raises no baseline, or cutting it later would be paid again."""
        self.meter.power_kw[self.meter.before + slot] = max(drawn_kw - absorbed_kw, 0)

    def calls(self, now: int, slots: np.ndarray, surplus_kw: Floats) -> Calls:
        """By slot and contract, as known at the start of slot `now`. Contracts are served in their order.

        Where no offer is made yet, the capacity is NaN and all of the surplus that is left is asked for.
        """
        capacity_kw = self.capacity_kw[slots]
        asked_kw, from_kw = np.zeros((2, *capacity_kw.shape))
        baselines_kw = np.full(capacity_kw.shape, np.nan)
        top_kw = np.full(len(slots), np.inf)
        for k in self._reducing:
            for row, slot in enumerate(slots.tolist()):
                if (event := self._event_in[k].get(slot)) and event.announced <= now:
                    baselines_kw[row, k] = self._baseline_kw(k, event, now)[slot - event.slots.start]
                    asked_kw[row, k] = self.agreements[k].reduction_kw[slot]
                    if not np.isnan(baselines_kw[row, k]):  # else it stays at zero, from where nothing can be cut
                        from_kw[row, k] = min(baselines_kw[row, k], top_kw[row])
                        top_kw[row] = from_kw[row, k] - asked_kw[row, k]
        left_kw = surplus_kw = np.where(asked_kw.any(axis=1), 0.0, surplus_kw)  # an event suspends the signal
        for k in self._absorbing:
            from_kw[:, k], asked_kw[:, k] = surplus_kw - left_kw, np.fmin(left_kw, capacity_kw[:, k])
            left_kw = left_kw - asked_kw[:, k]
        return Calls(capacity_kw, asked_kw, from_kw, baselines_kw, self.rates)

    def call(self, slot: int, surplus_kw: float) -> Calls:
        """By contract, for the slot that begins."""
        capacity_kw, asked_kw, from_kw, baselines_kw, rates = self.calls(slot, np.array([slot]), np.array([surplus_kw]))
        return Calls(capacity_kw[0], asked_kw[0], from_kw[0], baselines_kw[0], rates)

    def baseline_by(self, rule: BaselineRule, event: Event, now: int) -> Baseline:
        """It is final once the event has begun."""
        now = min(now, event.slots.start)
        return estimate(rule, self.calendar, self.meter, event.slots, self._disturbed, now)

    def _baseline_kw(self, contract: int, event: Event, now: int) -> Floats:
        terms = self.agreements[contract].terms
        assert isinstance(terms, ReduceContract)
        known = self._baselines.get((contract, event))
        stage: tuple[object, ...] = ()
        if now < event.slots.start:  # the estimate is made anew each day, and when the adjustment is metered
            compared = adjustment_slots(terms.baseline, self.calendar, event.slots, self._disturbed)
            stage = self.calendar.local(now).date(), all(slot < now for slot in compared)
        if known is None or known[0] != stage:
            known = self._baselines[contract, event] = stage, self.baseline_by(terms.baseline, event, now).power_kw
        return known[1]


def require_history(
    agreements: Sequence[Agreement], calendar: Calendar, history_kw: Floats, *, in_full: bool = False
) -> None:
    """Raises TooLittleHistoryError unless every event will have its baseline by the time it is announced.

    `in_full` also where a market's method would make do with fewer days than a longer history gives.
    """
    programme = Programme(agreements, calendar, history_kw)
    programme.meter.power_kw[programme.meter.before :] = 0
    for agreement in agreements:
        for event in agreement.events:
            assert isinstance(agreement.terms, ReduceContract)
            for now in {max(event.announced, 0), event.slots.start}:
                if not programme.baseline_by(agreement.terms.baseline, event, now).has_all_days and in_full:
                    raise TooLittleHistoryError(f"the event on {calendar.local(event.slots.start).date()} lacks days")
