"""A comparison as a caller in Python gets it."""

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from cosim.errors import Interrupted, RunError
from cosim.report.headline import Headline
from cosim.report.page import PAGE, Page
from cosim.report.terminal import show_place
from cosim.runs.result import Result, load
from cosim.studies import kpis
from cosim.studies.compare.answer import answer, notes
from cosim.studies.compare.dataset import Entrant, records, saved_entrants, table_files
from cosim.studies.compare.report import page, rows, show
from cosim.studies.folder_result import FolderResult

_TEXTS = ("status", "reason")


class Comparison(FolderResult):
    """Schedulers side by side. `data` has their figures over the dimension `scheduler`; `summary` is compare.json."""

    def __init__(
        self, folder: Path, entrants: Sequence[Entrant], stopped_by: Interrupted | RunError | None = None
    ) -> None:
        super().__init__(folder, stopped_by)
        self._entrants = entrants
        self.summary = json.loads(table_files(entrants, answer(entrants).sentences)["compare.json"])
        found, units = records(entrants), {"rank": "1"} | self.summary["units"]
        self.data = xr.Dataset(coords={"scheduler": [each.name for each in entrants]})
        for name in ("rank", *(kpi.name for kpi in kpis.ALL)):
            self.data[name] = "scheduler", np.array([row[name] for row in found], dtype=float), {"units": units[name]}
        for name in _TEXTS:
            self.data[name] = "scheduler", np.array([row[name] or "" for row in found], dtype=object)

    @cached_property
    def runs(self) -> dict[str, Result]:
        """Each scheduler's own run by its name, also one that failed half way."""
        return {each.name: load(self._folder / each.folder) for each in self._entrants if each.saved}

    def _contents(self) -> list[str]:
        return ["compare.json", "compare.csv", PAGE, *(each.folder for each in self._entrants if each.saved)]

    def _failure(self) -> str | None:
        failed = [each.name for each in self._entrants if each.status == "failed"]
        return f"{', '.join(failed)} failed" if failed else None

    def _conclude(self) -> None:
        """For the command: shows it in the terminal, and then raises if it was stopped or a scheduler failed."""
        show(self._entrants)
        show_place(self._as_named)
        if reason := self._stopped_by or self._failure():
            raise RunError(str(reason))

    def _page(self) -> Page:
        return page(self._folder, self._entrants)

    def _headline(self) -> Headline:
        title = f"{self.summary['scenario']}: comparison"
        return Headline(title, answer(self._entrants), rows(self._entrants), list(notes(self._entrants)))


def saved_result(folder: Path) -> Comparison:
    return Comparison(folder, saved_entrants(folder))
