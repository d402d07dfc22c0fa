"""A checked plan: what it sets, what it draws, and which limits it could not keep."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from water.arrays import Flags, Floats
from water.names import first_few
from water.network.timeline import DAY_S
from water.planning.protocol import SetPoints
from water.planning.violations import describe_violations, violated_limits
from water.schedulers.lookahead.evaluation import Candidate
from water.schedulers.lookahead.problem import Problem, Schedule


@dataclass(frozen=True, eq=False)
class Plan:
    """The candidate that a search chose for its problem. Arrays begin at the slot `first`."""

    problem: Problem
    candidate: Candidate
    more_valves: bool = False
    """It also drives the valves that the file's rules switch by a tank's level."""
    timed_out: bool = False

    @property
    def first(self) -> int:
        return self.problem.periods.first

    @property
    def end(self) -> int:
        return self.problem.periods.end

    @property
    def power_kw(self) -> Floats:
        """By slot and pump."""
        return self.candidate.result.power_kw

    @property
    def final_level_m(self) -> Floats:
        return self.candidate.result.end_level_m[-1]

    @property
    def violation(self) -> float:
        """The weighted size of what it violates on the water side. Zero if it keeps those limits."""
        return self.candidate.violation

    @property
    def wear(self) -> float:
        return float(self.problem.wear(self.problem.running(self.candidate.schedule)))

    @property
    def opened_running(self) -> Flags | None:
        """The pumps that run in the run's first slot."""
        return self.problem.opened_running if self.first else self.problem.running(self.candidate.schedule[0])

    @property
    def memo(self) -> dict[str, Any]:
        """What `Planner.restore` needs. A plan is its schedule: simulating that again gives all the rest."""
        return {"end": self.end, "schedule": self.candidate.schedule.tolist(), "more_valves": self.more_valves}

    def set_points(self, slot: int) -> SetPoints:
        """For a slot of the run."""
        action = self.candidate.schedule[self.problem.periods.index_of(slot)]
        return SetPoints(self.problem.settings(action), planned_kw=float(self.power_kw[slot - self.first].sum()))

    @property
    def water_notice(self) -> str | None:
        """Names the limits of the water network that gave way."""
        problem, candidate = self.problem, self.candidate
        unless = " if the failed pump stays out" if problem.out_of_service else ""
        found = problem.violations(candidate.schedule, candidate.result)
        violated = violated_limits(found, problem.network, problem.limits)
        return describe_violations(f"No plan was found that keeps every limit{unless}.", violated, name_nodes=True)

    @property
    def import_notice(self) -> str | None:
        """Names the buses whose import limits gave way."""
        envelope = self.problem.forecast.envelope
        if envelope is None or not self.candidate.excess_kwh:
            return None
        buses = [envelope.buses[k] for k in np.flatnonzero(self.problem.excess_kw(self.power_kw).any(axis=0))]
        return f"Water comes first, so the import limit at bus {first_few(buses)} gave way."

    def carried_over(self, later: Problem) -> Schedule:
        """Its schedule in the periods of a later problem. Past its end, its last day repeats."""
        periods, slots = self.problem.periods, np.array(later.periods.edges[:-1])
        day = max(min(DAY_S // periods.timeline.slot_s, periods.end - periods.first), 1)
        return self.candidate.schedule[periods.index_of(slots + day * np.minimum((periods.end - 1 - slots) // day, 0))]
