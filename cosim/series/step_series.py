"""A series as a step function of UTC time, and its means over slots."""

from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pandas as pd

from cosim.series.source import Origin, listed

_MAX_REPEATED_STEPS = 20_000_000


@dataclass(frozen=True, eq=False)
class Series:
    """The columns of one file in base units, each constant between two breaks."""

    columns: tuple[str, ...]
    units: tuple[str, ...]
    """For each column "per kWh", "kW", "kvar", "pu", "kg/kWh" or "m3/s"."""
    start: pd.Timestamp
    end: pd.Timestamp
    """The end of the last interval."""
    notices: tuple[str, ...]
    currency: str | None
    breaks_ns: np.ndarray = field(repr=False)
    """The n + 1 instants between which the n steps lie."""
    values: np.ndarray = field(repr=False)
    """One row for each step, with NaN in a gap."""
    lines: np.ndarray = field(repr=False)
    """For each step its line in the file or, in a gap, that of the next row."""
    zone: tzinfo = field(repr=False)
    origin: Origin = field(repr=False)

    def slot_means(self, edges: pd.DatetimeIndex) -> np.ndarray:
        """The time-weighted mean of each column between each pair of edges, so that energy is kept."""
        edges_ns = edges.as_unit("ns").asi8
        if len(edges_ns) > 1 and self._outside(edges_ns).any():
            raise self._too_short(int(edges_ns[0]), int(edges_ns[-1]))
        means, steps = self._means(edges_ns)
        for step in steps[self._in_gap[steps]][:1]:
            raise self._gap(step)
        return means

    def known_slot_means(self, edges: pd.DatetimeIndex) -> np.ndarray:
        """The same, with NaN in the slots that the series does not cover."""
        edges_ns = edges.as_unit("ns").asi8
        return np.where(self._outside(edges_ns)[:, None], np.nan, self._means(edges_ns)[0])

    def _outside(self, edges_ns: np.ndarray) -> np.ndarray:
        """By slot, whether it reaches past an end of a series that does not repeat."""
        past_an_end = (edges_ns[:-1] < self.start.value) | (edges_ns[1:] > self.end.value)
        return past_an_end & (not self.origin.source.repeat)

    def _means(self, edges_ns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means, and the steps that they are made of."""
        if len(edges_ns) < 2:
            return np.empty((0, len(self.columns))), np.empty(0, dtype=int)
        cuts_ns = np.union1d(edges_ns, self._breaks_within(int(edges_ns[0]), int(edges_ns[-1])))
        within_ns = (cuts_ns[:-1] - self.breaks_ns[0]) % self._period_ns + self.breaks_ns[0]
        steps = np.searchsorted(self.breaks_ns, within_ns, side="right") - 1
        firsts = np.searchsorted(cuts_ns, edges_ns)
        shares = np.diff(cuts_ns) / np.repeat(np.diff(edges_ns), np.diff(firsts))
        return np.add.reduceat(self.values[steps] * shares[:, None], firsts[:-1]), steps

    @cached_property
    def _in_gap(self) -> np.ndarray:
        return np.isnan(self.values).any(axis=1)

    @property
    def _period_ns(self) -> int:
        return int(self.breaks_ns[-1] - self.breaks_ns[0])

    def _breaks_within(self, first_ns: int, last_ns: int) -> np.ndarray:
        first, last = ((instant - self.start.value) // self._period_ns for instant in (first_ns, last_ns))
        if last > first and (last - first + 1) * len(self.values) > _MAX_REPEATED_STEPS:
            raise self.origin.error(f"it is too short or too fine for this run: over {_MAX_REPEATED_STEPS:,} steps.")
        breaks_ns = (np.arange(first, last + 1)[:, None] * self._period_ns + self.breaks_ns[:-1]).ravel()
        return breaks_ns[(breaks_ns > first_ns) & (breaks_ns < last_ns)]

    def _span(self, first_ns: int, last_ns: int) -> str:
        first, last = (pd.Timestamp(int(ns), tz="UTC").tz_convert(self.zone) for ns in (first_ns, last_ns))
        return f"{first.isoformat(' ', 'minutes')} to {last.isoformat(' ', 'minutes')}"

    def _too_short(self, first_ns: int, last_ns: int) -> Exception:
        start_ns, end_ns = self.start.value, self.end.value
        missing = [self._span(first_ns, min(last_ns, start_ns))] if first_ns < start_ns else []
        missing += [self._span(max(first_ns, end_ns), last_ns)] if last_ns > end_ns else []
        return self.origin.error(
            f"values are missing from {' and from '.join(missing)}: the file covers only "
            f"{self._span(start_ns, end_ns)}. Change start or duration, give a longer file, "
            f"or set {self.origin.key}.repeat: true."
        )

    def _gap(self, step: int) -> Exception:
        whole = np.flatnonzero(~self._in_gap)
        first = whole[whole < step].max(initial=-1) + 1
        last = whole[whole > step].min(initial=len(self.values))
        empty = np.isnan(self.values[step])
        which = "" if empty.all() else f" of {listed(np.array(self.columns)[empty].tolist(), 5)}"
        hours = (self.breaks_ns[last] - self.breaks_ns[first]) / 3.6e12
        key = self.origin.key
        advice = f"Fill the gap, change start or duration, or set {key}.gaps: hold to keep the last value."
        if "kW" in self.units:
            advice += f" But if the file leaves out its zeros, set {key}.gaps: zero."
        before, after = (
            pd.Timestamp(int(ns), tz="UTC").tz_convert(self.zone).utcoffset()
            for ns in (self.breaks_ns[first] - 1, self.breaks_ns[last])
        )
        if before != after and hours <= 1:
            advice += f" Clocks change here: if the file ignores summer time, set {key}.timezone to its offset."
        return self.origin.error(
            f"a gap of {hours:g} h: values{which} are missing from "
            f"{self._span(self.breaks_ns[first], self.breaks_ns[last])}, in a file that covers "
            f"{self._span(self.start.value, self.end.value)}. {advice}",
            int(self.lines[first]),
        )
