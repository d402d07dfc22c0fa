"""The finished cases in a sweep's folder. Each lies under a hash of all that decides its result."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from cosim.folders.staging import SUMMARY
from cosim.folders.writing import json_file, write_files
from cosim.parallel.bundle import Parcel
from cosim.parallel.task import build
from cosim.report.gain import caveats, forecast_text
from cosim.report.text import notes
from cosim.scenario.overrides import with_files
from cosim.studies.kpis import numbers_in, texts_in
from cosim.studies.runs import SERIES

MARK = "sweep.json"
FORMAT_VERSION = 1


class Finished(NamedTuple):
    folder: str
    """Within the sweep's."""
    numbers: dict[str, float | None]
    currency: str | None
    notices: list[str]
    scheduler: str
    texts: Mapping[str, str]
    caveats: Sequence[str]
    """What must stand beside its gain."""
    forecasts: str | None
    """A sentence, if it rests on perfect ones."""


def case_folder(parcel: Parcel) -> str:
    """The code is part of it, so that one table never mixes the results of two releases."""
    return f"cases/{hashlib.sha256(f'{parcel.digest} {build()}'.encode()).hexdigest()[:16]}"


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def finished(self, case: str) -> Finished | None:
        """None also for a case whose files are damaged, which is then run again."""
        try:
            summary: dict[str, Any] = json.loads((self._folder / case / SUMMARY).read_bytes())
            found = Finished(
                folder=case,
                numbers=numbers_in(summary),
                currency=summary["currency"],
                notices=[notice for notice in notes(summary) if notice in summary["notices"]],
                scheduler=summary["scheduler"],
                texts=texts_in(summary),
                caveats=caveats(summary),
                forecasts=forecast_text(summary),
            )
            return found if (self._folder / case / SERIES).stat().st_size else None
        except (OSError, ValueError, KeyError, AttributeError):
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
