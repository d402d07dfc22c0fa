"""The contracts' statements in the summary, and what the user should hear of them."""

from collections import Counter
from typing import Any

import numpy as np

from cosim.case.case import Case
from cosim.simulation.trace import Trace
from market.statement import statement
from water.arrays import Floats

_MADE_FOR_LOOKAHEAD = (
    " They are made for `lookahead`. A scheduler that stays below the signal, as `two-step` does, needs a `tolerance`."
)
_FOR_WANT_OF_DAYS = {
    "meter": "it is the meter itself, and nothing is delivered",
    "excluded days": "days with an event, or excluded ones, fill it up",
}


def statements(case: Case, trace: Trace) -> dict[str, dict[str, Any]]:
    found, pumps = {}, [pump.id for pump in case.network.pumps]
    for k, agreement in enumerate(case.contracts.agreements):
        found[agreement.name] = statement(trace.books, k, trace.counterfactual_kw)
        if agreement.terms.kind == "absorb":
            earned = (trace.books.row("waived_cost") + trace.books.row("reward_income"))[:, k] @ _shares(case, trace)
            found[agreement.name]["earned_by_pump"] = dict(zip(pumps, earned.tolist(), strict=True))
    return found


def contract_notices(trace: Trace, summary: dict[str, Any]) -> list[str]:
    notices, scheduler = [], summary["scheduler"]
    if scheduler != "rules" and not trace.heeds_events and np.isfinite(trace.books.limit_kw).any():
        notices.append(
            f"`{scheduler}` is settled for the load-reduction events but does not answer them; `lookahead` does."
        )
    for k, (name, each) in enumerate(summary["contracts"].items()):
        if each.get("confidence") and each["called_slots"] and each["met_share"] < each["confidence"]:
            notice = (
                f"The offers of {name} were delivered in {each['met_share']:.0%} of the signalled slots, short of the "
                f"confidence of {each['confidence']:.0%}."
            )
            notices.append(notice if scheduler == "lookahead" else notice + _MADE_FOR_LOOKAHEAD)
        fallbacks = Counter(event["baseline_fallback"] for event in each.get("events", ()))
        notices += [
            f"{fallbacks[kind]} event(s) of {name} had too few days for a baseline, so {outcome}."
            for kind, outcome in _FOR_WANT_OF_DAYS.items()
            if fallbacks[kind]
        ]
        if count := int(trace.books.out_of_reach[:, k].sum()):
            notices.append(
                f"In {count} of its {each['called_slots']} called slot(s), {name} asks for a larger cut than its "
                "baseline leaves, so it would fall short even with every pump off."
            )
    return notices


def _shares(case: Case, trace: Trace) -> Floats:
    """By slot and pump: by the curtailment that each avoids, or by power where none is known to be avoided."""
    weights = trace.column("record.power_kw")
    if case.connection:
        credit_kw = np.maximum(trace.column("credit_kw"), 0)
        weights = np.where(credit_kw.any(axis=1, keepdims=True), credit_kw, weights)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
