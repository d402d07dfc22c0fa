"""Writes a class of a script or a notebook as a module of its own, with all that it uses as it is now.

A pickle would hold more, but nobody could read it before running it, and another Python could not run it at all.
"""

import ast
import builtins
import dataclasses
import inspect
import linecache
import math
import symtable
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import cached_property
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

import water

_HEAD = '"""A class as it was when it ran, with all that it uses."""\n\nfrom __future__ import annotations\n'
_MAX_VALUES = 200_000
_BOOKKEEPING = ("_abc_impl", "_is_protocol", "_is_runtime_protocol")
_Definition = ast.ClassDef | ast.FunctionDef


class NoSource(Exception):
    """Its text ends the sentence "The class is not saved because"."""


def module_of_class(kind: type, name: str) -> str:
    module = _Module()
    module.bind(name, kind)
    return "\n\n".join([_HEAD + "\n" + "\n".join(sorted(module.imports)), *module.statements]) + "\n"


class _Module:
    """Each statement comes after those that it needs."""

    def __init__(self) -> None:
        self.imports: set[str] = set()
        self.statements: list[str] = []
        self._bound: dict[str, Any] = {}

    def bind(self, name: str, value: Any) -> None:
        if name in self._bound:
            if self._bound[name] is not value:
                raise NoSource(f"it uses two different things called `{name}`")
            return
        self._bound[name] = value
        if isinstance(value, ModuleType) and value.__name__ != "__main__":
            self.imports.add(f"import {value.__name__}" + ("" if name == value.__name__ else f" as {name}"))
        elif place := _importable(value):
            self.imports.add(
                f"from {place} import {value.__name__}" + ("" if name == value.__name__ else f" as {name}")
            )
        elif not (inspect.isclass(value) or _function_in(value)) or inspect.ismethod(value):
            self.statements.append(f"{name} = {self._literal(value, name)}")
        elif value.__name__ == "<lambda>":
            self._add(
                name, ast.Assign([ast.Name(name)], _lambda_node(value, name)), value.__globals__ | _closure(value)
            )
        elif name != value.__name__:
            self.bind(value.__name__, value)
            self.statements.append(f"{name} = {value.__name__}")
        else:
            self._define(name, value)

    def _define(self, name: str, value: Any) -> None:
        functions = _methods(value) if inspect.isclass(value) else [inspect.unwrap(value)]
        node = _class_node(value, functions) if inspect.isclass(value) else _node_around(functions[0], name)
        known = dict(
            functions[0].__globals__ if functions else getattr(sys.modules.get(value.__module__), "__dict__", {})
        )
        for function in functions:
            known |= _closure(function)
            self._set_defaults(node, function)
        if isinstance(node, ast.ClassDef):
            bases = zip(node.bases, value.__bases__, strict=False)
            known |= {base.id: kind for base, kind in bases if isinstance(base, ast.Name) and kind is not tuple}
            self._set_attributes(node, value)
        self._add(name, node, known)

    def _add(self, name: str, node: ast.stmt, known: Mapping[str, Any]) -> None:
        source = ast.unparse(ast.fix_missing_locations(node))
        for used in dict.fromkeys(_globals_in(source)):
            if used in known and not used.startswith("__"):
                self.bind(used, known[used])
            elif not (hasattr(builtins, used) or used in (name, "numpy", "pathlib")):
                raise NoSource(f"`{used}`, which it uses, is not defined any more")
        for attribute in (each for each in ast.walk(node) if isinstance(each, ast.Attribute)):
            dotted = ast.unparse(attribute)  # such as scipy.optimize, which `import scipy` need not bring
            if dotted in sys.modules and f"import {dotted.partition('.')[0]}" in self.imports:
                self.imports.add(f"import {dotted}")
        self.statements.append(source)

    def _set_defaults(self, node: _Definition, function: FunctionType) -> None:
        """They were worked out when it was defined, from names that may mean something else by now."""
        for found in (each for each in ast.walk(node) if isinstance(each, ast.FunctionDef)):
            if _first_line(found) == function.__code__.co_firstlineno:
                given, values, by_name = found.args, function.__defaults__ or (), function.__kwdefaults__ or {}
                given.defaults = [self._as_now(*pair, found.name) for pair in zip(given.defaults, values, strict=False)]
                given.kw_defaults = [
                    written and self._as_now(written, by_name[each.arg], each.arg)
                    for each, written in zip(given.kwonlyargs, given.kw_defaults, strict=True)
                ]

    def _set_attributes(self, node: ast.ClassDef, kind: type) -> None:
        """Likewise, and one may have been set from outside since."""
        if issubclass(kind, Enum | tuple):
            return
        unseen = {name: value for name, value in vars(kind).items() if name[:2] != "__" and name not in _BOOKKEEPING}
        for statement in node.body:
            match statement:
                case ast.Assign([ast.Name(name)], written) | ast.AnnAssign(ast.Name(name), _, ast.expr() as written):
                    value = unseen.pop(name, dataclasses.MISSING)
                    is_field = dataclasses.is_dataclass(kind) and isinstance(written, ast.Call)
                    if value is not dataclasses.MISSING and not is_field:
                        statement.value = self._as_now(written, value, f"{kind.__name__}.{name}")
                case ast.ClassDef(name):
                    unseen.pop(name, None)
        methods = _methods(kind)
        for name, value in unseen.items():
            if _function_in(value) not in methods:
                node.body += ast.parse(f"{name} = {self._literal(value, f'{kind.__name__}.{name}')}").body

    def _as_now(self, written: ast.expr, value: Any, name: str) -> ast.expr:
        is_code = inspect.isroutine(value) or inspect.isclass(value) or inspect.isdatadescriptor(value)
        return written if is_code else ast.parse(self._literal(value, name), mode="eval").body

    def _literal(self, value: Any, name: str, depth: int = 0) -> str:
        def inner(item: Any) -> str:
            return self._literal(item, name, depth + 1)

        kind = type(value)
        if depth > 20 or (kind in (list, tuple, set, dict, np.ndarray) and _size(value) > _MAX_VALUES):
            raise NoSource(f"`{name}`, which it uses, is too large to be written as code")
        if kind is float and not math.isfinite(value):
            return f"float('{value}')"
        if value is None or kind in (bool, int, float, str, bytes, range):
            return repr(value)
        if kind is dict:
            return "{" + ", ".join(f"{inner(key)}: {inner(item)}" for key, item in value.items()) + "}"
        if kind in (list, tuple):
            items = "".join(f"{inner(item)}, " for item in value)
            return f"[{items.removesuffix(', ')}]" if kind is list else f"({items})"
        if kind in (set, frozenset):
            return f"{kind.__name__}([{', '.join(sorted(map(inner, value)))}])"
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufU":
            self.imports.add("import numpy")
            return f"numpy.array({inner(value.tolist())}, '{value.dtype}')" + ("" if kind is np.ndarray else "[()]")
        if isinstance(value, PurePath):
            self.imports.add("import pathlib")
            return f"pathlib.Path({str(value)!r})"
        raise NoSource(f"it uses `{name}`, and a value of type {kind.__name__} cannot be written as code")


