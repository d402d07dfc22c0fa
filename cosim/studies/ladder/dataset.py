"""A ladder's figures as records, as a Dataset, and as ladder.json and ladder.csv."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cosim.folders.csv import table_csv
from cosim.folders.staging import SUMMARY
from cosim.folders.writing import json_file
from cosim.report.text import listed
from cosim.results.dataset import FORMAT_VERSION, MONEY, add_variable
from cosim.results.gain import Summary, utilities_of
from cosim.studies.ladder.rungs import RUNGS, Rung, Summaries, benefit, flaws, operator_pays, share_percent

INDEX, TABLE = "ladder.json", "ladder.csv"


class Column(NamedTuple):
    """One figure of every rung."""

    title: str
    unit: str
    decimals: int


COLUMNS = {
    "system_cost": Column("System cost", MONEY, 2),
    "benefit": Column("Benefit", MONEY, 2),
    "share_percent": Column("Share of joint", "%", 0),
    "curtailed_kwh": Column("Curtailment", "kWh", 0),
    "losses_kwh": Column("Grid losses", "kWh", 0),
    "energy_kwh": Column("Pump energy", "kWh", 0),
    "grid_violations": Column("Grid violations", "1", 0),
    "import_limit_violations": Column("Import limits passed", "1", 0),
    "violations": Column("Water violations", "1", 0),
    "fallback_slots": Column("Fallbacks", "1", 0),
    "operator_pays": Column("Operator pays", MONEY, 2),
    "gain": Column("Utilities' gain", MONEY, 2),
}


def summaries(rungs: Sequence[Rung]) -> Summaries:
    return {each.name: each.summary for each in rungs if each.summary}


def records(rungs: Sequence[Rung]) -> list[dict[str, Any]]:
    """Always with the same keys. At least one rung has finished."""
    runs, found = summaries(rungs), []
    names = list(utilities_of(next(iter(runs.values()))))
    for rung in rungs:
        figures = _figures(runs, rung.name) if rung.summary else {}
        gains = {name: _gain(own) for name, own in utilities_of(rung.summary or {}).items()}
        wrong = flaws(rung.summary) if rung.summary else []
        found.append(
            {
                "rung": rung.name,
                "status": rung.status,
                "sound": bool(rung.summary) and not wrong,
                "flaws": listed(wrong) if wrong else "",
                **{key: figures.get(key) for key in COLUMNS},
                "utility_gain": {name: gains.get(name) for name in names},
                "reason": rung.reason,
                "folder": rung.name if rung.saved else None,
            }
        )
    return found


def _gain(summary: Summary) -> float | None:
    return summary["gain"]["total"] if summary["gain"] else None


def _figures(runs: Summaries, name: str) -> dict[str, Any]:
    summary = runs[name]
    own = {"benefit": benefit(runs, name), "share_percent": share_percent(runs, name)}
    return {**summary, **own, "operator_pays": operator_pays(summary), "gain": _gain(summary)}


def summarise(rungs: Sequence[Rung], sentences: Sequence[str], notices: Sequence[str]) -> dict[str, Any]:
    """What ladder.json holds."""
    first = next(iter(summaries(rungs).values()))
    return {
        "format_version": FORMAT_VERSION,
        "kind": "ladder",
        "scenario": first["scenario"],
        "currency": first["currency"],
        "answer": list(sentences),
        "notices": list(notices),
        "units": {key: column.unit.replace(MONEY, first["currency"] or MONEY) for key, column in COLUMNS.items()},
        "rungs": records(rungs),
    }


def build_dataset(summary: Mapping[str, Any]) -> xr.Dataset:
    rows = summary["rungs"]
    data = xr.Dataset(coords={"rung": [row["rung"] for row in rows]})
    for key in ("status", "sound", "flaws"):
        data[key] = "rung", [row[key] for row in rows]
    for key, column in COLUMNS.items():
        values = np.array([row[key] for row in rows], dtype=float)
        add_variable(data, summary["currency"], key, values, ("rung",), column.unit, column.title)
    if names := list(rows[0]["utility_gain"]):
        data.coords["utility"] = names
        gains = np.array([list(row["utility_gain"].values()) for row in rows], dtype=float)
        add_variable(data, summary["currency"], "utility_gain", gains, ("rung", "utility"), MONEY, "Gain")
    return data


def table_files(summary: Mapping[str, Any]) -> dict[str, bytes]:
    flat = [
        {key: value for key, value in row.items() if key != "utility_gain"}
        | {f"gain[{name}]": gain for name, gain in row["utility_gain"].items()}
        for row in summary["rungs"]
    ]
    return {INDEX: json_file(summary), TABLE: table_csv(flat[0], (list(row.values()) for row in flat))}


def saved_rungs(folder: Path) -> tuple[list[Rung], list[str]]:
    """With the ladder's own notices."""
    stored, rungs = json.loads((folder / INDEX).read_bytes()), []
    rows = {row["rung"]: row for row in stored["rungs"]}
    for name in RUNGS:
        rungs.append(rung := Rung(name, rows[name]["status"], rows[name]["reason"], saved=bool(rows[name]["folder"])))
        if rung.status == "finished":
            rung.summary = json.loads((folder / name / SUMMARY).read_bytes())
    return rungs, stored["notices"]
