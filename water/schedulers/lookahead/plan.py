"""A checked plan: what it sets, what it draws, and which limits it could not keep."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from water.arrays import Flags, Floats
from water.names import first_few
from water.planning.protocol import SetPoints
from water.planning.violations import describe_violations, violated_limits
from water.schedulers.lookahead.evaluation import Candidate, violations_of
from water.schedulers.lookahead.problem import Problem
from water.schedulers.lookahead.schedule import Schedule


class Quality(NamedTuple):
    """What is known of the least cost that any plan could have."""

    cell_m: float | None
    """If the search of whole periods was exact: the levels that it took for one were at most this far apart."""
    relaxed_cost: float | None
    """An estimate, from the linear relaxation about the plan."""
    lacking_m: float | None = None
    """The most that a level is under a limit when the plan is run at the fine step."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The candidate that a search chose for its problem. Arrays begin at the slot `first`."""

    problem: Problem
    candidate: Candidate
    more_valves: bool = False
    """It also drives the valves that the file's rules switch by a tank's level."""
    timed_out: bool = False
    quality: Quality | None = None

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
        return self.problem.wear(self.candidate.schedule)

    @property
    def opened_running(self) -> Flags | None:
        """The pumps that run at the run's start."""
        return self.problem.opened_running if self.first else self.problem.running(self.candidate.schedule.actions[0])

    @property
    def memo(self) -> dict[str, Any]:
        """What `Planner.restore` needs. A plan is its schedule: simulating that again gives all the rest."""
        schedule = self.candidate.schedule
        return {
            "end": self.end,
            "times_s": schedule.times_s.tolist(),
            "schedule": schedule.actions.tolist(),
            "more_valves": self.more_valves,
            "quality": self.quality and list(self.quality),
        }

    def set_points(self, slot: int) -> SetPoints:
        """For a slot of the run."""
        slot_s = self.problem.periods.timeline.slot_s
        part = self.candidate.schedule.between(slot * slot_s, (slot + 1) * slot_s)
        settings = list(map(self.problem.settings, part.actions))
        later = {
            time_s - slot * slot_s: {link: setting for link, setting in now.items() if setting != before[link]}
            for time_s, before, now in zip(part.times_s[1:].tolist(), settings, settings[1:], strict=False)
        }
        return SetPoints(settings[0], later=later, planned_kw=float(self.power_kw[slot - self.first].sum()))

    @property
    def water_notice(self) -> str | None:
        """Names the limits of the water network that gave way."""
        problem, candidate = self.problem, self.candidate
        unless = " if the failed pump stays out" if problem.out_of_service else ""
        found = violations_of(problem, candidate.schedule, candidate.result)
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
        begin_s, end_s = later.edges_s[[0, -1]].tolist()
        schedule = self.candidate.schedule.repeated(int(self.problem.edges_s[-1]), end_s).between(begin_s, end_s)
        return schedule if later.by_minute else schedule.on_ticks(later.ticks_s)
