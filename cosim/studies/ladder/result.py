"""A ladder as a caller in Python has it."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from cosim.errors import Interrupted, RunError
from cosim.report.headline import Headline
from cosim.report.page import PAGE, Page
from cosim.report.terminal import show_place
from cosim.runs.result import Result, load
from cosim.studies.folder_result import FolderResult
from cosim.studies.ladder import report
from cosim.studies.ladder.answer import answer, notes
from cosim.studies.ladder.dataset import INDEX, TABLE, build_dataset, saved_rungs, summarise
from cosim.studies.ladder.rungs import Rung


class Ladder(FolderResult):
    """What `ladder` returns. `data` has each figure by `rung`, and `summary` is what ladder.json holds."""

    def __init__(
        self,
        folder: Path,
        rungs: Sequence[Rung],
        notices: Sequence[str],
        stopped_by: Interrupted | RunError | None = None,
    ) -> None:
        super().__init__(folder, stopped_by)
        self._rungs = rungs
        self.summary = summarise(rungs, answer(rungs).sentences, notices)
        self.data = build_dataset(self.summary)

    @cached_property
    def runs(self) -> dict[str, Result]:
        """Each rung's own run by its name, also one that failed half way."""
        return {each.name: load(self._folder / each.name) for each in self._rungs if each.saved}

    def _contents(self) -> list[str]:
        return [*(each.name for each in self._rungs if each.saved), PAGE, TABLE, INDEX]

    def _failure(self) -> str | None:
        failed = [each.name for each in self._rungs if each.status == "failed"]
        return f"{', '.join(failed)} failed" if failed else None

    def _conclude(self) -> None:
        """For the command: shows it in the terminal, and then raises if it was stopped or a rung failed."""
        report.show(self._rungs, self.summary["notices"])
        show_place(self._as_named)
        if reason := self._stopped_by or self._failure():
            raise RunError(str(reason))

    def _page(self) -> Page:
        return report.page(self._folder, self._rungs, self.summary["notices"])

    def _headline(self) -> Headline:
        rungs = self._rungs
        return Headline(report.title(rungs), answer(rungs), report.rows(rungs), notes(rungs, self.summary["notices"]))


def saved_result(folder: Path) -> Ladder:
    return Ladder(folder, *saved_rungs(folder))
