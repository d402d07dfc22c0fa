"""Works out what the result of an earlier release lacks, so that its report says what today's would."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
import yaml

from cosim.results.drained import TankTerms, drained_notices, drained_tanks
from cosim.results.gain import Summary, gain_figures
from cosim.results.unserved import UNSERVED_SLACK, data_with_cut_offs, detail_with_cut_off

_PLANNED_AHEAD = ("lookahead", "empc", "c-owf", "branched", "wellfield")


def brought_up_to_date(data: xr.Dataset, summary: Summary, files: Mapping[str, bytes]) -> tuple[xr.Dataset, Summary]:
    """Copies for showing. What is stored stays as it is."""
    if "drained_tanks" in summary:
        return data, summary
    scenario = _stored_scenario(files)
    # Where the scenario stated no reserve, the lowest allowed level is the tank's bottom.
    terms = TankTerms(1, scenario.get("water", {}).get("limits", {}), data["tank_min_m"].values)
    drained = drained_tanks(data, summary, terms)
    forecasts = scenario.get("forecast", {}) if summary["scheduler"] in _PLANNED_AHEAD else {}
    grid = scenario.get("grid") or {}
    is_pro_rata = grid.get("network") and grid.get("sharing") == "pro-rata"
    not_stored = {"least_curtailment_avoided_kwh": None} if is_pro_rata else {}
    return data_with_cut_offs(data), {
        **not_stored,
        **_with_cut_offs(with_gain(summary)),
        "rules": _with_cut_offs(summary["rules"]),
        "drained_tanks": drained,
        "perfect_forecasts": perfect_forecasts(forecasts, has_signal=bool(summary["signal_kwh"])),
        "notices": [*summary["notices"], *drained_notices(drained, terms.version)],
    }


def with_gain(summary: Summary) -> dict[str, Any]:
    """A copy of the summary, with the gain and the programme's cost added if its release did not have them."""
    if "gain" in summary:
        return dict(summary)
    return {**summary, **gain_figures(summary, serves_less=_serves_less(summary))}


def perfect_forecasts(kinds: Mapping[str, object], *, has_signal: bool) -> list[str]:
    """Of the scenario's `forecast`, those that are true values."""
    return [name for name, kind in kinds.items() if kind == "perfect" and (has_signal or name != "signal")]


def _serves_less(summary: Summary) -> bool:
    """From the violations alone. Those that a fault brings about are listed even where the base case has them too."""
    ours, theirs = (
        next((each for each in totals["violation_details"] if each["kind"] == "unserved"), None)
        for totals in (summary, summary["rules"])
    )
    if ours is None or summary["scheduler"] == "rules":
        return False
    if theirs is None or not summary.get("events"):
        return True
    is_deeper = ours["worst"] > (1 + UNSERVED_SLACK) * theirs["worst"]
    return bool(is_deeper or ours["slots"] > theirs["slots"] or ours["first"] < theirs["first"])


def _stored_scenario(files: Mapping[str, bytes]) -> Mapping[str, Any]:
    """Empty if it is missing or damaged. The report then warns of every tank that is low, and of no forecast."""
    try:
        scenario = yaml.safe_load(files.get("scenario.yaml", b""))
    except yaml.YAMLError:
        return {}
    return scenario if isinstance(scenario, dict) else {}


def _with_cut_offs(totals: Mapping[str, Any]) -> dict[str, Any]:
    return {**totals, "violation_details": [detail_with_cut_off(each) for each in totals["violation_details"]]}
