"""The hours between the start of the file and a later start of the run, in which the file's logic sets its links.

Controls latch, so only a run can tell how they leave a link.
"""

from contextlib import closing

from water.epanet.inp_text import InpText
from water.epanet.toolkit import LinkValue, NodeValue, Session, Time
from water.errors import HydraulicError
from water.network.link_states import read_state, with_signed_zeros
from water.network.model import Network, Setting
from water.network.timeline import Timeline

_VAST_DIAMETER = 1e7


def states_after(
    length_s: int, text: InpText, network: Network, timeline: Timeline, *, tanks_move: bool
) -> dict[str, Setting]:
    """The links that the first `length_s` of `text` leave otherwise than they began.

    A run from the file's own levels has no use for what other levels would have switched, so the tanks can stand still.
    """
    longest_step_s = timeline.step_limit(network)
    with closing(Session(bytes(with_signed_zeros(text)))) as session:
        if not tanks_move:
            for tank in network.tanks:
                session.set_node_value(tank.node, NodeValue.TANK_DIAMETER, _VAST_DIAMETER)
        session.rewind(reset_flows=True)
        time_s, began = 0, _readings(session, network)
        while time_s < length_s:
            try:
                session.solve()
            except HydraulicError as error:
                raise HydraulicError(
                    f"{network.name} fails {time_s} s after its own start, before the run begins: {error}"
                ) from error
            session.set_time(Time.HYDRAULIC_STEP, min(longest_step_s(time_s), length_s - time_s))
            time_s += session.advance() or length_s
        return {link: now[0] for link, now in _readings(session, network).items() if now != began[link]}


def _readings(session: Session, network: Network) -> dict[str, tuple[Setting, float]]:
    """A pump that the file lists as closed keeps its speed, unlike one that a control has closed. Rules can tell."""
    return {
        link: (read_state(session, network, link), session.link_value(network.link_index[link], LinkValue.SETTING))
        for link in sorted(network.controlled)
    }
