"""Water age: the ages that a run starts from, and those that it can be taken up from."""

import math
from contextlib import closing
from dataclasses import replace
from functools import reduce

import numpy as np

from water.arrays import Floats
from water.epanet.codes import LinkValue, NodeValue
from water.errors import HydraulicError
from water.hydraulics.session import Hydraulics
from water.inp.ageing import with_water_age
from water.names import first_few
from water.network.model import Network
from water.network.timeline import DAY_S, Timeline

_MAX_DAYS = 90
_MAX_CYCLE_DAYS = 7
_SETTLING = 5.0
"""A mixed tank's age a (1 - exp(-t / a)) is within 1 % of its end after this many times that age."""


class AgeMeter:
    """Reads ages in hours, from a session whose network `tracks_age`."""

    def __init__(self, hydraulics: Hydraulics) -> None:
        network = hydraulics.network
        self.at_demands = hydraulics.reader(NodeValue.QUALITY, network.demand_nodes.tolist())
        self._at_nodes = hydraulics.reader(NodeValue.QUALITY, range(len(network.nodes)))
        is_junction = [node.kind == "junction" for node in network.nodes]
        pipes = [k for k, link in enumerate(network.links) if link.kind == "pipe" and is_junction[link.end]]
        self._in_pipes = hydraulics.reader(LinkValue.QUALITY, pipes)
        self._ends = np.array([network.links[k].end for k in pipes], dtype=np.intp)
        self._sizes = np.array([network.links[k].length_m * network.links[k].diameter_m ** 2 for k in pipes])

    def to_start_from(self) -> Floats:
        """By node, the initial ages that come nearest to the present state.

        EPANET fills each pipe with the age of its end node. Where a long pipe flows towards that node, its water would
        then arrive too old, so such a node gets the mean of its pipes.
        """
        age_h = self._at_nodes()
        size = np.bincount(self._ends, self._sizes, len(age_h))
        held = np.bincount(self._ends, self._sizes * self._in_pipes(), len(age_h))
        return np.minimum(age_h, np.divide(held, size, out=age_h.copy(), where=size > 0))


def with_settled_age(network: Network, timeline: Timeline) -> Network:
    """The run's first days are repeated under the file's controls, for several times the age of the oldest water.

    Levels, link states and ages go on from one repeat to the next. Only the clock goes back, so that timed controls
    and measured demands apply each time.
    """
    cycle_days = min(math.ceil(timeline.duration_s / DAY_S), _MAX_CYCLE_DAYS)
    with closing(Hydraulics(with_water_age(network), timeline, ())) as hydraulics:
        meter, states = AgeMeter(hydraulics), hydraulics.settings_reader(sorted(network.controlled))
        for days in range(cycle_days, _MAX_DAYS + cycle_days, cycle_days):
            hydraulics.restart(0, hydraulics.level_m(), states())
            hydraulics.stop_s = cycle_days * DAY_S
            try:
                steps = hydraulics.steps(hydraulics.stop_s, lambda _: meter.at_demands())
                highest_h = reduce(np.maximum, (age_h for age_h, _ in steps))
            except HydraulicError as error:
                raise HydraulicError(f"water.age: {network.name} fails while its ages settle: {error}") from error
            if not len(unsettled := network.demand_nodes[_SETTLING * highest_h > 24 * days]):
                break
        settled = with_water_age(network, meter.to_start_from())
    if not len(unsettled):
        return settled
    notice = (
        f"After {days} days under `rules`, the water at node {first_few(network.nodes[k].id for k in unsettled)} is "
        f"up to {highest_h.max() / 24:.0f} days old and may still be ageing. The run starts from those ages."
    )
    return replace(settled, notices=(*settled.notices, notice))
