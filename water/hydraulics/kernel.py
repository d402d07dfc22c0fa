"""The stepping of `Hydraulics`, compiled: numba calls the toolkit itself, without Python's lock.

numba's cache on disk notices changes to this file alone, so all compiled code is here. Its arguments are described
in `kernel_tables`.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
from numba import types

from water.arrays import Floats, Indices
from water.epanet.codes import ControlKind, LinkValue, NodeValue, Option, Time
from water.epanet.toolkit import CANNOT_REGULATE, FIRST_ERROR, NEVER_S, SWITCHED_OFF, function_address
from water.hydraulics.kernel_tables import CLOSED, LISTED_CLOSED, OPEN, Cases, Outputs, Project
from water.hydraulics.session import BURSTING_M
from water.network.pumps import CURVE_TOLERANCE
from water.network.timeline import DAY_S

_INT, _DOUBLE, _POINTER = types.intc, types.float64, types.intp
_LONG = types.int64 if ctypes.sizeof(ctypes.c_long) == 8 else types.int32
_TRIALS, _RELATIVE_ERROR, _RESET_FLOWS = 0, 1, 10
# Nothing here allocates. Counting references would only make the threads wait for each other.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_compiled: Callable[..., Any] = numba.njit(no_cpython_wrapper=True, **_OPTIONS)


def _toolkit(name: str, *arguments: Any) -> Any:
    """Linked by name when the code is loaded. An address in the code itself could not be cached."""
    llvmlite.binding.add_symbol(f"pumpflex_{name}", function_address(name))
    return types.ExternalFunction(f"pumpflex_{name}", _INT(_POINTER, *arguments))


_init_h = _toolkit("initH", _INT)
_run_h = _toolkit("runH", _POINTER)
_next_h = _toolkit("nextH", _POINTER)
_init_q = _toolkit("initQ", _INT)
_run_q = _toolkit("runQ", _POINTER)
_next_q = _toolkit("nextQ", _POINTER)
_get_statistic = _toolkit("getstatistic", _INT, _POINTER)
_get_node = _toolkit("getnodevalue", _INT, _INT, _POINTER)
_get_link = _toolkit("getlinkvalue", _INT, _INT, _POINTER)
_set_node = _toolkit("setnodevalue", _INT, _INT, _DOUBLE)
_set_link = _toolkit("setlinkvalue", _INT, _INT, _DOUBLE)
_set_time = _toolkit("settimeparam", _INT, _LONG)
_set_option = _toolkit("setoption", _INT, _DOUBLE)
_set_control = _toolkit("setcontrol", _INT, _INT, _INT, _DOUBLE, _INT, _DOUBLE)


def _cached(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the user's cache can be written, so each process compiles
        return numba.njit(nogil=True, **_OPTIONS)(function)


@_cached
def simulate_cases(project: Project, cases: Cases, out: Outputs, first: int, end: int) -> tuple[int, int]:
    """Fills `out` for those cases, of which the first must begin a chunk. Returns the solves and trials."""
    own = project.own[0]
    own.solves, own.trials, is_sound = 0, 0, False
    for case in range(first, end):
        cold = case % cases.chunk == 0 or not is_sound or _needs_rewind(project, cases.others[case])
        while True:
            _restart(project, cases, case, cold)
            is_sound = _run(project, cases, out, case) if cases.slots else _point(project, cases, out, case)
            if is_sound or cold:
                break
            cold = True  # the flows that it began with may have been a poor start
    return own.solves, own.trials


@_compiled
def _run(project: Project, cases: Cases, out: Outputs, case: int) -> bool:
    """Meters each slot as the plant does. Tells whether every step converged."""
    own, pumps, times_s, actions = project.own[0], project.pumps, cases.times_s[case], cases.actions[case]
    time_s, due, is_sound, tracks_age = times_s[0], 0, True, len(cases.age_h) > 0
    for slot in range(cases.slots):
        power_kw, pressure_m = out.power_kw[case, slot], out.pressure_m[case, slot]
        level_m, lowest_m, highest_m = (
            out.level_m[0, case, slot],
            out.level_m[1, case, slot],
            out.level_m[2, case, slot],
        )
        _scale_demand(own, cases.demand_factor[slot])
        _clear(power_kw, out.flow_m3s[case, slot], pressure_m)
        end_s, converged, is_first = time_s + own.slot_s, True, True
        while time_s < end_s:
            if due < len(times_s) and times_s[due] <= time_s:
                while due < len(times_s) and times_s[due] <= time_s:
                    due += 1
                _command(project, actions[due - 1], time_s)
            converged &= _solve(project, pressure_m)
            to_pattern_s = own.pattern_step_s - (time_s + own.pattern_start_s) % own.pattern_step_s
            longest_s = min(cases.step_s, own.report_step_s - time_s % own.report_step_s, to_pattern_s)
            step_s = _advance(own, _next_change_s(times_s, actions, due, time_s + longest_s) - time_s, tracks_age)
            if tracks_age:
                _note_ages(project, out.age_h[case, slot], is_first)
            if step_s <= 0:
                step_s, converged = end_s - time_s, False
            time_s += step_s
            for k in range(len(pumps)):
                power_kw[k] += step_s / own.slot_s * pumps[k].power_kw
                out.flow_m3s[case, slot, k] += step_s / own.slot_s * pumps[k].flow_m3s
            for k in range(len(level_m)):
                tank = project.tanks[k]
                level_m[k] = _node(own, tank.node, NodeValue.HEAD.value) * own.length_m - tank.elevation_m
                lowest_m[k] = level_m[k] if is_first else min(lowest_m[k], level_m[k])
                highest_m[k] = level_m[k] if is_first else max(highest_m[k], level_m[k])
            is_first = False
        for k in range(len(project.others)):
            out.others[case, slot, k] = _state(own, project.others[k])
        if end_s == own.duration_s:  # EPANET ends a run with one more solution, of no length
            _solve(project, pressure_m)
        out.converged[case, slot] = converged
        is_sound &= converged
    return is_sound


@_compiled
def _point(project: Project, cases: Cases, out: Outputs, case: int) -> bool:
    own, power_kw, pressure_m = project.own[0], out.power_kw[case, 0], out.pressure_m[case, 0]
    _scale_demand(own, cases.demand_factor[case])
    _clear(power_kw, out.flow_m3s[case, 0], pressure_m)
    _command(project, cases.actions[case, 0], cases.times_s[case, 0])
    out.converged[case, 0] = _solve(project, pressure_m)
    for k in range(len(power_kw)):
        power_kw[k] = project.pumps[k].power_kw
        out.flow_m3s[case, 0, k] = project.pumps[k].flow_m3s
    for k in range(len(project.tanks)):
        out.inflow_m3s[case, k] = _node(own, project.tanks[k].node, NodeValue.DEMAND.value) * own.flow_m3s
    return out.converged[case, 0]


@_compiled
def _needs_rewind(project: Project, states: Floats) -> bool:
    """Whether the case before has left a state that neither a setting nor a solution undoes."""
    own = project.own[0]
    for k in range(len(states)):
        if states[k] == LISTED_CLOSED and _state(own, project.others[k]) != LISTED_CLOSED:
            return True
    for k in range(len(project.regulators)):
        if _link(own, project.regulators[k], LinkValue.STATE.value) == CANNOT_REGULATE:
            return True
    return False


@_compiled
def _restart(project: Project, cases: Cases, case: int, cold: bool) -> None:
    """As `Hydraulics.restart`. A warm one keeps the links' states too, which saves most of the trials."""
    own, driven, time_s = project.own[0], project.driven, cases.times_s[case, 0]
    for k in range(len(project.tanks)):
        tank = project.tanks[k]
        if tank.lowest < tank.highest:
            level = min(max(cases.level_m[case, k] / own.length_m, tank.lowest), tank.highest)
            _set_node(own.handle, tank.node, NodeValue.TANK_LEVEL.value, level)
    for k in range(len(project.pumps)):
        project.pumps[k].sound_kw = project.pumps[k].sound_m3s = 0.0
    for k in range(len(driven)):
        _set_timer(own, driven[k], 0.0, float(NEVER_S))
        if cold:
            driven[k].commanded = math.nan
    if cold:
        _init_h(own.handle, _RESET_FLOWS)
    for k in range(len(project.others)):
        link, state = project.others[k], cases.others[case, k]
        if state != LISTED_CLOSED and ((cold and time_s > 0) or state != _state(own, link)):
            _put(own, link, state)
    if len(cases.age_h):
        for k in range(len(cases.age_h)):
            _set_node(own.handle, k + 1, NodeValue.INITIAL_QUALITY.value, cases.age_h[k])
        _init_q(own.handle, 0)
        _set_time(own.handle, Time.QUALITY_NOW.value, time_s)
    if time_s > 0 and _closes_tank_link(project, time_s):
        _command(project, cases.actions[case, 0], time_s - 1)
        _set_time(own.handle, Time.NOW.value, time_s - 1)
        _run_h(own.handle, own.whole_at)
    _set_time(own.handle, Time.NOW.value, time_s)


