"""Lets a slot's choice pass only if a backup keeps every limit after it: recursive feasibility.

The backup that let one slot's choice pass is still there in the next slot. So once one has been found, and as long as
the plant does what the twin does, there is always a safe choice.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from water.arrays import Floats
from water.network.timeline import DAY_S
from water.planning.incidents import note_cut
from water.planning.reserve import running_speeds
from water.planning.twin import Twin
from water.schedulers.two_step.backup import SWITCHING_MISS, Backup, Mender, Rehearser
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.problem import SlotPlan, SlotProblem
from water.schedulers.two_step.switching import with_fewer_starts

_FINAL_STRETCH_S = 2 * DAY_S
_PAST_MIDNIGHT_S = DAY_S // 4
_CLOSING_S = DAY_S // 4
_DRIFT_M = 2e-4
_FIRST_TRIES = 900
_TRIES_AFTER_DRIFT = 100
_TRIES_PER_HOUR = 4
_SMALL_NODES = 100  # a larger network gets fewer tries, in proportion
_MOST_COMPROMISES = 4


@dataclass(frozen=True, eq=False)
class _Kept:
    """What is left of the last slot's backup."""

    slot: int
    speeds: Floats
    level_m: Floats
    """Expected at the start of each slot."""
    is_safe: bool


