"""The arithmetic with which MATPOWER cases convert their units, such as `mpc.bus(:, [PD QD]) / 1e3`.

Our own, as libraries of safe evaluation know neither MATLAB's matrices nor a bound on their size. The text is parsed
into a tree, and only numbers, known names and the operations listed here are taken from that.
"""

import ast
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.files.limits import MAX_VALUES, ValueBudget

_MAX_CHARACTERS = 1000
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
_NUMBERS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
# MATLAB's .* and ./ are spelled @ and // for Python's parser, which gives them the same precedence.
_SPELLINGS = ((".*", "@"), ("./", "//"), (".^", "**"), ("^", "**"), (":", "..."))
_BY_ELEMENT: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.MatMult: np.multiply,
    ast.FloorDiv: np.divide,
}
_BY_SCALAR: dict[type, Any] = {ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
_COLUMNS = (
    "PQ PV REF NONE",
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
)
_CONSTANTS = {name: number for names in _COLUMNS for number, name in enumerate(names.split(), 1)}
"""MATPOWER's names of bus types and columns."""


class NotArithmeticError(ValueError):
    """The text does more than this module can follow."""


class Arithmetic:
    """Evaluates expressions over a file's variables. Every value is a matrix, as in MATLAB."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self._variables, self._budget = variables, ValueBudget(10 * MAX_VALUES)

    def value(self, text: str) -> Floats:
        with np.errstate(all="ignore"):
            return self._value(self._tree(text))

    def assign(self, target: str, value: Floats) -> None:
        """`target` is a part of a matrix, such as `mpc.bus(:, PD)`."""
        call = self._tree(target)
        if not isinstance(call, ast.Call):
            raise NotArithmeticError
        matrix, (rows, columns) = self._part(call)
        if value.size != 1 and value.shape != (rows.size, columns.size):
            raise NotArithmeticError
        matrix[rows, columns] = value

    def _tree(self, text: str) -> ast.expr:
        self._budget.spend(_MAX_CHARACTERS)  # parsing takes as long as that many operations
        if len(text) > _MAX_CHARACTERS or not text.isascii() or re.search(r"[@#]|//|\*\*", text):
            raise NotArithmeticError
        text = re.sub(r"\[[\w\s,]*\]", lambda listed: re.sub(r"(?<=\w)\s+(?=\w)", ",", listed[0]), text)
        for matlab, python in _SPELLINGS:
            text = text.replace(matlab, python)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse(text.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise NotArithmeticError from error

    def _value(self, node: ast.expr) -> Floats:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                found = np.array([[float(str(number))]])
            case ast.Name() | ast.Attribute():
                found = self._named(node).copy()
            case ast.List(elts=[_, *_] as items) if all(isinstance(item, ast.Name | ast.Constant) for item in items):
                found = np.hstack([self._value(item) for item in items])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
                found = self._value(node.operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp():
                found = self._combined(node)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                found = _FUNCTIONS[name](self._value(argument))
            case ast.Call():
                matrix, part = self._part(node)
                found = matrix[part]
            case _:
                raise NotArithmeticError
        self._budget.spend(found.size)
        return found

    def _named(self, node: ast.expr) -> Floats:
        name = ast.unparse(node)
        found = self._variables.get(name, (_NUMBERS | _CONSTANTS).get(name))
        if not isinstance(found, np.ndarray | int | float):
            raise NotArithmeticError
        return np.atleast_2d(np.asarray(found, dtype=float))

    def _combined(self, node: ast.BinOp) -> Floats:
        left, right, kind = self._value(node.left), self._value(node.right), type(node.op)
        if kind is ast.Pow and isinstance(node.right, ast.BinOp) and isinstance(node.right.op, ast.Pow):
            raise NotArithmeticError  # MATLAB and Python group a^b^c differently
        if kind in _BY_ELEMENT and (left.shape == right.shape or 1 in (left.size, right.size)):
            return _BY_ELEMENT[kind](left, right)
        if kind in _BY_SCALAR and (right.size == 1 or (left.size == 1 and kind is ast.Mult)):
            return _BY_SCALAR[kind](left, right)
        raise NotArithmeticError

    def _part(self, call: ast.Call) -> tuple[Floats, tuple[Any, ...]]:
        matrix = self._named(call.func)
        if len(call.args) != 2 or call.keywords:
            raise NotArithmeticError
        axes = []
        for argument, length in zip(call.args, matrix.shape, strict=True):
            every = isinstance(argument, ast.Constant) and argument.value is ...
            chosen = np.arange(1, length + 1) if every else self._value(argument).ravel()
            if not ((chosen >= 1) & (chosen <= length) & (chosen == np.round(chosen))).all():
                raise NotArithmeticError
            axes.append(chosen.astype(np.intp) - 1)
        self._budget.spend(len(axes[0]) * len(axes[1]))
        return matrix, np.ix_(*axes)