@_compiled
def _closes_tank_link(project: Project, time_s: int) -> bool:
    clock_s = (time_s + project.own[0].start_clock_s) % DAY_S
    for k in range(len(project.timed_at_tanks)):
        is_timer = project.timed_at_tanks[k, 0] == ControlKind.TIMER.value
        if project.timed_at_tanks[k, 1] == (time_s if is_timer else clock_s):
            return True
    return False


@_compiled
def _next_change_s(times_s: Indices, actions: Indices, due: int, latest_s: int) -> int:
    """Of actions that share a time, the last holds. One that changes nothing ends no step."""
    for k in range(due, len(times_s)):
        if times_s[k] >= latest_s:
            break
        if k + 1 == len(times_s) or times_s[k + 1] > times_s[k]:
            for actuator in range(actions.shape[1]):
                if actions[k, actuator] != actions[due - 1, actuator]:
                    return times_s[k]
    return latest_s


@_compiled
def _command(project: Project, action: Indices, time_s: int) -> None:
    """As `Hydraulics.command`. An interlocked link comes after its pumps."""
    own, driven = project.own[0], project.driven
    for k in range(len(driven)):
        link, choice = driven[k], 0
        if link.actuator >= 0:
            choice = action[link.actuator]
        else:
            for pump in range(k):
                if project.follows[k, pump] and driven[pump].commanded > 0:
                    choice = 1
        state = project.choices[k, choice]
        if state != link.commanded:
            link.commanded = state
            if math.isinf(state):
                _set_timer(own, link, 0.0, float(NEVER_S))
                _put(own, link, state)
            else:
                _set_timer(own, link, state, float(time_s))


