"""How numbers, money, lengths of time and lists are written, in every report and in the terminal."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from water.network.timeline import DAY_S

Table = list[tuple[str, ...]]
"""A header, then rows."""


def number(value: float | None, decimals: int = 0, missing: str = "") -> str:
    return missing if value is None or math.isnan(value) else f"{value:z,.{decimals}f}"


def signed(amount: float) -> str:
    return f"{amount:+,.2f}" if round(amount, 2) else "0.00"


def money(amount: float, currency: str | None, decimals: int = 2) -> str:
    return f"{number(amount, decimals)} {currency or ''}".rstrip()


def percent(share: float) -> str:
    return f"{100 * share:z.1f} %"


def rounded(amount: float) -> str:
    """To a whole number, or to two digits if it is under ten."""
    return number(amount) if amount >= 10 else f"{round(amount, 3):.2g}"


def significant(value: float | None) -> str:
    """To four or five digits, for figures of any size."""
    if value is None or not math.isfinite(value):
        return ""
    return number(value) if abs(value) >= 10_000 else f"{value:z.{5 if abs(value) >= 10 else 4}g}"


def volume_text(volume_m3: float) -> str:
    return f"{rounded(volume_m3)} m³" if volume_m3 else "none"


def less_or_more(reduction: float) -> str:
    return "less" if reduction >= 0 else "more"


def range_text(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def length_text(seconds: int) -> str:
    units = {"day": DAY_S, "hour": 3600, "minute": 60, "second": 1}
    return next(counted(seconds // size, unit) for unit, size in units.items() if seconds % size == 0)


def hours_text(hours: float) -> str:
    return f"{round(hours, 2):g} h" if hours >= 1 else f"{round(60 * hours, 2):g} min"


def time_text(iso: str) -> str:
    return iso[:16].replace("T", " ")


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def capped(lines: Sequence[str], limit: int, where: str = "") -> list[str]:
    return [*lines[:limit], f"... and {len(lines) - limit:,} more{where}."] if len(lines) > limit else list(lines)


def said_once(sentences_of: Mapping[str, Iterable[str]], naming: Callable[[list[str]], str] = listed) -> list[str]:
    """Each sentence of several runs once, the commonest first. It names its runs, unless it holds for all."""
    runs_of = defaultdict(list)
    for run, sentences in sentences_of.items():
        for sentence in sentences:
            runs_of[sentence].append(run)
    lines = []
    for sentence, runs in sorted(runs_of.items(), key=lambda item: -len(item[1])):
        is_clear = len(runs) == len(sentences_of) or all(f"`{run}`" in sentence for run in runs)
        lines.append(sentence if is_clear else f"{naming(runs)}: {sentence}")
    return lines
