"""When a run starts, and its slots."""

import math
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from cosim.errors import InputError
from cosim.scenario.schema import Scenario
from cosim.scenario.times import duration_text
from cosim.series.step_series import Series
from cosim.series.timestamps import in_zone
from water.hydraulics.file_end import plain_duration_s
from water.inp.controls import timer_controls
from water.network.model import Network
from water.network.timeline import DAY_S, MAX_DURATION_S, Timeline, default_slot_s

MAX_SLOTS = 2_000_000
_FIRST_DAY = "2016-01-01"  # of SimBench's profiles


def run_start(scenario: Scenario, network: Network, series: Iterable[Mapping[str, Series]]) -> pd.Timestamp:
    """As given, or else the network's start clock time on the first day that every series covers."""
    zone = scenario.timezone
    if given := scenario.start:
        return in_zone(given if given.tzinfo else given.replace(microsecond=0), zone, "start")
    # The meter's history lies before the run.
    firsts = (each.end if key == "market.history" else each.start for some in series for key, each in some.items())
    earliest = max(firsts, default=pd.Timestamp(_FIRST_DAY, tz=zone))
    wall = earliest.tz_convert(zone).tz_localize(None)
    start = wall.normalize() + pd.Timedelta(seconds=network.times.start_clock_s)
    if start < wall:
        start += pd.Timedelta(days=1)
    return start.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def run_timeline(scenario: Scenario, networks: Sequence[Network], start: pd.Timestamp) -> Timeline:
    """By default the run is as long as the longest network's own, in slots that suit them all."""
    clock_s = 3600 * start.hour + 60 * start.minute + start.second
    duration_s = scenario.duration or max(_own_duration_s(scenario, network, clock_s) for network in networks)
    slot_s = scenario.slot or math.gcd(*(default_slot_s(network, duration_s) for network in networks))
    if duration_s % slot_s:
        raise InputError(
            f"duration: {duration_text(duration_s)} is not a whole number of {duration_text(slot_s)} slots"
        )
    if duration_s // slot_s > MAX_SLOTS or duration_s > MAX_DURATION_S:
        raise InputError(f"duration: a run may have {MAX_SLOTS:,} slots and last 30 years; shorten it or lengthen slot")
    return Timeline(slot_s, duration_s // slot_s, clock_s)


def _own_duration_s(scenario: Scenario, network: Network, clock_s: int) -> int:
    is_plain = not scenario.slot and clock_s == network.times.start_clock_s
    return (plain_duration_s(network) if is_plain else network.times.duration_s) or DAY_S


def clock_notices(network: Network, timeline: Timeline, local_edges: pd.DatetimeIndex) -> list[str]:
    notices = []
    if len((local_edges.tz_localize(None) - local_edges.tz_convert(None)).unique()) > 1:
        notices.append(
            "The clocks change during the run. Prices follow them; the network's patterns and controls do not."
        )
    last_s = max((time_s for _, time_s in timer_controls(network.text)), default=0)
    if last_s and timeline.shift_s(network) + timeline.duration_s > max(network.times.duration_s, last_s):
        notices.append(
            f"The run goes on after {network.name}'s last timed control, at hour {last_s / 3600:g} of the file. "
            "Under `rules` those links then stay as they are."
        )
    return notices