def _size(value: Any) -> int:
    return value.size if isinstance(value, np.ndarray) else len(value)


def _importable(value: Any) -> str | None:
    """The module that has it under its own name. For a name of ours, the public one."""
    name, module = getattr(value, "__name__", None), getattr(value, "__module__", None)
    if not (callable(value) and isinstance(name, str)):
        return None
    places = (each for each in (water.__name__, module, "numpy") if each != "__main__" and each in sys.modules)
    return next((place for place in places if getattr(sys.modules[place], name, None) is value), None)


def _function_in(value: Any) -> FunctionType | None:
    if isinstance(value, property | cached_property):
        value = value.fget if isinstance(value, property) else value.func
    inner = inspect.unwrap(value) if callable(value) or isinstance(value, classmethod) else None
    return inner if isinstance(inner, FunctionType) else None


def _methods(kind: type) -> list[FunctionType]:
    """Those that were written in its body."""
    functions = filter(None, map(_function_in, vars(kind).values()))
    return [each for each in functions if each.__code__.co_qualname.split(".")[-2:-1] == [kind.__name__]]


def _class_node(kind: type, methods: list[FunctionType]) -> _Definition:
    """A notebook knows the cell of a function, but not that of a class."""
    if methods:
        return _node_around(methods[0], kind.__name__)
    if dataclasses.is_dataclass(kind) or issubclass(kind, Enum | tuple) or type(kind).__module__.startswith("pydantic"):
        with suppress(OSError, TypeError, SyntaxError):
            if isinstance(node := ast.parse(inspect.getsource(kind)).body[0], ast.ClassDef):
                return node
        raise NoSource(f"the source of `{kind.__name__}` cannot be found")
    bases: list[ast.expr] = [ast.Name(base.__name__) for base in kind.__bases__]
    node = ast.parse(f"class {kind.__name__}: pass").body[0]
    assert isinstance(node, ast.ClassDef)
    node.bases = bases
    return node


def _node_around(function: FunctionType, name: str) -> _Definition:
    """The innermost definition of this name that holds the function."""
    named = [each for each in _nodes_in_file(function) if isinstance(each, _Definition) and each.name == name]
    line = function.__code__.co_firstlineno
    if found := [each for each in named if _first_line(each) <= line <= (each.end_lineno or 0)]:
        return found[-1]
    raise NoSource(f"the source of `{name}` cannot be found")


def _lambda_node(function: FunctionType, name: str) -> ast.Lambda:
    """Only one that is alone on its line can be told, and its defaults may have meant something else then."""
    found = [
        each
        for each in _nodes_in_file(function)
        if isinstance(each, ast.Lambda) and each.lineno == function.__code__.co_firstlineno
    ]
    if len(found) != 1 or function.__defaults__ or function.__kwdefaults__:
        raise NoSource(f"it uses the lambda `{name}`, which would have to be a `def`")
    return found[0]


def _nodes_in_file(function: FunctionType) -> Iterator[ast.AST]:
    with suppress(SyntaxError, ValueError):
        yield from ast.walk(ast.parse("".join(linecache.getlines(function.__code__.co_filename))))


def _first_line(node: _Definition) -> int:
    return min(getattr(each, "lineno", 0) for each in (node, *node.decorator_list))


def _closure(function: FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is not set yet
            values[name] = cell.cell_contents
    return values


def _globals_in(source: str) -> Iterator[str]:
    try:
        tables = [symtable.symtable(_HEAD + source, "scheduler", "exec")]
    except SyntaxError as error:
        raise NoSource("it changes a variable of the function that made it") from error
    while tables:
        table = tables.pop(0)
        tables += table.get_children()
        yield from (each.get_name() for each in table.get_symbols() if each.is_global() and each.is_referenced())
