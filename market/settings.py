"""The `market` part of a scenario, apart from its time series."""

import re
from datetime import datetime, time
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat, RootModel, model_validator

CLOCK_TIME = re.compile(r"\s*(\d{1,2}):(\d\d)(:\d\d)?\s*")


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


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class TimeOfUse(RootModel[dict[Annotated[time, BeforeValidator(_clock_time)], FiniteFloat]]):
    """The price per kWh from each time of day on. The last one runs past midnight."""

    model_config = ConfigDict(frozen=True)


class Window(Settings):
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


class AbsorbContract(Settings):
    """Section II-C of Fooladivanda et al.: the pumps draw what the ISO signals, up to a capacity."""

    capacity_kw: float = Field(ge=0, description="The highest signal.")
    window: Window | None = Field(None, description="When the contract holds. Default: always.")
    reward_per_kwh: float = Field(0.0, ge=0, description="Paid for energy drawn up to the signal.")
    penalty_factor: float = Field(1.0, ge=0, description="k: a kWh short of the signal costs k times the price.")
