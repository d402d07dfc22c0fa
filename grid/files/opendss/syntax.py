"""The lines of an OpenDSS script, split into parameters as OpenDSS splits them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_CLOSING = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_WORD = r"""\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|"[^"]*"?|'[^']*'?|(?:[^\s,=!/]|/(?!/))+"""
_PARAMETER = re.compile(rf"[\s,]*+(?:({_WORD})\s*+=\s*+)?({_WORD})?")
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\xa0\u2028\u2029\ufeff]")


class Parameter(NamedTuple):
    """`name=value`, or a value by position, whose name is empty."""

    name: str
    value: str
    opening: str = ""
    """The quote or bracket round the value."""

    @property
    def quoted(self) -> str:
        return f"{self.opening}{self.value}{_CLOSING.get(self.opening, '')}" if self.value else '""'


def statements(text: str) -> Iterator[tuple[int, list[Parameter]]]:
    """Each line that is no comment, with its number."""
    in_comment = False
    for number, line in enumerate(re.split(r"\r\n|[\r\n]", text), 1):
        line = _UNPRINTABLE.sub(" ", line).strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif found := parameters(f"~ {line[1:]}" if line.startswith("~") else line):
            yield number, found


def parameters(line: str) -> list[Parameter]:
    found, position = [], 0
    while (match := _PARAMETER.match(line, position)) and (match[1] or match[2]):
        found.append(Parameter(_unquoted(match[1] or "")[0], *_unquoted(match[2] or "")))
        position = match.end()
    return found


def _unquoted(word: str) -> tuple[str, str]:
    if closing := _CLOSING.get(word[:1]):
        return word[1:].removesuffix(closing), word[0]
    return word, ""


def spelled_out(word: str, names: Sequence[str]) -> str | None:
    """OpenDSS takes any beginning of a name for the first one that begins so. `names` are in lower case."""
    word = word.lower()
    return word if word in names else next((name for name in names if word and name.startswith(word)), None)
