"""The terms of the two kinds of contract, and of a baseline."""

import math
import re
from datetime import date, datetime, time
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from market.settings import ClockTime, Settings, Table, TimeOfUse, Window, daily_kind

_RULE = re.compile(r"(?:high(?:est)?[- ]?)?(\d{1,3})[- ]?(?:in|of)[- ]?(\d{1,3})")

Capacity = Annotated[
    Annotated[float, Field(ge=0), Tag("(number)")] | Table | Annotated[Literal["auto"], Tag("(word)")],
    Discriminator(lambda value: "(word)" if value == "auto" else daily_kind(value)),
]


# The keys that a market's method sets. market/baselines.py has the rest of each.
_METHODS: dict[str, dict[str, Any]] = {
    "caiso-10-in-10": {"adjustment": "ratio"},
    "gb-p376": {"adjustment": "additive"},
}


def days_of_short_form(text: str) -> dict[str, Any] | None:
    if (name := text.strip().lower()) in _METHODS:
        return {"method": name}
    match = _RULE.fullmatch(text.strip().lower())
    return {"days": int(match[2]), "highest": int(match[1])} if match else None


class Contract(Settings):
    """The terms that both kinds of contract have."""

    capacity_kw: Capacity = Field(
        description="The most that is asked for: a number, a time-of-use table, 24 values, or `auto` for daily offers."
    )
    window: Window | None = Field(None, description="When the contract holds. Default: always.")
    capacity_payment_per_kw_h: float = Field(0.0, ge=0, description="Paid for a kW of capacity held for an hour.")
    reward_per_kwh: float = Field(0.0, ge=0, description="Paid for the energy delivered, up to what was asked for.")
    tolerance: float = Field(0.0, ge=0, lt=1, description="The share of a request that may be missed with no penalty.")

    @field_validator("capacity_kw")
    @classmethod
    def _never_negative(cls, capacity: Any) -> Any:
        if isinstance(capacity, TimeOfUse) and min(capacity.root.values()) < 0:
            raise ValueError("a capacity cannot be negative")
        return capacity


class AbsorbContract(Contract):
    """Section II-C of Fooladivanda et al.: the pumps draw what the ISO signals, up to a capacity."""

    kind: Literal["absorb"] = Field("absorb", description="The pumps draw what the ISO signals, free of charge.")
    penalty_factor: float = Field(1.0, ge=0, description="k: a kWh short of the signal costs k times the price.")
    confidence: float = Field(
        0.9, ge=0.5, lt=1, description="For `auto`: the share of signalled slots that are to be delivered."
    )
    gate_closure: ClockTime = Field(time(12), description="For `auto`: when the next day's offer is due.")


class BaselineRule(Settings):
    """A baseline: the mean of the highest X of the last Y days of the event's type."""

    method: Literal["x-of-y", "caiso-10-in-10", "gb-p376"] = Field(
        "x-of-y", description="`caiso-10-in-10` and `gb-p376` choose the days and adjust as those markets do."
    )
    days: int = Field(10, ge=1, le=60, description="Y: the last weekdays without an event that are looked at.")
    highest: int | None = Field(None, ge=1, description="X: of those, the ones with the most energy. Default: all.")
    weekend_days: int = Field(4, ge=1, le=30, description="Y for an event on a weekend or holiday.")
    weekend_highest: int | None = Field(None, ge=1, description="X for such an event. Default: X's share of Y.")
    adjustment: Literal["none", "additive", "ratio"] = Field(
        "none", description="`additive` or `ratio` fits the baseline to the hours before the event."
    )
    adjustment_h: float = Field(3.0, gt=0, le=24, description="How many hours are compared.")
    adjustment_gap_h: float = Field(1.0, ge=0, le=48, description="They end this long before the event.")
    ratio_cap: float = Field(0.2, ge=0, description="The ratio stays within 1 plus or minus this.")
    exclude: tuple[date, ...] = Field((), description="Further days to leave out, such as events before the run.")

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, value: Any) -> Any:
        keys = days_of_short_form(value) if isinstance(value, str) else value
        if isinstance(value, str) and not keys:
            raise ValueError(
                f"write {value!r} as 10-in-10, high-5-of-10, {', '.join(_METHODS)}, "
                "or keys such as {highest: 5, days: 10}"
            )
        return _METHODS.get(str(keys.get("method")), {}) | keys if isinstance(keys, dict) else keys

    @model_validator(mode="after")
    def _no_more_than_there_are(self) -> Self:
        if (self.highest or 0) > self.days or (self.weekend_highest or 0) > self.weekend_days:
            raise ValueError("`highest` cannot be more than `days`, nor `weekend_highest` more than `weekend_days`")
        return self

    def x_of_y(self, *, weekend: bool) -> tuple[int, int]:
        highest = self.highest or self.days
        if not weekend:
            return highest, self.days
        return self.weekend_highest or math.ceil(highest * self.weekend_days / self.days), self.weekend_days

    @property
    def label(self) -> str:
        if self.method != "x-of-y":
            return self.method
        highest, days = self.x_of_y(weekend=False)
        name = f"{days}-in-{days}" if highest == days else f"high {highest} of {days}"
        return name if self.adjustment == "none" else f"{name}, {self.adjustment}"


class ListedEvent(Settings):
    """A load-reduction event that the scenario lists."""

    start: datetime = Field(description="A date and time.")
    end: datetime = Field(description="Likewise.")
    reduction_kw: float | None = Field(None, gt=0, description="Default, and at most: the contract's capacity.")


class ReduceContract(Contract):
    """In an event the pumps draw less than a baseline says that they would have."""

    kind: Literal["reduce"] = Field(description="In an event, the pumps stay below a baseline.")
    notice_h: float = Field(2.0, ge=0, le=168, description="How long before its start an event is made known.")
    penalty_per_kwh: float = Field(0.0, ge=0, description="For each kWh by which the reduction falls short.")
    baseline: BaselineRule = Field(
        BaselineRule(), description="`10-in-10`, `high-5-of-10` and the like, `caiso-10-in-10`, `gb-p376`, or keys."
    )

    @field_validator("capacity_kw")
    @classmethod
    def _stated(cls, capacity: Any) -> Any:
        if capacity == "auto":
            raise ValueError("only an absorb contract can be `auto`; `pumpflex flex` shows what the pumps can shed")
        return capacity