@_compiled
def _solve(project: Project, pressure_m: Floats) -> bool:
    """Sets each pump's power and flow, to the plant's estimates if the solution is unsound. Lowers `pressure_m`."""
    own, pumps = project.own[0], project.pumps
    own.solves += 1
    is_sound = _run_h(own.handle, own.whole_at) < FIRST_ERROR
    _get_statistic(own.handle, _TRIALS, own.number_at)
    own.trials += int(own.number)
    _get_statistic(own.handle, _RELATIVE_ERROR, own.number_at)
    is_sound &= own.number <= own.accuracy
    for k in range(len(pumps)):
        pump = pumps[k]
        pump.power_kw = _link(own, pump.link, LinkValue.POWER.value)
        pump.flow_m3s = _link(own, pump.link, LinkValue.FLOW.value) * own.flow_m3s
        is_sound &= pump.power_kw <= pump.absurd_kw or _is_past_its_curve(own, pump)
    for k in range(len(pumps)):
        pump = pumps[k]
        if is_sound:
            pump.sound_kw, pump.sound_m3s = pump.power_kw, pump.flow_m3s
        elif _speed(own, pump) > 0:
            pump.power_kw = pump.sound_kw if pump.sound_kw > 0 else pump.rated_kw
            pump.flow_m3s = pump.sound_m3s
        else:
            pump.power_kw = pump.flow_m3s = 0.0
    if not is_sound:
        return False
    for k in range(len(pressure_m)):
        node = project.nodes[k]
        pressure_m[k] = min(
            pressure_m[k], _node(own, node.node, NodeValue.HEAD.value) * own.length_m - node.elevation_m
        )
    for k in range(len(project.inlets)):
        is_sound &= _node(own, project.inlets[k], NodeValue.HEAD.value) * own.length_m <= BURSTING_M
    return is_sound


