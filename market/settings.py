"""The settings of tariffs, and of the times at which things hold."""

import re
from collections.abc import Mapping
from datetime import datetime, time
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    FiniteFloat,
    RootModel,
    Tag,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

CLOCK_TIME = re.compile(r"\s*(\d{1,2}):(\d\d)(:\d\d)?\s*")
_MONTHS = "january february march april may june july august september october november december"


def _clock_time(value: Any) -> Any:
    """`7:00` and `24:00` as people write them."""
    if isinstance(value, int | float):
        raise ValueError(f"write {value} as a time such as 07:00")
    if isinstance(value, str) and (match := CLOCK_TIME.fullmatch(value)):
        hour, minute, second = int(match[1]), int(match[2]), int((match[3] or ":0")[1:])
        return time(0 if (hour, minute, second) == (24, 0, 0) else hour, minute, second)
    return value


def _moment(value: Any) -> Any:
    value = _clock_time(value)
    return datetime.fromisoformat(value) if isinstance(value, str) else value


def _month(value: Any) -> int:
    text = str(value).strip().lower()
    named = [number for number, name in enumerate(_MONTHS.split(), 1) if len(text) >= 3 and name.startswith(text)]
    if not named and not (text.isdecimal() and 1 <= int(text) <= 12):
        raise ValueError(f"{value!r} is not a month; write 1 to 12, a name such as jun, or a range such as jun-sep")
    return named[0] if named else int(text)


def _months(value: Any) -> list[int]:
    """A range may run past December."""
    months = []
    for part in value if isinstance(value, list | tuple) else [value]:
        first, dash, last = str(part).partition("-")
        count = (_month(last) - _month(first)) % 12 + 1 if dash else 1
        months += [(_month(first) - 1 + later) % 12 + 1 for later in range(count)]
    return months


def _by_hour(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value
    if len(value) != 24:
        raise ValueError(f"a list needs one value for each of the 24 hours, and this has {len(value)}")
    return {time(hour): each for hour, each in enumerate(value)}


ClockTime = Annotated[time, BeforeValidator(_clock_time)]
Months = Annotated[tuple[int, ...], BeforeValidator(_months), Field(min_length=1)]


class Settings(BaseModel):
    """Frozen, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class TimeOfUse(RootModel[dict[ClockTime, FiniteFloat]]):
    """A value from each time of day on. The last one runs past midnight."""

    model_config = ConfigDict(frozen=True)

    @field_validator("root", mode="wrap")
    @classmethod
    def _one_value_at_a_time(cls, given: Any, parse: ValidatorFunctionWrapHandler) -> Any:
        if not (table := parse(given)):
            raise ValueError('give at least one time of day, such as {"00:00": 0.1}')
        if any(table | parse({moment: value}) != table for moment, value in given.items()):
            raise ValueError("a time of day has two values; each value holds from its time on, and 24:00 is 00:00")
        return table


def daily_kind(value: Any) -> str:
    return "(table)" if isinstance(value, Mapping | TimeOfUse | list | tuple) else "(number)"


Table = Annotated[TimeOfUse, BeforeValidator(_by_hour), Tag("(table)")]


class Season(Settings):
    """Some months, and some days of the week."""

    months: Months | None = Field(None, description="Such as `[6, 7, 8]` or `nov-mar`. Default: all.")
    days: Literal["all", "weekdays", "weekends"] = Field("all", description="`weekdays`, or `weekends` with holidays.")


class SeasonPrice(Season):
    """The price of energy in a season."""

    price: Annotated[Annotated[float, Tag("(number)")] | Table, Discriminator(daily_kind)] = Field(
        description="In each entry of a list: the price per kWh, as a number or a time-of-use table."
    )


class Window(Season):
    """A span of each day in a season, or one span between two dates."""

    start: Annotated[time | datetime, BeforeValidator(_moment)] = Field(
        description="A time of day for a daily window, or a date and time."
    )
    end: Annotated[time | datetime, BeforeValidator(_moment)] = Field(
        description="The same kind as `start`. A daily window may run past midnight."
    )

    @model_validator(mode="after")
    def _same_kind(self) -> Self:
        if isinstance(self.start, datetime) != isinstance(self.end, datetime):
            raise ValueError("give start and end both as times of day, or both with a date")
        dated = isinstance(self.start, datetime) and isinstance(self.end, datetime)
        if dated and self.start.tzinfo == self.end.tzinfo and self.end.isoformat() <= self.start.isoformat():
            raise ValueError("the end must come after the start")
        return self


class DemandCharge(Settings):
    """A charge on a month's peak power."""

    per_kw: float = Field(ge=0, description="In each entry of a list: the charge on the month's highest slot mean.")
    months: Months | None = Field(None, description="The months with this rate. Default: all that are left.")
    window: Window | None = Field(None, description="Only these slots set the peak. Default: all.")
