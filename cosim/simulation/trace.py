"""What one pass through the slots leaves behind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from grid.operator import GridState, Outlook
from market.programme import Programme
from market.settlement import LedgerEntry
from market.statement import Books
from water import SetPoints
from water.arrays import Floats
from water.inp.writer import Command
from water.network.limits import Limits
from water.network.violations import Violation, inherited
from water.planning.envelope import Envelope
from water.plant.plant import SlotRecord


@dataclass(frozen=True, eq=False, slots=True)
class SlotLog:
    """Everything that one slot produced for one utility. `outlook` and `grid_state` are the whole grid's."""

    outlook: Outlook
    surplus_kw: float
    """The utility's share."""
    envelope: Envelope | None
    set_points: SetPoints
    decide_seconds: float
    record: SlotRecord
    grid_state: GridState
    credit_kw: Floats | None
    entry: LedgerEntry

    def without_memo(self) -> "SlotLog":
        """A year of plans would fill the memory."""
        return self if self.set_points.memo is None else replace(self, set_points=replace(self.set_points, memo=None))


@dataclass(frozen=True, eq=False)
class Trace:
    """One utility's log of each slot of one pass, and what holds for the pass as a whole."""

    method: str
    details: dict[str, Any]
    """What the scheduler has to tell about its method, such as bounds or convergence."""
    logs: list[SlotLog]
    setup_seconds: float
    pressure_range_m: Floats
    slow_steps: int
    replay_inp: bytes
    limits: Limits
    programme: Programme
    heeds_events: bool
    """Whether the scheduler may answer a load-reduction event."""
    excused: Sequence[Violation] = ()
    """Of the base case: what the network violates under `rules` when nothing fails."""
    counterfactual_kw: Floats | None = None
    """What the same scheduler draws when no event is called."""
    notices: tuple[str, ...] = ()
    switchings: Sequence[Command] = ()
    """Each link's state at the start, and every change."""
    forecasts: bool = False
    """Whether the scheduler, or its bidder, looks at forecasts."""

    def column(self, attribute: str) -> np.ndarray:
        """A dotted attribute of `SlotLog`, by slot."""
        return np.array(list(map(attrgetter(attribute), self.logs)))

    @cached_property
    def power_kw(self) -> Floats:
        return self.column("record.power_kw").sum(axis=1)

    @cached_property
    def books(self) -> Books:
        return Books(self.programme, self.column("entry.by_contract"), self.power_kw, self.column("entry.limit_kw"))

    @cached_property
    def violations(self) -> list[Violation]:
        return [violation for log in self.logs for violation in log.record.violations]

    def own_violations(self, base_case: "Trace") -> list[Violation]:
        """Without those that the network has under `rules` as well, unless this is that run."""
        shared = inherited(self.violations, base_case.excused) if self is not base_case else set()
        return [violation for violation in self.violations if violation not in shared]

    def grid_violations(self) -> list[frozenset[str]]:
        """By slot, the grid's limits that hold without the pumps and not with them."""
        return [log.grid_state.broken - log.outlook.without_pumps.broken for log in self.logs]
