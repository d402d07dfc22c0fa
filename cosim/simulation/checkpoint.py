"""A run's checkpoint: a journal of the schedulers' decisions, one line of JSON for each slot.

The plant, the grid and the market are quick and deterministic, so their state is not saved. A resumed run takes
them through the finished slots again, under the journal's set-points.
"""

import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError, RunError
from cosim.folders.staging import CHECKPOINT
from cosim.simulation.agents import Agents, Decision, Traits
from cosim.simulation.trace import SlotLog
from water import Observation, SetPoints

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
                slot, _ = _decisions(line)
            except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
                break
            if slot not in (0, last + 1):
                break
            self._lines.append(line)
            size, last = size + len(line), slot
        self._file.seek(size)
        self._file.truncate()

    def recalling(self, agents: Agents) -> Agents:
        """For a pass that begins. A run's passes follow each other in the journal, always in the same order."""
        return _Recalling(agents, self._lines[self._next :]) if self._next < len(self._lines) else agents

    def keep(self, slot: int, logs: Mapping[str, SlotLog]) -> None:
        """Write a finished slot down, unless it is there already."""
        number, self._next = self._next, self._next + 1
        if number < len(self._lines):
            return
        decided = {name: _entry(log) for name, log in logs.items()}
        try:
            self._append({"slot": slot, **decided.get("", {"utilities": decided})})
        except (TypeError, ValueError, RecursionError) as error:
            raise RunError(f"the scheduler's set-points of slot {slot} cannot be kept as JSON: {error}") from error
        self.slots += 1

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
    """Answers from the journal as far as that goes, and brings the schedulers along."""

    def __init__(self, agents: Agents, lines: list[bytes]) -> None:
        self._agents, self._lines = agents, lines

    def traits(self, *, wait: bool = True) -> dict[str, Traits]:
        return self._agents.traits(wait=wait)

    def decide(self, observations: Mapping[str, Observation]) -> dict[str, Decision]:
        slot = next(iter(observations.values())).slot
        if slot >= len(self._lines):
            return self._agents.decide(observations)
        return self.recall(observations, _decisions(self._lines[slot])[1])

    def recall(self, observations: Mapping[str, Observation], decided: Mapping[str, Decision]) -> dict[str, Decision]:
        return self._agents.recall(observations, decided)


def _entry(log: SlotLog) -> dict[str, Any]:
    decided = {name: value for name in _FIELDS if (value := getattr(log.set_points, name)) is not None}
    if later := decided.pop("later", None):
        decided["later"] = {int(time_s): links for time_s, links in later.items()}
    return {"decide_seconds": log.decide_seconds, **decided}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"they hold a {type(value).__name__}")


def _decisions(line: bytes) -> tuple[int, dict[str, Decision]]:
    """The slot, and each utility's decision."""
    whole = json.loads(line)
    slot, decisions = whole.pop("slot"), {}
    for name, entry in whole.get("utilities", {"": whole}).items():
        if not line.endswith(b"\n") or not isinstance(entry["links"], dict):
            raise ValueError("the line is torn")
        seconds = float(entry.pop("decide_seconds"))
        later = {int(time_s): links for time_s, links in entry.pop("later", {}).items()}
        decisions[name] = Decision(SetPoints(**entry, later=later), seconds)
    return slot, decisions
