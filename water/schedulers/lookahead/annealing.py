"""Local search: the surrogate judges changes by the hundred thousand, and EPANET confirms where they lead.

`explore` anneals. It may pass through schedules that violate limits, at prices that rise for as long as it stays there.
`settle` takes steps that the surrogate can be trusted with, and mends what each of them violates.
"""

from collections.abc import Callable

import numpy as np

from water.arrays import Flags, Floats, Indices
from water.network.timeline import DAY_S
from water.network.violations import Kind
from water.schedulers.lookahead.arrays import BEST, HELD, NO_WRAP, WRAPS_TO_FIRST, WRAPS_TO_ON, Aim, Rules
from water.schedulers.lookahead.evaluation import Candidate, Evaluator, violations_of
from water.schedulers.lookahead.kernel import anneal
from water.schedulers.lookahead.linearisation import levels
from water.schedulers.lookahead.problem import WEIGHTS, Problem
from water.schedulers.lookahead.schedule import Schedule
from water.schedulers.lookahead.surrogate import Surrogate
from water.schedulers.lookahead.trust import Trust

# Money is counted in units of what one pump costs in an hour.
HOT, WARM, COLD = 0.1, 0.01, 0.0005
_CHANGE_PRICE, _BRIEF_PRICE = 1.5e-3, 0.02
_BRIEF_S = 600
_REACH_S = 3 * 3600
_MENDINGS = 4, 14  # the most steps: as a rule, and for a plan that would save much
_MENDING_PRICES = 0.15, 3.0
_PRECIOUS = 0.01
_OVERTIME = 1.3
_STALLS = 7
_ASTRAY, _ASTRAY_ROUNDS = 1000.0, 2  # annealing ends after that many rounds with so much more violation
_MISLED_M = 0.5  # a step that misses a limit by this much more is not worth mending
_MARGINS_M = 1e-4, 0.08
_HYDRAULIC: tuple[Kind, ...] = ("not_converged", "pressure", "tank_low", "tank_high", "final_level")
_MARGIN_WEIGHTS = 3.0, 30.0  # the price of a margin, against that of pumping it
_PARTNERS = 32
_REMEMBERED = 40
_ROUND_S = 1e-3  # the Python around one run of the kernel
_SPILL = 0.005  # what water that a full tank turns away costs, against pumping it
_CHOKING_SPILL = 3.0


