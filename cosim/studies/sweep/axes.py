"""The keys that a sweep varies, and the grid of their values."""

import json
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.scenario.objects import kind_of, plain_value, takes_file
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
    is_labelled: bool = False
    """By the user, so that even numbers go by their labels."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def short_key(self) -> str:
        """For a legend or the head of a column."""
        found = re.fullmatch(r"(?:utilities\.([^.]+\.))?(.*)", self.key.removesuffix(".name"), re.DOTALL)
        assert found is not None
        return (found[1] or "") + re.sub(r"^(market\.(contracts\.)?|water\.(?!network))", "", found[2])

    @property
    def is_numeric(self) -> bool:
        return not self.is_labelled and all(
            type(each.value) in (int, float) and abs(each.value) < 2**53 for each in self.values
        )

    @property
    def coordinates(self) -> list[float] | list[str]:
        return [each.value if self.is_numeric else each.label for each in self.values]


def parse_axes(varied: Sequence[str], seeds: str | None, fixed_keys: Collection[str]) -> list[Axis]:
    if not varied and seeds is None:
        raise InputError("say what to vary, such as --vary market.contract.capacity_kw=100,200,300 or --seeds 10")
    return _checked([*map(_varied, varied), *([] if seeds is None else [_seeds(seeds)])], fixed_keys)


def given_axes(vary: Mapping[str, Any], seeds: Any, fixed_keys: Collection[str]) -> list[Axis]:
    """From a caller in Python. Objects become files here, once for all cases."""
    if not (isinstance(vary, Mapping) and all(isinstance(key, str) for key in vary)) or not (vary or seeds is not None):
        raise InputError('vary: say what to vary, such as vary={"market.prices": [0.1, 0.2]} or seeds=10')
    axes = [_given(key, values) for key, values in vary.items()]
    if isinstance(seeds, Iterable) and not isinstance(seeds, str):
        seeds = f"[{', '.join(map(str, islice(seeds, MAX_CASES + 1)))}]"
    return _checked(axes if seeds is None else [*axes, _seeds(str(seeds))], fixed_keys)


def _given(key: str, values: Any) -> Axis:
    if isinstance(values, str):
        return _varied(f"{key}={values}")
    is_one_object = kind_of(values) and (takes_file(key) or kind_of(values) != "Series")
    if is_one_object or not isinstance(values, Iterable):
        raise InputError(f"vary: {key} takes a list of values, not one value of type {type(values).__name__}")
    given = list(islice(values.values() if isinstance(values, Mapping) else values, MAX_CASES + 1))
    if not given:
        raise InputError(f"vary: {key} has no values")
    plain = [plain_value(key, each) for each in given]
    if isinstance(values, Mapping):
        return Axis(key, [Value(str(label), each) for label, each in zip(values, plain, strict=False)], True)
    labels = [_label(each) for each in given]
    counts = Counter(labels)
    for k, each in enumerate(plain):
        if counts[labels[k]] > 1 and (plain.count(each) == 1):  # objects that only look alike
            labels[k] += f" {k + 1}"
    return Axis(key, list(map(Value, labels, plain)))


def _label(value: Any) -> str:
    """As a user would write it, with an object by its name."""
    if kind := kind_of(value):
        name = None if kind == "DataFrame" else value.name
        return (Path(name).stem if kind == "WNTR model" else str(name)) if name else kind
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_label(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_label, value))}]"
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    return value.__name__ if isinstance(value, type) else str(value)


def _checked(axes: list[Axis], fixed_keys: Collection[str]) -> list[Axis]:
    if len(axes) > MAX_KEYS:
        raise InputError(f"a sweep may vary {MAX_KEYS} keys")
    for axis in axes:
        for value, count in Counter(axis.coordinates).items():  # 1 and 1.0 differ as labels
            if count > 1:
                raise InputError(f"--vary {axis.key}: {value} is given twice")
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
    return Axis(key, parse_values(text, f"--vary {key}", MAX_CASES))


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
