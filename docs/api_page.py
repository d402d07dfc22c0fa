"""docs/reference/api.md, from the signatures and docstrings of the names in `pumpflex`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pumpflex

API_PAGE = Path(__file__).parent / "reference" / "api.md"
_HEAD = """\
# The package `pumpflex`

<!-- This page is written by `python -m docs.write_reference`. -->

[Use pumpflex from Python](../how-to/python.md) shows these names in use, and `help()` gives the same text.
The names for [a scheduler of your own](python.md#a-scheduler-of-your-own) have their own tables."""
_HEADINGS = {"Args": "Argument", "Raises": "Raises"}
_WITH_METHODS = ("Simulation", "PumpEnv")


def api_page() -> str:
    groups: dict[str, list[str]] = {"Functions": [], "Results": [], "Stepping and coupling": [], "Errors": []}
    for name, home in pumpflex._HOMES.items():
        value = getattr(pumpflex, name)
        if inspect.isfunction(value):
            groups["Functions"] += [f"### `{name}`", _call(name, value), *_described(value)]
        elif home.endswith("result"):
            groups["Results"] += [f"### `{name}`", *_described(value), _members(value)]
        elif home.endswith("errors"):
            groups["Errors"] += [f"### `{name}`", *_described(value)]
        elif name in _WITH_METHODS:
            groups["Stepping and coupling"] += [
                f"### `{name}`",
                _call(name, value),
                *_described(value),
                _members(value),
            ]
        elif home != "water":
            groups["Stepping and coupling"] += [f"### `{name}`", *_described(value)]
    blocks = [_HEAD, *(block for title, own in groups.items() for block in (f"## {title}", *own))]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _arguments(function: Any) -> str:
    given = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in given]))


def _call(name: str, value: Any) -> str:
    call = f"pumpflex.{name}{_arguments(value if inspect.isfunction(value) else value.__init__)}"
    if inspect.isfunction(value):
        call += f" -> {value.__annotations__['return'].__name__}"
    return "\n".join(["```text", *textwrap.wrap(call, 116, subsequent_indent="    "), "```"])


def _described(value: Any) -> Iterator[str]:
    for paragraph in inspect.cleandoc(value.__doc__).split("\n\n"):
        title, _, entries = paragraph.partition(":\n")
        if title in _HEADINGS:
            rows = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", entries, re.MULTILINE)
            yield _table(_HEADINGS[title], rows)
        elif paragraph.startswith("    "):
            yield f"```text\n{textwrap.dedent(paragraph)}\n```"
        else:
            yield paragraph


def _members(kind: type) -> str:
    """Those that it has besides what every result has."""
    inherited = () if kind is pumpflex.BaseResult or not issubclass(kind, pumpflex.BaseResult) else ("save",)
    rows = re.findall(r'^ +(?:self\.)?([a-z]\w*)(?::| =) .*\n +"""(.*)"""', inspect.getsource(kind), re.MULTILINE)
    for name, member in vars(kind).items():
        if not name.startswith("_") and name not in inherited and member.__doc__:
            if inspect.isfunction(member):
                rows.append((name + _arguments(member), member.__doc__))
            elif isinstance(member, property | cached_property):
                rows.append((name, member.__doc__))
    return _table("Member", rows) if rows else ""


def _table(heading: str, rows: list[tuple[str, str]]) -> str:
    lines = (f"| `{name}` | {' '.join(text.split()).replace('|', '&#124;')} |" for name, text in rows)
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *lines])
