"""Which bus ranks first, what the pumps would avoid there, and where they would break a limit."""

from collections.abc import Iterator

from cosim.report.parts import Answer
from cosim.report.text import counted
from cosim.results.gain import Summary
from cosim.studies.siting.dataset import Site
from water.names import first_few

_ALIKE = 0.02


def answer(summary: Summary) -> Answer:
    return Answer(warnings=list(_warnings(summary)), rest=list(_sentences(summary)))


def label(site: Site) -> str:
    return f"bus {site['bus']}" + (f" ({site['name']})" if site["name"] else "")


def is_present(summary: Summary, site: Site) -> bool:
    return set(summary["present"]["pumps"].values()) == {site["bus"]}


def _sentences(summary: Summary) -> Iterator[str]:
    sites, key, total_kwh = summary["sites"], summary["ranked_by"], summary["curtailed_no_pumps_kwh"]
    best, present = sites[0], summary["present"]
    if total_kwh <= 0:
        yield "Nothing is curtailed in this period, so no bus avoids any. They are ranked by limits and losses."
        return
    yield f"Without the pumps, the grid curtails {total_kwh:,.0f} kWh."
    if round(best[key], 1) <= 0:
        yield "Their load avoids none of it at any of these buses."
        return
    yield (
        f"Of {counted(len(sites), 'candidate')}, {label(best)} ranks first: the present schedule would avoid "
        f"{best['metered_avoided_kwh']:z,.0f} kWh there, and following its signal in full "
        f"{best['flexible_avoided_kwh']:z,.0f} kWh."
    )
    if (least := summary.get("least")) and least["curtailed_no_pumps_kwh"] < (1 - _ALIKE) * total_kwh:
        yield (
            f"That is under pro rata, which cuts more than the limits need. At the least curtailment, "
            f"{least['curtailed_no_pumps_kwh']:,.0f} kWh, the same loads would avoid "
            f"{least['metered_avoided_kwh']:z,.0f} and {least['flexible_avoided_kwh']:z,.0f} kWh there."
        )
    if not any(site["surplus_kwh"] for site in sites):
        yield "None of these buses has surplus, so the pumps would get no signal there."
    if alike := [str(site["bus"]) for site in sites[1:] if site[key] >= (1 - _ALIKE) * best[key]]:
        yield f"Within {100 * _ALIKE:.0f} % of it: bus {first_few(alike, 6)}."
    simulated = [site for site in sites if site["simulated_avoided_kwh"] is not None]
    if any(not is_present(summary, site) for site in simulated):
        most = max(simulated, key=lambda site: site["simulated_avoided_kwh"])
        yield (
            f"Of the {len(simulated)} co-simulated under {summary['scheduler']}, {label(most)} avoids the most: "
            f"{most['simulated_avoided_kwh']:z,.0f} kWh."
        )
    now = first_few(map(str, present["pumps"].values()))
    yield f"Where they are now, at bus {now}, the pumps avoid {present['simulated_avoided_kwh']:z,.0f} kWh."


def _warnings(summary: Summary) -> Iterator[str]:
    sites = summary["sites"]
    if breaking := [site for site in sites if site["limit_slots"]]:
        yield (
            f"The load would break a grid limit at {len(breaking)} of the buses, such as {label(breaking[0])}: "
            f"{first_few(breaking[0]['limits'])}, in {counted(breaking[0]['limit_slots'], 'slot')}."
        )
    if sites[0]["limit_slots"] and (sound := next((site for site in sites if not site["limit_slots"]), None)):
        yield f"The best that breaks none is {label(sound)}, in rank {sound['rank']}."
    others = {f"The run at {label(site)}": site for site in sites if not is_present(summary, site)}
    for name, run in {"The scenario's own run": summary["present"], **others}.items():
        if run["violations"] or run["fallback_slots"]:
            violations = counted(run["violations"], "water violation")
            yield f"{name} has {violations} and {counted(run['fallback_slots'], 'fallback')}."
