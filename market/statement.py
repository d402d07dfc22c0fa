"""What each contract asked for, got and paid over a run. docs/reference/results.md explains the keys."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market.agreements import Event
from market.baselines import Baseline, TooLittleHistoryError
from market.clock import Floats
from market.contracts import BaselineRule, ReduceContract
from market.programme import Programme
from market.settlement import LEDGER

_MET_KW = 1e-6
_INCOME = {"waived_cost": 1, "reward_income": 1, "capacity_income": 1, "penalty_cost": -1}
_USUAL_RULES = ({"days": 10, "highest": 10}, {"days": 10, "highest": 5})


@dataclass(frozen=True, eq=False)
class Books:
    """The ledger of a pass through the slots, as far as it got."""

    programme: Programme
    ledger: Floats
    """By slot, row of `LEDGER` and contract."""
    drawn_kw: Floats
    limit_kw: Floats

    def row(self, name: str) -> Floats:
        return self.ledger[:, LEDGER.index(name)]

    def kwh(self, power_kw: Floats) -> float:
        return float(power_kw.sum()) * self.programme.calendar.slot_h

    @cached_property
    def net_income(self) -> Floats:
        return np.sum([sign * self.row(name) for name, sign in _INCOME.items()], axis=0)

    @cached_property
    def missed_kw(self) -> Floats:
        """By slot and contract. Going beyond all that was asked counts against the last contract that asked."""
        target_kw = self.row("target_kw")
        missed_kw, called = target_kw - self.row("delivered_kw"), np.flatnonzero(target_kw.any(axis=1))
        signal_kw = target_kw @ (self.programme.rates.direction > 0)
        above_signal_kw = np.where(signal_kw > 0, self.drawn_kw - signal_kw, 0.0)
        beyond_kw = np.where(np.isfinite(self.limit_kw), self.limit_kw - self.drawn_kw, above_signal_kw)
        if len(called):
            last = target_kw.shape[1] - 1 - (target_kw[called, ::-1] > 0).argmax(axis=1)
            missed_kw[called, last] += np.maximum(beyond_kw[called], 0)
        return missed_kw

    @cached_property
    def out_of_reach(self) -> NDArray[np.bool_]:
        """By slot and contract: a reduction that no power at all would still miss, after those served before it."""
        target_kw, tolerance = self.row("target_kw"), self.programme.rates.tolerance
        missed, top_kw = np.zeros(target_kw.shape, dtype=bool), np.full(len(target_kw), np.inf)
        for k in np.flatnonzero(self.programme.rates.direction < 0):
            from_kw = np.fmin(self.row("baseline_kw")[:, k], top_kw)
            missed[:, k] = np.maximum(from_kw, 0) < (1 - tolerance[k]) * target_kw[:, k] - _MET_KW
            top_kw = from_kw - target_kw[:, k]
        return missed

    def scores(self, contracts: slice = slice(None)) -> dict[str, float | None]:
        """None where nothing was asked for."""
        target_kw, delivered_kw = (self.row(name)[:, contracts] for name in ("target_kw", "delivered_kw"))
        if not target_kw.any():
            return dict.fromkeys(("delivery_score", "tracking_score", "met_share"))
        met = delivered_kw >= (1 - self.programme.rates.tolerance[contracts]) * target_kw - _MET_KW
        return {
            "delivery_score": float(delivered_kw.sum() / target_kw.sum()),
            "tracking_score": max(1 - float(self.missed_kw[:, contracts].sum() / target_kw.sum()), 0.0),
            "met_share": float(met[target_kw > 0].mean()),
        }


def statement(books: Books, contract: int, counterfactual_kw: Floats | None) -> dict[str, Any]:
    """`counterfactual_kw` is what the pumps draw when no event is called."""
    agreement = books.programme.agreements[contract]
    terms = agreement.terms
    found: dict[str, Any] = {
        "kind": terms.kind,
        "capacity_kw_h": books.kwh(books.row("capacity_kw")[:, contract]),
        "called_slots": int((books.row("target_kw")[:, contract] > 0).sum()),
        **_totals(books, contract, slice(None)),
        **books.scores(slice(contract, contract + 1)),
    }
    if not isinstance(terms, ReduceContract):
        return found | {"confidence": terms.confidence if terms.capacity_kw == "auto" else None}
    done = len(books.drawn_kw)  # a run that stopped may have done so inside an event
    begun = [each for each in agreement.events if each.slots.start < done]
    events = [each._replace(slots=each.slots[: done - each.slots.start]) for each in begun]
    found["events"] = [_event(books, contract, terms.baseline, event, counterfactual_kw) for event in events]
    judged = events and counterfactual_kw is not None
    found["baselines"] = [*_baseline_errors(books, terms.baseline, events, counterfactual_kw)] if judged else []
    return found


def _totals(books: Books, contract: int, slots: slice) -> dict[str, float]:
    return {
        "target_kwh": books.kwh(books.row("target_kw")[slots, contract]),
        "delivered_kwh": books.kwh(books.row("delivered_kw")[slots, contract]),
        **{name: float(books.row(name)[slots, contract].sum()) for name in _INCOME},
        "net_income": float(books.net_income[slots, contract].sum()),
    }


def _event(
    books: Books, contract: int, rule: BaselineRule, event: Event, counterfactual_kw: Floats | None
) -> dict[str, Any]:
    slots, calendar = slice(event.slots.start, event.slots.stop), books.programme.calendar
    baseline = books.programme.baseline_by(rule, event, slots.start)
    return {
        "announced": calendar.local(event.announced).isoformat(),
        "start": calendar.local(slots.start).isoformat(),
        "end": calendar.local(slots.stop).isoformat(),
        "baseline_kwh": books.kwh(books.row("baseline_kw")[slots, contract]),
        "baseline_days": baseline.usual_days,
        "baseline_fallback": _fallback(baseline),
        "drawn_kwh": books.kwh(books.drawn_kw[slots]),
        "counterfactual_kwh": None if counterfactual_kw is None else books.kwh(counterfactual_kw[slots]),
        **_totals(books, contract, slots),
    }


def _fallback(baseline: Baseline) -> str | None:
    """What a market's method did for want of days."""
    if np.isnan(baseline.power_kw).any():
        return "meter"
    return "excluded days" if baseline.filled_days else None


