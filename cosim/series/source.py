"""A scenario's description of one time series file, and the errors and notices about it."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from cosim.errors import InputError
from water.names import first_few

Quantity = Literal["price", "power", "profile", "intensity", "demand"]
DateOrder = Literal["day-first", "month-first", "year-first"]


class SeriesFile(BaseModel):
    """A time series in a CSV or xlsx file. A bare path stands for `{file: path}`."""

    # YAML reads a column called 15 or a sheet called 2025 as a number.
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    file: Path = Field(description="A CSV or xlsx file, or a zip archive of such files with the same columns.")
    column: str | None = Field(default=None, description="The header of the column to read, with or without its unit.")
    unit: str | None = Field(
        default=None, description="The unit of the values, such as EUR/MWh, ct/kWh, kW, MWh, pu or %."
    )
    timezone: str | None = Field(
        default=None,
        description="The zone of stamps that carry no offset, such as Europe/Berlin or UTC+1. "
        "By default the zone that the file names, or else the scenario's.",
    )
    repeat: bool = Field(default=False, description="Repeat the series, forwards and backwards, to cover the run.")
    gaps: Literal["refuse", "hold", "zero"] = Field(
        default="refuse",
        description="Refuse a gap that falls inside the run, hold the last value across it, or take it as zero.",
    )
    stamps: Literal["start", "end"] | None = Field(
        default=None,
        description="Whether a lone stamp marks the start or the end of its interval. "
        "By default the start, unless the file shows otherwise.",
    )
    interval_minutes: int | None = Field(
        default=None, ge=1, le=1440, description="How long a row or a numbered period lasts, where that is open."
    )
    year: int | None = Field(default=None, ge=1900, le=2199, description="The year in which to place a typical year.")
    date_order: DateOrder | None = Field(
        default=None, description="How to read a date such as 01/02/03, where the file does not settle it."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, where the file does not settle it."
    )
    encoding: str | None = Field(
        default=None, description="The text encoding, such as cp1250, where it is guessed wrongly."
    )
    sheet: str | None = Field(default=None, description="The worksheet or table, where several hold a series.")
    where: dict[str, str] = Field(
        default_factory=dict,
        description="Read only the rows with these values in these columns, such as {Area: BZN|DE-LU}.",
    )

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | os.PathLike) else value


@dataclass(frozen=True)
class Origin:
    """A file, the scenario key that named it, and what has been noted while reading it."""

    source: SeriesFile
    key: str
    notices: list[str] = field(default_factory=list)
    reading: dict[str, str] = field(default_factory=dict)
    """How the file was taken, by the key that would change it."""

    def error(self, problem: str, line: int | None = None) -> InputError:
        place = "" if line is None else f", line {line}"
        return InputError(f"{self.source.file}{place}: {problem}")

    def note(self, interpretation: str) -> None:
        notice = f"{self.source.file.name}: {interpretation}"
        if notice not in self.notices:
            self.notices.append(notice)

    def took(self, setting: str, interpretation: str) -> None:
        self.reading[setting] = interpretation

    def note_reading(self) -> None:
        """One notice of how stamps, zone and unit were taken."""
        settings = [setting for setting in ("stamps", "timezone", "unit") if setting in self.reading]
        keys = " or ".join(f"{self.key}.{setting}" for setting in settings)
        self.note(f"{'; '.join(self.reading[setting] for setting in settings)}. To change this, set {keys}.")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")


def listed(texts: Iterable[str], limit: int = 20) -> str:
    return first_few(map(quoted, texts), limit)
