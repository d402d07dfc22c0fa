"""Writes measured demands, surges and noise into the file as patterns, so that plant and replay read the same."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from water.arrays import Floats, Indices
from water.epanet.inp_text import InpText, Line, join_words, number_in
from water.errors import WaterInputError
from water.names import unused_names
from water.network.faults import DemandSurge
from water.network.model import Network
from water.network.timeline import DAY_S, Timeline

_MAX_VALUES = 20_000_000
_DAYS_AFTER = 7
"""A scheduler looks past the end of the run, where the last day repeats."""
_MIN_STEP_S = 60
_VALUES_ON_A_LINE = 12
_HOUR_S = 3600


class _Cause(NamedTuple):
    """Of scaled demands: the stem of their patterns' IDs, the comment above those, and the error if too long."""

    stem: str
    comment: str
    too_many: str


_SURGES = _Cause(
    "surge",
    ";With the demand surges of the scenario",
    "events: the surges need patterns with more than {:,} values; shorten the run or name fewer nodes",
)
_NOISE = _Cause(
    "noise",
    ";With the plant's demand noise",
    "water.plant.demand_noise: it needs patterns with more than {:,} values; shorten the run",
)


def pattern_factors(text: InpText) -> dict[str, list[float]]:
    """By the pattern's ID."""
    patterns: dict[str, list[float]] = defaultdict(list)
    for line in text.section("PATTERNS"):
        patterns[line.words[0]] += [number_in(word) or 0.0 for word in line.words[1:]]
    return {name: factors or [1.0] for name, factors in patterns.items()}


def period_edges_s(network: Network, timeline: Timeline) -> Floats:
    """The run, cut where the file's patterns move on."""
    step_s = network.times.pattern_step_s
    if timeline.duration_s > _MAX_VALUES * step_s:
        raise WaterInputError(f"water.demands: the run has more than {_MAX_VALUES:,} of the file's pattern steps")
    first_s = step_s - timeline.pattern_start_s(network) % step_s
    return np.concatenate([[0], np.arange(first_s, timeline.duration_s, step_s), [timeline.duration_s]])


def demand_shares(network: Network) -> dict[str, float]:
    """Each junction's part of the file's mean demand."""
    text = network.text
    patterns, default = pattern_factors(text), _default_pattern(text)
    listed = defaultdict(list)
    for line in text.section("DEMANDS"):
        listed[line.words[0]].append(line.words[1:])
    means: dict[str, float] = {}
    for line in text.section("JUNCTIONS"):
        mean = 0.0
        for base, *rest in filter(None, listed.get(line.words[0], [line.words[2:]])):
            mean += (number_in(base) or 0) * fmean(patterns.get(rest[0] if rest else default, [1.0]))
        if mean > 0:
            means[line.words[0]] = mean
    total = sum(means.values())
    return {junction: mean / total for junction, mean in means.items()}


def with_demands(network: Network, timeline: Timeline, flows: list[tuple[Mapping[str, float], Floats]]) -> Network:
    """Each flow is in m3/s between `period_edges_s`, and comes with the share of it that each junction draws."""
    text, step_s = network.text, network.times.pattern_step_s
    before, day = timeline.pattern_start_s(network) // step_s, max(DAY_S // step_s, 1)
    if sum(before + len(flow_m3s) + _DAYS_AFTER * day for _, flow_m3s in flows) > _MAX_VALUES:
        raise WaterInputError(f"water.demands: over {_MAX_VALUES:,} values; shorten the run or name fewer junctions")
    names = unused_names("measured", pattern_factors(text))
    unit_m3s = network.units.flow_m3s * _multiplier(text)
    drawn: dict[str, tuple[str, str]] = {}
    patterns: list[str] = []
    for (shares, flow_m3s), name in zip(flows, names, strict=False):
        drawn |= {junction: (f"{share:.12g}", name) for junction, share in shares.items()}
        values = np.concatenate([np.full(before, flow_m3s[0]), flow_m3s, np.tile(flow_m3s[-day:], _DAYS_AFTER)])
        patterns += _pattern_lines(name, values / unit_m3s, digits=10)
    junctions = (line for line in text.section("JUNCTIONS") if line.words[0] in drawn)
    text = text.reworded({line.index: (*line.words[:2], *drawn[line.words[0]]) for line in junctions})
    text = text.without(line.index for line in text.section("DEMANDS") if line.words[0] in drawn)
    nodes = [replace(node, has_demand=True, has_inflow=False) if node.id in drawn else node for node in network.nodes]
    return replace(
        network,
        text=text.extended("PATTERNS", [";The demands of the scenario", *patterns]),
        nodes=tuple(nodes),
        datum_m=min([network.datum_m, *(node.elevation_m for node in nodes if node.id in drawn)]),
    )