def _baseline_errors(books: Books, own: BaselineRule, events: list[Event], true_kw: Any) -> Iterator[dict[str, Any]]:
    """Of the contract's rule, and of the usual ones for which the history is long enough."""
    slots = [slot for event in events for slot in event.slots]
    usual = {"weekend_days": 4, "weekend_highest": None}
    variants = [
        own.model_copy(update={**days, "adjustment": adjustment, "method": "x-of-y"})
        for days in ({}, *(each | usual for each in _USUAL_RULES))
        for adjustment in ("none", "additive", "ratio")
    ]
    by_label: dict[str, BaselineRule] = {}
    for rule in (own, *variants):
        by_label.setdefault(rule.label, rule)
    for label, rule in by_label.items():
        try:
            estimates_kw = [books.programme.baseline_by(rule, event, event.slots.start).power_kw for event in events]
        except TooLittleHistoryError:
            continue
        estimate_kw = np.concatenate(estimates_kw)
        estimate_kw = np.where(np.isnan(estimate_kw), books.drawn_kw[slots], estimate_kw)
        error_kw, true_mean_kw = estimate_kw - true_kw[slots], float(true_kw[slots].mean())
        yield {
            "rule": label,
            "used": rule is own,
            "bias_kw": float(error_kw.mean()),
            "mean_error_kw": float(np.abs(error_kw).mean()),
            "error_percent": 100 * float(np.abs(error_kw).mean()) / true_mean_kw if true_mean_kw > 0 else None,
        }
