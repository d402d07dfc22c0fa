"""What a slot's means hide: the pumps' first days under the file's own controls, hydraulic step by hydraulic step."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from water.hydraulics import Hydraulics
from water.network import Indices, Network
from water.timeline import DAY_S, Timeline
from water.toolkit import Floats, LinkValue

NO_FLOW_M3S = 1e-5
_LONGEST_S = 3 * DAY_S
_MOST_STEPS = 1500
_MOST_LINK_STEPS = 300_000


@dataclass(frozen=True, eq=False)
class FirstDays:
    """Sums by pump, over the first `duration_s` of a run."""

    duration_s: int
    on_h: Floats
    idle_h: Floats
    """Switched on, with no flow."""
    pumped_m3: Floats
    looping_m3: Floats
    """What each link carried while its flow was part of a loop: a row forward, and a row backward."""


def first_days(network: Network, timeline: Timeline) -> FirstDays:
    """The work is bounded, so that a year costs no more than three days."""
    ends = np.array([(link.start, link.end) for link in network.links]).T
    pumps = [pump.link for pump in network.pumps]
    on_s, idle_s, pumped_m3 = np.zeros((3, len(pumps)))
    looping_m3 = np.zeros(ends.shape)
    last_s = min(timeline.duration_s, _LONGEST_S)
    with closing(Hydraulics(network, timeline, ())) as hydraulics:
        read_m3s = hydraulics.reader(LinkValue.FLOW, range(len(network.links)), network.units.flow_m3s)
        for _ in range(min(_MOST_STEPS, _MOST_LINK_STEPS // len(network.links) + 1)):
            if (left_s := last_s - hydraulics.time_s) <= 0:
                break
            has_converged = hydraulics.solve() is not None
            flow_m3s, on = read_m3s(), hydraulics.speed() > 0
            step_s = min(hydraulics.advance(), left_s)
            if has_converged and on.any():
                on_s += on * step_s
                idle_s += (on & (flow_m3s[pumps] <= NO_FLOW_M3S)) * step_s
                pumped_m3 += flow_m3s[pumps] * step_s
                looping_m3s = np.where(_is_in_a_loop(ends, flow_m3s, len(network.nodes)), flow_m3s, 0.0)
                looping_m3 += np.maximum([looping_m3s, -looping_m3s], 0) * step_s
        return FirstDays(min(hydraulics.time_s, last_s), on_s / 3600, idle_s / 3600, pumped_m3, looping_m3)


def _is_in_a_loop(ends: Indices, flow_m3s: Floats, nodes: int) -> NDArray[np.bool_]:
    flowing = np.abs(flow_m3s) > NO_FLOW_M3S
    upstream, downstream = np.where(flow_m3s > 0, ends, ends[::-1])[:, flowing]
    flows = coo_array((np.ones(len(upstream)), (upstream, downstream)), shape=(nodes, nodes))
    _, group = connected_components(flows.tocsr(), connection="strong")
    return flowing & (group[ends[0]] == group[ends[1]])
