"""A siting study in sentences and tables, for the terminal and the report."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.report.text import counted
from cosim.studies.siting.dataset import Row
from water.names import first_few

Column = tuple[str, str, str]
"""A heading, a key and a format."""

NAME: list[Column] = [("name", "name", "")]
AVOIDED: list[Column] = [
    ("flexible kWh", "flexible_avoided_kwh", "z,.0f"),
    ("metered kWh", "metered_avoided_kwh", "z,.0f"),
    ("simulated kWh", "simulated_avoided_kwh", "z,.0f"),
]
EFFECTS: list[Column] = [
    ("losses kWh", "losses_kwh", ",.0f"),
    ("lowest pu", "vm_min_pu", ".3f"),
    ("highest pu", "vm_max_pu", ".3f"),
    ("loading %", "loading_max_percent", ".0f"),
    ("limit slots", "limit_slots", ","),
]
RUNS: list[Column] = [
    ("avoided kWh", "simulated_avoided_kwh", "z,.0f"),
    ("more than rules, kWh", "curtailment_avoided_kwh", "z,.0f"),
    ("bill", "net_cost", "z,.2f"),
    ("water violations", "violations", ","),
    ("grid violations", "grid_violations", ","),
    ("fallbacks", "fallback_slots", ","),
]
LOADS = {
    "metered": "The present schedule, moved to the bus as it is.",
    "flexible": "The same, raised to the bus's own signal whenever it has surplus. Tanks may not allow all of it.",
    "simulated": "A whole co-simulation, in which the scheduler answers the bus's signal within the water limits.",
}
_ALIKE = 0.02


def label(row: Row) -> str:
    return f"bus {row['bus']}" + (f" ({row['name']})" if row["name"] else "")


def is_present(summary: Mapping[str, Any], row: Row) -> bool:
    return set(summary["present"]["pumps"].values()) == {row["bus"]}


def table(summary: Mapping[str, Any], rows: Sequence[Row], columns: Sequence[Column]) -> list[list[str]]:
    def cells(row: Row) -> list[str]:
        bus = f"{'* ' * is_present(summary, row)}{row['bus']}"
        return [
            str(row["rank"]),
            bus,
            *("" if row[key] is None else format(row[key], form) for _, key, form in columns),
        ]

    return [["rank", "bus", *(heading for heading, _, _ in columns)], *map(cells, rows)]


def answer(summary: Mapping[str, Any]) -> list[str]:
    rows, key, total_kwh = summary["sites"], summary["ranked_by"], summary["curtailed_no_pumps_kwh"]
    if total_kwh <= 0:
        return ["Nothing is curtailed in this period, so no bus avoids any. They are ranked by limits and losses."]
    best, sentences = rows[0], [f"Without the pumps, the grid curtails {total_kwh:,.0f} kWh."]
    if round(best[key], 1) <= 0:
        return [*sentences, "Their load avoids none of it at any of these buses."]
    sentences.append(
        f"Of {len(rows)} candidate{'s' * (len(rows) > 1)}, {label(best)} ranks first: the present schedule would avoid "
        f"{best['metered_avoided_kwh']:z,.0f} kWh there, and following its signal in full "
        f"{best['flexible_avoided_kwh']:z,.0f} kWh."
    )
    if (least := summary.get("least")) and least["curtailed_no_pumps_kwh"] < (1 - _ALIKE) * total_kwh:
        sentences.append(
            f"That is under pro rata, which cuts more than the limits need. At the least curtailment, "
            f"{least['curtailed_no_pumps_kwh']:,.0f} kWh, the same loads would avoid "
            f"{least['metered_avoided_kwh']:z,.0f} and {least['flexible_avoided_kwh']:z,.0f} kWh there."
        )
    if not any(row["surplus_kwh"] for row in rows):
        sentences.append("None of these buses has surplus, so the pumps would get no signal there.")
    if alike := [str(row["bus"]) for row in rows[1:] if row[key] >= (1 - _ALIKE) * best[key]]:
        sentences.append(f"Within {100 * _ALIKE:.0f} % of it: bus {first_few(alike, 6)}.")
    simulated = [row for row in rows if row["simulated_avoided_kwh"] is not None]
    if any(not is_present(summary, row) for row in simulated):
        most = max(simulated, key=lambda row: row["simulated_avoided_kwh"])
        sentences.append(
            f"Of the {len(simulated)} co-simulated under {summary['scheduler']}, {label(most)} avoids the most: "
            f"{most['simulated_avoided_kwh']:z,.0f} kWh."
        )
    present = summary["present"]
    now = first_few(map(str, present["pumps"].values()))
    return [
        *sentences,
        f"Where they are now, at bus {now}, the pumps avoid {present['simulated_avoided_kwh']:z,.0f} kWh.",
    ]


def warnings(summary: Mapping[str, Any]) -> list[str]:
    rows, lines = summary["sites"], []
    if breaking := [row for row in rows if row["limit_slots"]]:
        lines.append(
            f"The load would break a grid limit at {len(breaking)} of the buses, such as {label(breaking[0])}: "
            f"{first_few(breaking[0]['limits'])}, in {counted(breaking[0]['limit_slots'], 'slot')}."
        )
    if rows[0]["limit_slots"] and (sound := next((row for row in rows if not row["limit_slots"]), None)):
        lines.append(f"The best that breaks none is {label(sound)}, in rank {sound['rank']}.")
    runs = [("The scenario's own run", summary["present"])]
    runs += [(f"The run at {label(row)}", row) for row in rows if not is_present(summary, row)]
    return lines + [
        f"{name} has {counted(run['violations'], 'water violation')} and {counted(run['fallback_slots'], 'fallback')}."
        for name, run in runs
        if run["violations"] or run["fallback_slots"]
    ]
