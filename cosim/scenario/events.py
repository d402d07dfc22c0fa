"""The `events` of a scenario: faults that occur during the run."""

import re
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, PlainSerializer, PlainValidator, field_validator, model_validator

from cosim.errors import did_you_mean
from cosim.scenario.times import Duration, duration_text, parse_date, parse_duration
from water.settings import Settings

MAX_EVENTS = 1000
EventKind = Literal["pump-outage", "demand-surge", "lost-signal", "line-outage"]
_KIND_OF_KEY = {"pump": "pump-outage", "factor": "demand-surge", "nodes": "demand-surge", "line": "line-outage"}


def _moment(value: Any) -> datetime | int:
    """A date and time, or seconds after the start of the run."""
    if isinstance(value, date) or re.match(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d|\d{8}T", str(value)):
        return parse_date(value)
    if re.fullmatch(r"0+(\.0*)?\s*([dhms][a-z]*)?", str(value)):
        return 0
    if ":" in str(value):
        raise ValueError(
            f"{value!r} may be a time of day or a length of time; write a date with it, such as 2016-07-25T10:30, "
            "or a time after the start of the run, such as 10h30min"
        )
    return parse_duration(value)


Moment = Annotated[
    datetime | int,
    PlainValidator(_moment),
    PlainSerializer(lambda moment: moment.isoformat() if isinstance(moment, datetime) else duration_text(moment)),
]


class FaultEvent(Settings):
    """One item of `events`."""

    kind: EventKind = Field(description="`pump-outage`, `demand-surge`, `lost-signal` or `line-outage`.")
    start: Moment = Field(description="A date and time, or a time after the start of the run, such as `6h`.")
    end: Moment | None = Field(None, description="Likewise. Give this or `duration`.")
    duration: Duration | None = Field(None, description="Such as `4h`.")
    pump: str | None = Field(None, description="Of a pump outage: the pump's ID.")
    factor: float | None = Field(None, ge=0, le=1000, description="Of a demand surge: what demand is multiplied by.")
    nodes: list[str] | None = Field(None, min_length=1, description="Of a demand surge: junctions. Default: all.")
    utility: str | None = Field(
        None, description="With `utilities`: the one that it strikes. Default: that of `north/P1`, or else all."
    )
    line: int | str | None = Field(None, description="Of a line outage: the line's index or name.")

    @field_validator("kind", mode="before")
    @classmethod
    def _known_kind(cls, value: Any) -> str:
        kind, kinds = re.sub(r"[ _]", "-", str(value).lower()), get_args(EventKind)
        if kind not in kinds:
            hint = did_you_mean(kind, kinds) or f"; there are {', '.join(kinds)}"
            raise ValueError(f"{str(value)[:60]!r} is no kind of event{hint}")
        return kind

    @field_validator("nodes", mode="before")
    @classmethod
    def _one_node(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int | float) else value

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        problems = []
        if (self.end is None) == (self.duration is None):
            problems.append("give either end or duration")
        for key, kind in _KIND_OF_KEY.items():
            if getattr(self, key) is not None and kind != self.kind:
                problems.append(f"{key} belongs to a {kind}, not to a {self.kind}")
            elif getattr(self, key) is None and kind == self.kind and key != "nodes":
                problems.append(f"a {kind} needs the key {key}")
        if self.utility is not None and self.kind == "line-outage":
            problems.append("a line-outage strikes the grid, and takes no utility")
        if problems:
            raise ValueError("; ".join(problems))
        return self
