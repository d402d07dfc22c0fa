"""Local search: the surrogate judges small changes by the hundred, and EPANET confirms the best.

`explore` anneals. It may pass through schedules that violate limits, at prices that rise for as long as it stays there.
`settle` only ever improves on the evaluator's best, and so repairs a plan before it makes it cheaper.
"""

from typing import NamedTuple

import numpy as np

from water.arrays import Floats, Indices
from water.schedulers.lookahead.evaluation import Candidate, Evaluator
from water.schedulers.lookahead.problem import WEIGHTS, Schedule, weighted
from water.schedulers.lookahead.surrogate import Surrogate

MOVES = 500
_EDIT_COUNTS = (0.15, 0.4, 0.15, 0.3)  # the chances that a move has one, two, three or four edits
_MAKING_UP = 0.85  # the chance that an edit's partner does the opposite in the same group
_FURTHER_PUMP = 0.2  # how much rarer an edit is for each more pump that it switches
_AT_RUN_END = 7.0
# Money is counted in units of what one pump costs in one period.
_HOT, _COLD = 0.05, 0.005
_FIRST_PRICE = 2.0  # of a missing metre, against pumping it
_FIRST_OTHER_PRICE = 0.003  # of the other violations, against `WEIGHTS`
_PRICE_RISE, _PRICE_FALL = 1.1, 0.98
_PRICE_RANGE = (0.1, 1e4)
_MARGIN_M = 0.02  # aimed for above a final level, for the surrogate's error
_FOCUS = 2.0  # how much more often the groups that feed a tank which falls short are tried
_WHOLE_HORIZON = 0.6  # the share of proposals that may change any period; the others change late ones, which is cheap


class Moves(NamedTuple):
    """Edits, each of which gives one group another option in one period. Move 0 has none."""

    move: Indices
    period: Indices
    option: Indices


class Aim(NamedTuple):
    """What the screen wants: final levels, the price of a metre short of each, and that of other violations."""

    final: Floats
    final_price: Floats
    violation_price: float


