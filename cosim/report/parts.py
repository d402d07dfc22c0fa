"""What a report opens with. parts.html.j2 sets these on a page, and terminal.py prints the answer."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

Tone = Literal["good", "bad", "plain"]


class Answer(NamedTuple):
    """The sentences of a report, in the order shown: failures come before the verdict, and caveats right after it."""

    failures: Sequence[str] = ()
    warnings: Sequence[str] = ()
    """The single violations, fallbacks and errors behind the failures."""
    headline: str = ""
    tone: Tone = "plain"
    parts: Sequence[tuple[str, str, str]] = ()
    """Of the gain: name, amount and meaning."""
    explanation: Sequence[str] = ()
    caveats: Sequence[str] = ()
    rest: Sequence[str] = ()

    @property
    def sentences(self) -> list[str]:
        return [*self.failures, self.headline, *self.explanation, *self.caveats, *self.rest]


class Tile(NamedTuple):
    """One large figure at the head of a page."""

    label: str
    value: str
    unit: str
    detail: str
    tone: Tone = "plain"
