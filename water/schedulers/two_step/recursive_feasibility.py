"""Lets a slot's choice pass only if a backup keeps every limit after it: recursive feasibility.

The backup that let one slot's choice pass is still there in the next slot. So once one has been found, and as long as
the plant does what the twin does, there is always a safe choice.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from water.arrays import Floats
from water.network.timeline import DAY_S
from water.network.violations import is_start
from water.planning.simulation import running_speeds
from water.planning.twin import Twin
from water.schedulers.two_step.backup import SWITCHING_WEIGHT, Backup, BackupRepair, BackupSimulator, with_fewer_starts
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.problem import SlotPlan, SlotProblem, is_past

_FINAL_STRETCH_S = 2 * DAY_S  # this near to final levels, a backup reaches to the end of the run
_PAST_MIDNIGHT_S = DAY_S // 4  # else it reaches this far into the next day, when starts are counted anew
HORIZON_S = 2 * DAY_S + _PAST_MIDNIGHT_S
"""The furthest that a backup reaches."""
_CLOSING_S = DAY_S // 4
_DRIFT_M = 2e-4  # levels this near to the expected ones leave a backup valid
_FIRST_TRIES = 900
_TRIES_AFTER_DRIFT = 100
_TRIES_PER_HOUR = 4
_SMALL_NODES = 100  # a larger network gets fewer tries, in proportion
_MAX_COMPROMISES = 4
_BY_VIOLATION = attrgetter("violation")


@dataclass(frozen=True, eq=False)
class _Kept:
    """What is left of the last slot's backup."""

    slot: int
    speeds: Floats
    level_m: Floats
    """Expected at the start of each slot."""
    is_safe: bool
    import_limits: int = 0
    """A checksum of those that it was checked against."""


