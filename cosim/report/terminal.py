"""What the commands show in the terminal."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from cosim.report.answer import answer
from cosim.report.statements import worded_statements
from cosim.report.tables import comparison
from cosim.report.text import capped, cut_short, notes, violations_under_rules, warnings

_MOST_WARNINGS = 5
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


def show_answer(sentences: Iterable[str], troubles: Iterable[str], notices: Iterable[str]) -> None:
    screen = console()
    for lines, prefix, style in ((sentences, "", None), (troubles, "", "red"), (notices, "Note: ", "yellow")):
        for line in lines:
            screen.print(prefix + line, style=style)


def show_place(folder: Path) -> None:
    console().print(f"Results are in {folder}; open {folder / 'report.html'}")


def show_summary(summary: Mapping[str, Any]) -> None:
    screen, said, partial = console(), answer(summary), cut_short(summary)
    screen.print(f"{summary['scenario']} under {summary['scheduler']}{' (partial)' if partial else ''}", style="bold")
    for line in [partial, *said.failures] if partial else said.failures:
        screen.print(line, style="bold red")
    show_answer([], warnings(summary, _MOST_WARNINGS, under_rules=False), [])
    screen.print(said.headline, style=_HEADLINE_STYLES[said.tone])
    width = max((len(amount) for _, amount, _ in said.parts), default=0)
    for name, amount, meaning in said.parts:
        screen.print(f"  {name:<12}  {amount:>{width}}  {meaning}")
    for line in said.caveats:
        screen.print(line, style="yellow")
    show_answer(said.rest, [], [])
    screen.print(table(comparison(summary)), soft_wrap=False)
    screen.print(f"Method: {summary['method']}.")
    if summary["scheduler"] != "rules":
        steps = "".join(f"{step} {count}, " for step, count in sorted(summary["steps"].items()))
        screen.print(f"Slots: {steps}fallbacks {summary['fallback_slots']}.")
    statements = [f"Statement, {each.title}: {each.gist}" for each in worded_statements(summary)]
    under_rules = capped(violations_under_rules(summary), _MOST_WARNINGS, " in summary.json")
    show_answer(statements, under_rules, notes(summary))
