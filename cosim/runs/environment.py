"""`PumpEnv`: the days of a scenario as episodes for Gymnasium."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from cosim.errors import InputError, RunError
from cosim.runs.runner import prepared
from cosim.scenario.loading import Source
from cosim.simulation.stepper import Stepper
from water import Observation, SetPoints
from water.network.limits import LEVEL_TOLERANCE_M
from water.network.timeline import DAY_S
from water.planning.actuators import find_actuators

try:
    import gymnasium
except ImportError as error:
    raise ImportError('PumpEnv needs Gymnasium; in a clone of pumpflex, run: pip install ".[gym]"') from error

_SPEED_LEVELS = 3
_USUAL_STARTS = 6  # what the starts of a pump with no limit are divided by
_BOUND = 2.0


class PumpEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """A Gymnasium environment in which an agent switches one utility's pumps. It needs the extra `gym`.

    An episode is one day of the scenario, from the state in which `rules` begins that day. `reset(seed=...)` draws
    the day, and `reset(options={"day": 0})` chooses it. A run of less than two days has one episode.

    An action has a whole number for each of `links`: 0 is off, and the others are its speeds from the lowest up.
    An observation has a number between -2 and 2 for each of `observation_names`, with `horizon_slots` of forecast
    (by default a day). The reward is minus the slot's net cost, less `violation_cost` for each violation. By default
    that is a day's energy cost under `rules`. Where final levels are limited, a tank that ends a day lower than under
    `rules` is a violation too. `info` has the `day`, and after a step its `cost` and `violations`.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self,
        scenario: Source,
        overrides: Mapping[str, Any] | None = None,
        *,
        horizon_slots: int | None = None,
        violation_cost: float | None = None,
        utility: str | None = None,
    ) -> None:
        system = prepared(scenario, overrides).system
        slots, day = system.timeline.slots, max(DAY_S // system.timeline.slot_s, 1)
        self._horizon = day if horizon_slots is None else horizon_slots
        self._stepper = Stepper(system, utility, self._horizon)
        self._case = case = self._stepper.case
        if not case.network.pumps:
            raise InputError(f"{case.network.name} has no pump, so an agent has nothing to switch")
        if slots >= 2 * day and any(each.scenario.market.bidding for each in system.utilities.values()):
            raise InputError("capacity_kw: `auto` is offered the day before, which an episode lacks; give a number")
        if violation_cost is not None and not (isinstance(violation_cost, int | float) and violation_cost >= 0):
            raise InputError(f"violation_cost: it should be a number that is not negative, not {violation_cost!r}")
        self.days = max(slots // day, 1)
        """How many episodes there are to draw from."""
        self._episode_slots, self._violation_cost = day if self.days > 1 else slots, violation_cost
        self._actuators = find_actuators(case.network, _SPEED_LEVELS)
        self.links = self._actuators.links
        """The pumps, and then the valves that the file switches by a tank's level."""
        self.observation_names = self._names()
        self.action_space = gymnasium.spaces.MultiDiscrete([len(each) for each in self._actuators.choices])
        self.observation_space = gymnasium.spaces.Box(-_BOUND, _BOUND, (len(self.observation_names),), np.float32)
        self._price_scale = float(np.abs(case.price_per_kwh).max()) or 1.0
        self._rated_kw = case.network.total_rated_kw or 1.0
        self._empty_m = case.network.min_level_m
        self._range_m = np.maximum(case.network.max_level_m - self._empty_m, 1e-9)
        self._set_points: dict[tuple[int, ...], SetPoints] = {}
        self._day = self._end = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begins an episode. The first call simulates the scenario under `rules`."""
        super().reset(seed=seed)
        day = (options or {}).get("day")
        if day is not None and day not in range(self.days):
            raise InputError(f"day: the scenario has the days 0 to {self.days - 1}, not {day!r}")
        self._day = int(self.np_random.integers(self.days) if day is None else day)
        self._end = (self._day + 1) * self._episode_slots
        observation = self._stepper.start(self._end - self._episode_slots)
        self._limits = self._stepper.groundwork.main.limits[self._stepper.utility]
        if self._violation_cost is None:
            daily_cost = self._stepper.base_case.column("entry.energy_cost").mean() * self._episode_slots
            self._violation_cost = abs(float(daily_cost)) or 1.0
        return self._vector(observation), {"day": self._day}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Runs one slot. An episode ends, as `terminated`, after its last."""
        if self._stepper.slot >= self._end:
            raise RunError("no episode is under way; call reset() to begin one")
        observation, log = self._stepper.step(self._set_points_of(action))
        is_over = self._stepper.slot == self._end
        violations, cost = len(log.record.violations), log.entry.net_cost
        if is_over and self._end < self._case.timeline.slots:  # at the run's end the plant counts the final levels
            usual_m = self._stepper.base_case.logs[self._end - 1].record.end_level_m
            is_low = log.record.end_level_m < usual_m - LEVEL_TOLERANCE_M
            violations += int((is_low & ~np.isnan(self._limits.final_level_m)).sum())
        reward = -cost - (self._violation_cost or 0.0) * violations
        info = {"day": self._day, "cost": cost, "violations": violations}
        return self._vector(observation), reward, is_over, False, info

    def close(self) -> None:
        """Frees the plant."""
        self._stepper.close()

    def _set_points_of(self, action: Any) -> SetPoints:
        chosen, choices = tuple(np.ravel(action).tolist()), self._actuators.choices
        if chosen not in self._set_points:
            if len(chosen) != len(choices) or any(
                k not in range(len(each)) for k, each in zip(chosen, choices, strict=True)
            ):
                raise InputError(f"action: {action!r} is not in the action space, {self.action_space}")
            self._set_points[chosen] = SetPoints(self._actuators.settings([int(k) for k in chosen]))
        return self._set_points[chosen]

    def _names(self) -> tuple[str, ...]:
        network, ahead = self._case.network, range(max(self._horizon, 1))
        return (
            *(f"fill {tank.id}" for tank in network.tanks),
            *(f"{what} {pump.id}" for what in ("speed", "starts", "out of service") for pump in network.pumps),
            *("time sine", "time cosine", "episode done", "peak"),
            *(f"{what} +{k}" for what in ("price", "signal", "limit") for k in ahead),
        )

    def _vector(self, seen: Observation) -> np.ndarray:
        """Prices are shares of the run's highest, and powers of the rated power. No limit is the upper bound."""
        timeline, ahead = self._case.timeline, seen.forecast
        angle = 2 * math.pi * (timeline.start_clock_s + seen.slot * timeline.slot_s) / DAY_S
        allowed = self._limits.max_starts_per_day
        starts = np.array(list(seen.starts_today.values())) / (
            _USUAL_STARTS if allowed is None else np.maximum(allowed, 1)
        )
        market = np.empty((3, max(self._horizon, 1)))
        if ahead:
            market[:] = ahead.price_per_kwh.mean(axis=1), ahead.signal_kw, ahead.limit_kw
        else:
            market.T[:] = np.mean(list(seen.price_per_kwh.values())), seen.signal_kw, seen.limit_kw
        if envelope := ahead.envelope if ahead else seen.envelope:
            market[2] = np.minimum(market[2], envelope.import_limit_kw.sum(axis=1) if envelope.buses else np.inf)
        market /= ((self._price_scale,), (self._rated_kw,), (self._rated_kw,))
        parts = (
            (np.array(list(seen.tank_level_m.values())) - self._empty_m) / self._range_m,
            [seen.states[pump] for pump in seen.starts_today],
            starts,
            [pump in seen.out_of_service for pump in seen.starts_today],
            [math.sin(angle), math.cos(angle), 1 - (self._end - seen.slot) / self._episode_slots],
            [seen.peak_kw / self._rated_kw],
            market.ravel(),
        )
        return np.concatenate(parts).clip(-_BOUND, _BOUND).astype(np.float32)
