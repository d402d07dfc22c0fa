"""What the user asks for. The command takes its defaults from here, so this imports nothing slow."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta


@dataclass(frozen=True)
class FlexRequest:
    """The flags of `pumpflex flex`, as the user wrote them."""

    starts: str = "0-23"
    durations: str = "15min,1h,2h,4h"
    recovery: str = "12h"
    tolerance_m: float = 0.02
    effort: float = 1.0
    day: str | None = None


def request_of(
    starts: object, durations: object, recovery: object, tolerance_m: float, effort: float, day: object
) -> FlexRequest:
    """From Python's values, where a list stands for a flag's items."""
    day_text = f"{day:%Y-%m-%d}" if isinstance(day, date) else None if day is None else str(day)
    return FlexRequest(_flag(starts), _flag(durations), _flag(recovery), tolerance_m, effort, day_text)


def _flag(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.0f}s"
    return ",".join(map(_flag, value)) if isinstance(value, Iterable) and not isinstance(value, str) else str(value)
