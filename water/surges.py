"""Demand surges, written into the file as patterns that last the whole run. Plant and replay then read the same."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from water.errors import WaterInputError
from water.faults import DemandSurge
from water.inp import InpText, Line, join_words
from water.network import Network
from water.timeline import Timeline

MAX_PATTERN_VALUES = 20_000_000
_SHORTEST_STEP_S = 60
_VALUES_ON_A_LINE = 12


def with_surges(network: Network, timeline: Timeline, surges: Sequence[DemandSurge]) -> Network:
    """Surges that overlap multiply. An inflow, which is a negative demand, stays as it is."""
    if not surges:
        return network
    text, file_step_s = network.text, network.times.pattern_step_s
    start_s = timeline.pattern_start_s(network)
    spans_s = [[start_s + slot * timeline.slot_s for slot in (each.slots.start, each.slots.stop)] for each in surges]
    step_s = math.gcd(file_step_s, *itertools.chain(*spans_s))
    if step_s < min(_SHORTEST_STEP_S, timeline.slot_s, file_step_s):
        raise WaterInputError("events: a demand surge needs a run that starts on a whole minute; change start")

    patterns = _patterns(text)
    free_names = (name for number in itertools.count(1) if (name := f"surge{number}") not in patterns)
    named: dict[tuple[str, tuple[int, ...]], str] = defaultdict(lambda: next(free_names))
    edits = {}
    default = ["1", *(line.words[1] for line in text.section("OPTIONS") if line.says(0, "PATT") and line.words[1:])][-1]
    for line, column in _demands(text):
        if hits := tuple(k for k, surge in enumerate(surges) if surge.nodes is None or line.words[0] in surge.nodes):
            name = named[(*line.words[column + 1 :], default)[0], hits]
            _, semicolon, comment = text.lines[line.index].partition(";")
            edits[line.index] = f" {join_words((*line.words[: column + 1], name))} {semicolon}{comment}"

    periods = (start_s + timeline.duration_s) // step_s + 1
    if periods * len(named) > MAX_PATTERN_VALUES:
        raise WaterInputError(
            f"events: the surges need patterns with more than {MAX_PATTERN_VALUES:,} values; "
            "shorten the run or name fewer nodes"
        )
    times_s = step_s * np.arange(periods)
    added: list[str] = []
    if step_s < file_step_s:  # all patterns share one step
        text = text.without(line.index for line in text.section("PATTERNS"))
        for name, values in patterns.items():
            added += _pattern_lines(name, np.repeat(values, file_step_s // step_s).tolist())
    for (pattern, hits), name in named.items():
        factors = np.take(patterns.get(pattern, [1.0]), times_s // file_step_s, mode="wrap")
        for k in hits:
            factors[(times_s >= spans_s[k][0]) & (times_s < spans_s[k][1])] *= surges[k].factor
        added += _pattern_lines(name, factors.tolist())
    text = text.replaced(edits).extended("PATTERNS", [";With the demand surges of the scenario", *added])
    return replace(network, text=text, times=replace(network.times, pattern_step_s=step_s))


def _patterns(text: InpText) -> dict[str, list[float]]:
    patterns: dict[str, list[float]] = defaultdict(list)
    for line in text.section("PATTERNS"):
        patterns[line.words[0]] += map(float, line.words[1:])
    return {name: values or [1.0] for name, values in patterns.items()}


def _demands(text: InpText) -> Iterator[tuple[Line, int]]:
    """Each line that gives a positive base demand, with the column of that."""
    for section, column in (("JUNCTIONS", 2), ("DEMANDS", 1)):
        for line in text.section(section):
            is_multiplier = section == "DEMANDS" and line.says(0, "MULT")
            if len(line.words) > column and float(line.words[column]) > 0 and not is_multiplier:
                yield line, column


def _pattern_lines(name: str, values: Sequence[float]) -> Iterator[str]:
    for first in range(0, len(values), _VALUES_ON_A_LINE):
        yield " " + join_words((name, *(f"{value:.12g}" for value in values[first : first + _VALUES_ON_A_LINE])))
