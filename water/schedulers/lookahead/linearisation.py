"""A linear model of each period, from EPANET's operating points along a trajectory.

The quantities are one vector: the tanks' rise in an hour, the pumps' power, and the nodes' pressures. A level is here
a volume over the tank's mean area.
"""

from dataclasses import dataclass

import numpy as np

from water.arrays import Flags, Floats, Indices
from water.network.limits import CUT_OFF_M, EMPTY_M
from water.network.model import Network
from water.planning.actuators import Group
from water.planning.operating_points import inside, probed
from water.schedulers.lookahead.evaluation import Candidate, Evaluator

_PROBE_SHARE = 0.06  # of a tank's range
_NEARLY_FULL = 0.4  # a tank that is within this share of its range from the top may fill in the next plan
_BELOW_TOP_M = 0.005
_TRICKLE_M3S = 1e-5


@dataclass(frozen=True, eq=False)
class Tables:
    """Quantities = `base` + the groups' `effects` + (levels - `about`) @ `slope`.

    `base` and `about` are by period. The others are by probed period, and each period uses those of `probed`.
    """

    base: Floats
    about: Floats
    options: Indices
    """By period and group, the option that `base` is for. Options of all groups are numbered through."""
    probed: Indices
    effects: Floats
    """By option. Only differences within a group have a meaning."""
    allowed: Flags
    """By option: EPANET finds a solution, and no node is cut off."""
    slope: Floats
    """By option and tank, like the one below. With several groups there is one for all options."""
    shut: Floats
    """The metres and kWh that follow from a metre which a full tank turns away."""
    chokes: Flags
    """By tank: when it is full, EPANET finds no solution or a pump's water has nowhere to go."""
    sinking: Floats
    """By option and tank, the metres an hour that it loses through other links while its inlet is shut."""


def levels(network: Network, level_m: Floats) -> Floats:
    return network.volume_m3(level_m).reshape(level_m.shape) / network.mean_area_m2


def first_options(groups: list[Group]) -> Indices:
    return np.cumsum([0, *(len(group.options) for group in groups)])


def points_a_period(groups: list[Group], tanks: int) -> int:
    """About how many operating points a probed period takes."""
    options = int(first_options(groups)[-1])
    return options + 2 * tanks * (options if len(groups) == 1 else 1)


