"""The question that one cell of the table answers."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Direction = Literal["add", "shed"]
DIRECTIONS: tuple[Direction, ...] = ("add", "shed")


@dataclass(frozen=True)
class Event:
    """Times are numbers of slots. The event holds in `start` up to but not in `end`."""

    direction: Direction
    start: int
    end: int
    deadline: int
    tolerance_m: float
    """By how much a tank may be under the counterfactual's level at the deadline."""

    @property
    def sign(self) -> int:
        return 1 if self.direction == "add" else -1


class Binding(NamedTuple):
    """What stands in the way: a kind of violation, `pumps`, `tank_full`, `recovery` or `unconfirmed`."""

    kind: str
    element: str = ""
