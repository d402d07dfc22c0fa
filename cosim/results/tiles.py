"""The few large figures at the head of a report."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from cosim.results.wording import counted, is_priced, percent, reductions


class Tile(NamedTuple):
    label: str
    value: str
    unit: str
    detail: str
    tone: Literal["good", "bad", "plain"] = "plain"


def tiles(summary: Mapping[str, Any]) -> Iterator[Tile]:
    rules, currency, compared = summary["rules"], summary["currency"] or "", summary["scheduler"] != "rules"
    if compared and (rules.get("curtailed_kwh") or summary.get("curtailed_kwh")):
        avoided = summary["curtailment_avoided_kwh"]
        detail = f"of {rules['curtailed_kwh']:,.0f} kWh under rules"
        yield Tile("Curtailment avoided", f"{avoided:z,.0f}", "kWh", detail, _tone(round(avoided)))
    if asked_kwh := sum(each["target_kwh"] for each in reductions(summary)):
        cut_kwh = sum(each["delivered_kwh"] for each in reductions(summary))
        detail = f"{percent(cut_kwh / asked_kwh)} of what was asked for"
        met = all(each["met_share"] in (1, None) for each in reductions(summary))
        yield Tile("Load reduction delivered", f"{cut_kwh:,.0f}", "kWh", detail, "good" if met else "plain")
    if is_priced(summary):
        detail = (
            f"{rules['net_cost']:z,.2f} under rules" if compared else f"{summary['energy_cost']:z,.2f} at the tariff"
        )
        tone = _tone(round(summary["savings"]["total"], 2))
        yield Tile("The utility's bill", f"{summary['net_cost']:z,.2f}", currency, detail, tone)
    detail = f"{rules['energy_kwh']:,.0f} kWh under rules" if compared else f"at up to {summary['peak_kw']:,.0f} kW"
    yield Tile("Pump energy", f"{summary['energy_kwh']:,.0f}", "kWh", detail)
    violations = summary["violations"] + summary.get("grid_violations", 0)
    detail = f"{counted(summary['fallback_slots'], 'fallback')} in {counted(summary['slots'], 'slot')}"
    if shared := summary["violations_shared_with_rules"]:
        detail = f"and {shared:,} shared with rules; {detail}"
    yield Tile("Violations", f"{violations:,}", "", detail, "bad" if violations else "plain" if shared else "good")


def _tone(gain: float) -> Literal["good", "bad", "plain"]:
    return "good" if gain > 0 else "bad" if gain < 0 else "plain"
