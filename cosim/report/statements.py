"""A contract's statement in words and rows."""

from typing import NamedTuple

from cosim.report.text import Table, counted, money, number, percent, time_text, with_unit
from cosim.results.gain import Summary

_KINDS = {"absorb": "absorbing surplus", "reduce": "load reduction"}
# key: label, and its sign as income
_LEDGER = {
    "waived_cost": ("Absorbed energy, not billed", 1),
    "reward_income": ("Energy payments", 1),
    "capacity_income": ("Capacity payments", 1),
    "penalty_cost": ("Penalties", -1),
    "net_income": ("Worth to the utility", 1),
}
_SCORES = {"delivery_score": "Delivery score", "tracking_score": "Tracking score", "met_share": "Called slots met"}
_EVENT_KWH = {
    "baseline_kwh": "Baseline",
    "counterfactual_kwh": "Counterfactual",
    "drawn_kwh": "Drawn",
    "target_kwh": "Cut asked",
    "delivered_kwh": "Delivered",
}


class StatementText(NamedTuple):
    """One contract's section of the report."""

    title: str
    gist: str
    ledger: Table
    delivery: Table
    events: Table
    baselines: Table
    by_pump: Table


def worded_statements(summary: Summary) -> list[StatementText]:
    return [_statement(summary, name, each) for name, each in summary.get("contracts", {}).items()]


def _statement(summary: Summary, name: str, contract: Summary) -> StatementText:
    currency = summary["currency"]
    ledger: Table = [(with_unit("Ledger", currency), "")]
    ledger += [
        (label, number(sign * contract[key], 2))
        for key, (label, sign) in _LEDGER.items()
        if key != "waived_cost" or contract["kind"] == "absorb"
    ]
    delivery: Table = [
        ("Delivery", ""),
        ("Capacity held (kW × h)", f"{contract['capacity_kw_h']:,.1f}"),
        ("Asked for (kWh)", f"{contract['target_kwh']:,.1f}"),
        ("Delivered (kWh)", f"{contract['delivered_kwh']:,.1f}"),
        *((label, percent(contract[key])) for key, label in _SCORES.items() if contract[key] is not None),
    ]
    if contract.get("confidence"):
        delivery.append(("Confidence of the offers", percent(contract["confidence"])))
    header = ("Event", "Announced", *(f"{label} (kWh)" for label in _EVENT_KWH.values()), with_unit("Worth", currency))
    events = [header, *map(_event, contract.get("events", ()))]
    baselines: Table = [("Rule", "Bias (kW)", "Mean error (kW)", "Mean error (%)")]
    baselines += [_baseline(each) for each in contract.get("baselines", ())]
    earned = sorted(contract.get("earned_by_pump", {}).items(), key=lambda each: -each[1])
    by_pump: Table = [
        ("Pump", with_unit("Earned", currency)),
        *((pump, number(paid, 2)) for pump, paid in earned if paid),
    ]
    kind = _KINDS[contract["kind"]]
    title = kind if name == contract["kind"] else f"{name} ({kind})"
    return StatementText(title, _gist(summary, contract), ledger, delivery, events, baselines, by_pump)


def _gist(summary: Summary, contract: Summary) -> str:
    income = round(contract["net_income"], 2)
    amount = money(abs(income), summary["currency"])
    worth = f"worth {amount} to the utility." if income >= 0 else f"a net cost of {amount} to the utility."
    if not contract["called_slots"]:
        return f"No slot called; {worth}"
    return (
        f"{contract['delivered_kwh']:,.0f} of {contract['target_kwh']:,.0f} kWh delivered in "
        f"{counted(contract['called_slots'], 'slot')} ({percent(contract['delivery_score'])}); {worth} "
        f"{_of_tracking(contract)}"
    )


def _of_tracking(contract: Summary) -> str:
    """Tracking is the delivery less the share that went beyond the request, and never under zero."""
    delivery, tracking = contract["delivery_score"], contract["tracking_score"]
    if percent(delivery) == percent(tracking):
        return f"The tracking score is {percent(tracking)} too."
    beyond = f"{'' if tracking else 'at least '}{(delivery - tracking) * contract['target_kwh']:,.1f} kWh"
    verb = "cut" if contract["kind"] == "reduce" else "draw"
    return f"The tracking score is lower, {percent(tracking)}, because the pumps {verb} {beyond} beyond the requests."


def _event(event: Summary) -> tuple[str, ...]:
    start, end = time_text(event["start"]), time_text(event["end"])
    energies = (number(event[key], 1) for key in _EVENT_KWH)
    when = f"{start} to {end.removeprefix(start[:11])}"
    return when, time_text(event["announced"]).removeprefix(start[:11]), *energies, f"{event['net_income']:z,.2f}"


def _baseline(error: Summary) -> tuple[str, ...]:
    rule = f"{error['rule']} (the contract's)" if error["used"] else error["rule"]
    return rule, f"{error['bias_kw']:+z,.1f}", number(error["mean_error_kw"], 1), number(error["error_percent"], 1)
