"""The two kinds of work that go to the workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cosim.errors import InputError
from cosim.results.result import Result
from cosim.runner import run
from cosim.siting.screening import PumpLoad, Screening, screen
from cosim.studies.packing import Parcel, unpacked
from cosim.study import Study, prepare
from grid.power_flow_operator import PowerFlowOperator


@dataclass(frozen=True, eq=False)
class Move:
    parcel: Parcel
    pumps: Sequence[str]
    buses: Sequence[int]
    """All the pumps go to each of them in turn."""


def operator_of(study: Study) -> PowerFlowOperator:
    if not isinstance(study.operator, PowerFlowOperator):
        raise InputError("grid.network: siting needs a grid to choose a bus from, such as simbench:1-MV-rural--2-sw")
    return study.operator


def screen_buses(task: tuple[Move, PumpLoad]) -> dict[int, Screening]:
    move, load = task
    with unpacked(move.parcel) as scenario:
        operator = operator_of(prepare(scenario))
    return {bus: screen(operator.with_pumps_at(move.pumps, bus), load) for bus in move.buses}


def simulate_bus(move: Move) -> dict[str, Any]:
    with unpacked(move.parcel) as scenario:
        settings = scenario.model_dump(mode="json")
        settings["grid"]["pumps"] |= dict.fromkeys(move.pumps, move.buses[0])
        return simulated_figures(run(settings))


def simulated_figures(result: Result) -> dict[str, Any]:
    summary: Mapping[str, Any] = result.summary
    avoided_kw = result.data["curtailed_no_pumps_kw"] - result.data["curtailed_kw"]
    return {
        "simulated_avoided_kwh": float(avoided_kw.sum()) * summary["slot_s"] / 3600,
        **{key: summary[key] for key in ("curtailment_avoided_kwh", "net_cost", "violations", "fallback_slots")},
        "grid_violations": summary["grid_violations"],
    }
