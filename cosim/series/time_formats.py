"""The ways in which one date, time of day or range of them is written."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple, get_args

from cosim.series.source import DateOrder

DAY_S = 86400
HOUR_S = 3600
ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH_DAYS = 25569
_MAX_RANGE_LENGTH = 180

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag "
    "samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves "
    "viernes sabado domingo"
)
_FILLERS = {day[:length] for day in _WEEKDAYS.split() for length in (2, 3, 4, len(day))}
_FILLERS |= {"t", "st", "nd", "rd", "th", "of", "at", "de", "um", "a", "г", *"年月日"}
_FILLERS |= {"klo", "kl", "godz", "ore", "om", "las", "as"}
_FILLERS |= {unicodedata.normalize("NFKD", word) for word in "년월일"}

_ZONE = r"(?:UTC|GMT)?\s?[+-]\d\d?(?::?\d\d)?|[A-Z][A-Za-z]+/[A-Za-z_/]+|(?!AM|PM)[A-Z]{2,5}|Z|z|utc"
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:h.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[AaPp])\.? ?[Mm]\.?|Uhr|h)?"
    rf"\s*[(\[]?(?P<zone>{_ZONE})?[)\]]?(?:\s*[(\[]?[A-Za-z_/ ]{{3,40}}[)\]]|\s[A-Z]{{3,4}})?[*X]?"
)
_CLOCK_START = re.compile(r"(?<![\d:])\d\d?[:h]\d\d|(?<=\dT)\d\d|(?<= )\d\d?(?: ?[AaPp]\.? ?[Mm]\b|\.\d\d(?:\.\d\d)?$)")
_BASIC = re.compile(r"((?:19|20)\d{6})[T _]?(\d\d)(\d\d)?(\d\d)?(Z|[+-]\d\d:?\d\d)?")
_CLOCK_FIRST = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?),? (.{6,})")
_YEAR_LAST = re.compile(r"([A-Za-z ]+\d\d?) (\d\d:\d\d\S*(?: [A-Z]+)?) (\d{4})")
_RANGE = re.compile(r"\s+(?:[-–—~]|to|bis)\s+|[–—~]|(?<=[\dZ])/(?=\d{4}-\d\d-)")
# "00:00-01:00" is a range, but "00:00:00-01:00" and "T00:00-01:00" end in an offset.
_TIGHT_RANGE = re.compile(r"((?:.* )?\d\d?:\d\d)-(\d\d?:\d\d)|(\d\d?)-(\d\d?)")
_RESPELLED = tuple(
    (re.compile(spelled), plain)
    for spelled, plain in (
        (r"(\d)[时時시] ?(\d\d)[分분]?(?: ?\d\d[秒초])?$", r"\1:\2"),
        (r"(\d)[时時시]$", r"\1:00"),
        (r"(?:上午|午前|오전) ?([\d:]+)$", r" \1 AM"),
        (r"(?:下午|午後|오후) ?([\d:]+)$", r" \1 PM"),
        (r"(?<=\d)[_T ](\d\d)[-.](\d\d)[-.](\d\d)(?:\.\d+)?( [AP]M)?$(?<=.{17})", r" \1:\2:\3\4"),
        (r"^(\d{1,4}[-./]\d\d?[-./]\d{1,4})[ T_](\d\d)(\d\d)(?=$|[Z +-])", r"\1 \2:\3"),
        (r"^((?:19|20)\d{6}):(\d\d)(\d\d)$", r"\1 \2:\3"),
        (r"( \d\d(?::00)?) ?[*X]$", r"\1"),
        (r"(?<=[A-Za-z]\d{4}):(?=\d\d:)", " "),
    )
)
_BARE_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")

HOUR_HEADER = re.compile(
    r"(\w+ )?(hour|hr|he|hora|heure|stunde|ora|uur|time|zeit|uhrzeit|hodina|godzina)( ?(end|begin|start)\w*| number)?"
)
PERIOD_HEADER = re.compile(
    r"(\w+ )?(period[eoa]?|período|période|interval|viertelstunde|quarter( hour)?|half hour|sp|tp|mtu|isp|ptu|block)"
    r"( (no|number|id))?|時刻コード"
)
NUMBERED_LABEL = re.compile(r"(?i)(he|h|hr|hour(?:[ _]?ending)?|hora|p|sp|tp|period|interval)[ _]?([0-9]{1,3}[ABX*]?)")
START = re.compile(r"start|begin|anfang|inicio|début|\b(from|von|desde|van)\b")
END = re.compile(r"\b(end|ends|ende|ending|to|until|bis|fin|hasta|tot|he)\b|end ?(time|date)|(interval|period|hour)end")
ASIDE = re.compile(r"publish|updat|creat|issued|retriev|export|generated|printed|emisi|lastchanged")


class Stamp(NamedTuple):
    """One cell's date, time of day and zone label."""

    days: tuple[int | None, ...]
    """Days since 1970 under each of ORDERS; None where that order gives no date."""
    seconds: int
    zone: str


