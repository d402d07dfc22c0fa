"""The finished cases in a sweep's folder. Each lies under a hash of all that decides its result."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import yaml

from cosim.errors import InputError
from cosim.folders.writing import json_file, write_files
from cosim.parallel.bundle import Parcel
from cosim.parallel.task import build
from cosim.report.gain import caveats, of_forecasts
from cosim.report.notices import notes
from cosim.results.dataset import FORMAT_VERSION
from cosim.scenario.overrides import with_files
from cosim.studies.kpis import numbers_in, texts_in
from cosim.studies.runs import SERIES, stored_summary

MARK = "sweep.json"


class FinishedCase(NamedTuple):
    """What the tables and the answer need of a case's summary."""

    folder: str
    """Within the sweep's."""
    numbers: dict[str, float | None]
    currency: str | None
    notices: list[str]
    scheduler: str
    texts: Mapping[str, str]
    caveats: Sequence[str]
    """What must stand beside its gain."""
    forecasts: Sequence[str]


def case_folder(parcel: Parcel) -> str:
    """The code is part of it, so that one table never mixes the results of two releases."""
    return f"cases/{hashlib.sha256(f'{parcel.digest} {build()}'.encode()).hexdigest()[:16]}"


class CaseStore:
    """Writes cases to a sweep's folder, and reads them back."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def finished(self, case: str) -> FinishedCase | None:
        """None also for a case whose files are damaged, which is then run again."""
        try:
            summary = stored_summary(self._folder / case)
            found = FinishedCase(
                folder=case,
                numbers=numbers_in(summary),
                currency=summary["currency"],
                notices=[notice for notice in notes(summary) if notice in summary["notices"]],
                scheduler=summary["scheduler"],
                texts=texts_in(summary),
                caveats=caveats(summary),
                forecasts=list(of_forecasts(summary)),
            )
            return found if (self._folder / case / SERIES).stat().st_size else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError, InputError):
            return None

    def mark(self) -> None:
        """Tells a later call that the folder is a sweep's, and may be added to."""
        if not (self._folder / MARK).exists():
            write_files(self._folder, {MARK: json_file({"format_version": FORMAT_VERSION})})

    def keep(self, case: str, parcel: Parcel, files: Mapping[str, bytes]) -> None:
        """With a scenario that runs the case again from the one copy of each input that all cases share."""
        shared = {f"inputs/{name}": file.content for name, file in parcel.files.items()}
        self.mark()
        if missing := {name: content for name, content in shared.items() if not (self._folder / name).exists()}:
            write_files(self._folder, missing)
        settings = with_files(json.loads(parcel.settings), lambda name: f"../../inputs/{name}")
        scenario = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True).encode()
        write_files(self._folder / case, {**files, "scenario.yaml": scenario})
