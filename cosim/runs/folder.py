"""The folder of one `pumpflex run`, from its first checkpoint to its result, and whether a run may resume in it."""

import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import yaml

from cosim.errors import InputError
from cosim.folders.staging import CHECKPOINT, RUNS, SUMMARY, held, require_writable
from cosim.runs.result import Result
from cosim.simulation.checkpoint import Journal, read_heading

Identity = dict[str, str]
"""What makes a run this very run: settings, input files and versions as JSON, by their names in messages."""

_FILES = ("scenario.yaml", "provenance.json")
_MAX_DIFFERENCES = 5
_CONTENTS = "the contents of "
_BESIDE_A_RESULT = "unfinished-run"


class AlreadyFinished(Exception):
    """There is nothing to resume, because this very run has its whole result."""


class RunFolder(ExitStack):
    """A run's folder, which is locked from `open_journal` until this is closed."""

    def __init__(self, name: str, out: Path | None, *, force: bool, resume: bool, say: Callable[[str], None]) -> None:
        super().__init__()
        self._name, self._out, self._force, self._resume, self._say = name, out, force, resume, say
        self.path = out or RUNS / name
        self._journal: Journal | None = None
        self._keeps_checkpoint = False

    @property
    def has_decisions(self) -> bool:
        return bool(self._journal and self._journal.slots)

    def open_journal(self, files: Mapping[str, bytes]) -> Journal:
        """Hold the folder and open its checkpoint. `files` are the scenario's, as a result keeps them."""
        self._identity = identity = _identity_of(files)
        found = self._out or (self._earlier_run(identity) if self._resume else None)
        self.path = self.enter_context(held(found, self._name))
        heading = self._heading_to_resume() if self._resume else None
        if not self._resume:
            require_writable(self.path, force=self._force)
        self._name, self._keeps_checkpoint = heading["name"] if heading else self._name, bool(heading)
        self.callback(self._drop_unused_checkpoint)
        journal = self.enter_context(closing(Journal(self.path, self._name, identity, resume=bool(heading))))
        self._journal = journal
        if journal.slots:
            self._say(f"Resuming {self.path}, which has the decisions of {journal.slots:,} slot(s).")
        elif self._resume:
            self._say(f"{self.path} has no decision to resume from, so the run starts at its first slot.")
        return journal

    def save(self, result: Result) -> Path:
        """Returns where the result is."""
        result.summary["scenario"] = self._name
        beside, target = self.path / _BESIDE_A_RESULT, self.path
        self._keeps_checkpoint = True
        if not result.summary["partial"]:
            result.save(self.path, force=True)
            self._keeps_checkpoint, self._journal = False, None
            if _summary(beside).get("partial"):
                shutil.rmtree(beside, ignore_errors=True)
            return self.path
        if (self.path / SUMMARY).exists() and not _summary(self.path).get("partial"):
            target = beside  # a whole result gives way only to a whole one
        before = _summary(target)
        if before and _is_same(_identity_in(target), self._identity) and _reach(before) > _reach(result.summary):
            return target  # stopped again before it had caught up
        return result.save(target, force=True)

    def _earlier_run(self, identity: Identity) -> Path | None:
        """The latest of this scenario in runs/, and an unfinished one first."""
        folders = sorted(filter(Path.is_dir, RUNS.glob("*")), key=lambda each: each.stat().st_mtime, reverse=True)
        headings = {}
        for folder in folders:
            with suppress(InputError):  # some other run's trouble
                headings[folder] = read_heading(folder)
        unfinished = {folder: heading for folder, heading in headings.items() if heading}
        same = [folder for folder, heading in unfinished.items() if _is_same(heading["identity"], identity)]
        named = [folder for folder in folders if folder.name.startswith(self._name)]
        same += [folder for folder in named if folder not in unfinished and _is_same(_identity_in(folder), identity)]
        changed = [folder for folder, heading in unfinished.items() if heading["name"] == self._name]
        # With --force a changed scenario starts anew, but not in a folder that the user has not named.
        return next(iter(same if self._force else same + changed), None)

    def _heading_to_resume(self) -> dict[str, Any] | None:
        """None if the run must start from its first slot, and may."""
        try:
            heading = read_heading(self.path)
        except InputError:
            if self._force:
                return None
            raise
        summary = _summary(self.path)
        before = heading["identity"] if heading else _identity_in(self.path) if summary else {}
        if _is_same(before, self._identity):
            if not heading and not summary.get("partial"):
                raise AlreadyFinished
            return heading
        if before and not self._force:
            raise InputError(
                f"cannot resume {self.path}, which holds another run: {_differences(before, self._identity)}. "
                "Undo that, choose another folder with --out, or start again with --force"
            )
        if not before:
            (self.path / CHECKPOINT).unlink(missing_ok=True)  # cut off in its first line
            require_writable(self.path, force=self._force)
        return None

    def _drop_unused_checkpoint(self) -> None:
        """That of a finished run; or of one that failed before its first slot, and would hinder the next try."""
        if not self._keeps_checkpoint and not self.has_decisions:
            with suppress(OSError):
                (self.path / CHECKPOINT).unlink()


def _identity_of(files: Mapping[str, bytes]) -> Identity:
    """From the files of a run's folder."""
    provenance = json.loads(files["provenance.json"])
    values = dict(_flattened(yaml.safe_load(files["scenario.yaml"]), ""))
    values |= {_CONTENTS + name.removeprefix("inputs/"): digest for name, digest in provenance["sha256"].items()}
    values |= {f"the version of {name}": version for name, version in provenance["versions"].items()}
    return {name: json.dumps(value, ensure_ascii=False, default=str) for name, value in values.items()}


def _identity_in(folder: Path) -> Identity:
    """That of a saved result. Empty if it cannot be told."""
    try:
        return _identity_of({name: (folder / name).read_bytes() for name in _FILES})
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError, yaml.YAMLError):
        return {}


def _changed(before: Identity, now: Identity) -> list[str]:
    """A key that an earlier release did not have counts as unchanged while it is empty."""
    added_empty = {name for name, value in now.items() if name not in before and value in ("null", "{}", "[]")}
    return [name for name in {**now, **before} if before.get(name) != now.get(name) and name not in added_empty]


def _is_same(before: Identity, now: Identity) -> bool:
    return not _changed(before, now)


def _differences(before: Identity, now: Identity) -> str:
    said = [
        f"{name} changed"
        if name.startswith(_CONTENTS)
        else f"{name} was {before.get(name, 'unset')} and is {now.get(name, 'unset')}"
        for name in _changed(before, now)
    ]
    said.sort(key=lambda text: "unset" in text)  # these follow from another change, such as of the scheduler
    if len(said) > _MAX_DIFFERENCES:
        said[_MAX_DIFFERENCES:] = [f"and {len(said) - _MAX_DIFFERENCES} more"]
    return "; ".join(said)


def _flattened(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list) and value:
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flattened(item, f"{key}.{name}" if key else str(name))
    else:
        yield key, value


def _summary(folder: Path) -> dict[str, Any]:
    """Empty if the folder has none that can be read."""
    with suppress(OSError, ValueError):
        if isinstance(summary := json.loads((folder / SUMMARY).read_bytes()), dict):
            return summary
    return {}


def _reach(summary: Mapping[str, Any]) -> tuple[bool, int]:
    """How far a partial result got. Any slot of the chosen scheduler counts for more than the base case."""
    return summary["scheduler"] != "rules", summary["slots"]
