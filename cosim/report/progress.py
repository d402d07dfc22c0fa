"""Who hears how far a long call has come: a command's terminal, a notebook, an interpreter, or nobody."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import NamedTuple

from cosim.report.terminal import console, progress_bar, show_lines

Progress = Callable[[str, int, int], None]
"""Takes the name of a stage, and how many of how many steps are done."""

_FIRST_AFTER_S, _THEN_EVERY_S = 0.5, 0.25


class Watcher(NamedTuple):
    """What a study tells its caller on the way."""

    progress: Callable[[], AbstractContextManager[Progress]]
    say: Callable[[str], None] = lambda line: None
    log: Callable[[str], None] = lambda line: None
    """Gets a line on each finished run."""
    before_saving: Callable[[], None] = lambda: None


def of_command(before_saving: Callable[[], None] = lambda: None) -> Watcher:
    def log(line: str) -> None:
        if not (screen := console(stderr=True)).is_terminal:  # a batch job's log has no bar
            screen.print(line)

    return Watcher(progress_bar, lambda line: show_lines([line]), log, before_saving)


def of_call(progress: bool | None) -> Watcher:
    """By default a notebook and an interpreter show a bar, and a script is quiet."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if progress is None:
        progress = shell is not None or hasattr(sys, "ps1")
    if not progress:
        return Watcher(lambda: nullcontext(lambda name, done, total: None))
    return Watcher(_notebook_bar if hasattr(shell, "kernel") else progress_bar)


@contextmanager
def _notebook_bar() -> Iterator[Progress]:
    """Plain HTML, which needs no widgets. A short call shows none, and a finished one leaves nothing."""
    from IPython.display import HTML, DisplayHandle

    place, started = DisplayHandle(), time.monotonic()
    due = started + _FIRST_AFTER_S
    place.display(HTML(""))  # from this thread: the world runs in another, whose output may land in another cell

    def show(name: str, done: int, total: int) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _THEN_EVERY_S
            bar = f'<progress value="{done}" max="{max(total, 1)}"></progress>'
            place.update(HTML(f"{bar} {html.escape(name)}: {done:,} of {total:,}, after {now - started:.0f} s"))

    try:
        yield show
    finally:
        place.update(HTML(""))