def with_surges(network: Network, timeline: Timeline, surges: Sequence[DemandSurge]) -> Network:
    """Surges that overlap multiply. An inflow, which is a negative demand, stays as it is."""
    if not surges:
        return network
    file_step_s, start_s = network.times.pattern_step_s, timeline.pattern_start_s(network)
    spans_s = [[start_s + slot * timeline.slot_s for slot in (each.slots.start, each.slots.stop)] for each in surges]
    step_s = math.gcd(file_step_s, *itertools.chain(*spans_s))
    if step_s < min(_MIN_STEP_S, timeline.slot_s, file_step_s):
        raise WaterInputError("events: a demand surge needs a run that starts on a whole minute; change start")

    def hits(junction: str) -> tuple[int, ...]:
        return tuple(k for k, surge in enumerate(surges) if surge.nodes is None or junction in surge.nodes)

    def scale(factors: Floats, times_s: Indices, hit: tuple[int, ...]) -> None:
        for k in hit:
            factors[(times_s >= spans_s[k][0]) & (times_s < spans_s[k][1])] *= surges[k].factor

    return _with_scaled_demands(network, timeline, step_s, hits, scale, _SURGES)


def with_noise(network: Network, timeline: Timeline, deviation: float, rng: np.random.Generator) -> Network:
    """Each junction's demand times a factor around 1, drawn for each hour. A longer run begins with the same ones."""
    file_step_s, first_hour = network.times.pattern_step_s, timeline.pattern_start_s(network) // _HOUR_S
    step_s = _HOUR_S if file_step_s % _HOUR_S == 0 else file_step_s
    index, entropy = {node.id: k for k, node in enumerate(network.nodes)}, int(rng.integers(2**63))

    def scale(factors: Floats, times_s: Indices, node: tuple[int, ...]) -> None:
        hours = np.maximum(times_s // _HOUR_S - first_hour, 0)
        errors = np.random.default_rng([entropy, *node]).standard_normal(hours[-1] + 1)
        factors *= np.maximum(1 + deviation * errors, 0).round(4)[hours]

    return _with_scaled_demands(network, timeline, step_s, lambda junction: (index[junction],), scale, _NOISE)


def _with_scaled_demands(
    network: Network,
    timeline: Timeline,
    step_s: int,
    group_of: Callable[[str], tuple[int, ...]],
    scale: Callable[[Floats, Indices, tuple[int, ...]], None],
    cause: _Cause,
) -> Network:
    """Junctions of one group share new patterns, which `scale` makes from the file's. An empty group keeps those."""
    text, file_step_s = network.text, network.times.pattern_step_s
    patterns = pattern_factors(text)
    free_names = unused_names(cause.stem, patterns)
    named: dict[tuple[str, tuple[int, ...]], str] = defaultdict(lambda: next(free_names))
    edits = {}
    default = _default_pattern(text)
    for line, column in _demands(text):
        if group := group_of(line.words[0]):
            edits[line.index] = (*line.words[: column + 1], named[line.word(column + 1) or default, group])

    periods = (timeline.pattern_start_s(network) + timeline.duration_s) // step_s + 1
    if periods * len(named) > _MAX_VALUES:
        raise WaterInputError(cause.too_many.format(_MAX_VALUES))
    times_s = step_s * np.arange(periods)
    added: list[str] = []
    if step_s < file_step_s:  # all patterns share one step
        text = text.without(line.index for line in text.section("PATTERNS"))
        for name, values in patterns.items():
            added += _pattern_lines(name, np.repeat(values, file_step_s // step_s))
    for (pattern, group), name in named.items():
        factors = np.take(patterns.get(pattern, [1.0]), times_s // file_step_s, mode="wrap")
        scale(factors, times_s, group)
        added += _pattern_lines(name, factors)
    text = text.reworded(edits).extended("PATTERNS", [cause.comment, *added])
    return replace(network, text=text, times=replace(network.times, pattern_step_s=step_s))


def _multiplier(text: InpText) -> float:
    """EPANET applies it to every demand, and a measured one needs none."""
    lines = [line for line in text.section("DEMANDS") if line.says(0, "MULT")]
    lines += [line for line in text.section("OPTIONS") if line.says(0, "DEMA") and not line.says(1, "MODEL")]
    stated = [number_in(line.words[-1]) for line in sorted(lines, key=lambda line: line.index)]
    return next((number for number in reversed(stated) if number), 1.0)


def _default_pattern(text: InpText) -> str:
    stated = [line.words[1] for line in text.section("OPTIONS") if line.says(0, "PATT") and line.words[1:]]
    return stated[-1] if stated else "1"


def _demands(text: InpText) -> Iterator[tuple[Line, int]]:
    """Each line that gives a positive base demand, with the column of that."""
    for section, column in (("JUNCTIONS", 2), ("DEMANDS", 1)):
        for line in text.section(section):
            is_multiplier = section == "DEMANDS" and line.says(0, "MULT")
            if len(line.words) > column and float(line.words[column]) > 0 and not is_multiplier:
                yield line, column


def _pattern_lines(name: str, values: Floats, digits: int = 12) -> Iterator[str]:
    words = [f"{value:.{digits}g}" for value in values.tolist()]
    for first in range(0, len(values), _VALUES_ON_A_LINE):
        yield " " + join_words((name, *words[first : first + _VALUES_ON_A_LINE]))
