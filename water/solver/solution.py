"""How a solve ended."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    OPTIMAL = "optimal"
    TIME_LIMIT = "stopped by the time limit"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """`objective` is None unless the model's variables hold a feasible point."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    seconds: float = 0.0
