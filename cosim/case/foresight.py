"""How well the future is known: the slot that stands in for another, and the error on top of it."""

import numpy as np

from cosim.scenario.schema import ForecastKind, Noise, Scenario
from water.arrays import Floats, Indices
from water.network.timeline import DAY_S, Timeline


class Foresight:
    """The scenario's `forecast`, for up to `slots_ahead` slots. In its methods, `ahead` begins at the present slot."""

    def __init__(self, scenario: Scenario, timeline: Timeline, slots_ahead: int) -> None:
        self._settings, self._timeline = scenario.forecast, timeline
        self._day = max(DAY_S // timeline.slot_s, 1)
        # A slot's error is drawn once and shared by its hour, so a forecast stands still between two slots.
        hours = np.arange(timeline.slots + slots_ahead) * timeline.slot_s // 3600
        streams = np.random.SeedSequence([scenario.seed, 1]).spawn(3)
        self._errors = [np.random.default_rng(stream).standard_normal(hours[-1] + 1)[hours] for stream in streams]

    def errors(self, ahead: Indices) -> tuple[Floats, Floats, Floats]:
        """The factors on price, surplus and demand. The present slot's price and surplus are known."""
        settings = self._settings
        price, signal, demand = (
            np.maximum(1 + kind.noise * errors[ahead], 0) if isinstance(kind, Noise) else np.ones(len(ahead))
            for kind, errors in zip((settings.price, settings.signal, settings.demand), self._errors, strict=True)
        )
        price[0] = signal[0] = 1
        return price, signal, demand

    def sources(self, kind: ForecastKind, ahead: Indices) -> Indices:
        """For each slot, itself if it can be known. Else the same time on the last day that can, or the last slot."""
        known = ahead[0] if kind == "persistence" else self._timeline.slots - 1
        earlier = ahead + self._day * np.minimum((known - ahead) // self._day, 0)
        return np.where(earlier >= 0, earlier, known)
