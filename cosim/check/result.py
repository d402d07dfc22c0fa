"""A check as a caller in Python gets it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cosim.check.findings import WARNINGS, Section, warnings_in
from cosim.check.input_files import checked
from cosim.errors import InputError
from cosim.report.headline import Headline
from cosim.report.parts import Answer
from cosim.scenario.objects import as_file, kind_of
from cosim.simulation.agents import public_errors

_KEYS = {"pandapower net": "grid.network", "Series": "series", "DataFrame": "series"}


class Check:
    """What `check` found. Print it, or let a notebook show it."""

    def __init__(self, sections: Sequence[Section]) -> None:
        self._sections = sections

    @property
    def warnings(self) -> list[str]:
        """A sentence for each thing that looks wrong, though it can be used."""
        return warnings_in(self._sections)

    def __repr__(self) -> str:
        return "\n".join(each.text() for each in self._sections)

    def _repr_html_(self) -> str:
        return "".join(_headline(each).html() for each in self._sections)


def check(source: Any, overrides: Mapping[str, Any] | None = None) -> Check:
    """Says what an input holds, what was repaired, what looks wrong, and which schedulers fit.

    Args:
        source: A scenario as for `run`, or a network, a grid or a series on its own, as a file or an object.
        overrides: Values by dotted key. For a series, its own keys, such as `{"unit": "EUR/MWh"}`.

    Raises:
        InputError: It cannot be used. What was found until then is in `partial`.
    """
    sections: list[Section] = []
    file = as_file(source, _KEYS[kind]) if (kind := kind_of(source) or "") in _KEYS else None
    try:
        with public_errors():
            sections.extend(_sections_of(file or source, {} if overrides is None else overrides))
    except InputError as error:
        refusal = InputError(file.named_in(str(error)) if file else str(error))
        refusal.partial = Check(sections) if sections else None
        raise refusal from error
    return Check(sections)


def _sections_of(source: Any, overrides: Mapping[str, Any]) -> Iterator[Section]:
    if isinstance(source, str | os.PathLike):
        return checked(os.fspath(source), overrides)
    from cosim.check.scenario import check_scenario

    return check_scenario(source, overrides)


def _headline(section: Section) -> Headline:
    said = Answer(caveats=section.lines) if section.style == WARNINGS else Answer(rest=section.lines)
    return Headline(section.title, said, section.shown_rows)
