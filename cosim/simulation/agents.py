"""Who decides the set-points of a pass: each utility's own scheduler, or one planner for all."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, NamedTuple, Protocol

from cosim.case.system import System
from cosim.errors import InputError, RunError
from cosim.hosts import Hosts
from grid.errors import GridInputError
from water import Context, Observation, SetPoints
from water.errors import HydraulicError, WaterInputError
from water.incidents import cuts_so_far
from water.planning.protocol import with_failure
from water.schedulers.registry import BUILT_IN, make_scheduler
from water.schedulers.rules import Rules
from water.settings import SchedulerChoice

KNOWN_ERRORS = InputError, RunError, WaterInputError, GridInputError, HydraulicError
"""Those that say by themselves what went wrong."""


class Decision(NamedTuple):
    """One utility's set-points for a slot, and the time that they took."""

    set_points: SetPoints
    seconds: float


@dataclass(frozen=True)
class Traits:
    """What a scheduler says of itself."""

    method: str
    details: dict[str, Any]
    horizon_slots: int
    heeds_events: bool
    stays_below_signal: bool = False
    is_rules: bool = False


class Agents(Protocol):
    """Decides for all utilities, which are the keys of each mapping."""

    def traits(self, *, wait: bool = True) -> dict[str, Traits]:
        """Without `wait`, a scheduler in another process gives what it said last."""

    def decide(self, observations: Mapping[str, Observation]) -> dict[str, Decision]: ...

    def recall(self, observations: Mapping[str, Observation], decided: Mapping[str, Decision]) -> dict[str, Decision]:
        """For a slot that was decided before the run was resumed."""


class OwnSchedulers:
    """Each utility decides alone. Where several have a built-in scheduler that plans, they do so side by side."""

    def __init__(self, choices: Mapping[str, SchedulerChoice], contexts: Mapping[str, Context], hosts: Hosts) -> None:
        planning = [name for name, choice in choices.items() if choice.name in BUILT_IN and choice.name != "rules"]
        self._hosts, self._traits = hosts, dict[str, Traits]()
        self._agents = {
            name: hosts.start(_Agent, name, choice, contexts[name], here=len(planning) < 2 or name not in planning)
            for name, choice in choices.items()
        }

    def traits(self, *, wait: bool = True) -> dict[str, Traits]:
        self._traits |= self._ask("traits", {name: () for name, each in self._agents.items() if wait or not each.host})
        return self._traits

    def decide(self, observations: Mapping[str, Observation]) -> dict[str, Decision]:
        return self._ask("decide", {name: (seen,) for name, seen in observations.items()})

    def recall(self, observations: Mapping[str, Observation], decided: Mapping[str, Decision]) -> dict[str, Decision]:
        return self._ask("recall", {name: (seen, decided[name]) for name, seen in observations.items()})

    def _ask(self, method: str, arguments: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
        answers = self._hosts.call_all([(self._agents[name], method, args) for name, args in arguments.items()])
        return dict(zip(arguments, answers, strict=True))


class _Agent:
    """One utility's scheduler, in the process where it lives."""

    def __init__(self, utility: str, choice: SchedulerChoice, context: Context) -> None:
        self._utility, self._name = utility, choice.name
        with failing_as("the scheduler failed before its first slot", utility):
            self._scheduler = make_scheduler(choice, context)

    def traits(self) -> Traits:
        scheduler, is_built_in = self._scheduler, self._name in BUILT_IN
        return Traits(
            method=str(getattr(scheduler, "method", self._name)),
            details=getattr(scheduler, "details", {}) if is_built_in else {},
            horizon_slots=getattr(scheduler, "horizon_slots", 0),
            heeds_events=getattr(scheduler, "heeds_events", not is_built_in),
            stays_below_signal=getattr(scheduler, "stays_below_signal", False),
            is_rules=type(scheduler) is Rules,
        )

    def decide(self, observation: Observation) -> Decision:
        cuts, started = cuts_so_far(), perf_counter()
        with failing_as(f"the scheduler failed in slot {observation.slot}", self._utility):
            set_points = self._scheduler.decide(observation)
            if not isinstance(set_points, SetPoints):
                raise RunError(f"the scheduler returned a {type(set_points).__name__}, not water.SetPoints")
        return Decision(_with_incidents(set_points, cuts), perf_counter() - started)

    def recall(self, observation: Observation, decided: Decision) -> Decision:
        if recall := getattr(self._scheduler, "recall", None):
            with failing_as(f"the scheduler failed in slot {observation.slot}", self._utility):
                recall(observation, decided.set_points)
        elif self.decide(observation).set_points.time_limited:  # it may now hold another plan than it did
            return Decision(replace(decided.set_points, time_limited=True), decided.seconds)
        return decided


class OnePlanner:
    """`joint` coordination, which takes the place of the utilities' schedulers."""

    def __init__(self, system: System, contexts: Mapping[str, Context], hosts: Hosts) -> None:
        from cosim.joint.planner import JointPlanner  # it brings Pyomo, which `rules` need not wait for

        self._utilities = list(contexts)
        with failing_as("the joint planner failed before its first slot"):
            self._planner = JointPlanner(system, dict(contexts), hosts)

    def traits(self, *, wait: bool = True) -> dict[str, Traits]:
        planner = self._planner
        traits = Traits(planner.method, planner.details, planner.horizon_slots, heeds_events=False)
        return dict.fromkeys(self._utilities, traits)

    def decide(self, observations: Mapping[str, Observation]) -> dict[str, Decision]:
        cuts, started = cuts_so_far(), perf_counter()
        with failing_as(f"the joint planner failed in slot {next(iter(observations.values())).slot}"):
            decided = self._planner.decide(dict(observations))
        seconds = (perf_counter() - started) / len(decided)
        return {name: Decision(_with_incidents(set_points, cuts), seconds) for name, set_points in decided.items()}

    def recall(self, observations: Mapping[str, Observation], decided: Mapping[str, Decision]) -> dict[str, Decision]:
        self._planner.recall(dict(observations), {name: each.set_points for name, each in decided.items()})
        return dict(decided)


def _with_incidents(set_points: SetPoints, cuts_before: int) -> SetPoints:
    return with_failure(replace(set_points, time_limited=True) if cuts_so_far() > cuts_before else set_points)


@contextmanager
def failing_as(failure: str, utility: str = "") -> Iterator[None]:
    """Names the utility in an error, and turns one that does not explain itself into a RunError."""
    whose = f"{utility}: " if utility else ""
    try:
        yield
    except KNOWN_ERRORS as error:
        if not utility:
            raise
        kind = RunError if isinstance(error, RunError | HydraulicError) else InputError
        raise kind(f"{whose}{error}") from error
    except (Exception, SystemExit) as error:
        raise RunError(f"{whose}{failure}: {type(error).__name__}: {error}") from error


@contextmanager
def public_errors() -> Iterator[None]:
    """Turns the libraries' errors into the two that callers know."""
    try:
        yield
    except (WaterInputError, GridInputError) as error:
        raise InputError(str(error)) from error
    except HydraulicError as error:
        raise RunError(str(error)) from error
