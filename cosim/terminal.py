"""What a run shows in the terminal."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from cosim.results.wording import answer, comparison, warnings

_MOST_WARNINGS = 5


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


def show_summary(summary: Mapping[str, Any]) -> None:
    screen = console()
    header, *rows = comparison(summary)
    table = Table(box=box.SIMPLE_HEAD)
    for k, title in enumerate(header):
        table.add_column(title, justify="right" if k else "left")
    for row in rows:
        table.add_row(*row)
    screen.print(f"{summary['scenario']} under {summary['scheduler']}", style="bold")
    screen.print(f"Method: {summary['method']}.")
    if summary["scheduler"] != "rules":
        steps = "".join(f"{step} {count}, " for step, count in sorted(summary["steps"].items()))
        screen.print(f"Slots: {steps}fallbacks {summary['fallback_slots']}.")
    screen.print(table)
    for sentence in answer(summary):
        screen.print(sentence)
    for line in warnings(summary, _MOST_WARNINGS):
        screen.print(line, style="red")
    for notice in summary["notices"]:
        screen.print(f"Note: {notice}", style="yellow")
