"""A siting study: the scenario's own run, power flows with its load at every candidate bus, and runs at the best."""

import re
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np

from cosim.case.system import System, prepare_system
from cosim.errors import InputError, RunError
from cosim.parallel.bundle import Parcel, pack, require_portable, unpacked
from cosim.parallel.cluster import TaskFailed, require_cluster, run_tasks
from cosim.parallel.hosts import hosts_on
from cosim.report.progress import of_call
from cosim.results.dataset import FORMAT_VERSION
from cosim.results.maps import system_map_files
from cosim.results.provenance import scenario_files
from cosim.runs.result import Result
from cosim.runs.runner import public_errors, run_with_progress
from cosim.scenario.loading import Source, load_scenario
from cosim.scenario.schema import Scenario, qualified
from cosim.simulation.passes import Progress
from cosim.studies.runs import run_here
from cosim.studies.siting import dataset
from cosim.studies.siting.dataset import SIMULATED, PumpLoad, Screening, Site
from cosim.studies.siting.result import Siting
from grid.names import position_of
from grid.power_flow_operator import PowerFlowOperator
from market.contracts import AbsorbContract
from water.names import first_few, require_known

MAX_BUSES = 500
MAX_BUS_SLOTS = 20_000_000
_MAX_BUSES_A_TASK = 12
_SLOTS_A_TASK = 20_000
"""Enough power flows to pay for loading the grid, which each task does again."""
_FROM_THE_RUN = ("scenario", "description", "scheduler", "start", "slots", "slot_s", "currency", "energy_kwh")


@dataclass(frozen=True)
class Question:
    """The flags of `pumpflex site`."""

    buses: Sequence[str] = ()
    pumps: Sequence[str] = ()
    rank_by: str = "flexible"
    simulate: int = 3
    cluster: str | None = None
    workers: int | None = None


@dataclass(frozen=True, eq=False)
class _Move:
    parcel: Parcel
    pumps: Sequence[str]
    buses: Sequence[int]
    """All the pumps go to each of them in turn."""


def site(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    buses: str | Iterable[int | str] = (),
    pumps: str | Iterable[str] = (),
    rank_by: Literal["flexible", "metered"] = "flexible",
    simulate: int = 3,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool | None = None,
) -> Siting:
    """Ranks the grid's buses by the curtailment that the pumps would avoid there.

    Args:
        scenario: As for `run`. It needs a grid, and a present bus for each pump.
        overrides: As for `run`.
        buses: Indices, names, or ranges such as "10-20". Default: all at the voltage of the present ones.
        pumps: Those that move, all to one bus. Among utilities, `north/P1`, or `north` for all of its. Default: all.
        rank_by: The load that follows each bus's signal, or the present schedule.
        simulate: How many of the best buses get a whole co-simulation.
        workers: As for `compare`.
        cluster: As for `compare`.
        progress: As for `run`.

    Raises:
        InputError: The input cannot be used.
        RunError: The scenario's own run, or the power flows at a bus, could not finish.
    """

    def texts(given: Any) -> list[str]:
        return list(map(str, given if isinstance(given, Iterable) and not isinstance(given, str) else [given]))

    if rank_by not in ("flexible", "metered"):
        raise InputError(f"rank_by: it should be flexible or metered, not {rank_by!r}")
    if not (isinstance(simulate, Integral) and simulate >= 0):
        raise InputError(f"simulate: it should be a whole number from 0 up, not {simulate!r}")
    require_cluster(cluster, workers)
    with of_call(progress).progress() as shown:
        question = Question(texts(buses), texts(pumps), rank_by, simulate, cluster, workers)
        return rank_buses(scenario, overrides, question, shown)


