"""Writes a run's folder without losing what is there."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim.errors import InputError, RunError

SUMMARY = "summary.json"
CHECKPOINT = "checkpoint.jsonl"
KEPT_AS_THEY_ARE = ("replay.inp", "scenario.yaml", "provenance.json", "maps.json")
FILES = (SUMMARY, "results.nc", "timeseries.csv", "report.html", *KEPT_AS_THEY_ARE, "inputs")


def require_writable(folder: Path, *, force: bool) -> None:
    """Checked before a run starts, so that no finished run is lost to it. Creates nothing."""
    taken = [name for name in FILES if os.path.lexists(folder / name)]
    if taken and not force:
        raise InputError(f"{folder} already holds {', '.join(taken)}; choose another folder, or replace with --force")
    existing = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A place to write to. Its files move into `folder` only once all are whole, and the summary goes last."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as name:
            stage = Path(name)
            yield stage
            (folder / SUMMARY).unlink(missing_ok=True)
            for path in sorted(filter(Path.is_file, stage.rglob("*")), key=lambda each: each == stage / SUMMARY):
                target = folder / path.relative_to(stage)
                target.parent.mkdir(exist_ok=True)
                path.replace(target)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
        raise RunError(f"cannot write the results to {folder}: {getattr(error, 'strerror', None) or error}") from error
