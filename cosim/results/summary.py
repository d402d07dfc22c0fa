"""The figures of one utility's whole run, against the base case. docs/reference/results.md lists the keys."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cosim.case.case import Case
from cosim.results.dataset import FORMAT_VERSION
from cosim.results.drained import TankTerms, drained_notices, drained_tanks
from cosim.results.effects import emissions, pump_effects
from cosim.results.gain import cost_of_energy, gain_figures
from cosim.results.generation import generation_totals
from cosim.results.migration import perfect_forecasts
from cosim.results.statements import contract_notices, statements
from cosim.results.unserved import detail_with_cut_off, serves_less, unserved_m3
from cosim.results.water_age import water_age
from cosim.simulation.trace import Trace
from water.network.violations import UNITS, Violation
from water.planning.storage import value_per_m3
from water.plant.base_case import run_base_case
from water.plant.doubts import base_case_doubts
from water.plant.energy_audit import Audit

AUDIT_TOLERANCE = 0.01
_MAX_NOTICES = 12
_LEDGER = (
    "energy_cost",
    "purchase_cost",
    "penalty_cost",
    "reward_income",
    "capacity_income",
    "demand_charge",
    "fixed_charge",
    "export_income",
)


def summarise(
    name: str, scheduler: str, case: Case, data: xr.Dataset, chosen: Trace, base_case: Trace
) -> dict[str, Any]:
    scenario, hours = case.scenario, case.timeline.slot_h
    own = chosen.own_violations(base_case)
    totals, base_totals = _totals(case, chosen, base_case, own), _totals(case, base_case, chosen, base_case.violations)
    fallbacks = Counter(log.set_points.fallback for log in chosen.logs if log.set_points.fallback)
    audit = Audit(*data["audit_kwh"].sum("time").values.tolist())
    signalled = data["signal_kw"].values > 0
    missed_kw = np.abs(data["power_kw"].values - data["signal_kw"].values)[signalled]
    summary = {
        "format_version": FORMAT_VERSION,
        "scenario": name,
        "description": scenario.description,
        "scheduler": scheduler,
        "method": chosen.method,
        "start": case.edges[0].tz_convert(scenario.timezone).isoformat(),
        "slots": case.timeline.slots,
        "slot_s": case.timeline.slot_s,
        "currency": case.currency,
        **totals,
        "violations_shared_with_rules": len(chosen.violations) - len(own),
        "fallback_slots": sum(fallbacks.values()),
        "fallbacks": dict(fallbacks),
        "time_limited_slots": sum(log.set_points.time_limited for log in chosen.logs),
        "partial": None,
        "events": case.events.listed(case.edges.tz_convert(scenario.timezone)),
        "steps": dict(Counter(log.set_points.step for log in chosen.logs if log.set_points.step)),
        "signal_kwh": float(data["signal_kw"].sum()) * hours,
        "signal_error_kwh": float(missed_kw.sum()) * hours,
        **{score: chosen.books.scores()[score] for score in ("delivery_score", "tracking_score")},
        "contracts": statements(case, chosen),
        "savings": _savings(totals, base_totals),
        "audit": {**{f"{term}_kwh": kwh for term, kwh in audit._asdict().items()}, "error_percent": 100 * audit.error},
        "details": chosen.details,
        "rules": base_totals,
        "decide_seconds": chosen.setup_seconds + float(data["decide_seconds"].sum()),
    }
    summary |= gain_figures(summary, serves_less=serves_less(case, chosen, base_case))
    terms = TankTerms(scenario.version, scenario.water.limits.model_dump(), case.network.min_level_m)
    forecasts = dict(scenario.forecast) if chosen.forecasts else {}
    # Own generation and the buses' envelopes are forecast as the signal is.
    follows_signal = bool(signalled.any()) or "pv_kw" in data or "bus" in data.coords
    summary |= {
        "base_case_doubts": _doubts(case, base_case),
        "drained_tanks": drained_tanks(data, summary, terms),
        "perfect_forecasts": perfect_forecasts(forecasts, has_signal=follows_signal),
    }
    summary["notices"] = [
        *case.notices,
        *chosen.notices,
        *contract_notices(chosen, summary),
        *_notices(case, chosen, summary),
        *_dry_notices(data, chosen),
        *drained_notices(summary["drained_tanks"], scenario.version),
    ]
    return summary


def _totals(case: Case, trace: Trace, beside: Trace, violations: Sequence[Violation]) -> dict[str, Any]:
    """`beside` is the pass that this one is compared with."""
    network, slot_s, hours = case.network, case.timeline.slot_s, case.timeline.slot_h
    power_kw, final_m = trace.power_kw, trace.logs[-1].record.end_level_m
    totals: dict[str, Any] = {
        "energy_kwh": float(power_kw.sum()) * hours,
        **{key: float(trace.column(f"entry.{key}").sum()) for key in (*_LEDGER, "net_cost")},
        "peak_kw": float(power_kw.max()),
        **generation_totals(case, trace),
        "pumped_m3": float(trace.column("record.flow_m3s").sum()) * slot_s,
        "supplied_m3": float(trace.column("record.supply_m3s").sum()) * slot_s,
        "unserved_m3": float(unserved_m3(case, trace, beside).sum()),
        "stored_m3": float((network.volume_m3(final_m) - network.volume_m3(network.initial_level_m)).sum()),
        "final_level_m": {tank.id: float(level) for tank, level in zip(network.tanks, final_m, strict=True)},
        "pump_starts": int(trace.column("record.starts").sum()),
        "violations": len(violations),
        "violation_details": _grouped(violations, case),
    }
    return totals | pump_effects(case, trace) | emissions(case, trace) | water_age(case, trace)


def _grouped(violations: Sequence[Violation], case: Case) -> list[dict[str, Any]]:
    groups = defaultdict(list)
    for violation in violations:
        groups[violation.kind, violation.element].append(violation)
    details = []
    for (kind, element), group in groups.items():
        worst = max(group, key=lambda each: abs(each.value - each.limit))
        details.append(
            {
                "kind": kind,
                "element": element,
                "slots": len(group),
                "first": case.edges[group[0].slot].tz_convert(case.scenario.timezone).isoformat(),
                "worst": float(worst.value),
                "limit": float(worst.limit),
                "unit": UNITS.get(kind, "m"),
            }
        )
    return [detail_with_cut_off(detail) for detail in details]


def _savings(totals: dict[str, Any], base_totals: dict[str, Any]) -> dict[str, float | None]:
    """Water left in the tanks is valued at what a m3 cost in the base case, so that emptying them saves nothing."""
    reference = base_totals if base_totals["pumped_m3"] > 0 else totals
    bill = base_totals["net_cost"] - totals["net_cost"]
    stored_m3 = totals["stored_m3"] - base_totals["stored_m3"]
    stored_value = stored_m3 * value_per_m3(cost_of_energy(reference), reference["pumped_m3"], reference["supplied_m3"])
    total = bill + stored_value
    return {
        "bill": bill,
        "stored_m3": stored_m3,
        "stored_value": stored_value,
        "total": total,
        "percent": 100 * total / base_totals["net_cost"] if base_totals["net_cost"] > 0 else None,
    }


def _doubts(case: Case, base_case: Trace) -> list[dict[str, Any]]:
    """About the base case. It is judged without the scenario's faults, which are not the file's doing."""
    records = [log.record for log in base_case.logs]
    if case.events.water:
        records = list(run_base_case(case.plant_network, case.timeline, case.limits, len(records)).records)
    doubts = base_case_doubts(case.plant_network, case.timeline, records)
    return [{"kind": doubt.kind, "pumps": list(doubt.pumps), "text": doubt.text} for doubt in doubts]


def _dry_notices(data: xr.Dataset, chosen: Trace) -> Iterator[str]:
    if cut_off := int(data["cut_off"].sum()):
        yield f"The energy audit leaves out the {cut_off:,} slot(s) in which a node is cut off."
    lacking_m3 = chosen.column("record.unserved_m3s").sum() * data.attrs["slot_s"]
    if (overdrawn_m3 := float(data["unserved_m3"].sum()) - lacking_m3) >= 1:
        yield f"EPANET went on drawing {overdrawn_m3:,.0f} m³ from an empty tank. That water counts as unserved."


def _notices(case: Case, chosen: Trace, summary: dict[str, Any]) -> list[str]:
    network = case.network
    notices = list(dict.fromkeys(log.set_points.notice for log in chosen.logs if log.set_points.notice))
    if len(notices) > _MAX_NOTICES:
        notices[_MAX_NOTICES:] = [f"The scheduler gave {len(notices) - _MAX_NOTICES} more notices."]
    notices += case.events.unheeded([log.set_points for log in chosen.logs])
    if cut := summary["time_limited_slots"]:
        notices.append(f"A time limit cut a solve in {cut} slot(s), so another run may give other figures.")
    if chosen.slow_steps:
        notices.append(
            f"{chosen.slow_steps} hydraulic step(s) needed more than the file's {network.file_trials} trials; "
            f"the plant and replay.inp allow {network.trials}."
        )
    if any(violation.kind == "not_converged" for violation in chosen.violations):
        notices.append("Steps that did not converge are metered at the last sound power, so a replay will differ.")
    if summary["audit"]["error_percent"] > 100 * AUDIT_TOLERANCE:
        notices.append(
            f"The energy audit is off by {summary['audit']['error_percent']:.1f} %. Usual causes are a tank that "
            "runs dry or overflows, and hydraulic steps that are long for the tanks."
        )
    return notices
