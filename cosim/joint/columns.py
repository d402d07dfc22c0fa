"""What the joint planner sees of one utility's plan, and of a choice of one plan for each."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from water.arrays import Floats


@dataclass(frozen=True, eq=False)
class Column:
    """One utility's plan, as EPANET ran it."""

    number: int
    """Among those that the utility holds."""
    power_kw: Floats
    """By slot and pump."""
    own_cost: float
    """The wear of its starts, less the value of the water that it stores."""
    violation: float
    """The weighted size of what it violates in the water network."""
    stored_kwh: Floats
    """By slot: the pumping that the tanks hold above their lowest levels, and at the end above their final ones."""
    room_kwh: Floats
    """By slot: the pumping that they could still take."""
    stored_value_per_kwh: float
    whole_slots: bool
    """Its pumps are on or off for a whole slot."""

    def equals(self, other: "Column") -> bool:
        same_worth = (self.own_cost, self.violation) == (other.own_cost, other.violation)
        return same_worth and np.array_equal(self.power_kw, other.power_kw)


Choice = Mapping[str, Column]
"""By utility, in their order."""


def power_of(choice: Choice) -> Floats:
    """By slot, and the pumps of all utilities."""
    return np.hstack([column.power_kw for column in choice.values()])