class Screen:
    """Draws random moves, and judges them on the surrogate."""

    def __init__(self, surrogate: Surrogate, random: np.random.Generator) -> None:
        self._surrogate, self._random = surrogate, random
        problem = surrogate.problem
        self.group = np.repeat(np.arange(len(surrogate.groups)), np.diff(surrogate.first_option))
        choices = np.zeros((len(self.group), len(problem.actuators.links)), dtype=np.intp)
        for group, options in zip(surrogate.groups, surrogate.options_by_group, strict=True):
            choices[np.ix_(options, group.members)] = group.options
        self._on = (choices[:, : problem.actuators.pumps] > 0).astype(np.int8)
        self._distance = (choices[:, None] != choices[None]).sum(axis=2)
        self._size = choices.sum(axis=1)

    def draw(self, options: Indices, first: int, focus: Floats) -> Moves:
        """Moves from period `first` on. `focus` weighs the groups."""
        random, groups, every = self._random, len(focus), np.arange(len(self.group))
        present = options[:, self.group]
        distance = self._distance[present, every]
        weight = self._surrogate.allowed * (distance > 0) * _FURTHER_PUMP**distance
        weight[:first] = 0
        if self._surrogate.problem.minds_switching:  # a change away from the ends of a run would cost a start
            at_end = np.zeros(weight.shape, dtype=bool)
            at_end[1:] |= distance[:-1] < distance[1:]
            at_end[:-1] |= distance[1:] < distance[:-1]
            weight[at_end] *= _AT_RUN_END

        # Sorted by group and by direction, the edits that can make up for another lie in one span.
        kind = (2 * self.group + (self._size > self._size[present])).ravel()
        order = np.argsort(kind, kind="stable")
        total = np.concatenate([[0], np.cumsum(weight.ravel()[order])])
        bounds = total[np.searchsorted(kind[order], np.arange(2 * groups + 1))]
        spans = np.diff(bounds)
        chances = (spans > 0) * np.repeat(focus, 2) + 1e-12
        kinds = random.choice(2 * groups, size=(MOVES, 4), p=chances / chances.sum())
        # Kinds 2 g and 2 g + 1 are group g's two directions, so `^ 1` gives the opposite edit.
        kinds[:, 2] = np.where(random.random(MOVES) < 0.5, kinds[:, 0] ^ random.integers(2, size=MOVES), kinds[:, 2])
        kinds[:, 1::2] = np.where(random.random((MOVES, 2)) < _MAKING_UP, kinds[:, ::2] ^ 1, kinds[:, 1::2])
        picks = np.searchsorted(total, bounds[kinds] + random.random(kinds.shape) * spans[kinds], side="right") - 1
        period, option = np.divmod(order[np.minimum(picks, len(order) - 1)], len(every))

        used = (np.arange(4) <= random.choice(4, size=(MOVES, 1), p=_EDIT_COUNTS)) & (weight[period, option] > 0)
        cell = period * groups + self.group[option]
        for edit in range(1, 4):
            used[:, edit] &= (cell[:, :edit] != cell[:, edit, None]).all(axis=1)
        used[0] = False
        return Moves(np.nonzero(used)[0], period[used], option[used])

    def merits(
        self, options: Indices, moves: Moves, first: int, level: Floats, charged: Floats | float, aim: Aim
    ) -> Floats:
        """The cost of each move from period `first` on, and its violations.

        By then the tanks stand at `level`, and each month's demand charge at `charged`.
        """
        surrogate, problem = self._surrogate, self._surrogate.problem
        replaced = options[moves.period, self.group[moves.option]]
        cost, violation, charges = np.zeros(MOVES), np.zeros(MOVES), np.asarray(charged)
        for period in range(first, len(problem.periods)):
            effects, here = surrogate.stages[period].effects, np.flatnonzero(moves.period == period)
            effect = np.tile(effects[options[period]].sum(axis=0), (MOVES, 1))
            np.add.at(effect, moves.move[here], effects[moves.option[here]] - effects[replaced[here]])
            step = surrogate.step(period, level, effect)
            level, charges = step.level, np.maximum(charges, step.demand_charge)
            cost += step.bill
            violation += step.violation
        cost += charges.sum(axis=1)
        if problem.minds_switching:
            running = np.tile(self._on[options].sum(axis=1, dtype=np.int8), (MOVES, 1, 1))
            np.add.at(running, (moves.move, moves.period), self._on[moves.option] - self._on[replaced])
            cost += problem.wear(running > 0)
            found = problem.switching_violations(running > 0)
            violation += weighted({kind: flags.sum(axis=(1, 2)) for kind, flags in found.items()})
        return cost + aim.violation_price * violation + np.maximum(aim.final - level, 0) @ aim.final_price

    def applied(self, options: Indices, moves: Moves, move: int) -> Indices:
        changed, own = options.copy(), moves.move == move
        changed[moves.period[own], self.group[moves.option[own]]] = moves.option[own]
        return changed

    def nominal_s(self, first: int) -> float:
        """About what drawing and judging one batch takes."""
        stages_s = sum(1.3e-4 + 1.1e-5 * len(stage.constant) for stage in self._surrogate.stages[first:])
        return 8e-4 + 3e-8 * self._surrogate.allowed.size + stages_s


