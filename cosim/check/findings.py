"""What a check has to say, and how it is printed."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rich.console import Console

from cosim.report.terminal import console, table

_MAX_ROWS = 100
_MIN_WIDTH = 250
WARNINGS = "yellow"
"""The style of a section that has some."""


@dataclass(frozen=True)
class Section:
    """A title with its sentences and, if there are rows, a table."""

    title: str
    lines: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    """A header, then rows."""
    style: str = ""

    @property
    def shown_rows(self) -> Sequence[Sequence[str]]:
        more = len(self.rows) - _MAX_ROWS - 1
        return [*self.rows[: _MAX_ROWS + 1], (f"and {more} more",)] if more > 0 else self.rows

    def text(self) -> str:
        file = io.StringIO()
        plain = {"markup": False, "highlight": False, "emoji": False, "force_jupyter": False, "force_terminal": False}
        show(self, Console(file=file, soft_wrap=True, **plain))  # type: ignore[arg-type]
        return file.getvalue().rstrip() + "\n"


def notices_section(notices: Iterable[str]) -> Section:
    return Section("Repaired or assumed", list(dict.fromkeys(notices)) or ["Nothing."])


def warnings_section(sentences: Iterable[str]) -> Section:
    found = list(sentences)
    return Section("Looks wrong", found or ["Nothing."], style=WARNINGS if found else "")


def warnings_in(sections: Iterable[Section]) -> list[str]:
    return [line for each in sections if each.style == WARNINGS for line in each.lines]


def show(section: Section, screen: Console | None = None) -> None:
    screen = screen or console()
    screen.width = max(screen.width, _MIN_WIDTH)  # or long IDs would be cut
    screen.print(_printable(section.title), style="bold")
    for line in section.lines:
        screen.print(f"  {_printable(line)}", style=section.style)
    if section.rows:
        rows = [[_printable(cell) for cell in row] for row in section.rows[: _MAX_ROWS + 1]]
        made = table(rows)
        made.show_edge = False
        screen.print(made, soft_wrap=False)
        if more := len(section.rows) - len(rows):
            screen.print(f"  and {more} more")
    screen.print()


def _printable(text: str) -> str:
    """An ID must not move the cursor or recolour the terminal."""
    return "".join(char if char.isprintable() or char in "\xa0\u3000" else ascii(char)[1:-1] for char in text)
