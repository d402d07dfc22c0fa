"""Makes the text of an EPANET file one that EPANET 2.2 reads as its author meant it."""

import re

from water.controls import rules_of
from water.encoding import decode
from water.errors import WaterInputError
from water.inp import InpText, split_words

_LONGEST_LINE = 250  # bytes of a comment that are kept: EPANET reads the rest of a very long line as data
_LONGEST_WORD = 120
_TOO_MANY_COLONS = re.compile(r"[^:]*(:[^:]*){3,}")
_FIRST_NUMBER = dict.fromkeys(("TANKS", "CURVES", "PATTERNS", "EMITTERS"), 1) | {"PIPES": 3, "VALVES": 3}
_FREE_TEXT = {"TITLE", "LABELS", "BACKDROP", "TAGS", "REPORT", "OPTIONS", "END"}


def readable_text(raw: bytes, name: str, encoding: str | None) -> tuple[InpText, list[str]]:
    """The file's text, and a sentence for each repair. Line numbers stay as they are."""
    try:
        decoded = decode(raw, encoding)
    except ValueError as error:
        raise WaterInputError(f"{name}: {error}; set water.encoding") from None
    if "\0" in decoded.text.rstrip("\0"):
        raise WaterInputError(f"{name} is not a text file; in EPANET use File > Export > Network to get an .inp")
    notices = []
    if decoded.guessed:
        notices.append(f"{name} is not UTF-8 and was read as {decoded.encoding}; water.encoding overrides this.")
    lines = re.split(r"\r*\n|\r", decoded.text.rstrip("\0\x1a\r\n"))
    # A code page is kept, because an ID may take 31 bytes at most and UTF-8 needs more of them.
    wide = decoded.encoding.lower().replace("_", "-").startswith(("utf", "u8"))
    text = InpText(tuple(map(_plain_line, lines)), "utf-8" if wide else decoded.encoding)
    _refuse_what_crashes_epanet(text, name)
    unused = _version_2_3_lines(text, name)
    if unused:
        notices.append(f"{name} was saved by EPANET 2.3; lines that have no effect on it were left out.")
    saved_hydraulics = [line.index for line in text.section("OPTIONS") if line.says(0, "HYDR")]
    if saved_hydraulics:
        notices.append(f"{name}: the HYDRAULICS option was left out, since hydraulics are computed afresh.")
    return text.without([*unused, *saved_hydraulics]), notices


def _plain_line(line: str) -> str:
    data, mark, comment = line.partition(";")
    return data.replace("\xa0", " ") + mark + comment[:_LONGEST_LINE]


def _refuse_what_crashes_epanet(text: InpText, name: str) -> None:
    """On these EPANET 2.2 computes nonsense, or writes past its buffers and ends the whole process."""
    for section in sorted(set(text.headings.values()) - _FREE_TEXT):
        for line in text.section(section):
            where = f"{name}, line {line.index + 1}"
            if max(len(word.encode(text.encoding)) for word in line.words) > _LONGEST_WORD:
                raise WaterInputError(f"{where}: a word is longer than {_LONGEST_WORD} bytes; an ID may have 31")
            if any(word.lower().strip("+-") in ("nan", "inf") for word in line.words[_FIRST_NUMBER.get(section, 99) :]):
                raise WaterInputError(f"{where}: a value is not a finite number")
            if section in ("TIMES", "CONTROLS", "RULES") and any(
                _TOO_MANY_COLONS.fullmatch(word) for word in line.words
            ):
                raise WaterInputError(f"{where}: a time has hours, minutes and seconds at most, such as 12:30:00")


def _version_2_3_lines(text: InpText, name: str) -> list[int]:
    """Lines that only EPANET 2.3 knows and that change nothing. One that does change something is refused."""

    def refuse(index: int, feature: str) -> WaterInputError:
        return WaterInputError(f"{name}, line {index + 1}: {feature} needs EPANET 2.3, and pumpflex simulates with 2.2")

    unused = [index for index, heading in text.headings.items() if heading == "LEAKAGE"]
    for line in text.section("LEAKAGE"):
        if any(word.strip("0.") for word in line.words[1:]):
            raise refuse(line.index, f"leakage from pipe {line.words[0]}")
        unused.append(line.index)
    for line in text.section("VALVES"):
        if line.says(4, "PCV"):
            raise refuse(line.index, f"the positional control valve {line.words[0]}")
    for line in text.section("OPTIONS"):
        if line.says(0, "BACKFLOW"):
            if line.says(2, "NO") and any(text.section("EMITTERS")):
                raise refuse(line.index, "blocking backflow through emitters")
            unused.append(line.index)
    unused += [line.index for line in text.section("CONTROLS") if line.words[-1].upper() == "DISABLED"]
    for rule in rules_of(text):
        if any(split_words(text.lines[index])[0].upper() == "DISABLED" for index in rule.indices):
            unused += rule.indices
    return unused
