"""Simulated annealing of switching times on the surrogate, compiled.

It is one file, because numba renews its cache only when the file of the calling function changes.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from water.schedulers.lookahead.arrays import (
    ANCHOR,
    BEST,
    HELD,
    TRIED,
    WRAPS_TO_FIRST,
    WRAPS_TO_ON,
    Aim,
    Model,
    Prices,
    Rules,
    Scratch,
    Switches,
)

# Without the runtime nothing counts references, which would take longer than the arithmetic.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
inner: Callable[..., Any] = njit(no_cpython_wrapper=True, **_OPTIONS)

_MOVE_WORK = 2  # what drawing a move takes, in steps of the model
_ADAPT_EVERY = 64
_PRICE_RISE, _PRICE_FALL = 1.04, 0.97
_TOGETHER = 6  # the most actuators that one move changes


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no cache can be written, so each process compiles
        return njit(nogil=True, **_OPTIONS)(function)


@compiled
def follow(model: Model, prices: Prices, aim: Aim, plans: Switches, room: Scratch, first: int, forced: bool) -> int:
    """Runs the tried schedule from stage `first` on, and returns the number of steps.

    If `forced`, each stage begins at the held schedule's levels.
    """
    tanks, meters, count = len(model.full), prices.per_kw.shape[1], model.effects.shape[2]
    actuators, nodes_at, charges_at = len(model.group), tanks + meters, 3 * tanks + 3
    y, options, place, due, steps = room.quantities, room.options, room.cursor[0], room.cursor[1], 0
    for g in range(len(options)):
        options[g] = model.first_option[g]
    for i in range(actuators):
        at = 0
        while plans.tick[TRIED, i, at + 1] <= model.stage_tick[first]:
            at += 1
        place[i], due[i] = at, plans.tick[TRIED, i, at + 1]
        options[model.group[i]] += model.stride[i] * plans.choice[TRIED, i, at]
    for stage in range(first, len(model.period)):
        before, row = room.rows[HELD if stage == first or forced else TRIED, stage], room.rows[TRIED, stage + 1]
        for k in range(len(row)):
            row[k] = before[k]
        period, trace, offset = model.period[stage], room.trace[stage], model.offset[stage]
        effects, tick, end = model.effects[period], model.stage_tick[stage], model.stage_tick[stage + 1]
        for k in range(tanks):
            trace[tanks + k], trace[2 * tanks + k] = np.inf, -np.inf
        for q in range(tanks, count):
            trace[2 * tanks + q] = 0.0 if q < nodes_at else np.inf
        stage_s, is_fresh = model.tick_s[end] - model.tick_s[tick], False
        while tick < end:
            until = end
            for i in range(actuators):
                if due[i] == tick:
                    at, g = place[i] + 1, model.group[i]
                    was = options[g]
                    options[g] += model.stride[i] * (plans.choice[TRIED, i, at] - plans.choice[TRIED, i, at - 1])
                    place[i], due[i] = at, plans.tick[TRIED, i, at + 1]
                    if is_fresh:
                        new, old = effects[options[g]], effects[was]
                        for q in range(count):
                            y[q] += new[q] - old[q]
                until = min(until, due[i])
            lead = options[0] if len(options) == 1 else 0
            if not is_fresh:
                for q in range(count):
                    y[q] = 0.0
                for g in range(len(options)):
                    new = effects[options[g]]
                    for q in range(count):
                        y[q] += new[q]
                for k in range(tanks):
                    level, new = row[k], model.slope[period, lead, k]
                    for q in range(count):
                        y[q] += level * new[q]
                is_fresh = len(options) > 1  # then the slope is the same for all options, and holds for the stage
                steps += 1
            hours = (model.tick_s[until] - model.tick_s[tick]) / 3600
            tick, spills = until, False
            for k in range(tanks):
                row[k] += hours * y[k]
                spills |= row[k] > model.full[k]
            for q in range(tanks, nodes_at):
                trace[2 * tanks + q] += hours * y[q]
            for q in range(nodes_at, count):
                trace[2 * tanks + q] = min(trace[2 * tanks + q], y[q])
            for again in range(3 if spills else 0):  # what one tank turns away may fill another
                for k in range(tanks):
                    over = row[k] - model.full[k]
                    if over > 0:
                        if not again and y[k] > 0:
                            over += model.sinking[period, lead, k] * min(over / y[k], hours, model.step_h)
                        row[tanks] += over * aim.spill_price[k]
                        for q in range(tanks):
                            row[q] += over * model.shut[period, lead, k, q]
                        for q in range(tanks, nodes_at):
                            trace[2 * tanks + q] += over * model.shut[period, lead, k, q]
            for k in range(tanks):
                trace[tanks + k] = min(trace[tanks + k], row[k])
                trace[2 * tanks + k] = max(trace[2 * tanks + k], row[k])
        for k in range(tanks):
            trace[k] = row[k]
            row[k] = min(row[k] + offset[k], model.full[k])
            lacking = model.low[stage, k] - trace[tanks + k] - offset[tanks + k]
            above = trace[2 * tanks + k] + offset[2 * tanks + k] - model.high[stage, k]
            _charge(row, tanks, 1 + k, max(lacking, above), aim.margin[k], aim.margin_price[k])
        lacking = -np.inf
        for q in range(2 * tanks + nodes_at, 2 * tanks + count):
            lacking = max(lacking, -trace[q] - offset[q])
        _charge(row, tanks, 1 + 2 * tanks, lacking, aim.margin[tanks], aim.margin_price[tanks])

        total_kw, power_kw = 0.0, room.quantities[count:]
        for m in range(meters):
            trace[3 * tanks + m] *= 3600 / stage_s
            power_kw[m] = max(trace[3 * tanks + m] + offset[3 * tanks + m], 0.0)
            total_kw += power_kw[m]
            row[tanks] += power_kw[m] * prices.per_kw[stage, m]
        power_kw[meters] = total_kw
        for m in range(meters + 1 if prices.is_curved[stage] else 0):
            x, curve = power_kw[m] / prices.spacing_kw[m], prices.curves[stage, m]
            at = min(int(x), len(curve) - 2)
            row[tanks] += curve[at] + (x - at) * (curve[at + 1] - curve[at])
        for c in range(prices.charge_per_kw.shape[1]):
            charge = prices.charge_at_zero[stage, c] + prices.charge_per_kw[stage, c] * total_kw
            if charge > row[charges_at + c]:
                row[tanks] += charge - row[charges_at + c]
                row[charges_at + c] = charge
        for bus in range(prices.limit_kw.shape[1]):
            excess_kw = -prices.limit_kw[stage, bus]
            for m in range(meters):
                excess_kw += power_kw[m] * prices.at_bus[m, bus]
            if excess_kw > 0:
                row[3 * tanks + 2] += prices.excess_size[stage, 0] + excess_kw * prices.excess_size[stage, 1]
    row = room.rows[TRIED, len(model.period)]
    for k in range(tanks):
        row[tanks] -= prices.stored[k] * row[k]
        _charge(row, tanks, 1 + tanks + k, model.final[k] - row[k], aim.margin[k], aim.margin_price[k])
    return steps


@inner
def _charge(row: np.ndarray, cost_at: int, violation: int, lacking: float, margin: float, price: float) -> None:
    if lacking > -margin:
        row[cost_at] += price * min(lacking + margin, margin)
        row[cost_at + violation] += max(lacking, 0.0)


@inner
def _price_switching(model: Model, rules: Rules, aim: Aim, plans: Switches, room: Scratch, i: int) -> None:
    """Of one actuator in the tried schedule. This is `Problem.switching_violations`, on a list."""
    tick, choice, count = plans.tick[TRIED, i], plans.choice[TRIED, i], plans.length[TRIED, i]
    cost, violations, running_s, day, starts = rules.change_price * (count - 1), 0, rules.running_s[i], 0, 0
    for at in range(count):
        length_s = model.tick_s[tick[at + 1]] - model.tick_s[tick[at]]
        if length_s < rules.brief_s and (at or (running_s > 0) != (choice[0] > 0)):
            cost += rules.brief_price
        if rules.tick_day[tick[at]] != day:
            day, starts = rules.tick_day[tick[at]], 0
        if choice[at] and running_s == 0:
            starts += 1
            cost += rules.start_price[i]
            violations += starts > rules.starts_left[i, day]
        violations += choice[at] == 0 and 0 < running_s < rules.min_run_s[i]
        running_s = running_s + length_s if choice[at] else 0.0
    if running_s == 0 and (rules.wrap[i] == WRAPS_TO_ON or (rules.wrap[i] == WRAPS_TO_FIRST and choice[0])):
        violations += starts >= rules.starts_left[i, day]
    at = other = now = 0
    while aim.move_price[i, -1] and at < count:
        until = min(tick[at + 1], plans.tick[ANCHOR, i, other + 1])
        if choice[at] != plans.choice[ANCHOR, i, other]:
            cost += aim.move_price[i, until] - aim.move_price[i, now]
        now = until
        at += tick[at + 1] == until
        other += plans.tick[ANCHOR, i, other + 1] == until
    room.own[TRIED, i, 0], room.own[TRIED, i, 1] = cost, violations


@inner
def _paint(plans: Switches, room: Scratch, i: int, begin: int, end: int, value: int) -> int:
    """Gives an actuator one choice between two ticks. Returns the ticks that it gained, less those that it lost."""
    tick, choice, count = plans.tick[TRIED, i], plans.choice[TRIED, i], plans.length[TRIED, i]
    last, touched = tick[count], room.touched
    begin, end = max(begin, 0), min(end, last)
    if begin >= end or count + 3 > len(tick) or touched[1] + 2 >= len(touched):
        return 0
    new_tick, new_choice, kept, gained, changed = room.spare[0], room.spare[1], 0, 0, last
    for at in range(count):
        cuts = (tick[at], min(max(begin, tick[at]), tick[at + 1]), min(max(end, tick[at]), tick[at + 1]), tick[at + 1])
        for part in range(3):
            now = value if part == 1 else choice[at]
            if cuts[part] < cuts[part + 1]:
                if now != choice[at]:
                    changed = min(changed, cuts[1])
                    gained += cuts[2] - cuts[1] if now > choice[at] else cuts[1] - cuts[2]
                if kept == 0 or new_choice[kept - 1] != now:
                    new_tick[kept], new_choice[kept] = cuts[part], now
                    kept += 1
    if changed < last:
        for at in range(kept):
            tick[at], choice[at] = new_tick[at], new_choice[at]
        tick[kept], plans.length[TRIED, i] = last, kept
        touched[0], touched[2 + touched[1]] = min(touched[0], changed), i
        touched[1] += 1
    return gained


@inner
def _below(count: int) -> int:
    return int(np.random.random() * count)


@inner
def _resize(model: Model, rules: Rules, plans: Switches, room: Scratch, i: int, by: int) -> int:
    """Lets an actuator run `by` ticks longer or shorter: at one of its switches, or else anywhere."""
    tick, choice, count = plans.tick[TRIED, i], plans.choice[TRIED, i], plans.length[TRIED, i]
    if count > 1 and np.random.random() < 0.75:
        at = 1 + _below(count - 1)
        if (choice[at - 1] > choice[at]) == (by > 0):
            return _paint(plans, room, i, tick[at], tick[at] + abs(by), choice[at - 1])
        return _paint(plans, room, i, tick[at] - abs(by), tick[at], choice[at])
    begin = value = 0
    for _ in range(4):
        begin, at = _below(tick[count]), 0
        while tick[at + 1] <= begin:
            at += 1
        value = choice[at]
        if (value < rules.choices[i] - 1) if by > 0 else (value > 0):
            break
    value = value + 1 + _below(rules.choices[i] - 1 - value) if by > 0 else _below(value)
    if np.random.random() < 0.6:  # prices and demands change between stages
        side = _below(2)
        begin = model.stage_tick[model.tick_stage[begin] + side] - side * abs(by)
    return _paint(plans, room, i, begin, begin + abs(by), min(value, rules.choices[i] - 1))


@inner
def _move(model: Model, rules: Rules, aim: Aim, plans: Switches, room: Scratch, reach: int) -> None:
    """One random change to the tried schedule, mostly with another that makes up for its water."""
    i = aim.picks[_below(len(aim.picks))]
    other = aim.partners[i, _below(aim.partners.shape[1])]
    tick, choice, count = plans.tick[HELD, i], plans.choice[HELD, i], plans.length[HELD, i]
    by, at, kind = int((reach + 1.0) ** np.random.random()) * (2 * _below(2) - 1), _below(count), np.random.random()
    begin, end, gained = tick[at], tick[at + 1], 0
    if kind < 0.55 or count == 1:
        gained = _resize(model, rules, plans, room, i, by)
    elif kind < 0.67:  # a run or a pause goes
        value = choice[at - 1 if at == count - 1 or (at and by > 0) else at + 1]
        gained = _paint(plans, room, i, begin, end, value if rules.choices[i] == 2 else _below(rules.choices[i]))
    elif kind < 0.77:  # or slides
        neighbour = choice[at - 1 if at == count - 1 or (at and by > 0) else at + 1]
        gained = _paint(plans, room, i, begin, end, neighbour)
        gained += _paint(plans, room, i, begin + by, end + by, choice[at])
    elif kind < 0.87:  # two actuators trade places
        if rules.choices[other] == rules.choices[i]:
            end = tick[count] if by > 0 else end
            for j, to in ((i, other), (other, i)):
                for at in range(plans.length[HELD, j]):
                    since, until = max(plans.tick[HELD, j, at], begin), min(plans.tick[HELD, j, at + 1], end)
                    _paint(plans, room, to, since, until, plans.choice[HELD, j, at])
    else:  # switches at about one time move together, as those of pumps in series must
        near = abs(by) * _below(2)
        for n in range(_TOGETHER):
            j = aim.partners[i, _below(aim.partners.shape[1])] if n else i
            for at in range(1, plans.length[HELD, j]):
                now = plans.tick[HELD, j, at]
                if abs(now - begin) <= near:
                    value = plans.choice[HELD, j, at - (by > 0)]
                    gained += _paint(plans, room, j, min(now, now + by), max(now, now + by), value)
                    break
    for chance in (0.7, 0.15):
        if gained and np.random.random() < chance:
            is_own = np.random.random() < 0.6
            ratio = 1.0 if np.random.random() < 0.4 else (1.5 if is_own else 4.0) ** (2 * np.random.random() - 1)
            by = int(math.copysign(max(abs(gained) * ratio + 0.5, 1), -gained))
            by = -by if not is_own and np.random.random() < 0.3 else by
            _resize(model, rules, plans, room, i if is_own else other, by)


@inner
def _copy(plans: Switches, source: int, target: int, i: int) -> None:
    count = plans.length[target, i] = plans.length[source, i]
    for at in range(count + 1):
        plans.tick[target, i, at], plans.choice[target, i, at] = plans.tick[source, i, at], plans.choice[source, i, at]


@inner
def _merit(room: Scratch, which: int, aim: Aim, is_strict: bool) -> float:
    """The cost with the violations' present prices. If `is_strict`, it ranks as `Candidate.rank` does."""
    row, count = room.rows[which, -1], len(aim.price)
    cost_at = (count - 2) // 2
    merit, water = row[cost_at], 0.0
    for i in range(room.own.shape[1]):
        merit += room.own[which, i, 0] + aim.scale * room.own[which, i, 1]
        water += room.own[which, i, 1]
    for v in range(count):
        merit += row[cost_at + 1 + v] * (aim.price_max[v] if is_strict else aim.price[v])
        water += row[cost_at + 1 + v] if v < count - 1 else 0.0
    if is_strict:
        merit += aim.scale * (100 if water > 1e-9 else 10 * (row[cost_at + count] > 0))
    return merit


