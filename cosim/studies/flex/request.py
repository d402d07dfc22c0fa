"""What the user asks for. The command takes its defaults from here, so this imports nothing slow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FlexRequest:
    """The flags of `pumpflex flex`, as the user wrote them."""

    starts: str = "0-23"
    durations: str = "15min,1h,2h,4h"
    recovery: str = "12h"
    tolerance_m: float = 0.02
    effort: float = 1.0
    day: str | None = None
