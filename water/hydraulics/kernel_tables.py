"""An open EPANET project, a batch of cases and their results, as the arrays that `kernel` works on.

Nodes, links and timers go by EPANET's own numbers here. A link's state is one number: its setting in the file's
units, or one of the three codes below.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from water.arrays import Flags, Floats, Indices
from water.hydraulics.session import ABSURD_POWER, Hydraulics
from water.network.model import ADJUSTABLE_VALVES, ListedClosed, Network, Setting, session_value, setting_unit
from water.network.timeline import Timeline

OPEN, CLOSED, LISTED_CLOSED = math.inf, -math.inf, -1e300


class Drive(NamedTuple):
    """How an action, which is one choice for each actuator, sets a link."""

    actuator: int | None
    choices: Sequence[Setting]
    follows: Sequence[str] = ()
    """For a link with no actuator, the pumps that it is interlocked with. Its choices are for none and any running."""


class Project(NamedTuple):
    """One thread's. The first six are tables with named columns, which `project_of` lists."""

    own: np.ndarray
    pumps: np.ndarray
    tanks: np.ndarray
    nodes: np.ndarray
    driven: np.ndarray
    others: np.ndarray
    choices: Floats
    follows: Flags
    aged: Indices
    inlets: Indices
    regulators: Indices
    timed_at_tanks: Indices


class Cases(NamedTuple):
    """The arrays are by case first. With no `slots`, each case is one solution."""

    level_m: Floats
    others: Floats
    times_s: Indices
    actions: Indices
    demand_factor: Floats
    """By slot, or by case if there are none."""
    age_h: Floats
    """By node, for all cases. If it is empty, the water's age is not simulated."""
    slots: int
    step_s: int
    chunk: int
    """So many cases in a row may each start from the flows of the one before."""


class Outputs(NamedTuple):
    """By case and slot, but the tanks' inflows by case alone, for single solutions."""

    power_kw: Floats
    level_m: Floats
    """Three of them: at the slot's end, the lowest and the highest."""
    pressure_m: Floats
    converged: Flags
    others: Floats
    age_h: Floats
    """The highest at each demand node, and then in each tank."""
    flow_m3s: Floats
    inflow_m3s: Floats


def encoded(network: Network, link: str, state: Setting) -> float:
    if isinstance(state, str):
        return OPEN if state == "open" else CLOSED
    return LISTED_CLOSED if isinstance(state, ListedClosed) else session_value(network, link, state)


def decoded(network: Network, link: str, state: float) -> Setting:
    if math.isinf(state):
        return "open" if state == OPEN else "closed"
    if state == LISTED_CLOSED:
        return ListedClosed()
    return abs(state) * setting_unit(network.link(link).kind, network.units)


def project_of(
    hydraulics: Hydraulics, timeline: Timeline, nodes: Indices, drives: Mapping[str, Drive], others: Sequence[str]
) -> Project:
    """The kernel takes the session over. `nodes` are those whose pressures it reads."""
    network = hydraulics.network
    choices = np.full((len(drives), max((len(each.choices) for each in drives.values()), default=0)), np.nan)
    for row, (link, drive) in zip(choices, drives.items(), strict=True):
        row[: len(drive.choices)] = [encoded(network, link, choice) for choice in drive.choices]
    follows = [[link in drive.follows for link in drives] for drive in drives.values()]
    lowest, highest = np.reshape(hydraulics.level_range, (-1, 2)).T
    return Project(
        own=_own(hydraulics, timeline),
        pumps=_pumps(network),
        tanks=_table(
            node=_numbers([tank.node for tank in network.tanks]),
            elevation_m=[tank.elevation_m for tank in network.tanks],
            lowest=lowest,
            highest=highest,
        ),
        nodes=_table(node=_numbers(nodes), elevation_m=network.elevation_m[nodes]),
        driven=_links(hydraulics, drives),
        others=_links(hydraulics, dict.fromkeys(others, Drive(None, ()))),
        choices=choices,
        follows=np.array(follows, dtype=bool).reshape(len(drives), len(drives)),
        aged=_numbers([*network.demand_nodes, *(tank.node for tank in network.tanks)]),
        inlets=_numbers([k for k, node in enumerate(network.nodes) if node.has_inflow]),
        regulators=_numbers([k for k, link in enumerate(network.links) if link.kind in ("PRV", "PSV")]),
        timed_at_tanks=np.array(sorted(hydraulics.timed_at_tanks), dtype=np.intp).reshape(-1, 2),
    )


