"""The order of a comparison's runs: by gain, but a failure comes first."""

from collections.abc import Mapping

from cosim.results.gain import Summary
from cosim.results.gain_wording import leaves_demand_unserved

Summaries = Mapping[str, Summary]


def violations(totals: Summary) -> int:
    return int(totals["violations"] + totals.get("grid_violations", 0))


def flaws(summary: Summary) -> tuple[bool, bool]:
    """Sorts a run that serves everyone before one that does not, and then one within its limits before one outside."""
    return leaves_demand_unserved(summary), violations(summary) > 0


def ranks(runs: Summaries) -> dict[str, int]:
    """From 1, and best first. Equals share a rank, and a run with no gain has none."""
    keys = {name: (*flaws(each), -round(each["gain"]["total"], 2)) for name, each in runs.items() if each["gain"]}
    return {name: 1 + sum(key < keys[name] for key in keys.values()) for name in sorted(keys, key=keys.__getitem__)}


def in_order(runs: Summaries) -> dict[str, Summary]:
    return {name: runs[name] for name in [*ranks(runs), *runs]}