@_compiled
def _is_past_its_curve(own: Any, pump: Any) -> bool:
    """As `Pump.is_past_its_curve`."""
    flow_m3s, speed = pump.flow_m3s, _speed(own, pump)
    if not (speed > 0 and flow_m3s > speed * pump.flow_max_m3s):
        return False
    head_m = speed * speed * (pump.shut_off_m - pump.resistance * (flow_m3s / speed) ** pump.exponent)
    curve_kw = own.water_kn_m3 * flow_m3s * abs(head_m) / _link(own, pump.link, LinkValue.EFFICIENCY.value)
    return abs(curve_kw - pump.power_kw) <= CURVE_TOLERANCE * pump.power_kw


@_compiled
def _advance(own: Any, longest_s: int, tracks_age: bool) -> int:
    """As `Hydraulics.advance`, but 0 if EPANET stops."""
    _set_time(own.handle, Time.HYDRAULIC_STEP.value, longest_s)
    if tracks_age:
        _set_time(own.handle, Time.QUALITY_STEP.value, own.quality_step_s)
        _run_q(own.handle, own.whole_at)
    own.whole = 0  # a C long may fill only half of it
    step_s = own.whole if _next_h(own.handle, own.whole_at) < FIRST_ERROR else 0
    return 0 if tracks_age and _next_q(own.handle, own.whole_at) >= FIRST_ERROR else step_s


@_compiled
def _note_ages(project: Project, highest_h: Floats, is_first: bool) -> None:
    for k in range(len(highest_h)):
        age_h = _node(project.own[0], project.aged[k], NodeValue.QUALITY.value)
        highest_h[k] = age_h if is_first else max(highest_h[k], age_h)


@_compiled
def _clear(power_kw: Floats, flow_m3s: Floats, pressure_m: Floats) -> None:
    for k in range(len(power_kw)):
        power_kw[k] = flow_m3s[k] = 0.0
    for k in range(len(pressure_m)):
        pressure_m[k] = math.inf


@_compiled
def _state(own: Any, link: Any) -> float:
    """As `state_from`."""
    is_off = _link(own, link.link, LinkValue.STATE.value) == SWITCHED_OFF
    value = _link(own, link.link, LinkValue.SETTING.value)
    if link.is_pump:
        return LISTED_CLOSED if is_off and value != 0 else value
    if link.is_adjustable and (value != 0 or math.copysign(1.0, value) < 0):
        return value
    return CLOSED if is_off else OPEN


@_compiled
def _put(own: Any, link: Any, state: float) -> None:
    if math.isinf(state) or (link.is_pump and state == 0):
        _set_link(own.handle, link.link, LinkValue.STATUS.value, 1.0 if state == OPEN else 0.0)
    else:
        _set_link(own.handle, link.link, LinkValue.SETTING.value, state)


@_compiled
def _speed(own: Any, pump: Any) -> float:
    is_off = _link(own, pump.link, LinkValue.STATE.value) == SWITCHED_OFF
    return 0.0 if is_off else _link(own, pump.link, LinkValue.SETTING.value)


@_compiled
def _set_timer(own: Any, link: Any, setting: float, time_s: float) -> None:
    _set_control(own.handle, link.timer, ControlKind.TIMER.value, link.link, setting, 0, time_s)


@_compiled
def _scale_demand(own: Any, factor: float) -> None:
    _set_option(own.handle, Option.DEMAND_MULTIPLIER.value, max(own.demand_multiplier * factor, 1e-9))


@_compiled
def _node(own: Any, node: int, what: int) -> float:
    _get_node(own.handle, node, what, own.number_at)
    return own.number


@_compiled
def _link(own: Any, link: int, what: int) -> float:
    _get_link(own.handle, link, what, own.number_at)
    return own.number