class Guard:
    def __init__(
        self, rehearser: Rehearser, options: TwoStepOptions, by_m1: Callable[[SlotProblem, int], Floats]
    ) -> None:
        """`by_m1` gives the speeds that M1 alone would choose in a number of slots."""
        self._rehearser, self._twin, self._options, self._by_m1 = rehearser, rehearser.twin, options, by_m1
        limits = self._twin.limits
        self._has_final_level = not np.isnan(limits.final_level_m).all()
        self._is_needed = self._has_final_level or limits.max_starts_per_day is not None or bool(limits.reserved)
        self._pumps = [pump.id for pump in self._twin.network.pumps]
        self._kept: _Kept | None = None
        self._deadline = math.inf

    def memo(self) -> Any:
        if kept := self._kept:
            return [kept.slot, kept.speeds.tolist(), kept.level_m.tolist(), kept.is_safe]
        return None

    def recall(self, memo: Any) -> None:
        self._kept = _Kept(memo[0], np.array(memo[1]), np.array(memo[2]), memo[3]) if memo else None

    def safe_plan(self, problem: SlotProblem, plan: SlotPlan) -> SlotPlan:
        """`plan` itself if it is safe, or if nothing is safer. Else the safe plan nearest to it that was found."""
        kept, self._kept = self._kept, None
        if kept and kept.slot != problem.state.slot:
            kept = None
        if not (slots := self._slots_at_risk(problem, plan)):
            return plan
        self._deadline = time.perf_counter() + self._options.time_limit_s
        wanted = np.array([float(plan.links[pump]) for pump in self._pumps])
        if kept and self._still_holds(problem, kept, slots):
            if plan.links == self._rehearser.settings(kept.speeds[0]) and not self._is_closing(problem):
                self._keep(problem, kept.speeds, kept.level_m, is_safe=True)
                return plan
            backup = self._rehearser.run(problem, kept.speeds)
            backup = self._mended(problem, backup, _TRIES_AFTER_DRIFT)
        else:
            backup = self._new_backup(problem, kept, slots)
        chosen = self._after(problem, backup, wanted, plan)
        if chosen.miss > backup.miss and not self._twin.limits.reserved:
            # Version 1 keeps M1's plans wherever they are safe. That is worth a slow second look.
            chosen = self._rehearser.run(problem, np.vstack([wanted, self._by_m1(problem, slots)[1:]]), plan.links)
        if chosen.miss > backup.miss:
            chosen = self._compromise(problem, backup, wanted)
        if self._is_closing(problem) and not chosen.miss:
            chosen = self._without_needless_runs(problem, chosen)
        self._keep(
            problem, chosen.speeds, np.array([state.level_m for state in chosen.states]), is_safe=not chosen.miss
        )
        if chosen.first == plan.links:
            return plan
        outcome = self._twin.outcome(problem.state, chosen.first)
        return SlotPlan(chosen.first, float(outcome.power_kw.sum()), outcome)

    def _slots_at_risk(self, problem: SlotProblem, plan: SlotPlan) -> int:
        """How far a backup must reach. None is needed while every pump can start and the tanks are well filled."""
        if not self._is_needed:
            return 0
        timeline, limits, slot = self._twin.timeline, self._twin.limits, problem.state.slot
        left = timeline.slots - slot
        if self._has_final_level and (left - 1) * timeline.slot_s < _FINAL_STRETCH_S:
            return left
        is_low = (plan.result.end_level_m < (problem.reserve_m + limits.tank_min_m) / 2).any()
        if is_low or self._lacks_starts(problem, plan) or any(self._rehearser.misses(slot, plan.result)):
            end_s = (timeline.day(slot) + 1) * DAY_S + _PAST_MIDNIGHT_S
            return min(-(-end_s // timeline.slot_s) - slot, left)
        return 0

    def _lacks_starts(self, problem: SlotProblem, plan: SlotPlan) -> bool:
        """Whether a pump has no start left today, or takes its last."""
        if (most := self._twin.limits.max_starts_per_day) is None:
            return False
        starting = np.array([bool(plan.links[pump]) for pump in self._pumps]) & (problem.running_s == 0)
        return bool((problem.starts_today + starting >= most).any())

    def _still_holds(self, problem: SlotProblem, kept: _Kept, slots: int) -> bool:
        if (
            not kept.is_safe
            or len(kept.speeds) != slots
            or (self._in_service(problem, kept.speeds) != kept.speeds).any()
        ):
            return False
        return bool((np.abs(kept.level_m[0] - problem.state.level_m) < _DRIFT_M).all())

    def _keep(self, problem: SlotProblem, speeds: Floats, level_m: Floats, *, is_safe: bool) -> None:
        if len(speeds) > 1:
            self._kept = _Kept(problem.state.slot + 1, speeds[1:], level_m[1:], is_safe)

    def _new_backup(self, problem: SlotProblem, kept: _Kept | None, slots: int) -> Backup:
        if kept and len(kept.speeds) == slots:
            backup = self._rehearser.run(problem, self._in_service(problem, kept.speeds))
            if kept.is_safe:
                return self._water_first(problem, self._mended(problem, backup, _TRIES_AFTER_DRIFT))
            return self._mended(problem, backup, self._slot_tries)
        drafts = []
        for speeds in self._drafts(problem, kept, slots):
            drafts.append(self._rehearser.run(problem, with_fewer_starts(self._twin, problem, speeds, 0)))
            if not drafts[-1].miss:
                return drafts[-1]
        ends_the_run = problem.state.slot + slots == self._twin.timeline.slots
        tries = _FIRST_TRIES if ends_the_run else _TRIES_AFTER_DRIFT
        mended = []
        for draft in sorted(drafts, key=lambda backup: backup.miss):
            mended.append(self._mended(problem, draft, tries // len(drafts)))
            if not mended[-1].miss:
                break
        return self._water_first(problem, min(mended, key=lambda backup: backup.miss))

    def _water_first(self, problem: SlotProblem, backup: Backup) -> Backup:
        """Where the starts do not suffice to supply the town, a draft may take more of them."""
        if backup.miss <= SWITCHING_MISS or self._is_late():
            return backup
        drafts = [self._rehearser.run(problem, speeds) for speeds in self._drafts(problem, None, len(backup.speeds))]
        return min(backup, *drafts, key=lambda each: each.miss)

    def _drafts(self, problem: SlotProblem, kept: _Kept | None, slots: int) -> Iterator[Floats]:
        """M1 alone, the file's own controls in whole slots, and every pump at full speed."""
        yield self._by_m1(problem, slots)
        by_rules = self._by_rules(problem, slots)
        yield self._in_service(problem, by_rules)
        if kept and len(kept.speeds) < slots:
            yield self._in_service(problem, np.vstack([kept.speeds, by_rules[len(kept.speeds) :]]))
        yield self._in_service(problem, np.tile([pump.speed_max for pump in self._twin.network.pumps], (slots, 1)))

    def _by_rules(self, problem: SlotProblem, slots: int) -> Floats:
        self._rules.start_from(problem.state, cold=True)
        rows = [running_speeds(self._rules, self._rules.run_slot({})) for _ in range(slots)]
        return np.array([list(row.values()) for row in rows])

    def _after(self, problem: SlotProblem, backup: Backup, speeds: Floats, plan: SlotPlan | None = None) -> Backup:
        """A backup that begins with these speeds, or with the whole of `plan`."""
        first = plan.links if plan else self._rehearser.settings(speeds)
        if first == backup.first:
            return backup
        table = np.vstack([speeds, backup.speeds[1:]])
        if not backup.switching:
            table = with_fewer_starts(self._twin, problem, table, 1)
        trial = self._rehearser.run(problem, table, first)
        if trial.miss <= backup.miss or trial.misses[0]:
            return trial
        # A pump that stops now makes up for it in the first slot in which it was to stand still.
        for pump in np.flatnonzero(speeds < backup.speeds[0]):
            if len(idle := 1 + np.flatnonzero(table[1:, pump] == 0)):
                table = table.copy()
                table[idle[0], pump] = backup.speeds[0, pump]
        later = self._rehearser.rerun(problem, trial, with_fewer_starts(self._twin, problem, table, 1))
        return self._mended(problem, min(trial, later, key=lambda each: each.miss), self._slot_tries, fixed=1)

    def _compromise(self, problem: SlotProblem, backup: Backup, wanted: Floats) -> Backup:
        """Take over the wanted speeds pump by pump, as far as is safe. Stops come first."""
        differing = sorted(np.flatnonzero(wanted != backup.speeds[0]), key=lambda pump: wanted[pump])
        for pump in differing[:_MOST_COMPROMISES]:
            speeds = backup.speeds[0].copy()
            speeds[pump] = wanted[pump]
            if (speeds != wanted).any() and not self._is_late():
                trial = self._after(problem, backup, speeds)
                if trial.miss <= backup.miss and trial.power_kw <= max(backup.power_kw, problem.signal_kw):
                    backup = trial
        return backup

    def _is_closing(self, problem: SlotProblem) -> bool:
        """Whether the final levels are near. A version 1 scenario has no default reserve, and keeps M1's last runs."""
        timeline = self._twin.timeline
        is_near = (timeline.slots - problem.state.slot - 1) * timeline.slot_s < _CLOSING_S
        return is_near and self._has_final_level and bool(self._twin.limits.reserved)

    def _without_needless_runs(self, problem: SlotProblem, backup: Backup) -> Backup:
        """The reserve only estimates what the final levels need. Stop each pump that they can do without."""
        if backup.first != self._rehearser.settings(backup.speeds[0]):
            return backup  # a cone program has set the valves, and pumps no more than it was asked to
        for pump in np.flatnonzero(backup.speeds[0]):
            run_slots = int(np.append(backup.speeds[:, pump], 0).argmin())
            for slots in sorted({run_slots, 1}, reverse=True):
                if backup.power_kw > problem.signal_kw and not self._is_late():
                    speeds = backup.speeds.copy()
                    speeds[:slots, pump] = 0
                    trial = self._rehearser.rerun(problem, backup, speeds)
                    if not trial.miss and problem.signal_kw <= trial.power_kw < backup.power_kw:
                        backup = trial
        return backup

    def _mended(self, problem: SlotProblem, backup: Backup, tries: int, fixed: int = 0) -> Backup:
        if not backup.miss:
            return backup
        share = min(_SMALL_NODES / len(self._twin.network.nodes), 1)
        return self._mender.mend(problem, backup, math.ceil(tries * share), fixed, self._deadline)

    def _is_late(self) -> bool:
        if is_late := time.perf_counter() > self._deadline:
            note_cut()
        return is_late

    def _in_service(self, problem: SlotProblem, speeds: Floats) -> Floats:
        return speeds * [pump not in problem.out_of_service for pump in self._pumps]

    @property
    def _slot_tries(self) -> int:
        return max(round(_TRIES_PER_HOUR * self._twin.timeline.slot_h), 2)

    @cached_property
    def _mender(self) -> Mender:
        return Mender(self._rehearser, self._options.speed_levels)

    @cached_property
    def _rules(self) -> Twin:
        return Twin(self._twin.network, self._twin.timeline, self._twin.limits, ())
