"""The linear models cut down to what a search needs, and shifted so that they give what EPANET gave for one plan."""

from typing import Any

import numpy as np

from water.arrays import Floats, Indices
from water.network.limits import CUT_OFF_M
from water.planning.actuators import Group
from water.planning.violations import MAX_DEFICIT_M
from water.schedulers.lookahead.arrays import ANCHOR, BEST, HELD, TRIED, Aim, Model, Scratch, Switches
from water.schedulers.lookahead.evaluation import Candidate
from water.schedulers.lookahead.kernel import follow
from water.schedulers.lookahead.linearisation import Tables, first_options, levels
from water.schedulers.lookahead.prices import Meters
from water.schedulers.lookahead.problem import Problem
from water.schedulers.lookahead.schedule import Schedule

_NEAR_FLOOR_M = 0.5
_NODES_MAX = 40
_BANNED_M = 5.0  # an option without a solution counts as this far under a pressure floor
# Of what a shut tank loses in a long step, once a plan has leant on that. Knowing all, the search seeks such plans.
_SINKING_SHARE = 0.3
_ROOM = 12  # for more switches in each list


class Surrogate:
    """One problem as the compiled search sees it. `use` gives it its tables."""

    def __init__(self, problem: Problem, groups: list[Group]) -> None:
        self.problem, self.groups, self.meters = problem, groups, Meters(problem)
        self.tanks, self.first_option = len(problem.network.tanks), first_options(groups)
        self.edges = self.meters.stage_edges()
        """Of the stages, in slots from the plan's first."""
        self.prices = self.meters.prices(self.edges)
        self.now = levels(problem.network, problem.state.level_m)
        self._sinking_share = 1.0
        self._seen_low: list[int] = []
        """Nodes that EPANET has shown under their floors."""

    def use(self, tables: Tables) -> None:
        self.tables = tables
        self._foreseen_low = self._critical_nodes()
        self._build()

    def anchor(self, candidate: Candidate, aim: Aim) -> None:
        """Makes `candidate` the held schedule, and shifts each stage so that it gives what EPANET gave for it."""
        problem, slots, firsts, tanks = self.problem, candidate.result.slots, self.edges[:-1], self.tanks
        spare_m = candidate.result.lowest_pressure_m - problem.bounds.pressure_min_m
        worst = {int(each.argmin()) for each in spare_m if each.min(initial=0) < 0}
        if unseen := worst.difference(self.nodes.tolist()):
            self._seen_low = [*sorted(unseen), *self._seen_low]
            self._build()
        if candidate.lean_m is not None and self._sinking_share == 1:
            self._sinking_share = _SINKING_SHARE
            self._build()
        self._hold(candidate.schedule)
        model, room, network = self.model, self.room, problem.network
        lowest_m = np.minimum.reduceat(slots.lowest_level_m[0], firsts)
        highest_m = np.maximum.reduceat(slots.highest_level_m[0], firsts)
        found = levels(network, np.vstack([slots.end_level_m[0, self.edges[1:] - 1], lowest_m, highest_m]))
        end, lowest, highest = found.reshape(3, len(firsts), tanks)
        pressure_m = np.minimum.reduceat(slots.lowest_pressure_m[0][:, self.nodes], firsts)
        spare_m = np.clip(pressure_m - problem.bounds.pressure_min_m[:, self.nodes][model.period], -MAX_DEFICIT_M, 1e3)
        power_kw = np.add.reduceat(slots.power_kw[0] @ self.meters.of_pump, firsts) / np.diff(self.edges)[:, None]
        seen = np.hstack([end, lowest, highest, power_kw, spare_m, np.full((len(firsts), 1), _BANNED_M)])
        room.rows[HELD, :, :tanks] = np.vstack([self.now, end])
        follow(model, self.prices, aim, self.plans, room, 0, True)
        offset = model.offset
        offset[:] = seen - room.trace
        # The water that an empty tank did not give is still owed.
        is_empty = np.tile((lowest_m <= network.min_level_m + 1e-6) & np.isfinite(model.low), 2)
        offset[:, : 2 * tanks][is_empty] = np.minimum(offset[:, : 2 * tanks][is_empty], 0)
        # Likewise what a tank turned away that may not fill.
        spilled = (highest_m >= network.max_level_m - 1e-6) & np.isinf(model.full)
        for part in (offset[:, :tanks], offset[:, 2 * tanks : 3 * tanks]):
            part[spilled] = np.maximum(part[spilled], 0)
        is_sound = np.logical_and.reduceat(slots.converged[0], firsts)
        is_whole = (pressure_m > CUT_OFF_M).all(axis=1)
        offset[~is_sound, 3 * tanks :] = 0
        if candidate.lean_m is not None:
            offset[-1, :tanks] -= (candidate.lean_m > 0) * (
                candidate.lean_m + end[-1] - np.maximum(model.final, 0)
            ).clip(0, 1)
        offset[~is_whole, 3 * tanks + power_kw.shape[1] :] = 0

    def follow_best(self, aim: Aim) -> None:
        """Sets `best_final_levels` to where the best schedule in `plans` is foreseen to end."""
        for each in self.plans:
            each[TRIED] = each[BEST]
        follow(self.model, self.prices, aim, self.plans, self.room, 0, False)
        self.best_final_levels = self.room.rows[TRIED, -1, : self.tanks].copy()

    def schedule(self, which: int) -> Schedule:
        """One of those in `plans`. A switch of the anchor's that has not moved keeps its second, off the ticks too."""
        tick, choice, length = (each[which] for each in self.plans)
        tick_s, anchor = self.model.tick_s, self._anchor
        times_s = tick_s[tick]
        for row in np.flatnonzero(~np.isin(anchor.times_s, tick_s)):
            switches = anchor.actions[row] != anchor.actions[row - 1]
            nearest = np.abs(tick_s - anchor.times_s[row]).argmin()
            if 0 < nearest < len(tick_s) - 1:
                times_s[(tick == nearest) & (choice == anchor.actions[row, :, None]) & switches[:, None]] = (
                    anchor.times_s[row]
                )
        every_s = np.unique(times_s[np.arange(tick.shape[1]) < length[:, None]])
        at = (np.searchsorted(times_s[i, :count], every_s, "right") - 1 for i, count in enumerate(length))
        return Schedule(every_s, np.column_stack([choices[each] for choices, each in zip(choice, at, strict=True)]))

    def _hold(self, schedule: Schedule) -> None:
        model, actuators = self.model, schedule.actions.shape[1]
        self._anchor, schedule = schedule, schedule.on_ticks(model.tick_s)
        ticks = np.searchsorted(model.tick_s, schedule.times_s)
        changes = np.vstack([np.ones(actuators, dtype=bool), schedule.actions[1:] != schedule.actions[:-1]])
        length = changes.sum(axis=0)
        size = max(length.max(), len(model.period)) + _ROOM
        tick, choice = np.zeros((2, ANCHOR + 1, actuators, size), dtype=np.intp)
        row, i = np.nonzero(changes)
        at = changes.cumsum(axis=0)[row, i] - 1
        tick[:] = len(model.tick_s) - 1
        tick[:, i, at], choice[:, i, at] = ticks[row], schedule.actions[row, i]
        self.plans = Switches(tick, choice, np.tile(length, (ANCHOR + 1, 1)))
        count, stages = model.effects.shape[2], len(model.period)
        self.room = Scratch(
            rows=np.zeros((TRIED + 1, stages + 1, 3 * self.tanks + 3 + self.prices.charge_per_kw.shape[1])),
            trace=np.zeros_like(model.offset),
            quantities=np.zeros(2 * count),
            options=np.zeros(len(self.groups), dtype=np.intp),
            cursor=np.zeros((2, actuators), dtype=np.intp),
            spare=np.zeros((2, size), dtype=np.intp),
            touched=np.zeros(actuators + 2 * size, dtype=np.intp),
            own=np.zeros((TRIED + 1, actuators, 2)),
        )

    def _critical_nodes(self) -> list[int]:
        """Those that fall under their floor first: as it is, under each option, and as each tank drains."""
        tables, problem = self.tables, self.problem
        if not len(problem.limits.nodes):
            return []
        part, low = slice(-len(problem.limits.nodes), None), levels(problem.network, problem.bounds.level_min_m)
        counts = np.zeros(len(problem.limits.nodes))
        for period, probed in enumerate(tables.probed):
            spare_m = tables.base[period, part] - problem.bounds.pressure_min_m[period]
            effects_m = tables.effects[probed, :, part]
            changes_m = effects_m - np.repeat(effects_m[tables.options[period]], np.diff(self.first_option), axis=0)
            slope = tables.slope[probed, tables.options[period, 0] if len(self.groups) == 1 else 0, :, part]
            drained_m = slope * (low[period] - tables.about[period])[:, None]
            all_drained_m = np.minimum(drained_m, 0).sum(axis=0)
            cases_m = spare_m + np.vstack([changes_m, drained_m, changes_m + all_drained_m])
            np.add.at(counts, cases_m.argmin(axis=1), cases_m.min(axis=1) < _NEAR_FLOOR_M)
        return np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()

    def _build(self) -> None:
        problem, tables, tanks, bounds = self.problem, self.tables, self.tanks, self.problem.bounds
        network, periods, firsts, probed = problem.network, problem.periods, self.first_option, self.tables.probed
        self.nodes = np.array(list(dict.fromkeys(self._seen_low + self._foreseen_low))[:_NODES_MAX], dtype=np.intp)
        pumps = slice(tanks, tanks + len(network.pumps))

        def reduced(values: Floats) -> Floats:
            parts = values[..., :tanks], values[..., pumps] @ self.meters.of_pump, values[..., pumps.stop + self.nodes]
            return np.concatenate([*parts, np.zeros((*values.shape[:-1], 1))], axis=-1)

        effects, slope, base = reduced(tables.effects)[probed], reduced(tables.slope)[probed], reduced(tables.base)
        base[:, -1 - len(self.nodes) : -1] -= bounds.pressure_min_m[:, self.nodes]
        base -= np.take_along_axis(effects, tables.options[..., None], axis=1).sum(axis=1)
        base[:, -1] = _BANNED_M
        has_choice = np.repeat(np.logical_or.reduceat(tables.allowed, firsts[:-1], axis=1), np.diff(firsts), axis=1)
        effects[..., -1] = -2 * _BANNED_M * (has_choice & ~tables.allowed)[probed]
        effects[:, : firsts[1]] += base[:, None] - np.einsum("pk,pokq->poq", tables.about, slope)
        shut = np.concatenate([tables.shut[..., :tanks], tables.shut[..., pumps] @ self.meters.of_pump], axis=-1)

        group, stride = np.zeros((2, len(problem.actuators.links)), dtype=np.intp)
        for g, each in enumerate(self.groups):
            sizes = each.options[-1] + 1
            group[each.members], stride[each.members] = g, sizes.prod() // sizes.cumprod()
        period = periods.index_of(periods.first + self.edges[:-1])
        stage_tick: Indices = np.searchsorted(problem.ticks_s, (periods.first + self.edges) * periods.timeline.slot_s)
        high = np.where(bounds.level_max_m >= network.max_level_m, np.inf, levels(network, bounds.level_max_m))
        model = Model(
            tick_s=problem.ticks_s,
            stage_tick=stage_tick,
            tick_stage=np.repeat(np.arange(len(period)), np.diff(stage_tick)),
            period=period,
            group=group,
            stride=stride,
            first_option=firsts[:-1],
            effects=effects,
            slope=slope,
            shut=shut[probed],
            sinking=tables.sinking[probed] * self._sinking_share,
            step_h=periods.timeline.step_s(network) / 3600,
            full=np.where(np.isinf(high).all(axis=0), levels(network, network.max_level_m), np.inf),
            offset=np.zeros((len(period), 2 * tanks + effects.shape[2])),
            low=np.where(bounds.level_min_m < network.min_level_m, -np.inf, levels(network, bounds.level_min_m))[
                period
            ],
            high=high[period],
            final=np.where(bounds.final_level_m > network.min_level_m, levels(network, bounds.final_level_m), -np.inf),
        )
        arrays = {name: each for name, each in model._asdict().items() if isinstance(each, np.ndarray)}
        self.model = model._replace(
            **dict[str, Any](zip(arrays, map(np.ascontiguousarray, arrays.values()), strict=True))
        )
