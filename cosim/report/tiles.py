"""The few large figures at the head of a report."""

from collections.abc import Iterator
from typing import NamedTuple

from cosim.report.answer import Tone, gain_tone, has_gain_to_show, tone_of
from cosim.report.gain import cost_ratios, leaves_demand_unserved, reservations, volume_text
from cosim.report.text import counted, is_priced, percent, reductions
from cosim.results.gain import Summary, avoided_kwh, shed_kwh


class Tile(NamedTuple):
    label: str
    value: str
    unit: str
    detail: str
    tone: Tone = "plain"


def tiles(summary: Summary) -> list[Tile]:
    return [*_of_unserved(summary), *_of_money(summary), *_for_the_grid(summary), *_of_running(summary)]


def _of_unserved(summary: Summary) -> Iterator[Tile]:
    if leaves_demand_unserved(summary) and summary.get("unserved_m3"):
        value, unit = volume_text(summary["unserved_m3"]).split()
        compared = summary["scheduler"] != "rules"
        detail = f"{volume_text(summary['rules']['unserved_m3'])} under rules" if compared else ""
        yield Tile("Demand unserved", value, unit, detail, "bad")


def _of_money(summary: Summary) -> Iterator[Tile]:
    gain, currency = summary["gain"], summary["currency"] or ""
    if gain is None:
        yield Tile("The utility's gain", "None", "", "demand goes unserved", "bad")
    elif has_gain_to_show(summary):
        share = "against" if gain["percent"] is None else f"{gain['percent']:z.1f} % of"
        detail = f"{share} today's bill of {summary['rules_bill_without_contract']:z,.2f}"
        if doubts := reservations(summary):
            detail += f"; with {doubts[0]}"
        yield Tile("The utility's gain", f"{gain['total']:z,.2f}", currency, detail, gain_tone(summary))
    elif is_priced(summary):
        yield Tile("The utility's bill", f"{summary['net_cost']:z,.2f}", currency, "as it runs today")
    if cost := summary["programme_cost"]:
        detail = "; ".join(cost_ratios(summary)) or "to whoever pays for it"
        yield Tile("The programme's cost", f"{cost['total']:z,.2f}", currency, detail)


def _for_the_grid(summary: Summary) -> Iterator[Tile]:
    rules = summary["rules"]
    if summary["scheduler"] != "rules" and (rules.get("curtailed_kwh") or summary.get("curtailed_kwh")):
        avoided, own = avoided_kwh(summary) or 0.0, summary["curtailment_avoided_kwh"]
        least = summary.get("least_curtailment_avoided_kwh", own)
        detail = f"of {rules['curtailed_kwh']:,.0f} kWh under rules"
        if least is None:
            detail = f"pro rata, {detail}"
        elif round(least) < round(own):
            detail = f"with least curtailment; {own:z,.0f} kWh pro rata"
        elif round(least) > round(own):
            detail = f"pro rata; {least:z,.0f} kWh with least curtailment"
        tone = "plain" if least is None else tone_of(round(avoided), summary)
        yield Tile("Curtailment avoided", f"{avoided:z,.0f}", "kWh", detail, tone)
    if asked_kwh := sum(each["target_kwh"] for each in reductions(summary)):
        cut_kwh = sum(each["delivered_kwh"] for each in reductions(summary))
        detail = f"{percent(cut_kwh / asked_kwh)} of what was asked for"
        met = all(each["met_share"] in (1, None) for each in reductions(summary))
        tone = tone_of(cut_kwh, summary) if met else "plain"
        if round(shed := shed_kwh(summary)) < round(cut_kwh):
            detail, tone = f"{detail}; only {shed:,.0f} kWh against a run with no event", "plain"
        yield Tile("Load reduction delivered", f"{cut_kwh:,.0f}", "kWh", detail, tone)


def _of_running(summary: Summary) -> Iterator[Tile]:
    detail = f"{summary['rules']['energy_kwh']:,.0f} kWh under rules"
    if summary["scheduler"] == "rules":
        detail = f"at up to {summary['peak_kw']:,.0f} kW"
    yield Tile("Pump energy", f"{summary['energy_kwh']:,.0f}", "kWh", detail)
    violations = summary["violations"] + summary.get("grid_violations", 0)
    detail = f"{counted(summary['fallback_slots'], 'fallback')} in {counted(summary['slots'], 'slot')}"
    if shared := summary["violations_shared_with_rules"]:
        detail = f"and {shared:,} shared with rules; {detail}"
    tone: Tone = "plain" if shared or reservations(summary) else "good"
    yield Tile("Violations", f"{violations:,}", "", detail, "bad" if violations else tone)
