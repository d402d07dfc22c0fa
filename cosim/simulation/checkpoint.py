"""A run's checkpoint: a journal of the scheduler's decisions, one line of JSON for each slot.

The plant, the grid and the market are quick and deterministic, so their state is not saved. A resumed run takes
them through the finished slots again, under the journal's set-points.
"""

import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError, RunError
from cosim.folders.staging import CHECKPOINT
from cosim.simulation.simulators import SlotLog
from water import Observation, Scheduler, SetPoints

_FORMAT = 1
_SYNC_EVERY_S = 5.0
_FIELDS = tuple(each.name for each in fields(SetPoints))


def read_heading(folder: Path) -> dict[str, Any] | None:
    """What the checkpoint in a folder belongs to. None if there is none, or if it was cut off in its first line."""
    path = folder / CHECKPOINT
    try:
        with path.open("rb") as file:
            line = file.readline()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if not line.endswith(b"\n"):
        return None
    try:
        heading = json.loads(line)
        if heading["format"] != _FORMAT or (type(heading["identity"]), type(heading["name"])) != (dict, str):
            raise ValueError("its first line has another format")
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{path} is not a checkpoint of this pumpflex; start again with --force") from error
    return heading


class Journal:
    """The open checkpoint file. A resumed run reads its decisions back, and then goes on writing."""

    def __init__(self, folder: Path, name: str, identity: Mapping[str, Any], *, resume: bool) -> None:
        self._path = folder / CHECKPOINT
        self._synced_at = time.monotonic()
        self._lines: list[bytes] = []
        self._next = 0
        with self._writing():
            self._file = self._path.open("r+b" if resume else "wb")
            if resume:
                self._drop_damaged_end()
        self.slots = len(self._lines)
        """How many are in the file."""
        if not resume:
            try:
                self._append({"format": _FORMAT, "name": name, "identity": identity})
            except RunError:
                self.close()
                raise

    def _drop_damaged_end(self) -> None:
        size, last = len(self._file.readline()), -1
        for line in self._file:
            try:
                _, _, slot = _decision(line)
            except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
                break
            if slot not in (0, last + 1):
                break
            self._lines.append(line)
            size, last = size + len(line), slot
        self._file.seek(size)
        self._file.truncate()

    def recalling(self, scheduler: Scheduler) -> Scheduler:
        """For a pass that begins. A run's passes follow each other in the journal, always in the same order."""
        return _Recalling(scheduler, self._lines[self._next :]) if self._next < len(self._lines) else scheduler

    def kept(self, slot: int, log: SlotLog) -> SlotLog:
        """Write a finished slot down. One that was decided before gets the time that this took then."""
        number, self._next = self._next, self._next + 1
        if number < len(self._lines):
            return replace(log, decide_seconds=_decision(self._lines[number])[1])
        decided = {name: value for name in _FIELDS if (value := getattr(log.set_points, name)) is not None}
        try:
            self._append({"slot": slot, "decide_seconds": log.decide_seconds, **decided})
        except (TypeError, ValueError, RecursionError) as error:
            raise RunError(f"the scheduler's set-points of slot {slot} cannot be kept as JSON: {error}") from error
        self.slots += 1
        return log

    def close(self) -> None:
        with suppress(OSError):  # a full disk, which has been reported
            self._file.close()

    def _append(self, entry: Mapping[str, Any]) -> None:
        line = json.dumps(entry, separators=(",", ":"), default=_plain).encode() + b"\n"
        with self._writing():
            self._file.write(line)
            self._file.flush()  # enough for a kill; a power cut needs the sync
            if time.monotonic() > self._synced_at + _SYNC_EVERY_S:
                os.fsync(self._file.fileno())
                self._synced_at = time.monotonic()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"cannot write the checkpoint {self._path}: {error.strerror}") from error


class _Recalling:
    """Answers from the journal as far as that goes, and brings the scheduler along."""

    def __init__(self, scheduler: Scheduler, lines: list[bytes]) -> None:
        self._scheduler, self._lines = scheduler, lines

    def decide(self, observation: Observation) -> SetPoints:
        if observation.slot >= len(self._lines):
            return self._scheduler.decide(observation)
        set_points = _decision(self._lines[observation.slot])[0]
        if recall := getattr(self._scheduler, "recall", None):
            recall(observation, set_points)
        elif self._scheduler.decide(observation).time_limited:  # it may now hold another plan than it did
            return replace(set_points, time_limited=True)
        return set_points


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"they hold a {type(value).__name__}")


def _decision(line: bytes) -> tuple[SetPoints, float, int]:
    """The set-points, the time that they took, and the slot."""
    entry = json.loads(line)
    if not line.endswith(b"\n") or not isinstance(entry["links"], dict):
        raise ValueError("the line is torn")
    seconds, slot = float(entry.pop("decide_seconds")), entry.pop("slot")
    return SetPoints(**entry), seconds, slot
