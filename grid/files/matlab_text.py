"""Reads the fields of a MATPOWER case from its .m file. Our own, so that the file is read and never run."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.errors import GridInputError
from grid.files.limits import ValueBudget
from grid.files.matlab_arithmetic import Arithmetic, NotArithmeticError
from grid.files.matpower import FIELDS

_MAX_STATEMENTS = 10_000
_MAX_LINES = 1_000_000
_PIECE = 1_000_000
_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_COMMENT = re.compile(rf"({_STRING})|[%#].*|(\.\.\.).*")
_BRACKET = re.compile(rf"{_STRING}|[\[\](){{}}]")
_BRACKET_OR_END = re.compile(rf"{_BRACKET.pattern}|[;,\n]")
_ASSIGNMENT = re.compile(r"(?P<name>[A-Za-z][\w.]*+)\s*+(?P<part>\([^=]*+)?=(?P<value>[^=].*)", re.DOTALL)
_NO_EFFECT = re.compile(r"define_constants|clc|clear(?: all)?|\[[\w\s,~]*+\]\s*+=\s*+idx_\w++(?:\(\))?")
_CONTINUED = "\v"
"""Stands for the end of a line that goes on, so that lines can still be counted."""


def read_case_text(text: str) -> dict[str, Any]:
    _require_within_limits(text)
    variables: dict[str, Any] = {}
    arithmetic, case = Arithmetic(variables), None
    taken: list[bool] = []  # for each open `if`
    for line, statement in _statements(_without_comments(text)):
        word = re.split(r"\W", statement, maxsplit=1)[0]
        try:
            if word == "function" and case is None:
                case = named[1] if (named := re.match(r"function\s++\[?\s*+(\w++)\s*+\]?\s*+=", statement)) else ""
            elif word == "if":
                taken.append(all(taken) and bool(arithmetic.value(statement[2:]).all()))
            elif statement == "else" and taken:
                taken[-1] = not taken[-1]
            elif statement in ("end", "endif") and taken:
                taken.pop()
            elif word in ("elseif", "else", "for", "while", "switch", "try"):
                raise NotArithmeticError
            elif not all(taken) or _NO_EFFECT.fullmatch(statement):
                continue
            elif word in ("return", "end", "endfunction", "function"):
                break
            else:
                _assign(statement, line, variables, arithmetic)
        except (NotArithmeticError, RecursionError) as error:
            raise GridInputError(
                f"line {line}: cannot follow {statement.splitlines()[0]!r:.80}. A case is read as text and never run, "
                "so it may hold only matrices and arithmetic on them; write it out with MATPOWER's savecase"
            ) from error
    # Version 1 of the format has no structure, but a variable for each field.
    prefix = next((f"{name}." for name in (case, "mpc") if f"{name}.bus" in variables), "")
    return {field: variables[prefix + field] for field in FIELDS if prefix + field in variables}


def _require_within_limits(text: str) -> None:
    """Counted in pieces and before any parsing, so that refusing a huge file takes little time and memory."""
    if max(text.count("\n"), text.count("\r"), sum(map(text.count, "'\"[({"))) > _MAX_LINES:
        raise GridInputError(f"it has more than {_MAX_LINES:,} lines, or quotes and brackets, the limit for a grid")
    budget = ValueBudget()
    for start in range(0, len(text), _PIECE):
        piece = text[start : start + _PIECE]
        budget.spend(len(piece.replace(",", " ").replace(";", " ; ").split()))


def _without_comments(text: str) -> str:
    lines, depth = [], 0
    for line in re.split(r"\r\n?|\n", text.replace(_CONTINUED, " ").replace("\u00a0", " ").rstrip("\x1a\0")):
        if line.strip() == "%{":
            depth += 1
        if depth:
            if line.strip() == "%}":
                depth -= 1
            line = ""
        code = _COMMENT.sub(lambda found: found[1] or (_CONTINUED if found[2] else ""), line)
        lines.append(code if code.endswith(_CONTINUED) else code + "\n")
    return "".join(lines)


def _lines_in(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)


def _statements(code: str) -> Iterator[tuple[int, str]]:
    start, place, depth, line, count = 0, 0, 0, 1, 0
    while found := (_BRACKET if depth else _BRACKET_OR_END).search(code, place):
        mark, place = found[0], found.end()
        if mark != "\n" and mark[0] not in "'\"":
            count += 1
        if count > _MAX_STATEMENTS:
            raise GridInputError(f"it has more than {_MAX_STATEMENTS:,} statements and brackets, the limit for a case")
        if mark in "[({":
            depth += 1
        elif mark in "])}":
            depth = max(depth - 1, 0)
        elif mark in ";,\n":
            if statement := code[start : found.start()].strip():
                yield line, statement
            line, start = line + _lines_in(code[start:place]), place
    if code[start:].strip():
        raise GridInputError(f"line {line}: a bracket is never closed; the file may be cut short")


def _assign(statement: str, line: int, variables: dict[str, Any], arithmetic: Arithmetic) -> None:
    if not (found := _ASSIGNMENT.fullmatch(statement)):
        raise NotArithmeticError
    name, value = found["name"], found["value"].strip()
    field = name.partition(".")[2]
    if (field and field not in FIELDS) or (not field and value == "struct()"):
        return  # costs, areas and the like
    if found["part"]:
        target = (name + found["part"]).replace(_CONTINUED, " ")
        arithmetic.assign(target, _value(value, line, arithmetic))
    elif value.startswith(("{", "'", '"')):
        variables[name] = [each[1:-1].replace("''", "'") for each in re.findall(_STRING, value)]
    else:
        variables[name] = _value(value, line, arithmetic)


def _value(text: str, line: int, arithmetic: Arithmetic) -> Floats:
    if not (text.startswith("[") and text.endswith("]") and text.count("[") == 1):
        return arithmetic.value(text.replace(_CONTINUED, " "))
    rows: list[list[float]] = []
    for source in text[1:-1].split("\n"):
        for row in source.split(";"):
            cells = row.replace(",", " ").split()
            if cells and rows and len(cells) != len(rows[0]):
                raise GridInputError(
                    f"line {line}: this row has {len(cells)} numbers, and the first has {len(rows[0])}"
                )
            if cells:
                rows.append([_number(cell, line, arithmetic) for cell in cells])
        line += 1 + source.count(_CONTINUED)
    return np.array(rows, ndmin=2) if rows else np.empty((0, 0))


def _number(cell: str, line: int, arithmetic: Arithmetic) -> float:
    try:
        return float(cell)
    except ValueError:
        pass
    try:
        return arithmetic.value(cell).item()
    except ValueError as error:
        raise GridInputError(f"line {line}: {cell!r:.60} is not a number") from error
