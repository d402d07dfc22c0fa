"""How a solve ended."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    """Why a solve ended. The values are worded to follow a problem's name."""

    OPTIMAL = "optimal"
    TIME_LIMIT = "stopped by the time limit"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """The result of a solve. `objective` is None unless the model's variables hold a feasible point."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    seconds: float = 0.0
    message: str = ""
    """Why it failed, in the solver's own words."""
