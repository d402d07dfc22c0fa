"""What the commands show in the terminal."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from cosim.report import notices, utilities
from cosim.report.answer import answer
from cosim.report.parts import Answer
from cosim.report.tables import comparison, worded_statements
from cosim.results.gain import Summary

_MAX_WARNINGS = 5
_MAX_WIDTH = 1000
_HEADLINE_STYLES = {"good": "bold green", "bad": "bold red", "plain": "bold"}


def console(*, stderr: bool = False) -> Console:
    """One that prints users' IDs and paths as they are."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    screen = console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("loading", total=None)
        yield lambda name, done, total: bar.update(task, description=name, completed=done, total=total)


def table(rows: Sequence[Sequence[str]]) -> Table:
    """The first row is the header."""
    made = Table(box=box.SIMPLE_HEAD)
    for k, title in enumerate(rows[0]):
        made.add_column(title, justify="right" if k else "left", no_wrap=k > 0)
    for row in rows[1:]:
        made.add_row(*row)
    return made


def show_table(rows: Sequence[Sequence[str]]) -> None:
    console().print(table(rows), soft_wrap=False)


def show_wide_table(rows: Sequence[Sequence[str]]) -> None:
    """With one word of a heading to a line, and wider than the screen if a value would else be cut short."""
    header = [heading.replace(" ", "\n").replace(".", ".\n") for heading in rows[0]]
    made, screen = table([header, *rows[1:]]), console()
    screen.width = screen.measure(made, options=screen.options.update_width(_MAX_WIDTH)).maximum
    screen.print(made, soft_wrap=False)


def show_lines(lines: Iterable[str | None], style: str | None = None) -> None:
    screen = console()
    for line in filter(None, lines):
        screen.print(line, style=style)


def show_answer(said: Answer) -> None:
    show_lines(said.failures, "bold red")
    show_lines(said.warnings, "red")
    show_lines([said.headline], _HEADLINE_STYLES[said.tone])
    width = max((len(amount) for _, amount, _ in said.parts), default=0)
    show_lines(f"  {name:<12}  {amount:>{width}}  {meaning}" for name, amount, meaning in said.parts)
    show_lines(said.explanation)
    show_lines(said.caveats, "yellow")
    show_lines(said.rest)


def show_notes(notes: Iterable[str]) -> None:
    show_lines((f"Note: {note}" for note in notes), "yellow")


def show_place(folder: Path) -> None:
    console().print(f"Results are in {folder}; open {folder / 'report.html'}")


def show_summary(summary: Summary) -> None:
    """Of a run. How its scheduler works is left to the page's section on the method."""
    partial = notices.cut_short(summary)
    show_lines([f"{summary['scenario']} under {summary['scheduler']}{' (partial)' if partial else ''}"], "bold")
    show_lines([utilities.setting(summary)])
    show_lines([partial], "bold red")
    show_answer(answer(summary, _MAX_WARNINGS))
    if rows := utilities.by_utility(summary):
        show_wide_table(rows)
    show_table(comparison(summary))
    show_lines(f"Statement, {each.title}: {each.gist}" for each in worded_statements(summary))
    show_lines(notices.of_the_search(summary))
    show_lines(notices.base_case_violations(summary, _MAX_WARNINGS), "red")
    show_notes(notices.notes(summary))
