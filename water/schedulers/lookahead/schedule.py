"""When each actuator switches, and to what."""

from dataclasses import dataclass

import numpy as np

from water.arrays import Indices
from water.network.timeline import DAY_S
from water.planning.switching import Spans


@dataclass(frozen=True, eq=False)
class Schedule:
    """Action k holds from `times_s[k]`, in seconds of the run, until the next. No two in a row are the same."""

    times_s: Indices
    actions: Indices
    """By time and actuator."""

    @staticmethod
    def of(times_s: Indices, actions: Indices) -> "Schedule":
        """Of actions that are given for one time, the last counts."""
        times_s, actions = np.asarray(times_s, dtype=np.intp), np.asarray(actions, dtype=np.intp)
        lasts = np.append(times_s[1:] != times_s[:-1], True)
        times_s, actions = times_s[lasts], actions[lasts]
        differs = np.append(True, (actions[1:] != actions[:-1]).any(axis=1))
        return Schedule(times_s[differs], actions[differs])

    @property
    def key(self) -> bytes:
        return self.times_s.tobytes() + self.actions.tobytes()

    def at(self, time_s: int | Indices) -> Indices:
        return self.actions[np.searchsorted(self.times_s, time_s, side="right") - 1]

    def between(self, begin_s: int, end_s: int) -> "Schedule":
        times_s = np.append(begin_s, self.times_s[(self.times_s > begin_s) & (self.times_s < end_s)])
        return Schedule(times_s, self.at(times_s))

    def repeated(self, end_s: int, until_s: int) -> "Schedule":
        """After `end_s`, its last day comes again and again."""
        day_s = min(DAY_S, end_s - int(self.times_s[0]))
        day, shifts_s = self.between(end_s - day_s, end_s), range(day_s, until_s - end_s + day_s, day_s)
        times_s = np.concatenate([self.times_s, *(day.times_s + shift_s for shift_s in shifts_s)])
        return Schedule.of(times_s, np.concatenate([self.actions, *(day.actions for _ in shifts_s)]))

    def on_ticks(self, ticks_s: Indices) -> "Schedule":
        """With each switch at the nearest of these times. The last of them is the end."""
        times_s = ticks_s[np.searchsorted((ticks_s[1:] + ticks_s[:-1]) / 2, self.times_s)]
        return Schedule.of(times_s[times_s < ticks_s[-1]], self.actions[times_s < ticks_s[-1]])

    def spans(self, end_s: int) -> Spans:
        return Spans(np.diff(self.times_s, append=end_s), self.times_s // DAY_S - self.times_s[0] // DAY_S)
