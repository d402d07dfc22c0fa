"""A siting study: the scenario's own run, power flows with its load at every candidate bus, and runs at the best."""

import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from cosim.errors import InputError, RunError
from cosim.passes import Progress
from cosim.results.dataset import FORMAT_VERSION
from cosim.results.maps import map_files
from cosim.results.provenance import scenario_files
from cosim.results.result import Result
from cosim.runner import public_errors, run_with_progress
from cosim.scenario.loading import Source, load_scenario
from cosim.siting.candidates import candidate_buses, moved_pumps
from cosim.siting.ranking import Row, dataset, ranked
from cosim.siting.screening import PumpLoad, Screening, at_least_curtailment
from cosim.siting.tasks import Move, operator_of, screen_buses, simulate_bus, simulated_figures
from cosim.studies.cluster import TaskFailed, run_tasks
from cosim.studies.packing import pack
from cosim.study import Study, prepare
from market.contracts import AbsorbContract

_MOST_BUSES_A_TASK = 12
_SLOTS_A_TASK = 20_000
"""Enough power flows to pay for loading the grid, which each task does again."""
_FROM_THE_RUN = ("scenario", "description", "scheduler", "start", "slots", "slot_s", "currency", "energy_kwh")


@dataclass(frozen=True)
class Question:
    buses: Sequence[str] = ()
    pumps: Sequence[str] = ()
    rank_by: str = "flexible"
    simulate: int = 3
    cluster: str | None = None
    workers: int | None = None


@dataclass(frozen=True, eq=False)
class Siting:
    data: xr.Dataset
    summary: dict[str, Any]
    files: dict[str, bytes]
    """The scenario with its inputs, and the maps."""


def rank_buses(source: Source, overrides: Mapping[str, Any], question: Question, progress: Progress) -> Siting:
    started = time.perf_counter()
    study, present, move = _planned(source, overrides, question)
    own = run_with_progress(source, overrides, progress)
    load = _load(study, own, move.pumps)
    screenings = _screened(move, load, question, progress)
    rows = ranked(screenings, operator_of(study).model.net.bus, study.timeline.slot_h, question.rank_by)
    own_figures, notices = simulated_figures(own), list(own.summary["notices"])
    for row in rows:
        if set(present.values()) == {row["bus"]}:
            row |= own_figures
    if not own.data["pump_power_kw"].sel(pump=list(move.pumps)).any():
        notices.append("The pumps never run in the scenario as it stands, so the metered load is nothing.")
    if question.simulate and own.summary["scheduler"] == "rules":
        notices.append("`rules` follows no signal, so no bus is co-simulated; choose another with --scheduler.")
    elif own.summary["curtailed_no_pumps_kwh"] > 0:
        notices += _simulate(rows[: question.simulate], move, question, progress)
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "site",
        **{key: own.summary[key] for key in (*_FROM_THE_RUN, "curtailed_no_pumps_kwh")},
        "sharing": study.scenario.grid and study.scenario.grid.sharing,
        "ranked_by": f"{question.rank_by}_avoided_kwh",
        "present": {"pumps": present, **own_figures},
        "sites": rows,
        "notices": notices,
    }
    if summary["sharing"] == "pro-rata":
        bus = rows[0]["bus"]
        sums_kw = at_least_curtailment(
            operator_of(study).with_pumps_at(move.pumps, bus), load, screenings[bus].surplus_kw
        )
        summary["least"] = {f"{name}_kwh": kw * study.timeline.slot_h for name, kw in sums_kw.items()}
    summary["wall_seconds"] = time.perf_counter() - started
    return Siting(dataset(rows, screenings, own.data), summary, scenario_files(study.scenario) | map_files(study))


def _planned(source: Source, overrides: Mapping[str, Any], question: Question) -> tuple[Study, dict[str, int], Move]:
    """Refuses all bad input before anything runs. The mapping gives each moved pump's present bus."""
    with public_errors():
        scenario = load_scenario(source, overrides)
        study = prepare(scenario)
        operator = operator_of(study)
        if not scenario.grid or not scenario.grid.pumps:
            raise InputError("grid.pumps: give the pumps to be placed and their present bus; any bus will do")
        pumps, model = moved_pumps(scenario.grid.pumps, question.pumps), operator.model
        bus_of = dict(zip(scenario.grid.pumps, model.net.bus.index[model.pump_buses].tolist(), strict=True))
        present = {pump: bus_of[pump] for pump in pumps}
        buses = candidate_buses(operator, list(present.values()), question.buses, study.timeline.slots)
    return study, present, Move(pack(scenario), pumps, buses)


def _load(study: Study, own: Result, pumps: Sequence[str]) -> PumpLoad:
    """With no contract to absorb, or a capacity that is still to be offered, only the pumps' ratings limit it."""
    absorbing = [each.capacity_kw for each in study.contracts.agreements if isinstance(each.terms, AbsorbContract)]
    capacity_kw = np.sum(absorbing, axis=0) if absorbing else np.full(study.timeline.slots, np.nan)
    return PumpLoad(
        metered_kw=own.data["pump_power_kw"].values,
        rated_kw=np.array([pump.rated_kw * (pump.id in pumps) for pump in study.network.pumps]),
        capacity_kw=np.where(np.isnan(capacity_kw), np.inf, capacity_kw),
        idle_curtailed_kw=own.data["curtailed_no_pumps_kw"].values,
    )


def _screened(move: Move, load: PumpLoad, question: Question, progress: Progress) -> dict[int, Screening]:
    size = int(np.clip(_SLOTS_A_TASK // len(load.metered_kw), 1, _MOST_BUSES_A_TASK))
    starts = range(0, len(move.buses), size)
    tasks = {move.buses[first]: (replace(move, buses=move.buses[first : first + size]), load) for first in starts}
    screenings: dict[int, Screening] = {}
    progress("buses", 0, len(move.buses))
    with closing(run_tasks(screen_buses, tasks, cluster=question.cluster, workers=question.workers)) as results:
        for first, found in results:
            if isinstance(found, TaskFailed):
                raise (InputError if found.bad_input else RunError)(f"at or after bus {first}: {found.message}")
            screenings |= found
            progress("buses", len(screenings), len(move.buses))
    return screenings


def _simulate(best: Sequence[Row], move: Move, question: Question, progress: Progress) -> list[str]:
    """Fills the rows in. A run that fails costs only its own figures, and leaves a notice."""
    rows = {row["bus"]: row for row in best if row["simulated_avoided_kwh"] is None}
    tasks, failures = {bus: replace(move, buses=[bus]) for bus in rows}, {}
    progress("co-simulations", 0, len(tasks))
    with closing(run_tasks(simulate_bus, tasks, cluster=question.cluster, workers=question.workers)) as results:
        for done, (bus, found) in enumerate(results, 1):
            if isinstance(found, TaskFailed):
                failures[bus] = f"The co-simulation at bus {bus} failed: {found.message}"
            else:
                rows[bus] |= found
            progress("co-simulations", done, len(tasks))
    return [failures[bus] for bus in rows if bus in failures]
