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

MAX_TIERS = 20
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


def _require_rising(limits: list[float]) -> None:
    if limits != sorted(set(limits)):
        raise ValueError("each of the `tiers` must begin above the one before it")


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


DailyPrice = Annotated[Annotated[float, Tag("(number)")] | Table, Discriminator(daily_kind)]


class EnergyTier(Settings):
    """The price of the part of a month's energy that lies above a limit. Of two limits the lower holds."""

    above_kwh: float | None = Field(None, gt=0, description="The tier begins at this much energy in the month.")
    above_kwh_per_kw: float | None = Field(None, gt=0, description="Or at this much for each kW of billing demand.")
    daily: bool = Field(False, description="The limit is for each day of the month.")
    price: DailyPrice = Field(description="Per kWh in the tier, as a number or a time-of-use table.")

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.above_kwh is None and self.above_kwh_per_kw is None:
            raise ValueError("say where the tier begins, with above_kwh or above_kwh_per_kw")
        return self


class SeasonPrice(Season):
    """The price of energy in a season."""

    price: DailyPrice = Field(
        description="In each entry of a list: the price per kWh, as a number or a time-of-use table."
    )
    tiers: tuple[EnergyTier, ...] = Field(
        (), max_length=MAX_TIERS, description="Other prices for a month's further energy."
    )

    @model_validator(mode="after")
    def _tiers_rise(self) -> Self:
        for daily in (False, True):
            tiers = [tier for tier in self.tiers if tier.daily == daily]
            _require_rising([tier.above_kwh for tier in tiers if tier.above_kwh and not tier.above_kwh_per_kw])
            _require_rising([tier.above_kwh_per_kw for tier in tiers if tier.above_kwh_per_kw and not tier.above_kwh])
        return self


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


Windows = Annotated[
    Annotated[Window, Tag("(one)")] | Annotated[tuple[Window, ...], Field(min_length=1, max_length=50), Tag("(list)")],
    Discriminator(lambda value: "(list)" if isinstance(value, list | tuple) else "(one)"),
]


class DemandTier(Settings):
    """The charge on the part of a peak that lies above a limit."""

    above_kw: float = Field(gt=0, description="The tier begins at this power.")
    per_kw: float = Field(ge=0, description="The charge for each kW in the tier.")


class Ratchet(Settings):
    """A month is billed for at least a share of the highest peak of the months before it."""

    share: float = Field(gt=0, le=1, description="Of that peak, such as 0.8.")
    lookback_months: int = Field(11, ge=1, le=120, description="How many months before the billed one count.")
    months: Months | None = Field(None, description="Only the peaks of these months count. Default: all.")


class DemandCharge(Settings):
    """A charge on a month's peak power."""

    per_kw: float = Field(ge=0, description="In each entry of a list: the charge on the month's highest slot mean.")
    name: str = Field(
        "", max_length=60, description="Entries with one name share out the months. Those with other names are added."
    )
    months: Months | None = Field(None, description="The months with this rate. Default: all that are left.")
    window: Windows | None = Field(None, description="One or a list. Only these slots set the peak. Default: all.")
    tiers: tuple[DemandTier, ...] = Field((), max_length=MAX_TIERS, description="Other rates for a peak's further kW.")
    ratchet: Ratchet | None = Field(None, description="Earlier months' peaks set a floor under this month's.")

    @property
    def windows(self) -> tuple[Window, ...]:
        return (self.window,) if isinstance(self.window, Window) else self.window or ()

    @model_validator(mode="after")
    def _tiers_rise(self) -> Self:
        _require_rising([tier.above_kw for tier in self.tiers])
        return self


class PeriodicCharge(Settings):
    """Money for a span of time. A bare number stands for `per_month`."""

    per_day: float = Field(0.0, ge=0, description="For each day.")
    per_month: float = Field(0.0, ge=0, description="For each calendar month.")
    per_year: float = Field(0.0, ge=0, description="For each calendar year.")

    @model_validator(mode="before")
    @classmethod
    def _from_a_number(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("it should be a number, or keys such as {per_day: 4}")
        return value if isinstance(value, Mapping | cls) else {"per_month": value}