def rank_buses(source: Source, overrides: Mapping[str, Any] | None, question: Question, progress: Progress) -> Siting:
    started = time.perf_counter()
    system, present, move = _planned(source, overrides, question)
    require_portable([move.parcel], question.workers)
    with hosts_on(None, question.workers) as hosts:
        own = run_with_progress(source, overrides, progress, hosts=hosts)
    load = _load(system, own, move.pumps)
    screenings = _screened(move, load, question, progress)
    rows = dataset.ranked(screenings, operator_of(system).model.net.bus, system.timeline.slot_h, question.rank_by)
    own_figures, notices = _simulated_figures(own), list(own.summary["notices"])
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
        "sharing": system.scenario.grid and system.scenario.grid.sharing,
        "ranked_by": f"{question.rank_by}_avoided_kwh",
        "present": {"pumps": present, **own_figures},
        "sites": rows,
        "notices": notices,
    }
    if summary["sharing"] == "pro-rata":
        there = operator_of(system).with_pumps_at(move.pumps, rows[0]["bus"])
        sums_kw = dataset.at_least_curtailment(there, load, screenings[rows[0]["bus"]].surplus_kw)
        summary["least"] = {f"{name}_kwh": kw * system.timeline.slot_h for name, kw in sums_kw.items()}
    summary["wall_seconds"] = time.perf_counter() - started
    data = dataset.build_dataset(rows, screenings, own.data)
    return Siting(data, summary, scenario_files(system.scenario) | system_map_files(system))


def operator_of(system: System) -> PowerFlowOperator:
    if not isinstance(system.operator, PowerFlowOperator):
        raise InputError("grid.network: siting needs a grid to choose a bus from, such as simbench:1-MV-rural--2-sw")
    return system.operator


def _planned(
    source: Source, overrides: Mapping[str, Any] | None, question: Question
) -> tuple[System, dict[str, int], _Move]:
    """Refuses all bad input before anything runs. The mapping gives each moved pump's present bus."""
    with public_errors():
        scenario = load_scenario(source, overrides)
        system = prepare_system(scenario)
        operator = operator_of(system)
        if not scenario.pump_buses:
            raise InputError("grid.pumps: give the pumps to be placed and their present bus; any bus will do")
        pumps, model = _moved_pumps(scenario, question.pumps), operator.model
        bus_of = dict(zip(scenario.pump_buses, model.net.bus.index[model.pump_buses].tolist(), strict=True))
        present = {pump: bus_of[pump] for pump in pumps}
        buses = _candidate_buses(operator, list(present.values()), question.buses, system.timeline.slots)
    return system, present, _Move(pack(scenario), pumps, buses)


def _moved_pumps(scenario: Scenario, asked: Sequence[str]) -> list[str]:
    connected, pumps = scenario.pump_buses, []
    for item in (each for entry in asked for each in _items(entry, list(connected))):
        own = scenario.utilities[item].pumps if item in scenario.utilities else ()
        pumps += [qualified(item, pump) for pump in own] or [item]
    require_known(
        pumps, connected, f"pump {'on the grid' if scenario.utilities else 'in grid.pumps'} called", "--pumps"
    )
    return list(dict.fromkeys(pumps or connected))


