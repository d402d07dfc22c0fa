"""Time zones as files name them, and wall clock time turned into UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cosim.series.spelling import DAY_S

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


def label_offset_s(label: str, local: tzinfo) -> float | None:
    """The fixed offset that a stamp's suffix, such as +02:00 or CEST, stands for."""
    if _OFFSET.fullmatch(label):
        zone = find_zone(label)
        return None if zone is None else _offset_s(zone, 1)
    # Abbreviations are not unique (CST is also China's), so the local zone's own come first.
    for month in (1, 7):
        if datetime(2025, month, 1, tzinfo=local).tzname() == label:
            return _offset_s(local, month)
    hours = _OFFSET_HOURS.get(label.upper())
    return None if hours is None else hours * 3600.0


def _offset_s(zone: tzinfo, month: int) -> float:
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
        if len(label) > 1 and (offset_s := label_offset_s(label, local)) is not None:
            return timezone(timedelta(seconds=offset_s))
    return None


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


def _fold_offsets_s(wall_s: float, zone: tzinfo) -> tuple[float, float]:
    wall = datetime(1970, 1, 1) + timedelta(seconds=wall_s)
    first, second = zone.utcoffset(wall), zone.utcoffset(wall.replace(fold=1))
    return (first or timedelta()).total_seconds(), (second or timedelta()).total_seconds()


def wall_text(seconds: float) -> str:
    return f"{pd.Timestamp(int(seconds), unit='s'):%Y-%m-%d %H:%M}"