class FeasibilityGuard:
    """Checks each slot's plan.

    `by_m1` gives the speeds that M1 alone would choose in a number of slots, if up to a given slot it fills the tanks.
    """

    def __init__(
        self, simulator: BackupSimulator, options: TwoStepOptions, by_m1: Callable[[SlotProblem, int, int], Floats]
    ) -> None:
        self._simulator, self._twin, self._options, self._by_m1 = simulator, simulator.twin, options, by_m1
        limits = self._twin.limits
        self._has_final_level = not np.isnan(limits.final_level_m).all()
        self._is_needed = self._has_final_level or limits.max_starts_per_day is not None or bool(limits.reserved)
        self._pumps = [pump.id for pump in self._twin.network.pumps]
        self._slot_tries = max(round(_TRIES_PER_HOUR * self._twin.timeline.slot_h), 2)
        self._kept: _Kept | None = None
        self._deadline = math.inf

    def memo(self) -> Any:
        if kept := self._kept:
            return [kept.slot, kept.speeds.tolist(), kept.level_m.tolist(), kept.is_safe, kept.import_limits]
        return None

    def recall(self, memo: Any) -> None:
        self._kept = _Kept(memo[0], np.array(memo[1]), np.array(memo[2]), *memo[3:]) if memo else None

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
            if plan.links == self._simulator.settings(kept.speeds[0]) and not self._is_closing(problem):
                self._keep(problem, kept.speeds, kept.level_m, is_safe=True)
                return plan
            backup = self._repaired(problem, self._simulator.run(problem, kept.speeds), _TRIES_AFTER_DRIFT)
        else:
            backup = self._new_backup(problem, kept, slots)
        chosen = self._after(problem, backup, wanted, plan)
        if chosen.violation > backup.violation and not self._twin.limits.reserved:
            # Version 1 keeps M1's plans wherever they are safe. That is worth a slow second look.
            chosen = self._simulator.run(problem, np.vstack([wanted, self._by_m1(problem, slots, 0)[1:]]), plan.links)
        if chosen.violation > backup.violation:
            chosen = self._compromise(problem, backup, wanted)
        if self._is_closing(problem) and not chosen.violation:
            chosen = self._without_needless_runs(problem, chosen)
        level_m = np.array([state.level_m for state in chosen.states])
        self._keep(problem, chosen.speeds, level_m, is_safe=not chosen.violation)
        if chosen.first == plan.links:
            return plan
        result = self._twin.outcome(problem.state, chosen.first)
        return SlotPlan(chosen.first, float(result.power_kw.sum()), result)

    def _slots_at_risk(self, problem: SlotProblem, plan: SlotPlan) -> int:
        """How far a backup must reach. None is needed while every pump can start and the tanks are well filled.

        An import limit within a day needs one to the morning after it, which covers the pumping that it puts off.
        """
        timeline, limits, slot = self._twin.timeline, self._twin.limits, problem.state.slot
        left = timeline.slots - slot
        if self._has_final_level and (left - 1) * timeline.slot_s < _FINAL_STRETCH_S:
            return left
        at_risk = _tight_slots(problem, min(math.ceil(DAY_S / timeline.slot_s), left))[-1:]
        if self._is_needed and not at_risk:
            is_low = (plan.result.end_level_m < (problem.reserve_m + limits.tank_min_m) / 2).any()
            if is_low or self._lacks_starts(problem, plan) or self._simulator.violations(problem, slot, plan.result):
                at_risk = [slot]
        if not at_risk:
            return 0
        end_s = (timeline.day(at_risk[0]) + 1) * DAY_S + _PAST_MIDNIGHT_S
        return min(math.ceil(end_s / timeline.slot_s) - slot, left)

    def _lacks_starts(self, problem: SlotProblem, plan: SlotPlan) -> bool:
        """Whether a pump has no start left today, or takes its last."""
        if (starts_max := self._twin.limits.max_starts_per_day) is None:
            return False
        running = np.array([bool(plan.links[pump]) for pump in self._pumps])
        starts = problem.history.starts_today + is_start(problem.history.running_s, running)
        return bool((starts >= starts_max).any())

    def _still_holds(self, problem: SlotProblem, kept: _Kept, slots: int) -> bool:
        if not kept.is_safe or len(kept.speeds) != slots:
            return False
        if problem.buses and problem.buses.checksum(kept.slot, slots) != kept.import_limits:
            return False
        can_run = (self._in_service(problem, kept.speeds) == kept.speeds).all()
        return bool(can_run and (np.abs(kept.level_m[0] - problem.state.level_m) < _DRIFT_M).all())

    def _keep(self, problem: SlotProblem, speeds: Floats, level_m: Floats, *, is_safe: bool) -> None:
        if len(speeds) > 1:
            slot = problem.state.slot + 1
            import_limits = problem.buses.checksum(slot, len(speeds) - 1) if problem.buses else 0
            self._kept = _Kept(slot, speeds[1:], level_m[1:], is_safe, import_limits)

    def _new_backup(self, problem: SlotProblem, kept: _Kept | None, slots: int) -> Backup:
        if kept and len(kept.speeds) == slots:
            backup = self._simulator.run(problem, self._in_service(problem, kept.speeds))
            if not kept.is_safe:
                return self._repaired(problem, backup, self._slot_tries)
            backup = self._supply_first(problem, self._repaired(problem, backup, _TRIES_AFTER_DRIFT))
            if backup.violation and _tight_slots(problem, slots):  # the limits may be news to it
                return min(backup, self._from_drafts(problem, None, slots), key=_BY_VIOLATION)
            return backup
        return self._from_drafts(problem, kept, slots)

    def _from_drafts(self, problem: SlotProblem, kept: _Kept | None, slots: int) -> Backup:
        drafts = []
        for speeds in self._drafts(problem, kept, slots):
            drafts.append(self._simulator.run(problem, with_fewer_starts(self._simulator, problem, speeds, 0)))
            if not drafts[-1].violation:
                return drafts[-1]
        ends_the_run = problem.state.slot + slots == self._twin.timeline.slots
        tries = _FIRST_TRIES if ends_the_run else _TRIES_AFTER_DRIFT
        repaired = []
        for draft in sorted(drafts, key=_BY_VIOLATION):
            repaired.append(self._repaired(problem, draft, tries // len(drafts)))
            if not repaired[-1].violation:
                break
        return self._supply_first(problem, min(repaired, key=_BY_VIOLATION))

    def _supply_first(self, problem: SlotProblem, backup: Backup) -> Backup:
        """Where the starts do not suffice to supply the town, a draft may take more of them."""
        if backup.violation <= SWITCHING_WEIGHT or is_past(self._deadline):
            return backup
        drafts = [self._simulator.run(problem, speeds) for speeds in self._drafts(problem, None, len(backup.speeds))]
        return min(backup, *drafts, key=_BY_VIOLATION)

    def _drafts(self, problem: SlotProblem, kept: _Kept | None, slots: int) -> Iterator[Floats]:
        """M1 alone, the file's own controls in whole slots, and every pump at full speed.

        Ahead of an import limit, also M1 with the tanks as full as the limits allow.
        """
        yield self._by_m1(problem, slots, 0)
        if tight := _tight_slots(problem, slots):
            filling = self._by_m1(problem, slots, tight[-1] + 1)
            if kept:
                yield self._in_service(problem, np.vstack([kept.speeds[:slots], filling[len(kept.speeds) :]]))
            yield filling
        self._rules.start_from(problem.state, cold=True)
        by_rules = np.array([[*running_speeds(self._rules, self._rules.run_slot({})).values()] for _ in range(slots)])
        yield self._in_service(problem, by_rules)
        if kept and len(kept.speeds) < slots:
            yield self._in_service(problem, np.vstack([kept.speeds, by_rules[len(kept.speeds) :]]))
        yield self._in_service(problem, np.tile([pump.speed_max for pump in self._twin.network.pumps], (slots, 1)))

    def _after(self, problem: SlotProblem, backup: Backup, speeds: Floats, plan: SlotPlan | None = None) -> Backup:
        """A backup that begins with these speeds, or with the whole of `plan`."""
        first = plan.links if plan else self._simulator.settings(speeds)
        if first == backup.first:
            return backup
        table = np.vstack([speeds, backup.speeds[1:]])
        if not backup.switching:
            table = with_fewer_starts(self._simulator, problem, table, 1)
        candidate = self._simulator.run(problem, table, first)
        if candidate.violation <= backup.violation or candidate.violations[0]:
            return candidate
        # A pump that stops now makes up for it in the first slot in which it was to stand still.
        for pump in np.flatnonzero(speeds < backup.speeds[0]):
            if len(idle := 1 + np.flatnonzero(table[1:, pump] == 0)):
                table = table.copy()
                table[idle[0], pump] = backup.speeds[0, pump]
        later = self._simulator.rerun(problem, candidate, with_fewer_starts(self._simulator, problem, table, 1))
        return self._repaired(problem, min(candidate, later, key=_BY_VIOLATION), self._slot_tries, fixed=1)

    def _compromise(self, problem: SlotProblem, backup: Backup, wanted: Floats) -> Backup:
        """Take over the wanted speeds pump by pump, as far as is safe. Stops come first."""
        differing = sorted(np.flatnonzero(wanted != backup.speeds[0]), key=lambda pump: wanted[pump])
        for pump in differing[:_MAX_COMPROMISES]:
            speeds = backup.speeds[0].copy()
            speeds[pump] = wanted[pump]
            if (speeds != wanted).any() and not is_past(self._deadline):
                candidate = self._after(problem, backup, speeds)
                beside_kw = backup.power_kw - backup.counted_kw  # at buses that have no surplus for it
                power_max_kw = max(backup.power_kw, problem.signal_kw + beside_kw)
                if candidate.violation <= backup.violation and candidate.power_kw <= power_max_kw:
                    backup = candidate
        return backup

    def _is_closing(self, problem: SlotProblem) -> bool:
        """Whether the final levels are near. A version 1 scenario has no default reserve, and keeps M1's last runs."""
        timeline = self._twin.timeline
        is_near = (timeline.slots - problem.state.slot - 1) * timeline.slot_s < _CLOSING_S
        return is_near and self._has_final_level and bool(self._twin.limits.reserved)

    def _without_needless_runs(self, problem: SlotProblem, backup: Backup) -> Backup:
        """The reserve only estimates what the final levels need. Stop each pump that they can do without."""
        if backup.first != self._simulator.settings(backup.speeds[0]):
            return backup  # a cone program has set the valves, and pumps no more than it was asked to
        for pump in np.flatnonzero(backup.speeds[0]):
            run_slots = int(np.append(backup.speeds[:, pump], 0).argmin())
            for slots in sorted({run_slots, 1}, reverse=True):
                wanted_kw = min(problem.signal_kw, backup.counted_kw)
                if backup.power_kw > wanted_kw and not is_past(self._deadline):
                    speeds = backup.speeds.copy()
                    speeds[:slots, pump] = 0
                    candidate = self._simulator.rerun(problem, backup, speeds)
                    is_cheaper = wanted_kw <= candidate.counted_kw and candidate.power_kw < backup.power_kw
                    if not candidate.violation and is_cheaper:
                        backup = candidate
        return backup

    def _repaired(self, problem: SlotProblem, backup: Backup, tries: int, fixed: int = 0) -> Backup:
        if not backup.violation:
            return backup
        share = min(_SMALL_NODES / len(self._twin.network.nodes), 1)
        return self._repair.repair(problem, backup, math.ceil(tries * share), fixed, self._deadline)

    def _in_service(self, problem: SlotProblem, speeds: Floats) -> Floats:
        return np.where([pump in problem.out_of_service for pump in self._pumps], 0.0, speeds)

    @cached_property
    def _repair(self) -> BackupRepair:
        return BackupRepair(self._simulator, self._options.speed_levels)

    @cached_property
    def _rules(self) -> Twin:
        return Twin(self._twin.network, self._twin.timeline, self._twin.limits, ())


def _tight_slots(problem: SlotProblem, slots: int) -> list[int]:
    """Of the next `slots`, those in which the pumps could pass an import limit."""
    return problem.buses.tight_slots(problem.state.slot + slots) if problem.buses else []