@compiled
def anneal(
    model: Model,
    prices: Prices,
    rules: Rules,
    aim: Aim,
    plans: Switches,
    room: Scratch,
    heat: tuple[float, float],
    work: int,
    reach: int,
    seed: int,
) -> None:
    """Changes the held schedule for `work` steps, by up to `reach` ticks a move, while the temperature falls."""
    np.random.seed(seed)
    actuators, touched, rows, cost_at = len(model.group), room.touched, room.rows, len(model.full)
    no = work < 0  # numba would compile a function again for a literal False
    merit, best, done, moves, temperature = np.inf, np.inf, 0, 0, heat[0]
    while done < work:
        touched[0], touched[1] = model.stage_tick[-1], 0
        if moves:
            _move(model, rules, aim, plans, room, reach)
        else:  # the first move changes nothing, and prices everything
            touched[0], touched[1] = 0, actuators
            for i in range(actuators):
                touched[2 + i] = i
        done, moves, more = done + _MOVE_WORK, moves + 1, 0.0
        for n in range(touched[1]):
            i = touched[2 + n]
            more -= room.own[TRIED, i, 1]
            _price_switching(model, rules, aim, plans, room, i)
            more += room.own[TRIED, i, 1]
        lacking = 0.0
        for v in range(len(aim.price) - 1 if more > 0 else 0):
            lacking += rows[HELD, -1, cost_at + 1 + v] * aim.price[v]
        is_taken = touched[1] > 0 and (
            moves == 1 or more * aim.scale <= lacking
        )  # only water is worth a start too many
        if is_taken:
            first = model.tick_stage[touched[0]]
            done += follow(model, prices, aim, plans, room, first, no)
            tried = _merit(room, TRIED, aim, no)
            strict = _merit(room, TRIED, aim, not no) if tried < best else best
            if strict < best:
                best = strict
                for i in range(actuators):
                    _copy(plans, TRIED, BEST, i)
            is_taken = tried < merit - temperature * math.log(1 - np.random.random())
            if is_taken:
                merit = tried
                for stage in range(first + 1, rows.shape[1]):
                    for k in range(rows.shape[2]):
                        rows[HELD, stage, k] = rows[TRIED, stage, k]
        source, target = (TRIED, HELD) if is_taken else (HELD, TRIED)
        for n in range(touched[1]):
            i = touched[2 + n]
            _copy(plans, source, target, i)
            room.own[target, i, 0], room.own[target, i, 1] = room.own[source, i, 0], room.own[source, i, 1]
        if moves % (_ADAPT_EVERY + 8 * actuators) == 0:
            for v in range(len(aim.price)):
                factor = _PRICE_RISE if rows[HELD, -1, cost_at + 1 + v] > 0 else _PRICE_FALL
                aim.price[v] = min(max(aim.price[v] * factor, aim.price_min[v]), aim.price_max[v])
            merit, temperature = _merit(room, HELD, aim, no), heat[0] * (heat[1] / heat[0]) ** (done / work)
