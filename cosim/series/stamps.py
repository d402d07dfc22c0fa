"""Reads a column of stamps as wall clock times, with one order of day and month for them all."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from cosim.series.origin import Origin, quoted
from cosim.series.spelling import DAY_S, ORDERS, Stamp, parse_clock, parse_stamp
from cosim.series.zones import find_zone, label_offset_s, utc_readings, wall_text, zone_named_in


@dataclass(frozen=True)
class WallTimes:
    day_s: np.ndarray
    """Midnight of each row's date, in seconds since 1970 on the wall clock."""
    clock_s: np.ndarray
    offset_s: np.ndarray
    """NaN where the stamp has no offset from UTC."""

    @property
    def wall_s(self) -> np.ndarray:
        return self.day_s + self.clock_s


@dataclass(frozen=True)
class StampReader:
    lines: Sequence[int]
    zone: tzinfo
    origin: Origin

    def stamps(self, cells: Sequence[str], header: str) -> WallTimes:
        parsed = {cell: parse_stamp(cell) for cell in set(cells)}
        stamps = [stamp for cell in cells if (stamp := parsed[cell])]
        if len(stamps) < len(cells):
            row = next(row for row, cell in enumerate(cells) if not parsed[cell])
            raise self._unreadable(cells[row], row, "a date and time such as 2025-10-25 14:00")
        order = self._date_order(stamps, cells, header)
        day_s = np.array([stamp.days[order] for stamp in stamps], dtype=float) * DAY_S
        clock_s = np.array([stamp.seconds for stamp in stamps], dtype=float)
        return WallTimes(day_s, clock_s, self.offsets([stamp.zone for stamp in stamps], day_s + clock_s))

    def clocks(self, cells: Sequence[str], day_s: np.ndarray) -> WallTimes:
        clocks = [clock for cell in cells if (clock := parse_clock(cell))]
        if len(clocks) < len(cells):
            row = next(row for row, cell in enumerate(cells) if not parse_clock(cell))
            raise self._unreadable(cells[row], row, "a time of day such as 14:00")
        clock_s = np.array([seconds for seconds, _ in clocks], dtype=float)
        return WallTimes(day_s, clock_s, self.offsets([label for _, label in clocks], day_s + clock_s))

    def offsets(self, labels: Sequence[str], wall_s: np.ndarray) -> np.ndarray:
        """The offset that each row's zone label gives, or NaN where it has none."""
        offset_s = np.full(len(labels), np.nan)
        by_row = np.array(labels)
        for label in filter(None, dict.fromkeys(labels)):
            rows = by_row == label
            if (fixed_s := label_offset_s(label, self.zone)) is not None:
                offset_s[rows] = fixed_s
            elif region := find_zone(label) or zone_named_in(label, self.zone):
                # A repeated wall clock time is summer time at its first appearance.
                early, late = utc_readings(wall_s[rows], offset_s[rows], region)
                offset_s[rows] = wall_s[rows] - np.where(_seen_before(wall_s[rows]), late, early)
            elif self.origin.source.timezone is None or not label.isalpha():
                raise self.origin.error(
                    f"the time zone {quoted(label)} is not known. "
                    f"Write an offset such as +01:00, or set {self.origin.key}.timezone.",
                    self.lines[labels.index(label)],
                )
        return offset_s

    def _unreadable(self, cell: str, row: int, wanted: str) -> Exception:
        found = f"found {quoted(cell)}" if cell else "the cell is empty"
        return self.origin.error(f"expected {wanted}, but {found}. Correct or remove the row.", self.lines[row])

    def _date_order(self, stamps: list[Stamp], cells: Sequence[str], header: str) -> int:
        """The index into ORDERS under which the column is read."""
        dates = list(dict.fromkeys(stamp.days for stamp in stamps))
        readings = [[days[order] for days in dates] for order in range(len(ORDERS))]
        stated = self.origin.source.date_order
        allowed = [ORDERS.index(stated)] if stated else list(range(len(ORDERS)))
        valid = {i: [day for day in readings[i] if day is not None] for i in allowed if None not in readings[i]}
        setting = f"{self.origin.key}.date_order"
        if not valid:
            order = min(allowed, key=lambda order: readings[order].count(None))
            row = next(row for row, stamp in enumerate(stamps) if stamp.days[order] is None)
            raise self.origin.error(
                f"{quoted(cells[row])} is not a {ORDERS[order]} date. Write all dates alike, or set {setting}.",
                self.lines[row],
            )
        if len({tuple(days) for days in valid.values()}) == 1:
            return min(valid)
        row = next(row for row, stamp in enumerate(stamps) if len({stamp.days[order] for order in valid}) > 1)
        for order in valid:
            if re.search((r"(dd|tt|jj)\W?mm\W?[yja]", r"mm\W?dd\W?y", r"yy\W?mm\W?dd")[order], header.lower()):
                return order
        # Nobody writes the month first with points, and nor does ENTSO-E under its market time unit.
        if 0 in valid and (re.search(r"\d\. ?\d\d?\. ?\d{4}", cells[row]) or header.startswith("MTU")):
            return 0
        # Rows within the day that run on from one day to the next would otherwise leap by months.
        unbroken = [order for order, days in valid.items() if max(days) - min(days) < 2 * len(days)]
        has_hours = len({stamp.seconds for stamp in stamps}) > 1 or len(stamps) >= 23 * len(dates)
        within_day = len(dates) > 1 and has_hours
        if len(unbroken) == 1 and within_day:
            self.origin.note(
                f"dates read {ORDERS[unbroken[0]]}, the only order in which the days follow each other; "
                f"set {setting} to confirm or change this."
            )
            return unbroken[0]
        meanings = " or ".join(
            f"{ORDERS[order]} ({wall_text((stamps[row].days[order] or 0) * DAY_S)[:10]})" for order in valid
        )
        raise self.origin.error(
            f"the date in {quoted(cells[row])} is ambiguous. Set {setting} to {meanings}.", self.lines[row]
        )


def _seen_before(values: np.ndarray) -> np.ndarray:
    seen = np.ones(len(values), dtype=bool)
    seen[np.unique(values, return_index=True)[1]] = False
    return seen
