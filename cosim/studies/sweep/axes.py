"""The keys that a sweep varies, and the grid of their values."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from cosim.errors import InputError
from cosim.studies.values import Value, parse_values

MAX_CASES = 100_000
MAX_KEYS = 16

Point = tuple[int, ...]
"""A case, as the position of its value on each axis."""


@dataclass(frozen=True)
class Axis:
    """A key that is varied, with its values."""

    key: str
    values: Sequence[Value]

    def __len__(self) -> int:
        return len(self.values)

    @property
    def short_key(self) -> str:
        """For a legend or the head of a column."""
        return re.sub(r"^(market\.(contracts\.)?|water\.(?!network))", "", self.key.removesuffix(".name"))

    @property
    def is_numeric(self) -> bool:
        return all(type(each.value) in (int, float) and abs(each.value) < 2**53 for each in self.values)

    @property
    def coordinates(self) -> list[float] | list[str]:
        return [each.value if self.is_numeric else each.label for each in self.values]


def parse_axes(varied: Sequence[str], seeds: str | None, fixed_keys: Collection[str]) -> list[Axis]:
    if not varied and seeds is None:
        raise InputError("say what to vary, such as --vary market.contract.capacity_kw=100,200,300 or --seeds 10")
    if len(varied) + (seeds is not None) > MAX_KEYS:
        raise InputError(f"a sweep may vary {MAX_KEYS} keys")
    axes = [*map(_varied, varied), *([] if seeds is None else [_seeds(seeds)])]
    for key, count in Counter(axis.key for axis in axes).items():
        if count > 1:
            raise InputError(f"{key} is varied twice; give all its values in one list")
        if key in fixed_keys:
            raise InputError(f"{key} is both set and varied; drop one of the two")
    if (cases := math.prod(map(len, axes))) > MAX_CASES:
        sizes = " x ".join(f"{len(axis):,}" for axis in axes)
        raise InputError(f"{sizes} values make {cases:,} cases, and a sweep may have {MAX_CASES:,}; split it up")
    return axes


def _varied(option: str) -> Axis:
    key, equals, text = (part.strip() for part in option.partition("="))
    if not (key and equals):
        raise InputError(f"--vary {option}: write it as KEY=A,B,C, such as market.contract.capacity_kw=100,200,300")
    axis = Axis(key, parse_values(text, f"--vary {key}", MAX_CASES))
    for value, count in Counter(axis.coordinates).items():  # 1 and 1.0 differ as labels
        if count > 1:
            raise InputError(f"--vary {key}: {value} is given twice")
    return axis


def _seeds(text: str) -> Axis:
    """A lone number is a count: one seed would be no sweep."""
    values = parse_values(text, "--seeds", MAX_CASES)
    if not all(type(each.value) is int and each.value >= 0 for each in values):
        raise InputError(f"--seeds {text}: give a count such as 10, a list such as 1,2,3, or a range such as 10..19")
    if not text.strip().isdigit():
        return Axis("seed", values)
    if not 1 <= values[0].value <= MAX_CASES:
        raise InputError(f"--seeds {text}: a count of seeds must lie between 1 and {MAX_CASES:,}")
    return Axis("seed", [Value(str(seed), seed) for seed in range(values[0].value)])


def describe(axes: Sequence[Axis], point: Point) -> str:
    return ", ".join(f"{axis.key}={axis.values[k].label}" for axis, k in zip(axes, point, strict=True))