class Annealer:
    """Improves the evaluator's best. The prices and margins that it has learnt last from one call to the next."""

    def __init__(self, evaluator: Evaluator, surrogate: Surrogate, random: np.random.Generator) -> None:
        self._evaluator, self._surrogate, self._random = evaluator, surrogate, random
        problem, tanks = evaluator.problem, surrogate.tanks
        area_m2, scale = problem.network.mean_area_m2, problem.cost_scale
        rise, power_kw = self._strengths()
        cost_h = scale / 24 * power_kw / problem.network.total_rated_kw
        self._cost_h = np.maximum(cost_h, 0.02 * scale / 24 / problem.actuators.pumps)
        self._unit = float(np.sqrt(self._cost_h).mean() ** 2)
        moved_m3 = np.abs(rise) * area_m2
        self._metre = area_m2 * self._cost_h.sum() / max(moved_m3.max(axis=1, initial=0).sum(), 1.0)
        """By tank, about what it costs to pump a metre."""
        self._usual = np.concatenate([self._metre, 2 * self._metre, [0.3 * self._unit, 0.1 * scale]])
        weights = np.repeat([WEIGHTS["tank_low"], WEIGHTS["final_level"], WEIGHTS["pressure"], 1], [tanks, tanks, 1, 1])
        self._price, self._price_max = self._usual.copy(), np.maximum(scale * weights, 10 * self._usual)
        self._margin = np.full(tanks + 1, _MARGINS_M[0])
        self._spill = np.where(surrogate.tables.chokes, _CHOKING_SPILL, _SPILL)
        self._rules = _rules(problem, self._unit)
        self._movable = np.flatnonzero(self._rules.choices > 1)
        self._influence = moved_m3 / np.maximum(moved_m3.max(axis=0), 1e-9)
        self._partners = self._likely_partners(moved_m3)
        self._trust = Trust(problem, self._cost_h, self._partners, random)
        self._margin_weight = np.full(tanks + 1, _MARGIN_WEIGHTS[0])
        self.was_misled = False
        self._suspect = np.zeros(tanks, dtype=bool)
        self._seen: dict[bytes, Candidate] = {}
        self._reach = max(int(_REACH_S // np.diff(problem.ticks_s).mean()), 2)

    @property
    def sweep_s(self) -> float:
        """About what it takes to try a hundred changes of each actuator in each hour."""
        hours = self._evaluator.problem.periods.lengths_s.sum() / 3600
        return 100 * len(self._movable) * hours * len(self._surrogate.model.period) * self._step_s

    def explore(
        self, current: Candidate, nominal_s: float, hot: float, rounds: int, renew: Callable[[Candidate], None]
    ) -> Candidate:
        """Cools from `hot`, and returns where that ended. `renew` may give the surrogate new tables between rounds."""
        budget, heats = self._evaluator.budget, np.geomspace(hot, COLD, rounds + 1)
        end_s, other_s, start, astray = budget.spent_s + nominal_s, 0.0, current, 0
        for done in range(rounds if len(self._movable) else 0):
            search_s = max((end_s - budget.spent_s) / (rounds - done) - other_s / max(done, 1), nominal_s / rounds / 4)
            schedule = self._annealed(current, (heats[done], heats[done + 1]), search_s, 0.0, self._movable)
            before_s = budget.spent_s
            changed = self._tried(current, schedule)
            if changed.violations.get("not_converged", 0) <= current.violations.get("not_converged", 0) + 1:
                current = changed
            astray = astray + 1 if changed.violation > start.violation + _ASTRAY else 0
            if astray == _ASTRAY_ROUNDS:
                self.was_misled = True
                return start
            renew(current)
            other_s += budget.spent_s - before_s
        return start if astray else current

    def settle(self, best: Candidate, nominal_s: float, step_s: float, *, until_kept: bool = False) -> Candidate:
        """No worse than `best`. Each step searches for `step_s`. With `until_kept`, it ends once all limits are."""
        budget, trust, stalls = self._evaluator.budget, self._trust, 0
        end_s = budget.spent_s + nominal_s
        trust.begin()
        while budget.spent_s < end_s and stalls < _STALLS and len(self._movable):
            if until_kept and _is_kept(best):
                break
            chosen, changed = trust.chosen(), best
            if _is_kept(best) or stalls:
                heat = min(4 * COLD * 3**stalls, HOT), COLD / 4
                search_s = step_s * (len(chosen) / len(self._movable)) ** 0.5 * 1.5**stalls
                changed = self._stepped(
                    best, heat, min(search_s, max(end_s - budget.spent_s, step_s)), trust.price, chosen
                )
            if (periods := self._misled(best, changed)).any():
                trust.misled(best.schedule, changed.schedule, periods)
                self.was_misled, stalls = True, min(stalls, 2)
                continue
            if not _is_kept(changed):
                changed = self._mended(changed, end_s, step_s / 2)
            if changed.rank < best.rank:
                trust.succeeded()
                best, stalls = changed, 0
            elif changed is best:
                trust.stalled()
                self._margin, stalls = np.maximum(self._margin / 2, _MARGINS_M[0]), stalls + 1
            else:
                trust.failed()
        return best

    def _mended(self, current: Candidate, end_s: float, step_s: float) -> Candidate:
        """The best of some steps towards the limits. Each changes less than the one before, and so errs less.

        The more a plan would save, the more steps it is worth, also after `end_s`.
        """
        budget, best, price = self._evaluator.budget, current, _MENDING_PRICES[0]
        for done in range(_MENDINGS[1]):
            saving = self._best.cost - current.cost if _is_kept(self._best) else 0.0
            is_precious = saving > _PRECIOUS * abs(current.cost)
            if is_precious and budget.spent_s > _OVERTIME * budget.nominal_s:
                break
            if not is_precious and (saving < 0 or done >= _MENDINGS[0] or (done and budget.spent_s > end_s)):
                break
            changed = self._stepped(current, (WARM, COLD / 4), step_s, price, self._movable)
            best = min(best, changed, key=lambda each: each.rank)
            if _is_kept(changed) or (changed is current and (done > 1 or not is_precious)):
                break
            if changed.violation < 3 * current.violation + 0.1 and changed.violation < current.violation + _ASTRAY / 10:
                current = changed
            price = min(2.5 * price, _MENDING_PRICES[1])
        return best

    def _stepped(
        self, current: Candidate, heat: tuple[float, float], nominal_s: float, move_price: float, chosen: Indices
    ) -> Candidate:
        """One run of the kernel that stays near `current`. The margins follow its errors."""
        changed = self._tried(current, self._annealed(current, heat, nominal_s, move_price, chosen))
        if changed is current:
            return current
        missed_m = self._shortfalls(changed)
        error_m = self._surrogate.best_final_levels - levels(
            self._evaluator.problem.network, changed.result.end_level_m[-1]
        )
        margin = np.where(missed_m > 0, np.maximum(1.5 * self._margin, 0.3 * missed_m), 0.7 * self._margin)
        if changed.violations:
            margin[:-1] = np.maximum(margin[:-1], 0.4 * np.abs(error_m))
        self._margin = np.clip(margin, *_MARGINS_M)
        # A tank that the pumps reach only through others is dear to raise, and its margin must be worth that.
        self._margin_weight = np.clip(self._margin_weight * np.where(missed_m > 0, 2, 0.8), *_MARGIN_WEIGHTS)
        return changed

    @property
    def _best(self) -> Candidate:
        assert self._evaluator.best is not None
        return self._evaluator.best

    @property
    def _step_s(self) -> float:
        """What one step of the surrogate takes."""
        model = self._surrogate.model
        actuators, quantities, rows = (
            len(model.group),
            model.effects.shape[2],
            len(model.first_option) + len(model.full),
        )
        return 1e-7 + 6e-9 * actuators + 5e-10 * (quantities + 8) * rows

    def anchor(self, current: Candidate, move_price: float = 0.0, chosen: Indices | None = None) -> Aim:
        """Readies the surrogate for a search from `current`. With a `move_price`, that is one which stays near it."""
        chosen = self._movable if chosen is None else chosen
        least = np.minimum(self._usual * (0.3 + 15 * move_price if move_price else 0.1), self._price_max)
        aim = Aim(
            price=np.clip(3 * self._price, least, self._price_max) if move_price else self._price,
            price_min=least,
            price_max=self._price_max,
            margin=self._margin,
            margin_price=np.append(self._metre, self._unit) * self._margin_weight * (1 + 10 * move_price),
            spill_price=np.where(self._fills_soundly(), _SPILL, self._spill) * self._metre,
            move_price=self._trust.move_prices(move_price) if move_price else np.zeros((len(self._cost_h), 1)),
            scale=self._evaluator.problem.cost_scale,
            picks=self._picks(current, chosen),
            partners=np.where(np.isin(self._partners, chosen), self._partners, chosen[self._partners % len(chosen)]),
        )
        self._surrogate.anchor(current, aim)
        return aim

    def _annealed(
        self, current: Candidate, heat: tuple[float, float], nominal_s: float, move_price: float, chosen: Indices
    ) -> Schedule:
        surrogate, budget = self._surrogate, self._evaluator.budget
        budget.check_clock()
        aim = self.anchor(current, move_price, chosen)
        arrays = surrogate.model, surrogate.prices, self._rules, aim, surrogate.plans, surrogate.room
        heat = float(self._unit * heat[0]), float(self._unit * heat[1])
        anneal(*arrays, heat, int(nominal_s / self._step_s) + 1, self._reach, int(self._random.integers(2**31)))
        budget.spend(nominal_s + _ROUND_S * (1 + surrogate.tanks / 8))
        if move_price:
            surrogate.follow_best(aim)
        return surrogate.schedule(BEST if move_price else HELD)

    def _tried(self, current: Candidate, schedule: Schedule) -> Candidate:
        if schedule.key == current.schedule.key:
            return current
        if schedule.key in self._seen:
            return self._seen[schedule.key]
        if len(self._seen) >= _REMEMBERED:
            del self._seen[next(iter(self._seen))]
        changed = self._seen[schedule.key] = self._evaluator.evaluate(schedule)
        result, top_m = changed.result, self._evaluator.problem.network.max_level_m
        is_full = (result.highest_level_m >= top_m - 1e-4) & (self._best.result.highest_level_m < top_m - 1e-4)
        was_full = is_full[~result.converged].any(axis=0)
        self._suspect |= was_full
        self._spill = np.where(was_full, np.clip(2 * self._spill, 1, 100), self._spill)
        return changed

    def _fills_soundly(self) -> Flags:
        """The tanks that are full at some time in the best plan, with no harm to the hydraulics."""
        result, top_m = self._best.result, self._evaluator.problem.network.max_level_m
        is_full = result.highest_level_m >= top_m - 1e-4
        return is_full.any(axis=0) & ~is_full[~result.converged].any(axis=0) & ~self._suspect

    def _shortfalls(self, candidate: Candidate) -> Floats:
        """By tank, and last for the pressures: the most metres by which a limit is missed."""
        if not candidate.violations:
            return np.zeros(len(self._margin))
        found = violations_of(self._evaluator.problem, candidate.schedule, candidate.result)
        by_tank = (found["tank_low"] + found["tank_high"] + found["final_level"]).max(axis=0)
        return np.append(by_tank, found["pressure"].max(initial=0))

    def _misled(self, best: Candidate, changed: Candidate) -> Flags:
        """The periods whose changes made `changed` much worse than `best`, if it is."""
        problem = self._evaluator.problem
        ours, theirs = (violations_of(problem, each.schedule, each.result) for each in (changed, best))
        more = {kind: (ours[kind] - theirs[kind]).max(axis=1, initial=0) for kind in _HYDRAULIC}
        # A level is the sum of all that went before it.
        is_off = np.logical_or.accumulate(
            ((more["tank_low"] + more["tank_high"] + more["final_level"]) > _MISLED_M)[::-1]
        )
        is_broken = (more["not_converged"] > 0) | (more["pressure"] > 4 * _MISLED_M)
        return is_broken if is_broken.any() else is_off[::-1]

    def _picks(self, current: Candidate, chosen: Indices) -> Indices:
        """Each of the chosen, and as often again those that feed a tank which misses a limit."""
        wanted = self._influence[chosen] ** 2 @ (self._shortfalls(current)[:-1] > 0)
        if not wanted.any():
            return chosen
        return np.append(chosen, self._random.choice(chosen, len(chosen), p=wanted / wanted.sum()))

    def _strengths(self) -> tuple[Floats, Floats]:
        """By actuator, what switching it on adds to each tank's rise and to the power."""
        surrogate, problem = self._surrogate, self._evaluator.problem
        count = surrogate.tanks + problem.actuators.pumps
        found = np.zeros((len(problem.actuators.links), count))
        for group, first in zip(surrogate.groups, surrogate.first_option, strict=False):
            effects = surrogate.tables.effects[:, first : first + len(group.options), :count].mean(axis=0)
            for member, choices in zip(group.members, group.options.T, strict=True):
                found[member] = effects[choices == choices.max()].mean(axis=0) - effects[choices == 0].mean(axis=0)
        return found[:, : surrogate.tanks], np.abs(found[:, surrogate.tanks :].sum(axis=1))

    def _likely_partners(self, moved_m3: Floats) -> Indices:
        """Mostly those that move the same tanks. Any other may still share a peak or a contract."""
        shares = moved_m3 / np.maximum(np.linalg.norm(moved_m3, axis=1, keepdims=True), 1e-9)
        weights = (shares @ shares.T + 0.1 / len(shares)) * (self._rules.choices > 1) + 1e-12
        if len(self._movable) > 1:
            np.fill_diagonal(weights, 0)
        totals = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True)
        return np.array([np.searchsorted(total, (np.arange(_PARTNERS) + 0.5) / _PARTNERS) for total in totals])


def _is_kept(candidate: Candidate) -> bool:
    return not (candidate.violations or candidate.excess_kwh) and candidate.lean_m is None


def _rules(problem: Problem, unit: float) -> Rules:
    limits, history, ticks_s = problem.limits, problem.history, problem.ticks_s
    count, pumps = len(problem.actuators.links), problem.actuators.pumps

    def padded(by_pump: np.ndarray | float, for_valves: float) -> np.ndarray:
        return np.append(np.broadcast_to(by_pump, pumps), np.full(count - pumps, for_valves))

    days = ticks_s // DAY_S - ticks_s[0] // DAY_S
    starts_left = np.full((count, days[-1] + 1), len(ticks_s))
    if limits.max_starts_per_day is not None:
        starts_left[:pumps] = limits.max_starts_per_day[:, None]
        starts_left[:pumps, 0] -= history.starts_today
    wrap = WRAPS_TO_FIRST if problem.opened_running is None else np.where(problem.opened_running, WRAPS_TO_ON, NO_WRAP)
    return Rules(
        choices=np.where(problem.may_run, problem.actuators.all_on + 1, 1),
        running_s=padded(history.running_s, np.inf),
        starts_left=starts_left,
        tick_day=days,
        min_run_s=padded(limits.min_run_s, 0.0),
        wrap=padded(np.where(problem.wraps, wrap, NO_WRAP), NO_WRAP),
        start_price=padded(problem.start_cost, 0.0),
        change_price=_CHANGE_PRICE * unit,
        brief_s=min(_BRIEF_S, problem.periods.timeline.slot_s),
        brief_price=_BRIEF_PRICE * unit,
    )