def _own(hydraulics: Hydraulics, timeline: Timeline) -> np.ndarray:
    """One row. EPANET writes its answers to `number` and `whole`, whose addresses are beside them."""
    network = hydraulics.network
    whole_numbers = {
        "handle": hydraulics.address,
        "slot_s": timeline.slot_s,
        "duration_s": timeline.duration_s,
        "start_clock_s": timeline.start_clock_s,
        "report_step_s": timeline.report_step_s(network),
        "quality_step_s": hydraulics.quality_step_s,
        "pattern_step_s": network.times.pattern_step_s,
        "pattern_start_s": timeline.pattern_start_s(network),
        **dict.fromkeys(("solves", "trials", "whole", "whole_at", "number_at"), 0),
    }
    own = _table(
        **{name: np.array([value], dtype=np.int64) for name, value in whole_numbers.items()},
        accuracy=[hydraulics.accuracy],
        demand_multiplier=[hydraulics.demand_multiplier],
        length_m=[network.units.length_m],
        flow_m3s=[network.units.flow_m3s],
        water_kn_m3=[network.water_kn_m3],
        number=[0.0],
    )
    own["number_at"], own["whole_at"] = own["number"].ctypes.data, own["whole"].ctypes.data
    return own


def _pumps(network: Network) -> np.ndarray:
    """Power and flow are those of the present step, and the `sound` ones those of the last step that converged."""
    pumps = network.pumps
    shut_off_m, resistance, exponent = np.reshape([pump.extension for pump in pumps], (-1, 3)).T
    return _table(
        link=_numbers([pump.link for pump in pumps]),
        rated_kw=[pump.rated_kw for pump in pumps],
        absurd_kw=[ABSURD_POWER * pump.rated_kw for pump in pumps],
        flow_max_m3s=[pump.flow_range_m3s[1] if len(pump.head_curve) else math.inf for pump in pumps],
        shut_off_m=shut_off_m,
        resistance=resistance,
        exponent=exponent,
        **dict.fromkeys(("power_kw", "flow_m3s", "sound_kw", "sound_m3s"), np.zeros(len(pumps))),
    )


def _links(hydraulics: Hydraulics, drives: Mapping[str, Drive]) -> np.ndarray:
    network = hydraulics.network
    kinds = [network.link(link).kind for link in drives]
    return _table(
        link=_numbers([network.link_index[link] for link in drives]),
        timer=np.array([hydraulics.timers.get(link, 0) for link in drives], dtype=np.intp),
        actuator=np.array([-1 if each.actuator is None else each.actuator for each in drives.values()], dtype=np.intp),
        commanded=np.full(len(drives), np.nan),
        is_pump=np.array([kind == "pump" for kind in kinds], dtype=bool),
        is_adjustable=np.array([kind in ADJUSTABLE_VALVES for kind in kinds], dtype=bool),
    )


def _numbers(indices: Sequence[int] | Indices) -> Indices:
    return np.array(indices, dtype=np.intp) + 1


def _table(**columns: Any) -> np.ndarray:
    """A list is a column of floats, so that every network gives the same types and the kernel is compiled once."""
    arrays = {name: np.array(each, dtype=float) if isinstance(each, list) else each for name, each in columns.items()}
    kinds = np.dtype([(name, each.dtype) for name, each in arrays.items()], align=True)
    table = np.zeros(len(next(iter(arrays.values()))), kinds)
    for name, column in arrays.items():
        table[name] = column
    return table
