"""Where plain EPANET ends a file's run. It finishes the step in which the duration falls."""

from contextlib import closing

from water.errors import HydraulicError
from water.hydraulics.session import Hydraulics
from water.network.model import Network
from water.network.timeline import MAX_DURATION_S, Timeline, default_slot_s

_CLOSE_ENOUGH = 0.001  # of the duration
_MIN_SLOT_S = 300


def plain_duration_s(network: Network) -> int:
    """The length of plain EPANET's run, rounded to the longest slots that come close to it.

    Every control that acts moves the later steps, so only a run can tell where the last one ends.
    """
    network = network.as_filed or network
    times = network.times
    stated = Timeline(times.stated_duration_s, 1, times.start_clock_s, file_steps=True)
    if stated.ends_with_a_file_step(network) or stated.duration_s > MAX_DURATION_S:
        return times.duration_s
    with closing(Hydraulics(network, stated, ())) as hydraulics:
        try:
            hydraulics.run_to(stated.duration_s)
        except HydraulicError:  # the run itself reports this, unless its scheduler avoids what the file's controls do
            return times.duration_s
    end_s = hydraulics.time_s
    longest_s = default_slot_s(network, 0)
    slots_s = [longest_s // k for k in range(1, max(longest_s // _MIN_SLOT_S, 1) + 1) if not longest_s % (60 * k)]
    choices_s = [times.duration_s, *(max(round(end_s / slot_s), 1) * slot_s for slot_s in slots_s)]
    return min(choices_s, key=lambda choice_s: max(abs(choice_s - end_s), _CLOSE_ENOUGH * end_s))
