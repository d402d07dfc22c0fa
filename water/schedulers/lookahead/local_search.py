"""Local search: the surrogate proposes, and EPANET judges.

`explore` anneals. It may pass through schedules that miss limits, at prices that rise for as long as it stays there.
`settle` only ever improves on the checker's best, and so repairs a plan before it makes it cheaper.
"""

import numpy as np

from water.schedulers.lookahead.check import Checked, Checker
from water.schedulers.lookahead.horizon import WEIGHTS, Schedule
from water.schedulers.lookahead.moves import MOVES, Aim, Screen
from water.schedulers.lookahead.surrogate import Surrogate
from water.toolkit import Floats

# Money is counted in units of what one pump costs in one period.
_HOT, _COLD = 0.05, 0.005
_FIRST_PRICE = 2.0  # of a missing metre, against pumping it
_FIRST_MISS_PRICE = 0.003  # against the checker's weights
_PRICE_RISE, _PRICE_FALL = 1.1, 0.98
_PRICE_RANGE = (0.1, 1e4)
_MARGIN_M = 0.02  # aimed for above a final level, for the surrogate's error
_FOCUS = 2.0  # how much more often the groups that feed a tank which falls short are tried
_WHOLE_HORIZON = 0.6  # the share of proposals that may change any period; the others change late ones, which is cheap


class LocalSearch:
    def __init__(self, checker: Checker, surrogate: Surrogate, random: np.random.Generator) -> None:
        self._checker, self._surrogate, self._random = checker, surrogate, random
        self._screen = Screen(surrogate, random)
        horizon = checker.horizon
        self._unit = horizon.cost_scale * horizon.lengths_s.mean() / 86400 / horizon.actuators.pumps
        moved_m = np.abs([stage.effects[:, : surrogate.tanks] for stage in surrogate.stages]).mean(axis=0)
        reach_m = np.array([moved_m[options].max(axis=0) for options in surrogate.options_by_group])
        strongest_m = np.maximum(reach_m.max(axis=0), 1e-3)
        self._influence = (reach_m / strongest_m) ** 2
        self._first_prices = np.append(_FIRST_PRICE * self._unit / strongest_m, _FIRST_MISS_PRICE * horizon.cost_scale)
        self._most_steps = max(len(surrogate.groups) // 2, 1)

    def explore(self, current: Checked, nominal_s: float) -> Checked:
        """Returns where it ended. The checker keeps the best."""
        budget, prices, steps = self._checker.budget, self._first_prices, float(self._most_steps)
        started_s, rise = budget.spent_s, _PRICE_RISE
        self._surrogate.anchor(current)
        while (done := (budget.spent_s - started_s) / nominal_s) < 1:
            temperature = self._unit * _HOT * (_COLD / _HOT) ** done
            aim = Aim(self._surrogate.final, prices[:-1], prices[-1])
            trial = self._tried(current, aim, temperature, int(steps), self._random.random() < _WHOLE_HORIZON)
            worse = trial.cost - current.cost + (self._misses(trial) - self._misses(current)) @ prices
            if trial is not current and worse < temperature * self._random.exponential():
                current, steps = trial, min(1.5 * steps, self._most_steps)
                self._surrogate.anchor(current)
            else:
                steps = max(0.7 * steps, 1)
            # Where each trial is dear, prices have to find their level in few of them.
            rise = max(_PRICE_RISE, 1 + min(20 * ((budget.spent_s - started_s) / nominal_s - done), 0.5))
            prices = prices * np.where(self._misses(current) > 0, rise, _PRICE_FALL)
            prices = np.clip(prices, *(bound * self._first_prices for bound in _PRICE_RANGE))
        return current

    def settle(self, current: Checked, nominal_s: float, *, until_sound: bool = False) -> Checked:
        budget, surrogate, scale = self._checker.budget, self._surrogate, self._checker.horizon.cost_scale
        end_s = budget.spent_s + nominal_s
        surrogate.anchor(current)
        while budget.spent_s < end_s and (current.missed or not until_sound):
            level = surrogate.levels(current.legs[-1].end.level_m)
            wanted = (
                surrogate.final + np.minimum(_MARGIN_M, (surrogate.full - surrogate.final) / 2) * self._random.random()
            )
            final = np.where(level < surrogate.final, wanted, np.minimum(wanted, level))
            aim = Aim(final, np.full(surrogate.tanks, WEIGHTS["final level"] * scale), scale)
            whole = self._random.random() < (0.2 if set(current.missed) == {"final level"} else _WHOLE_HORIZON)
            temperature = self._unit * (10 ** self._random.uniform(-2, 0) if current.missed else _COLD)
            trial = self._tried(current, aim, temperature, 1, whole)
            if trial.rank < current.rank:
                current = trial
                surrogate.anchor(current)
        return current

    def _misses(self, checked: Checked) -> Floats:
        """Each tank's metres under its final level, and last all other misses by their weights."""
        short = np.maximum(self._surrogate.final - self._surrogate.levels(checked.legs[-1].end.level_m), 0)
        return np.append(
            short, sum(WEIGHTS[kind] * much for kind, much in checked.missed.items() if kind != "final level")
        )

    def _tried(self, current: Checked, aim: Aim, temperature: float, steps: int, whole: bool) -> Checked:
        checker = self._checker
        checker.budget.check_clock()
        periods = checker.horizon.periods
        first = 0 if whole else periods - int(periods ** self._random.random())
        schedule = self._proposed(current, aim, temperature, steps, first)
        if (schedule == current.schedule).all():
            return current
        trial = checker.recheck(current, schedule)
        return checker.check(schedule) if checker.best is None or trial.rank < checker.best.rank else trial

    def _proposed(self, current: Checked, aim: Aim, temperature: float, steps: int, first: int) -> Schedule:
        surrogate, screen, horizon = self._surrogate, self._screen, self._checker.horizon
        wanting = self._influence @ (self._misses(current)[:-1] > 0)
        focus = 1 / len(wanting) + _FOCUS * wanting / max(wanting.sum(), 1e-9)
        level = surrogate.levels(current.legs[first - 1].end.level_m) if first else surrogate.now
        past_kw = [leg.power_kw for leg in current.legs[:first]]
        charged = horizon.peak_charge(np.vstack(past_kw)) if first else np.zeros(2)
        options = surrogate.options_of(current.schedule)
        for step in range(steps):
            moves = screen.draw(options, first, focus)
            merits = screen.merits(options, moves, first, level, charged, aim)
            merits -= temperature / 2 * self._random.gumbel(size=MOVES)
            if step == 0:  # the first step must change something
                merits[np.bincount(moves.move, minlength=MOVES) == 0] = np.inf
            options = screen.applied(options, moves, int(merits.argmin()))
            self._checker.budget.spend(screen.nominal_s(first))
        return surrogate.schedule_of(options)
