"""Keeps from EPANET 2.2 what makes it compute nonsense, run for ever, or write past its buffers.

The last ends the whole process, so it cannot be caught afterwards.
"""

import math
import re
from dataclasses import astuple

from water.epanet.inp_text import InpText, Line, number_in
from water.errors import WaterInputError
from water.names import first_few
from water.network.model import FileTimes

FREE_TEXT = ("TITLE", "LABELS", "BACKDROP", "TAGS", "ROUGHNESS")
"""EPANET passes over these."""
NO_HYDRAULICS = ("QUALITY", "SOURCES", "REACTIONS", "MIXING", "REPORT", "COORDINATES", "VERTICES")

MAX_TRIALS = 100_000
_MAX_WORD_BYTES = 120
_MAX_RULE_BYTES = 200
_MAX_LINE_BYTES = 750  # with its comment, under the 1024 bytes that EPANET reads at a time
_MAX_QUOTED_BYTES = 300
_MAX_TIME_S = 100 * 366 * 86400
_MAX_PERIODS = 10**7
_NUMBERS = {
    "JUNCTIONS": slice(1, 3), "RESERVOIRS": slice(1, 2), "TANKS": slice(1, 7), "PIPES": slice(3, 7),
    "DEMANDS": slice(1, 2), "EMITTERS": slice(1, 2), "STATUS": slice(-1, None), "PATTERNS": slice(1, None),
    "CURVES": slice(1, 3), "TIMES": slice(1, None), "RULES": slice(4, None),
}  # fmt: skip
_NOT_FINITE = re.compile(r"(?i)[-+]?(nan|inf|0x)")


def safe_for_epanet(text: InpText, name: str, notices: list[str]) -> InpText:
    """Such a line is left out if nothing depends on it, and refused otherwise."""
    dropped = {}
    for section in sorted(set(text.headings.values()) - {*FREE_TEXT, "END"}):
        for line in text.section(section):
            problem = _too_long(section, line, text) or _too_short(section, line)
            if problem := problem or _bad_number(section, line) or _bad_time(section, line):
                if not is_without_hydraulics(section, line):
                    raise WaterInputError(f"{name}, line {line.index + 1}: {problem}")
                dropped[line.index] = ";" + text.lines[line.index][:60]
    if dropped:
        lines = first_few(str(index + 1) for index in sorted(dropped))
        notices.append(
            f"{name}: left out line {lines}, which is too long or incomplete, and the hydraulics do not need."
        )
    return text.replaced(dropped)


def is_without_hydraulics(section: str, line: Line) -> bool:
    if section == "OPTIONS":
        return line.says(0, "QUAL", "DIFF", "TOLER", "MAP", "VERI", "SEGM", "HYDR")
    if section == "TIMES":
        return line.says(0, "STAT", "QUAL", "MINI")
    return section in NO_HYDRAULICS


def require_valid_times(times: FileTimes, name: str) -> None:
    if not all(0 <= time_s <= _MAX_TIME_S for time_s in astuple(times)):
        raise WaterInputError(f"{name}: a time in [TIMES] is negative or longer than 100 years")
    if not (times.hydraulic_step_s and times.pattern_step_s and times.report_step_s):
        raise WaterInputError(f"{name}: a time step in [TIMES] is zero")
    if times.pattern_start_s > _MAX_PERIODS * times.pattern_step_s:
        raise WaterInputError(f"{name}: the pattern start in [TIMES] lies more than {_MAX_PERIODS:,} steps in")


def _too_long(section: str, line: Line, text: InpText) -> str | None:
    data = text.lines[line.index].partition(";")[0]
    if data.lstrip().startswith('"[') or (section == "RULES" and data.lstrip().startswith('"')):
        return "a line cannot begin with this quoted word"
    if len(data) < _MAX_WORD_BYTES // 4 or (len(data) < _MAX_WORD_BYTES and data.isascii()):
        return None
    sizes = [len(word.encode(text.encoding)) for word in line.words]
    if max(sizes) > _MAX_WORD_BYTES:
        return f"a word is longer than {_MAX_WORD_BYTES} bytes; an ID may have 31"
    if section == "RULES" and sum(sizes) + len(sizes) > _MAX_RULE_BYTES:
        return f"a rule's line may have {_MAX_RULE_BYTES} bytes; give each condition and action a line"
    limit = _MAX_QUOTED_BYTES if '"' in data else _MAX_LINE_BYTES
    return f"this line is longer than {limit} bytes" if len(data.encode(text.encoding)) > limit else None


def _too_short(section: str, line: Line) -> str | None:
    """EPANET reads the word after these without looking whether there is one."""
    is_bare_priority = section == "RULES" and line.says(0, "PRIO") and len(line.words) == 1
    is_bare_source = section == "SOURCES" and len(line.words) == 2 and number_in(line.words[1]) is None
    return f"a number must follow {line.words[-1]}" if is_bare_priority or is_bare_source else None


def _numbers(section: str, line: Line) -> tuple[str, ...]:
    """The words that EPANET reads as numbers. An ID may be `INF`."""
    words = line.words
    if section == "VALVES":
        return words[3:4] + (words[6:7] if line.says(4, "GPV") else words[5:7])
    if section == "CONTROLS":
        return words[2:3] + words[5 if line.says(4, "TIME", "CLOCKTIME") else 7 :]
    if section in ("PUMPS", "ENERGY", "OPTIONS"):
        first = {"PUMPS": 3, "ENERGY": 2, "OPTIONS": 1}[section]
        names_next = ("PATT", "HEAD ", "TRACE") + (("EFFI",) if line.says(0, "PUMP") else ())
        return tuple(
            words[k] for k in range(first, len(words)) if not f"{words[k - 1].upper()} ".startswith(names_next)
        )
    return words[_NUMBERS.get(section, slice(0))]


def _bad_number(section: str, line: Line) -> str | None:
    for word in _numbers(section, line):
        number = number_in(word)
        if _NOT_FINITE.match(word) if number is None else not math.isfinite(number):
            return f"{word} is not a finite number"
        if section == "OPTIONS" and line.says(0, "TRIAL", "UNBA") and (number or 0) > MAX_TRIALS:
            return f"a step may have {MAX_TRIALS:,} trials"
    return None


def _bad_time(section: str, line: Line) -> str | None:
    if section == "TIMES":
        times = line.words[1:]
    elif section == "CONTROLS" and line.says(4, "TIME", "CLOCKTIME"):
        times = line.words[5:6]
    elif section == "RULES" and line.says(1, "SYST") and line.says(2, "TIME", "CLOCKTIME"):
        times = line.words[4:5]
    else:
        return None
    for word in times:
        parts = [number_in(part or "0") for part in word.split(":")]
        if len(parts) > 3:
            return "a time has hours, minutes and seconds at most, such as 12:30:00"
        if (section != "TIMES" and None in parts) or not all(0 <= (part or 0) < _MAX_TIME_S for part in parts):
            return f"{word} is not a time such as 12:30 or 1.5"
    return None
