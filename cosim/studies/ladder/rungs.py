"""The rungs of a ladder: the scenario of each, what became of its run, and how it compares with the others."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from cosim.errors import InputError
from cosim.report.text import counted, listed
from cosim.results.gain import Summary
from cosim.scenario.market import MarketSection
from cosim.scenario.schema import Scenario
from water.settings import SchedulerChoice

RUNGS = {
    "rules": "Today: each network's own controls, with no contract.",
    "tariff": "Each utility's scheduler on its tariff alone, with no contract.",
    "signal": "With the contracts. The surplus is one total, shared by contracted capacity.",
    "local": "With the contracts. Each pump bus gets its own surplus and import limit.",
    "joint": "One planner schedules all pumps for the least system cost. The contracts are settled as under local.",
}
_DEFAULT_SCHEDULER = "lookahead"
_LEAST_BENEFIT = 0.001  # of the pumps' energy under rules; shares of less would be noise
Summaries = Mapping[str, Summary]
"""Of the finished rungs, from the lowest."""


@dataclass(eq=False)
class Rung:
    """One run of a ladder."""

    name: str
    status: Literal["finished", "failed", "pending"] = "pending"
    reason: str | None = None
    summary: Summary | None = None
    """Of a finished run."""
    saved: bool = False


def rung_scenarios(scenario: Scenario) -> tuple[dict[str, Scenario], list[str]]:
    """The scenario of each rung, and notices. They differ in scheduler, contracts and coordination alone."""
    grid = scenario.grid
    if not (grid and grid.network):
        raise InputError(
            "grid.network: the ladder compares the system's cost, which comes from a power flow; "
            "give a grid, and say where the pumps are connected"
        )
    utilities, notices = scenario.by_utility(), []
    on_rules = [name for name, each in utilities.items() if each.water.scheduler.name == "rules"]
    if len(on_rules) == len(utilities):
        scenario = _under(scenario, _DEFAULT_SCHEDULER)
        notices.append(
            f"The scenario's scheduler is `rules`, so `{_DEFAULT_SCHEDULER}` takes its place above that rung."
        )
    elif on_rules:
        notices.append(f"The scheduler of {listed(on_rules)} is `rules` on every rung below `joint`.")
    if not any(each.market.by_name for each in utilities.values()):
        notices.append("The scenario has no contract, so `signal` is the same as `tariff`; set market.contract.")
    ways = {
        way: scenario.model_copy(update={"grid": grid.model_copy(update={"coordination": way})})
        for way in ("signal", "local", "joint")
    }
    alone = _without_contracts(ways["signal"])
    return {"rules": _under(alone, "rules"), "tariff": alone, **ways}, notices


def _under(scenario: Scenario, scheduler: str) -> Scenario:
    return scenario.with_water(lambda _, water: water.model_copy(update={"scheduler": SchedulerChoice(name=scheduler)}))


def _without_contracts(scenario: Scenario) -> Scenario:
    def tariff_of(market: MarketSection) -> dict[str, MarketSection]:
        return {"market": market.model_copy(update={"contract": None, "contracts": {}})}

    utilities = {name: each.model_copy(update=tariff_of(each.market)) for name, each in scenario.utilities.items()}
    return scenario.model_copy(update={"utilities": utilities, **tariff_of(scenario.market)})


def flaws(summary: Summary) -> list[str]:
    """Why a rung's cost cannot be taken as it stands, each in a few words."""
    counts = {
        "water violation": summary["violations"],
        "grid violation": summary["grid_violations"],
        "passed import limit": summary.get("import_limit_violations"),
        "fallback": summary["fallback_slots"],
        "diverged power flow": summary["grid_diverged_slots"],
    }
    unserved = ["unserved demand"] if summary["gain"] is None else []
    return [*unserved, *(counted(count, noun) for noun, count in counts.items() if count)]


def benefit(runs: Summaries, name: str) -> float | None:
    """The system cost under `rules` less that of the rung. A rung that is missing or serves less has none."""
    if name not in runs or runs[name]["gain"] is None:
        return None
    today = runs.get("rules", runs[name]["rules"])
    return float(today["system_cost"] - runs[name]["system_cost"])


def joint_benefit(runs: Summaries) -> float | None:
    """None unless there is one to share."""
    whole = benefit(runs, "joint")
    if whole is None:
        return None
    least = max(0.005, _LEAST_BENEFIT * abs(runs["joint"]["rules"]["system_cost_parts"]["pumping"]))
    return whole if whole >= least else None


def share_percent(runs: Summaries, name: str) -> float | None:
    own, whole = benefit(runs, name), joint_benefit(runs)
    return None if own is None or whole is None else 100 * own / whole


def operator_pays(summary: Summary) -> float:
    return float(summary["programme_cost"]["total"]) if summary["programme_cost"] else 0.0
