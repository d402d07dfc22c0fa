"""Reads YAML the way people mean it: keys stay as typed, and `10:30`, `no` and `007` stay text.

PyYAML parses. The values are built here, since `safe_load` retypes those, forgets lines, and expands aliases unbounded.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from cosim.errors import InputError

MAX_BYTES = 5_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000
"""Like the other two, counted with aliases expanded."""

KeyPath = tuple[str, ...]
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "timestamp", "seq", "map")}
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9_]{0,30})")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
_QUOTED_PATH = re.compile(r'(?<![^\s\[{,:])"([A-Za-z]:\\[^"\n]{0,1000}|[^"\n]{1,1000}\.\w{1,4})"')
# What programs write in double quotes: a doubled backslash, or the code of a letter that is not ASCII.
_ESCAPE = re.compile(r"\\(\\|x[89A-Fa-f][0-9A-Fa-f]|u[0-9A-Fa-f]{4}|U00[0-9A-Fa-f]{6})")


class Spelled:
    """A number that Python would write otherwise, such as 1.10 or 1e3. It may turn out to be an ID."""

    text: str


class _SpelledFloat(Spelled, float):
    pass


class _SpelledInt(Spelled, int):
    pass


def _as_typed(dumper: Any, number: Spelled) -> yaml.Node:
    return dumper.represent_scalar(dumper.resolve(yaml.ScalarNode, number.text, (True, False)), number.text)


yaml.SafeDumper.add_multi_representer(Spelled, _as_typed)


@dataclass
class Document:
    """A YAML file's value, and where its parts stand."""

    value: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    """The line of each key, and of each item of a list."""
    repeated: list[tuple[KeyPath, int]] = field(default_factory=list)
    """Keys that are given again, with the line on which they are."""


def parse_yaml(text: str, source: str) -> Document:
    document = parse_leniently(text, source)
    if document.repeated:
        path, line = document.repeated[0]
        raise InputError(f"{source}, line {line}: {'.'.join(path)} is given twice")
    return document


def parse_leniently(text: str, source: str) -> Document:
    """Leaves repeated keys to the caller, to be reported with the other problems."""
    text = _QUOTED_PATH.sub(_with_literal_backslashes, text.rstrip("\x1a\0")).replace("\xa0", " ")
    try:
        _require_plain_and_small(text, source)
        root = yaml.compose(text, Loader=_LOADER)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, source) from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{source}: this is not valid YAML: {str(error).splitlines()[0]}") from error
    builder = _Builder(source)
    builder.document.value = None if root is None else builder.value_of(root, ())
    return builder.document


def _with_literal_backslashes(quoted: re.Match[str]) -> str:
    r"""In double quotes YAML would read the \n of "data\network.inp" as a new line."""
    is_path = "\\" in _ESCAPE.sub("", quoted[1]) or re.match(r"[A-Za-z]:\\[^\\]", quoted[1])
    return quoted[0].replace("\\", "\\\\") if is_path else quoted[0]


def _too_much(source: str, line: int) -> InputError:
    return InputError(
        f"{source}, line {line}: this is nested deeper than {MAX_DEPTH} or holds more than {MAX_VALUES:,} values "
        f"or {MAX_BYTES // 10**6} MB, which are the limits with aliases expanded"
    )


def _require_plain_and_small(text: str, source: str) -> None:
    """Goes through the events, since building the tree recurses in C and would end the process if it were deep."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, Loader=_LOADER)):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        line = event.start_mark.line + 1 if event.start_mark else 1
        if depth > MAX_DEPTH + 1 or count > 4 * MAX_VALUES:
            raise _too_much(source, line)
        if (tag := getattr(event, "tag", None)) and tag not in _TAGS:
            raise InputError(f"{source}, line {line}: the tag {tag[:80]} is not allowed")


def _syntax_error(error: yaml.MarkedYAMLError, text: str, source: str) -> InputError:
    mark = error.problem_mark or error.context_mark
    number = mark.line if mark else 0
    line = "".join(text.split("\n")[number : number + 1])
    if "nesting depth" in str(error.problem):  # newer libyaml has a limit of its own
        return _too_much(source, number + 1)
    hint = ""
    if re.match(r" *\t", line):
        hint = "; indent with spaces, not tabs"
    elif "escape" in str(error.problem) or "hex" in str(error.problem):
        hint = "; put text that has backslashes in single quotes"
    elif "mapping values" in str(error.problem):
        hint = "; check the indentation and the colon on the line above, and quote text that holds ': '"
    elif error.context_mark and error.context_mark.line != number:
        hint = f", {error.context} from line {error.context_mark.line + 1}"
    return InputError(f"{source}, line {number + 1}: this is not valid YAML: {error.problem}{hint}")


@dataclass
class _Builder:
    source: str
    document: Document = field(default_factory=Document)
    values: int = 0
    characters: int = 0

    def value_of(self, node: yaml.Node, path: KeyPath) -> Any:
        self.values += 1
        self.characters += len(node.value) if isinstance(node, yaml.ScalarNode) else 0
        if len(path) > MAX_DEPTH or self.values > MAX_VALUES or self.characters > MAX_BYTES:
            raise _too_much(self.source, node.start_mark.line + 1)
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _plain(node.value)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path, ())
        self.document.lines |= {(*path, str(k)): item.start_mark.line + 1 for k, item in enumerate(node.value)}
        return [self.value_of(item, (*path, str(k))) for k, item in enumerate(node.value)]

    def _mapping(self, node: yaml.MappingNode, path: KeyPath, merging: tuple[yaml.Node, ...]) -> dict[str, Any]:
        self.values += 1 if merging else 0
        if len(merging) > MAX_DEPTH or self.values > MAX_VALUES:
            raise _too_much(self.source, node.start_mark.line + 1)
        merged: dict[str, Any] = {}
        mapping = {}
        for key, value in sorted(node.value, key=lambda pair: pair[0].value != "<<"):
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{self.source}, line {line}: a key must be a word or a number")
            self.characters += len(key.value)
            parts = value.value if isinstance(value, yaml.SequenceNode) else [value]
            if key.value == "<<" and all(isinstance(part, yaml.MappingNode) for part in parts):
                for part in reversed(parts):
                    merged |= self._mapping(part, path, (*merging, node))
                continue
            if key.value in mapping:
                self.document.repeated.append(((*path, key.value), line))
            self.document.lines[*path, key.value] = line
            mapping[key.value] = self.value_of(value, (*path, key.value))
        return merged | mapping


def _plain(word: str) -> Any:
    if word.lower() in _WORDS:
        return _WORDS[word.lower()]
    if _INTEGER.fullmatch(word):
        number: float = int(word.replace("_", ""))
    elif _DECIMAL.fullmatch(word):
        number = float(word)
    else:
        return word
    if repr(number) == word:
        return number
    spelled = _SpelledInt(number) if isinstance(number, int) else _SpelledFloat(number)
    spelled.text = word
    return spelled
