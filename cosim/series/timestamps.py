"""Reads a column of stamps as wall clock times, and turns those into UTC."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.series.source import DateOrder, Origin, quoted
from cosim.series.time_formats import DAY_S, ORDERS, Stamp, parse_clock, parse_stamp

_OFFSET = re.compile(r"(?:UTC|GMT)?\s?([+-])(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
_OFFSET_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
# In a header these name a region's clock, summer time included: ENTSO-E wrote "MTU (CET)" all year round.
_REGIONS = {
    **dict.fromkeys(["CET", "CEST", "MEZ", "MESZ"], "Europe/Brussels"),
    **dict.fromkeys(["EET", "EEST"], "Europe/Athens"),
    **dict.fromkeys(["WET", "WEST"], "Europe/Lisbon"),
    **dict.fromkeys(["EPT", "EDT", "ET"], "America/New_York"),
    **dict.fromkeys(["CPT", "CDT"], "America/Chicago"),
    **dict.fromkeys(["MPT", "MDT"], "America/Denver"),
    **dict.fromkeys(["PPT", "PDT"], "America/Los_Angeles"),
    "BST": "Europe/London",
}


@dataclass(frozen=True)
class WallTimes:
    """A column of times as its clock shows them."""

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
    """Reads columns of dates and times, and names the line of any that it cannot."""

    lines: Sequence[int]
    zone: tzinfo
    origin: Origin
    usual_order: DateOrder | None = None
    """The publisher's, for dates that could be read in several."""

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
            if (fixed_s := _label_offset_s(label, self.zone)) is not None:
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
        # Nobody writes the month first with points.
        if 0 in valid and re.search(r"\d\. ?\d\d?\. ?\d{4}", cells[row]):
            return 0
        # Rows within the day that run on from one day to the next would otherwise leap by months.
        unbroken = [order for order, days in valid.items() if max(days) - min(days) < 2 * len(days)]
        has_hours = len({stamp.seconds for stamp in stamps}) > 1 or len(stamps) >= 23 * len(dates)
        within_day = len(dates) > 1 and has_hours
        usual = ORDERS.index(self.usual_order) if self.usual_order else None
        # A spreadsheet may have saved the publisher's dates in another order.
        if usual is not None and usual in valid and (usual in unbroken or not (unbroken and within_day)):
            if len(unbroken) != 1 or not within_day:
                self.origin.note(f"dates read {ORDERS[usual]}, as its publisher writes them; or set {setting}.")
            return usual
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


def find_zone(name: str) -> tzinfo | None:
    """The zone with this IANA name or fixed offset."""
    if found := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset) if offset <= timedelta(hours=14) else None
    if name.upper() in ("UTC", "Z"):
        return UTC
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def month_offset_s(zone: tzinfo, month: int) -> float:
    return (zone.utcoffset(datetime(2025, month, 1)) or timedelta()).total_seconds()


def zone_named_in(text: str, local: tzinfo) -> tzinfo | None:
    """The zone in a header such as "MTU (CET/CEST)", "HourUTC" or "time (UTC+1)"."""
    for name in re.findall(r"(?i:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?|[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+)+", text):
        if zone := find_zone(name):
            return zone
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", text)
    labels = [word.upper() for word in words if word.isupper() or word in ("utc", "gmt", "cet", "ept", "Utc")]
    for label in labels:
        if label in _REGIONS:
            return ZoneInfo(_REGIONS[label])
    for label in labels:
        if len(label) > 1 and (offset_s := _label_offset_s(label, local)) is not None:
            return timezone(timedelta(seconds=offset_s))
    # In "GMTINTERVALEND" no change of case sets the zone apart.
    return UTC if re.search(r"(?<![a-z])(utc|gmt)|(utc|gmt)(?![a-z])", text.lower()) else None


def utc_readings(wall_s: np.ndarray, offset_s: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later instant that each wall clock time can mean, in seconds since 1970.

    They differ in the hour that clocks repeat, and are NaN in the hour that clocks skip.
    """
    early, late = wall_s - offset_s, wall_s - offset_s
    naive = np.isnan(offset_s)
    if naive.any():
        # Look up each day's two midnights, and single stamps only on the days when the offset moves.
        days_s, rows = np.unique(wall_s[naive] // DAY_S * DAY_S, return_inverse=True)
        bounds = np.array([_fold_offsets_s(s, zone) + _fold_offsets_s(s + DAY_S, zone) for s in days_s.tolist()])
        offsets = bounds[rows, :2]
        moving = (bounds.min(axis=1) != bounds.max(axis=1))[rows]
        if moving.any():
            offsets[moving] = [_fold_offsets_s(s, zone) for s in wall_s[naive][moving].tolist()]
        # In a skipped hour the two folds come in the wrong order (PEP 495).
        offsets[offsets[:, 0] < offsets[:, 1]] = np.nan
        early[naive], late[naive] = wall_s[naive] - offsets[:, 0], wall_s[naive] - offsets[:, 1]
    return early, late


def in_zone(moment: datetime, zone: str | tzinfo, key: str) -> pd.Timestamp:
    """A scenario's date and time. Without an offset, it must be one that the clocks show exactly once."""
    stamp = pd.Timestamp(moment)
    stamp = stamp.tz_convert(zone) if stamp.tzinfo else stamp.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if pd.isna(stamp):
        raise InputError(f"{key}: the clocks in {zone} skip or repeat {moment}; add an offset such as +02:00")
    return stamp


def wall_text(seconds: float) -> str:
    return f"{pd.Timestamp(int(seconds), unit='s'):%Y-%m-%d %H:%M}"


def _label_offset_s(label: str, local: tzinfo) -> float | None:
    """The fixed offset that a stamp's suffix, such as +02:00 or CEST, stands for."""
    if _OFFSET.fullmatch(label):
        zone = find_zone(label)
        return None if zone is None else month_offset_s(zone, 1)
    # Abbreviations are not unique (CST is also China's), so the local zone's own come first.
    for month in (1, 7):
        if datetime(2025, month, 1, tzinfo=local).tzname() == label:
            return month_offset_s(local, month)
    hours = _OFFSET_HOURS.get(label.upper())
    return None if hours is None else hours * 3600.0


def _fold_offsets_s(wall_s: float, zone: tzinfo) -> tuple[float, float]:
    wall = datetime(1970, 1, 1) + timedelta(seconds=wall_s)
    first, second = zone.utcoffset(wall), zone.utcoffset(wall.replace(fold=1))
    return (first or timedelta()).total_seconds(), (second or timedelta()).total_seconds()


def _seen_before(values: np.ndarray) -> np.ndarray:
    seen = np.ones(len(values), dtype=bool)
    seen[np.unique(values, return_index=True)[1]] = False
    return seen