def parse_stamp(text: str) -> Stamp | None:
    """A date, with or without a time of day."""
    if len(text) > 90:
        return None
    # Most stamps are ten characters of date and then a time, and both halves recur all through a file.
    if text[10:11] in (" ", "T") and (days := _parse_date(text[:10])) and (clock := parse_clock(text[11:])):
        return Stamp(days, *clock)
    for spelled, plain in _RESPELLED:
        text = spelled.sub(plain, text)
    if year_last := _YEAR_LAST.fullmatch(text):
        text = "{0} {2} {1}".format(*year_last.groups())
    if _BARE_NUMBER.fullmatch(text) and not text.startswith(("19", "20")):
        return _counted_stamp(float(text.replace(",", ".")))
    if basic := _BASIC.fullmatch(text):
        day, hour, minute, second, zone = basic.groups("")
        text = f"{day} {hour}:{minute or '00'}:{second or '00'}{zone}"
    found = _CLOCK_START.search(text)
    if found is None:
        day, time = text, "0:00"
    elif found.start() > 0:
        day, time = text[: found.start()], text[found.start() :]
    elif swapped := _CLOCK_FIRST.fullmatch(text):
        time, day = swapped.groups()
    else:
        return None
    days, clock = _parse_date(day), parse_clock(time)
    return Stamp(days, *clock) if days and clock else None


@lru_cache(maxsize=4096)
def parse_clock(text: str) -> tuple[int, str] | None:
    """Seconds since midnight, and the zone's label if there is one."""
    found = _CLOCK.fullmatch(text)
    if found is None:
        return None
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if found["half"] in "Pp" else 0)
    seconds = hour * HOUR_S + minute * 60 + round(second)
    if minute > 59 or second >= 61 or seconds > DAY_S:
        return None
    return seconds, found["zone"] or ""


def split_range(text: str, tight: bool = False) -> tuple[str, str]:
    """The two sides of "a - b", or the text and "". With `tight`, "00:00-01:00" is a range too."""
    if len(text) > _MAX_RANGE_LENGTH:
        return text, ""
    left, dash, right = text.partition(" - ")
    if dash and ":" in left:
        return left, right
    if found := _RANGE.search(text):
        left, right = text[: found.start()], text[found.end() :]
        # The dash in "25/10/2025 - 00:00" only parts the date from the time.
        if ":" in left or parse_clock(left) or not parse_clock(right):
            return left, right
    elif tight and (found := _TIGHT_RANGE.fullmatch(text)):
        return found[1] or found[3], found[2] or found[4]
    return text, ""


def stamp_strength(text: str) -> int:
    """2 for a written date, 1 for a bare number that could be one, otherwise 0."""
    if not 5 <= len(text) <= _MAX_RANGE_LENGTH or parse_stamp(split_range(text, tight=True)[0]) is None:
        return 0
    return 1 if _BARE_NUMBER.fullmatch(text) else 2


def is_clock(text: str) -> bool:
    """A time of day, or a range of them, that cannot be taken for a number."""
    left, right = split_range(text, tight=True)
    return parse_clock(left) is not None and not (_BARE_NUMBER.fullmatch(left) and not right)


def _counted_stamp(count: float) -> Stamp | None:
    """Excel's days since 1900, or Unix time in seconds or in their thousandths, millionths or billionths."""
    if 30_000 <= count < 70_000:
        seconds, zone = round((count - _EXCEL_EPOCH_DAYS) * 1440) * 60, ""
    elif unix := [count / parts for parts in (1, 1e3, 1e6, 1e9) if 9e8 <= count / parts < 1.9e9]:
        seconds, zone = round(unix[0]), "UTC"
    else:
        return None
    return Stamp((seconds // DAY_S,) * len(ORDERS), seconds % DAY_S, zone)


@lru_cache(maxsize=4096)
def _parse_date(text: str) -> tuple[int | None, ...] | None:
    plain = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    if re.search(r"[^\w\s.,/'()-]", plain):
        return None
    numbers = re.findall(r"[0-9]+", plain)
    words = re.findall(r"[^\W0-9_]+", plain)
    if any(word not in _MONTHS and word not in _FILLERS for word in words):
        return None
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    if len(numbers) == 1 and len(numbers[0]) == 8 and not months:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2 and months:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        days = [_day_number(year, str(months[-1]), day)] * len(ORDERS)
    elif len(numbers) != 3:
        return None
    elif len(numbers[0]) == 4:
        days = [_day_number(*numbers)] * len(ORDERS)
    else:
        a, b, c = numbers
        days = [_day_number(c, b, a), _day_number(c, a, b), _day_number(a, b, c)]
    return tuple(days) if any(day is not None for day in days) else None


def _day_number(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full_year = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
    try:
        return date(full_year, int(month), int(day)).toordinal() - _EPOCH if 1900 <= full_year < 2200 else None
    except ValueError:
        return None