def _candidate_buses(
    operator: PowerFlowOperator, present: Sequence[int], asked: Sequence[str], slots: int
) -> list[int]:
    """By index. Without `asked`, all with supply at the voltage levels of the `present` buses."""
    table = operator.model.net.bus
    live = table.index[operator.supplied_buses]
    names = table["name"].astype(str).tolist()
    if asked:
        buses = [bus for entry in asked for item in _items(entry, names) for bus in _meant(item, table, live, names)]
        buses = list(dict.fromkeys(buses))
        if not buses:
            raise InputError("--buses: it names no bus; write them as 4,7,10-20")
        if dead := [str(bus) for bus in buses if bus not in live]:
            raise InputError(f"--buses: bus {first_few(dead)} is not connected to the supply")
    else:
        level_kv = table["vn_kv"]
        buses = live[np.isin(level_kv[live], level_kv[list(present)])].tolist()
    limit = min(MAX_BUSES, MAX_BUS_SLOTS // slots)
    if len(buses) > limit:
        shorter = ", or shorten --duration" if limit < MAX_BUSES else ""
        raise InputError(
            f"there are {len(buses):,} candidate buses, and the limit is {limit:,}; choose some with --buses{shorter}"
        )
    return buses


def _items(entry: str, known: Sequence[str]) -> list[str]:
    """A name may have a comma in it."""
    return [entry] if entry in known else [item.strip() for item in entry.split(",") if item.strip()]


def _meant(item: str, table: Any, live: Any, names: Sequence[str]) -> list[int]:
    if item not in names and (span := re.fullmatch(r"([0-9]{1,12}) *- *([0-9]{1,12})", item)):
        if inside := live[(live >= int(span[1])) & (live <= int(span[2]))].tolist():
            return inside
        raise InputError(f"--buses: no bus with supply has an index in {item}")
    reference = int(item) if re.fullmatch("[0-9]{1,12}", item) else item
    return [int(table.index[position_of(table, reference, "bus", "--buses")])]


def _load(system: System, own: Result, pumps: Sequence[str]) -> PumpLoad:
    """With no contract to absorb, or a capacity that is still to be offered, only the pumps' ratings limit it."""
    rated_kw, capacity_kw = [], np.zeros(system.timeline.slots)
    for name, case in system.utilities.items():
        moved_kw = [pump.rated_kw if qualified(name, pump.id) in pumps else 0.0 for pump in case.network.pumps]
        rated_kw += moved_kw
        if any(moved_kw):
            contracts = (each for each in case.contracts.agreements if isinstance(each.terms, AbsorbContract))
            absorbing = [each.capacity_kw for each in contracts]
            own_kw = np.sum(absorbing, axis=0) if absorbing else np.nan
            capacity_kw += np.where(np.isnan(own_kw), np.inf, own_kw)
    return PumpLoad(
        metered_kw=own.data["pump_power_kw"].values,
        rated_kw=np.array(rated_kw),
        capacity_kw=capacity_kw,
        idle_curtailed_kw=own.data["curtailed_no_pumps_kw"].values,
    )


def _screened(move: _Move, load: PumpLoad, question: Question, progress: Progress) -> dict[int, Screening]:
    size = int(np.clip(_SLOTS_A_TASK // len(load.metered_kw), 1, _MAX_BUSES_A_TASK))
    starts = range(0, len(move.buses), size)
    tasks = {move.buses[first]: (replace(move, buses=move.buses[first : first + size]), load) for first in starts}
    screenings: dict[int, Screening] = {}
    progress("buses", 0, len(move.buses))
    with closing(run_tasks(_screen_buses, tasks, cluster=question.cluster, workers=question.workers)) as results:
        for first, found in results:
            if isinstance(found, TaskFailed):
                raise (InputError if found.bad_input else RunError)(f"at or after bus {first}: {found.message}")
            screenings |= found
            progress("buses", len(screenings), len(move.buses))
    return screenings


def _simulate(best: Sequence[Site], move: _Move, question: Question, progress: Progress) -> list[str]:
    """Fills the rows in. A run that fails costs only its own figures, and leaves a notice."""
    rows = {row["bus"]: row for row in best if row["simulated_avoided_kwh"] is None}
    tasks, failures = {bus: replace(move, buses=[bus]) for bus in rows}, {}
    progress("co-simulations", 0, len(tasks))
    with closing(run_tasks(_simulate_bus, tasks, cluster=question.cluster, workers=question.workers)) as results:
        for done, (bus, found) in enumerate(results, 1):
            if isinstance(found, TaskFailed):
                failures[bus] = f"The co-simulation at bus {bus} failed: {found.message}"
            else:
                rows[bus] |= found
            progress("co-simulations", done, len(tasks))
    return [failures[bus] for bus in rows if bus in failures]


def _screen_buses(task: tuple[_Move, PumpLoad]) -> dict[int, Screening]:
    move, load = task
    with unpacked(move.parcel) as scenario:
        operator = operator_of(prepare_system(scenario))
    return {bus: dataset.screen(operator.with_pumps_at(move.pumps, bus), load) for bus in move.buses}


def _simulate_bus(move: _Move) -> dict[str, Any]:
    with unpacked(move.parcel) as scenario:
        settings = scenario.model_dump(mode="json")
        for name, holder in (settings.get("utilities") or {"": settings["grid"]}).items():
            holder["pumps"] |= {pump: move.buses[0] for pump in holder["pumps"] if qualified(name, pump) in move.pumps}
        return _simulated_figures(run_here(settings))


def _simulated_figures(result: Result) -> dict[str, Any]:
    summary: Mapping[str, Any] = result.summary
    avoided_kw = result.data["curtailed_no_pumps_kw"] - result.data["curtailed_kw"]
    return {
        "simulated_avoided_kwh": float(avoided_kw.sum()) * summary["slot_s"] / 3600,
        **{key: summary[key] for key in SIMULATED if key != "simulated_avoided_kwh"},
    }
