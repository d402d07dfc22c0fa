"""A sweep as a caller in Python gets it."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from cosim.errors import InputError, Interrupted, RunError
from cosim.parallel.task import TaskFailed
from cosim.report.headline import Headline
from cosim.report.page import PAGE, Page
from cosim.report.text import counted
from cosim.runs.result import Result, load
from cosim.studies.folder_result import FolderResult
from cosim.studies.sweep.answer import answer
from cosim.studies.sweep.dataset import MARK, FinishedCase, Outcomes, axes_of, saved_outcomes, sweep_dataset
from cosim.studies.sweep.report import headline, page, show


class Sweep(FolderResult):
    """Runs over a grid of values. `data` has each figure of a run's summary, with a dimension for each varied key."""

    def __init__(
        self, folder: Path, data: xr.Dataset, outcomes: Outcomes, stopped_by: Interrupted | RunError | None = None
    ) -> None:
        super().__init__(folder, stopped_by)
        self.data, self._outcomes = data, outcomes
        counts = Counter(data["status"].values.flat)
        self.summary = {
            "scenario": data.attrs["scenario"],
            "varied": {axis.key: axis.coordinates for axis in axes_of(data)},
            "cases": {status: counts[status] for status in ("finished", "failed", "pending")},
            "answer": list(filter(None, answer(data, outcomes).sentences)),
        }

    def case(self, at: Mapping[str, Any]) -> Result:
        """The run at these values of the varied keys, as `data.sel` takes them. It has no maps and no replay."""
        try:
            found = self.data[["status", "reason", "folder"]].sel(dict(at))
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(f"there is no case at {at!r}; the sweep varies {self.summary['varied']}") from error
        if found["status"].size != 1:
            raise InputError(
                f"{at!r} does not name one case; give one value each for {', '.join(map(str, found.dims))}"
            )
        if found["status"].item() != "finished":
            raise RunError(f"the case at {at!r} has no result: {found['reason'].item() or 'it did not run'}")
        return load(self._folder / found["folder"].item())

    def _contents(self) -> list[str]:
        cases = dict.fromkeys(each.folder for each in self._outcomes.values() if isinstance(each, FinishedCase))
        inputs = ["inputs"] if (self._folder / "inputs").is_dir() else []
        return [MARK, "sweep.nc", "sweep.csv", PAGE, *inputs, *cases]

    def _failure(self) -> str | None:
        failed = sum(isinstance(each, TaskFailed) for each in self._outcomes.values())
        return f"{failed:,} of {counted(self.data['status'].size, 'case')} failed" if failed else None

    def _is_bad_input(self) -> bool:
        return all(isinstance(each, TaskFailed) and each.bad_input for each in self._outcomes.values())

    def _conclude(self) -> None:
        """For the command: shows it in the terminal, and then raises unless every case has finished."""
        show(self._as_named, self.data, self._outcomes)
        if self._stopped_by:
            raise RunError(f"{self._stopped_by}. Repeat the command with --out {self._as_named} to go on")
        if self._is_bad_input():
            raise InputError("every case failed on its input")
        if failure := self._failure():
            raise RunError(f"{failure}. With --out {self._as_named}, only those run again")

    def _page(self) -> Page:
        return page(self.data, self._outcomes)

    def _headline(self) -> Headline:
        return headline(self.data, self._outcomes)


def saved_result(folder: Path) -> Sweep:
    """The figures are read from the cases again, since the sweep.nc of an earlier release has no gain."""
    stored = xr.load_dataset(folder / "sweep.nc", engine="netcdf4", decode_timedelta=False)
    outcomes = saved_outcomes(folder, stored)
    data = sweep_dataset(stored.attrs["scenario"], axes_of(stored), outcomes)
    return Sweep(folder, data.assign_attrs(pumpflex=stored.attrs["pumpflex"]), outcomes)
