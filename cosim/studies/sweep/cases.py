"""The scenario at each point of a sweep's grid. What is mistyped is refused here, before anything runs."""

import itertools
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cosim.errors import InputError
from cosim.scenario.loading import Source, load_scenario
from cosim.studies.packing import Packer, Parcel
from cosim.studies.sweep.axes import Axis, Point
from cosim.studies.task import TaskFailed

_MOST_TRIES = 30
_MOST_FAULTS = 10


def plan_cases(source: Source, fixed: Mapping[str, Any], axes: Sequence[Axis]) -> dict[Point, Parcel | TaskFailed]:
    """A value that fits no case is refused. One that merely clashes with another key's value fails that case."""
    packer = Packer()
    known: dict[Point, Parcel | TaskFailed] = {}

    def case(point: Point) -> Parcel | TaskFailed:
        if point not in known:
            varied = {axis.key: axis.values[k].value for axis, k in zip(axes, point, strict=True)}
            # A whole section first, so that it does not wipe out a key within it.
            overrides = dict(sorted({**fixed, **varied}.items(), key=lambda item: item[0].count(".")))
            try:
                known[point] = packer.pack(load_scenario(source, overrides))
            except InputError as error:
                known[point] = TaskFailed(str(error), bad_input=True)
        return known[point]

    def refusals(dimension: int) -> Iterator[list[str]]:
        """For each value that fits no case, the faults that all its cases have, or else those of the first."""
        for position in range(len(axes[dimension])):
            found = []
            for tried in map(case, _points_with(axes, dimension, position)):
                if isinstance(tried, Parcel):
                    break
                found.append(tried.message.splitlines())
            else:
                yield [line for line in found[0] if all(line in others for others in found)] or found[0]

    faults = [line for k in range(len(axes)) for lines in itertools.islice(refusals(k), _MOST_FAULTS) for line in lines]
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))
    cases = {point: case(point) for point in itertools.product(*(range(len(axis)) for axis in axes))}
    _require_effect(axes, cases)
    return cases


def _points_with(axes: Sequence[Axis], dimension: int, position: int) -> Iterator[Point]:
    """All of them if they are few, else the first and a sample."""
    choices = [range(position, position + 1) if k == dimension else range(len(axis)) for k, axis in enumerate(axes)]
    if math.prod(map(len, choices)) <= _MOST_TRIES:
        yield from itertools.product(*choices)
        return
    yield tuple(each[0] for each in choices)
    chance = random.Random(0)
    yield from (tuple(map(chance.choice, choices)) for _ in range(_MOST_TRIES - 1))


def _require_effect(axes: Sequence[Axis], cases: Mapping[Point, Parcel | TaskFailed]) -> None:
    digests = {point: case.digest if isinstance(case, Parcel) else None for point, case in cases.items()}
    for k, axis in enumerate(axes):
        if len(axis) > 1 and all(digests[*point[:k], 0, *point[k + 1 :]] == each for point, each in digests.items()):
            raise InputError(
                f"--vary {axis.key}: all its values give the same scenario; they mean the same, "
                "or another option overrides the key, or this scenario does not use it"
            )
