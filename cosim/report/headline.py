"""The first screen of a report, as a notebook or an interpreter shows it."""

from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined

from cosim.report.parts import Answer


class Headline(NamedTuple):
    """A result in a few lines and one table."""

    title: str
    answer: Answer
    table: Sequence[Sequence[str]] = ()
    """A header, then rows."""
    notes: Sequence[str] = ()

    def text(self) -> str:
        return "\n".join(filter(None, [self.title, *self.answer.sentences]))

    def html(self) -> str:
        """A fragment with no script, whose styles reach nothing else on the page."""
        source = resources.files(__package__).joinpath("headline.html.j2").read_text(encoding="utf-8")
        environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
        return environment.from_string(source).render(self._asdict())
