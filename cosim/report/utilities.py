"""What a report says where several utilities share a grid, or the operator coordinates by bus."""

from collections.abc import Iterator

from cosim.report import gain
from cosim.report.text import Table, less_or_more, listed, money, number, with_unit
from cosim.results.gain import Summary, bill_without_contract, utilities_of

_MAX_NAMED = 4
_WAYS = {
    "signal": "The grid's surplus is one total, shared by the capacity that each has contracted.",
    "local": "Each pump bus gets a surplus and an import limit of its own.",
    "joint": "One planner schedules all pumps for the least system cost, whatever that does to a utility's bill.",
}


def is_coordinated(summary: Summary) -> bool:
    """Whether the system's cost belongs on the first screen."""
    return "system_cost" in summary and ("utilities" in summary or summary["coordination"] != "signal")


def setting(summary: Summary) -> str:
    """How the operator coordinates. Empty for one utility that answers the total signal."""
    if not is_coordinated(summary):
        return ""
    return f"Coordination is `{summary['coordination']}`. {_WAYS[summary['coordination']]}"


def by_utility(summary: Summary) -> Table:
    """A row for each, without the lesser columns that are zero throughout. Empty for a scenario with `water`."""
    utilities = utilities_of(summary)
    if not utilities:
        return []
    rows = [_cells(each, summary["currency"]) for each in utilities.values()]
    always = (with_unit("Gain", summary["currency"]), "Energy (kWh)", "Violations")
    shown = [title for title in rows[0] if title in always or any(row[title].strip("0.–") for row in rows)]
    body = ((name, *(row[title] for title in shown)) for name, row in zip(utilities, rows, strict=True))
    return [("Utility", *shown), *body]


def _cells(own: Summary, currency: str | None) -> dict[str, str]:
    gained = own["gain"]
    return {
        "Scheduler": own["scheduler"],
        with_unit("Gain", currency): number(gained["total"], 2) if gained else "none",
        "Gain (%)": number(gained and gained["percent"], 1, missing="–"),
        "From contracts": number(bill_without_contract(own) - own["net_cost"], 2),
        "Bill": number(own["net_cost"], 2),
        "Energy (kWh)": number(own["energy_kwh"]),
        "Unserved (m³)": number(own["unserved_m3"], 1),
        "Violations": number(own["violations"]),
        "Over import limit": number(own.get("import_limit_violations", 0)),
        "Fallbacks": number(own["fallback_slots"]),
    }


def losses(summary: Summary) -> dict[str, float]:
    """Of the utilities that are worse off than today, the largest first."""
    gains = {name: round(each["gain"]["total"], 2) for name, each in utilities_of(summary).items() if each["gain"]}
    return {name: -gains[name] for name in sorted(gains, key=gains.__getitem__) if gains[name] < 0}


def of_losers(summary: Summary) -> Iterator[str]:
    """A total must not hide that one of them has no reason to take part."""
    if lost := losses(summary):
        said = [f"{name} loses {money(amount, summary['currency'])}" for name, amount in lost.items()]
        if len(said) > _MAX_NAMED:
            said[_MAX_NAMED:] = [f"{len(said) - _MAX_NAMED} more lose less"]
        yield f"Against today, {listed(said)}."


def whose(summary: Summary, key: str) -> str:
    """Such as " (north and south)": the utilities whose `key` is not zero. Empty for a scenario with `water`."""
    names = [name for name, each in utilities_of(summary).items() if each[key]]
    if len(names) > _MAX_NAMED:
        names[_MAX_NAMED:] = [f"{len(names) - _MAX_NAMED} more"]
    return f" ({listed(names)})" if names else ""


def of_system_cost(summary: Summary) -> Iterator[str]:
    if not is_coordinated(summary) or not gain.is_priced(summary) or summary["gain"] is None:
        return
    saved, currency = round(summary["rules"]["system_cost"] - summary["system_cost"], 2), summary["currency"]
    sentence = (
        f"The system cost, which is the grid's import for the pumps, is {money(summary['system_cost'], currency)}"
    )
    yield (
        f"{sentence}: {money(abs(saved), currency)} {less_or_more(saved)} than under rules."
        if saved
        else f"{sentence}."
    )