class LocalSearch:
    """Takes the moves that the screen proposes and EPANET confirms."""

    def __init__(self, evaluator: Evaluator, surrogate: Surrogate, random: np.random.Generator) -> None:
        self._evaluator, self._surrogate, self._random = evaluator, surrogate, random
        self._screen = Screen(surrogate, random)
        problem = evaluator.problem
        self._unit = problem.cost_scale * problem.periods.lengths_s.mean() / 86400 / problem.actuators.pumps
        moved_m = np.abs([stage.effects[:, : surrogate.tanks] for stage in surrogate.stages]).mean(axis=0)
        reach_m = np.array([moved_m[options].max(axis=0) for options in surrogate.options_by_group])
        strongest_m = np.maximum(reach_m.max(axis=0), 1e-3)
        self._influence = (reach_m / strongest_m) ** 2
        self._first_prices = np.append(_FIRST_PRICE * self._unit / strongest_m, _FIRST_OTHER_PRICE * problem.cost_scale)
        self._steps_max = max(len(surrogate.groups) // 2, 1)

    def explore(self, current: Candidate, nominal_s: float) -> Candidate:
        """Returns where it ended. The evaluator keeps the best."""
        budget, prices, steps = self._evaluator.budget, self._first_prices, float(self._steps_max)
        started_s, rise = budget.spent_s, _PRICE_RISE
        self._surrogate.anchor(current)
        while (done := (budget.spent_s - started_s) / nominal_s) < 1:
            temperature = self._unit * _HOT * (_COLD / _HOT) ** done
            aim = Aim(self._surrogate.final, prices[:-1], prices[-1])
            changed = self._tried(current, aim, temperature, int(steps), self._random.random() < _WHOLE_HORIZON)
            worse = (
                self._cost(changed)
                - self._cost(current)
                + (self._violations(changed) - self._violations(current)) @ prices
            )
            if changed is not current and worse < temperature * self._random.exponential():
                current, steps = changed, min(1.5 * steps, self._steps_max)
                self._surrogate.anchor(current)
            else:
                steps = max(0.7 * steps, 1)
            # Where each simulation is dear, prices have to find their level in few of them.
            rise = max(_PRICE_RISE, 1 + min(20 * ((budget.spent_s - started_s) / nominal_s - done), 0.5))
            prices = prices * np.where(self._violations(current) > 0, rise, _PRICE_FALL)
            prices = np.clip(prices, *(bound * self._first_prices for bound in _PRICE_RANGE))
        return current

    def settle(self, current: Candidate, nominal_s: float, *, until_feasible: bool = False) -> Candidate:
        budget, surrogate, scale = self._evaluator.budget, self._surrogate, self._evaluator.problem.cost_scale
        end_s = budget.spent_s + nominal_s
        surrogate.anchor(current)
        while budget.spent_s < end_s and (current.violations or not until_feasible):
            level = surrogate.levels(current.result.end_level_m[-1])
            margin = np.minimum(_MARGIN_M, (surrogate.full - surrogate.final) / 2)
            wanted = surrogate.final + margin * self._random.random()
            final = np.where(level < surrogate.final, wanted, np.minimum(wanted, level))
            aim = Aim(final, np.full(surrogate.tanks, WEIGHTS["final_level"] * scale), scale)
            whole = self._random.random() < (0.2 if set(current.violations) == {"final_level"} else _WHOLE_HORIZON)
            temperature = self._unit * (10 ** self._random.uniform(-2, 0) if current.violations else _COLD)
            changed = self._tried(current, aim, temperature, 1, whole)
            if changed.rank < current.rank:
                current = changed
                surrogate.anchor(current)
        return current

    def _cost(self, candidate: Candidate) -> float:
        return candidate.merit - self._evaluator.problem.cost_scale * candidate.violation

    def _violations(self, candidate: Candidate) -> Floats:
        """Each tank's metres under its final level, and last all other violations by their weights."""
        short = np.maximum(self._surrogate.final - self._surrogate.levels(candidate.result.end_level_m[-1]), 0)
        return np.append(short, weighted(candidate.violations | {"final_level": 0}))

    def _tried(self, current: Candidate, aim: Aim, temperature: float, steps: int, whole: bool) -> Candidate:
        evaluator = self._evaluator
        evaluator.budget.check_clock()
        periods = len(evaluator.problem.periods)
        first = 0 if whole else periods - int(periods ** self._random.random())
        schedule = self._proposed(current, aim, temperature, steps, first)
        if (schedule == current.schedule).all():
            return current
        changed = evaluator.evaluate_change(current, schedule)
        return evaluator.evaluate(schedule) if evaluator.best is None or changed.rank < evaluator.best.rank else changed

    def _proposed(self, current: Candidate, aim: Aim, temperature: float, steps: int, first: int) -> Schedule:
        surrogate, screen, problem = self._surrogate, self._screen, self._evaluator.problem
        wanting = self._influence @ (self._violations(current)[:-1] > 0)
        focus = 1 / len(wanting) + _FOCUS * wanting / max(wanting.sum(), 1e-9)
        level = surrogate.levels(current.result.states[first].level_m)
        past = problem.periods.ahead[first].start
        charged = problem.bill.during(0, past).demand_charge(current.result.power_kw[:past]) if past else 0.0
        options = surrogate.options_of(current.schedule)
        for step in range(steps):
            moves = screen.draw(options, first, focus)
            merits = screen.merits(options, moves, first, level, charged, aim)
            merits -= temperature / 2 * self._random.gumbel(size=MOVES)
            if step == 0:  # the first step must change something
                merits[np.bincount(moves.move, minlength=MOVES) == 0] = np.inf
            options = screen.applied(options, moves, int(merits.argmin()))
            self._evaluator.budget.spend(screen.nominal_s(first))
        return surrogate.schedule_of(options)
