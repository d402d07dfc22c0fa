"""Small changes to a schedule, drawn and judged on the surrogate by the hundred."""

from typing import NamedTuple

import numpy as np

from water.network import Indices
from water.schedulers.lookahead.horizon import WEIGHTS
from water.schedulers.lookahead.surrogate import Surrogate
from water.toolkit import Floats

MOVES = 500
_EDIT_COUNTS = (0.15, 0.4, 0.15, 0.3)  # the chances that a move has one, two, three or four edits
_MAKING_UP = 0.85  # the chance that an edit's partner does the opposite in the same group
_FURTHER_PUMP = 0.2  # how much rarer an edit is for each more pump that it switches
_AT_RUN_END = 7.0


class Moves(NamedTuple):
    """Edits, each of which gives one group another option in one period. Move 0 has none."""

    move: Indices
    period: Indices
    option: Indices


class Aim(NamedTuple):
    """What the screen wants: final levels, the price of a metre short of each, and that of other misses."""

    final: Floats
    final_price: Floats
    miss_price: float


class Screen:
    def __init__(self, surrogate: Surrogate, random: np.random.Generator) -> None:
        self._surrogate, self._random = surrogate, random
        horizon = surrogate.horizon
        self.group = np.repeat(np.arange(len(surrogate.groups)), np.diff(surrogate.first_option))
        choices = np.zeros((len(self.group), len(horizon.actuators.links)), dtype=np.intp)
        for group, options in zip(surrogate.groups, surrogate.options_by_group, strict=True):
            choices[np.ix_(options, group.members)] = group.options
        self._on = (choices[:, : horizon.actuators.pumps] > 0).astype(np.int8)
        self._distance = (choices[:, None] != choices[None]).sum(axis=2)
        self._size = choices.sum(axis=1)

    def draw(self, options: Indices, first: int, focus: Floats) -> Moves:
        """Moves from period `first` on. `focus` weighs the groups."""
        random, groups, every = self._random, len(focus), np.arange(len(self.group))
        present = options[:, self.group]
        distance = self._distance[present, every]
        weight = self._surrogate.allowed * (distance > 0) * _FURTHER_PUMP**distance
        weight[:first] = 0
        if self._surrogate.horizon.minds_switching:  # a change away from the ends of a run would cost a start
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

    def merits(self, options: Indices, moves: Moves, first: int, level: Floats, charged: Floats, aim: Aim) -> Floats:
        """The cost of each move from period `first` on, and its misses.

        By then the tanks stand at `level`, and each month's demand charge at `charged`.
        """
        surrogate, horizon = self._surrogate, self._surrogate.horizon
        replaced = options[moves.period, self.group[moves.option]]
        cost, missed, charges = np.zeros(MOVES), np.zeros(MOVES), np.tile(charged, (MOVES, 1))
        for period in range(first, horizon.periods):
            effects, here = surrogate.stages[period].effects, np.flatnonzero(moves.period == period)
            effect = np.tile(effects[options[period]].sum(axis=0), (MOVES, 1))
            np.add.at(effect, moves.move[here], effects[moves.option[here]] - effects[replaced[here]])
            step = surrogate.step(period, level, effect)
            level, charges = step.level, np.maximum(charges, step.peak_charge)
            cost += step.bill
            missed += step.missed
        cost += charges.sum(axis=1)
        if horizon.minds_switching:
            running = np.tile(self._on[options].sum(axis=1, dtype=np.int8), (MOVES, 1, 1))
            np.add.at(running, (moves.move, moves.period), self._on[moves.option] - self._on[replaced])
            if horizon.start_cost:
                cost += horizon.start_cost * horizon.starts(running > 0).sum(axis=(1, 2))
            missed += sum(WEIGHTS[kind] * count for kind, count in horizon.switching_missed(running > 0).items())
        return cost + aim.miss_price * missed + np.maximum(aim.final - level, 0) @ aim.final_price

    def applied(self, options: Indices, moves: Moves, move: int) -> Indices:
        changed, own = options.copy(), moves.move == move
        changed[moves.period[own], self.group[moves.option[own]]] = moves.option[own]
        return changed

    def nominal_s(self, first: int) -> float:
        """About what drawing and judging one batch takes."""
        stages = self._surrogate.stages
        return (
            8e-4 + 3e-8 * self._surrogate.allowed.size + sum(1.3e-4 + 1.1e-5 * len(s.constant) for s in stages[first:])
        )
