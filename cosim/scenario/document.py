"""Reads YAML the way people mean it: keys stay as typed, and `10:30`, `no` and `007` stay text."""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from cosim.errors import InputError

MAX_BYTES = 5_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000
"""Counted with aliases expanded."""

KeyPath = tuple[str, ...]
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9_]{0,30})")
_DECIMAL = re.compile(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?")
_WINDOWS_PATH = re.compile(r'"((?:[A-Za-z]:|[\w. -]+)\\[^"\n]*\.\w{2,4})"')


@dataclass
class Document:
    value: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    """The line of each key."""


def parse_yaml(text: str, source: str) -> Document:
    document = Document()
    count = 0

    def convert(node: yaml.Node, path: KeyPath) -> Any:
        nonlocal count
        count += 1
        if len(path) > MAX_DEPTH or count > MAX_VALUES:
            raise InputError(f"{source} is nested deeper than {MAX_DEPTH} or holds more than {MAX_VALUES} values")
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise InputError(f"{source}, line {node.start_mark.line + 1}: the tag {node.tag} is not allowed")
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _plain(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [convert(item, (*path, str(k))) for k, item in enumerate(node.value)]
        merged: dict[str, Any] = {}
        mapping = {}
        for key, value in node.value:
            where = f"{source}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{where}: a key must be a word or a number")
            if key.value in mapping:
                raise InputError(f"{where}: {'.'.join((*path, key.value))} is given twice")
            if key.value == "<<" and isinstance(value, yaml.MappingNode):
                merged |= convert(value, (*path, key.value))
                continue
            document.lines[*path, key.value] = key.start_mark.line + 1
            mapping[key.value] = convert(value, (*path, key.value))
        return merged | mapping

    # In double quotes YAML would read the \n of "data\network.inp" as a new line.
    text = _WINDOWS_PATH.sub(lambda match: '"' + re.sub(r"\\+", "/", match[1]) + '"', text).replace("\xa0", " ")
    try:
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise InputError(f"{source}{line}: this is not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{source}: this is not valid YAML: {str(error).splitlines()[0]}") from None
    document.value = None if root is None else convert(root, ())
    return document


def _plain(word: str) -> Any:
    if word.lower() in _WORDS:
        return _WORDS[word.lower()]
    if _INTEGER.fullmatch(word):
        return int(word.replace("_", ""))
    return float(word) if _DECIMAL.fullmatch(word) else word
