"""An EPANET file as lines of text, so that it can be edited and still be the user's own file."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')


@dataclass(frozen=True)
class Line:
    """A line that holds data: its index in the file, and its words without the comment."""

    index: int
    words: tuple[str, ...]

    def word(self, position: int) -> str:
        """Empty past the end of the line."""
        return self.words[position] if position < len(self.words) else ""

    def says(self, position: int, *keywords: str) -> bool:
        """EPANET matches a keyword by its beginning, in any case."""
        return self.word(position).upper().startswith(keywords)


@dataclass(frozen=True)
class InpText:
    """The lines of a file. Each edit gives a new text, in which the other lines are as they were."""

    lines: tuple[str, ...]
    encoding: str

    def __bytes__(self) -> bytes:
        lines = (_padded(line, self.encoding) if '"' in line else line for line in self.lines)
        return "\n".join((*lines, "")).encode(self.encoding)

    @cached_property
    def headings(self) -> dict[int, str]:
        """Section names by line index, as far as [END]."""
        found = {}
        for index, line in enumerate(self.lines):
            if line.lstrip(" \t").startswith("["):
                found[index] = split_words(line)[0].upper().strip("[]")
                if found[index] == "END":
                    break
        return found

    def section(self, name: str) -> Iterator[Line]:
        """The lines that hold data in every section called `name`."""
        starts = [*self.headings, len(self.lines)]
        for start, end in pairwise(starts):
            if self.headings[start] == name:
                for index in range(start + 1, end):
                    if words := split_words(self.lines[index]):
                        yield Line(index, words)

    def replaced(self, edits: Mapping[int, str]) -> "InpText":
        if not edits:
            return self
        return InpText(tuple(edits.get(k, line) for k, line in enumerate(self.lines)), self.encoding)

    def reworded(self, edits: Mapping[int, Iterable[str]]) -> "InpText":
        """Those lines with other words before their comments."""
        comments = {index: "".join(self.lines[index].partition(";")[1:]) for index in edits}
        return self.replaced({k: f" {join_words(words)} {comments[k]}".rstrip() for k, words in edits.items()})

    def without(self, indices: Iterable[int]) -> "InpText":
        """Those lines turned into comments, which keeps the line numbers and shows what was there."""
        return self.replaced({index: ";" + self.lines[index] for index in indices})

    def extended(self, name: str, lines: Iterable[str]) -> "InpText":
        """`lines` added at the end of the last section called `name`, or in a new one before [END]."""
        starts = [*self.headings, len(self.lines)]
        own = [k for k, start in enumerate(starts[:-1]) if self.headings[start] == name]
        if not own:
            return self.with_section(name, lines)
        return self._inserted(starts[own[-1] + 1], lines)

    def with_section(self, name: str, lines: Iterable[str]) -> "InpText":
        """A new section before [END]. EPANET reads it last, when all that it may name is defined."""
        end = next((index for index, heading in self.headings.items() if heading == "END"), len(self.lines))
        return self._inserted(end, (f"[{name}]", *lines))

    def _inserted(self, index: int, lines: Iterable[str]) -> "InpText":
        return InpText((*self.lines[:index], *lines, "", *self.lines[index:]), self.encoding)


def split_words(line: str) -> tuple[str, ...]:
    return tuple(quoted or plain for quoted, plain in _WORD.findall(line.partition(";")[0]))


def join_words(words: Iterable[str]) -> str:
    return " ".join(f'"{word}"' if not word or " " in word or "\t" in word else word for word in words)


def number_in(word: str) -> float | None:
    try:
        return float(word)
    except ValueError:
        return None


def _padded(line: str, encoding: str) -> str:
    """EPANET 2.2 miscounts a line that has a quoted word, and stops short of its end or reads on into old lines.

    Spaces on both sides of the comment's mark make either harmless.
    """
    data, _, comment = line.partition(";")
    quoted = [found[0] for found in _WORD.finditer(data) if found[0].startswith('"')]
    if not quoted:
        return line
    room = len("".join(quoted).encode(encoding))
    return f"{data.rstrip()}{' ' * (len(quoted) + 1)};{' ' * room}{comment.strip()[:60]}"