class _Points:
    """Operating points in the middle of the periods of a trajectory."""

    def __init__(self, evaluator: Evaluator, along: Candidate) -> None:
        self._evaluator, problem, slots = evaluator, evaluator.problem, along.result.slots
        network, periods = problem.network, problem.periods
        middles = np.array([(ahead.start + ahead.stop - 1) // 2 for ahead in periods.ahead])
        self._time_s = (periods.first + middles) * periods.timeline.slot_s
        self._others = np.vstack([evaluator.others, slots.others[0]])[middles]
        self._factor = problem.forecast.demand_factor[middles]
        ends_m = np.vstack([problem.state.level_m, along.result.end_level_m])
        self.level_m = inside((ends_m[:-1] + ends_m[1:]) / 2, network.min_level_m, network.max_level_m)
        is_dry = along.result.lowest_level_m <= network.min_level_m + EMPTY_M
        stays_dry = is_dry & (problem.bounds.level_min_m < network.min_level_m)
        self.level_m = np.where(stays_dry, network.min_level_m, self.level_m)
        self.always_cut_off = np.zeros((len(periods), len(problem.limits.nodes)), dtype=bool)

    def at(self, periods: Indices, actions: Indices, level_m: Floats | None = None) -> tuple[Floats, Flags]:
        """The quantities of each point, and whether they hold."""
        evaluator, problem = self._evaluator, self._evaluator.problem
        evaluator.budget.check_clock()
        level_m = self.level_m[periods] if level_m is None else level_m
        found = evaluator.simulator.points(
            self._time_s[periods], level_m, self._others[periods], actions * problem.may_run, self._factor[periods]
        )
        evaluator.budget.spend_on(found)
        is_whole = ~((found.pressure_m < CUT_OFF_M) & ~self.always_cut_off[periods]).any(axis=1)
        rise = 3600 * found.inflow_m3s / problem.network.mean_area_m2
        values = np.hstack([rise, found.power_kw, np.clip(found.pressure_m, CUT_OFF_M, -CUT_OFF_M)])
        return np.where(found.solved[:, None], np.nan_to_num(values), 0), found.solved & is_whole


def linearise(evaluator: Evaluator, groups: list[Group], along: Candidate, probes: int) -> Tables:
    """About `probes` periods get effects and slopes of their own, and the others borrow those of the nearest."""
    problem, points = evaluator.problem, _Points(evaluator, along)
    network, every = problem.network, np.arange(len(problem.periods))
    actions, base, is_sound = _bases(points, along.actions, problem.actuators.all_on)
    stride = -(-len(every) // probes)
    chosen = every[min(stride // 2, every[-1]) :: stride]
    nearest = np.abs(every[:, None] - chosen).argmin(axis=1)
    firsts = first_options(groups)
    options = np.array([group.option_of(actions) for group in groups]).T + firsts[:-1]

    variants = np.array([np.vstack([group.variants(actions[period]) for group in groups]) for period in chosen])
    is_new = (variants != actions[chosen, None]).any(axis=2)
    values, allowed = (
        np.repeat(base[chosen, None], firsts[-1], axis=1),
        np.repeat(is_sound[chosen, None], firsts[-1], 1),
    )
    values[is_new], allowed[is_new] = points.at(chosen[np.nonzero(is_new)[0]], variants[is_new])
    effects = np.where(allowed[..., None], values - base[chosen, None], 0)
    if len(groups) > 1:
        variants, values, is_lead = actions[chosen, None], base[chosen, None], is_sound[chosen, None]
    else:
        is_lead = allowed
    slope = _slopes(points, network, chosen, variants, values, is_lead)
    # An explicit step would swing where two tanks even out within it.
    hours = problem.periods.lengths_s.max() / 3600
    slope /= np.maximum(-hours * np.einsum("...kk->...k", slope[..., : len(network.tanks)]), 1)[..., None]
    shut, chokes, sinking = _shut_effects(points, network, chosen, variants, values, is_lead, problem.actuators.all_on)
    return Tables(
        base, levels(network, points.level_m), options, nearest, effects, allowed, slope, shut, chokes, sinking
    )


def _bases(points: _Points, actions: Indices, all_on: Indices) -> tuple[Indices, Floats, Flags]:
    """By period. Where the trajectory's action cuts the network apart, every pump runs instead."""
    base, is_sound = points.at(np.arange(len(actions)), actions)
    actions = np.where(is_sound[:, None], actions, all_on)
    if len(broken := np.flatnonzero(~is_sound)):
        base[broken], _ = points.at(broken, actions[broken])
        pressure_m = base[broken, base.shape[1] - points.always_cut_off.shape[1] :]
        points.always_cut_off[broken] = pressure_m <= CUT_OFF_M
        is_sound[broken] = base[broken].any(axis=1)
    return actions, base, is_sound


def _slopes(
    points: _Points, network: Network, chosen: Indices, actions: Indices, values: Floats, is_sound: Flags
) -> Floats:
    """`actions` and their `values` are by chosen period and option."""
    tanks, level_m = len(network.tanks), points.level_m[chosen]
    probe_m = probed(level_m, network.min_level_m, network.max_level_m, _PROBE_SHARE)
    moved = levels(network, probe_m) - levels(network, level_m)
    slope = np.zeros((*is_sound.shape, tanks, values.shape[-1]))
    period, option, tank = np.nonzero(is_sound[..., None] & (moved != 0)[:, None])
    if len(period):
        at_m = np.where(np.eye(tanks, dtype=bool)[tank], probe_m[period], level_m[period])
        found, holds = points.at(chosen[period], actions[period, option], at_m)
        slope[period, option, tank] = holds[:, None] * (found - values[period, option]) / moved[period, tank, None]
    return slope


def _shut_effects(
    points: _Points,
    network: Network,
    chosen: Indices,
    actions: Indices,
    values: Floats,
    is_sound: Flags,
    all_on: Indices,
) -> tuple[Floats, Flags, Floats]:
    """From a tank just under its top and at it. Where an action does not fill it, it gets the mean of the others."""
    tanks, pumps, top_m = len(network.tanks), len(network.pumps), network.max_level_m
    is_near = top_m - points.level_m[chosen] < _NEARLY_FULL * (top_m - network.min_level_m)
    period, option, tank = np.nonzero(is_sound[..., None] & is_near[:, None] & (values[..., :tanks] > 0))
    unseen = np.setdiff1d(np.arange(tanks), tank)
    tried_period, tried_tank = chosen[np.append(period, 0 * unseen)], np.append(tank, unseen)
    tried = np.vstack([actions[period, option], np.tile(all_on, (len(unseen), 1))])
    shut = np.tile(-np.eye(tanks, tanks + pumps), (*is_sound.shape, 1, 1))
    sinking = np.zeros(shut.shape[:-1])
    if not tanks:
        return shut, np.zeros(0, dtype=bool), sinking
    is_own, rows = np.eye(tanks, dtype=bool)[tried_tank], np.arange(len(tried))
    at_m = np.stack(
        [np.where(is_own, top_m - below_m, points.level_m[tried_period]) for below_m in (_BELOW_TOP_M, 0)], 1
    )
    found, holds = points.at(np.repeat(tried_period, 2), np.repeat(tried, 2, axis=0), at_m.reshape(-1, tanks))
    change = (found[1::2] - found[::2])[:, : tanks + pumps]
    turned, area_m2 = -change[rows, tried_tank], network.mean_area_m2
    rise, sinks = found[::2][rows, tried_tank], np.maximum(-found[1::2][rows, tried_tank], 0)
    is_known = holds[::2] & holds[1::2] & (np.minimum(turned, rise) * area_m2[tried_tank] > 3600 * _TRICKLE_M3S)
    change /= np.where(is_known, turned, 1)[:, None]
    most = area_m2[tried_tank, None] / area_m2
    change[:, :tanks] = np.clip(change[:, :tanks], -most, most)
    power_kw = found[1::2, tanks : tanks + pumps]
    stalls = ((power_kw < 0.02 * found[::2, tanks : tanks + pumps]) & is_known[:, None]).any(axis=1)
    chokes = np.isin(np.arange(tanks), tried_tank[stalls | (holds[::2] & ~holds[1::2])])
    for k in np.unique(tried_tank[is_known]):
        shut[:, :, k] = change[is_known & (tried_tank == k)].mean(axis=0)
        sinking[:, :, k] = sinks[is_known & (tried_tank == k)].mean()
    own = is_known[: len(period)]
    shut[period[own], option[own], tank[own]] = change[: len(period)][own]
    sinking[period[own], option[own], tank[own]] = sinks[: len(period)][own]
    return shut, chokes, sinking
