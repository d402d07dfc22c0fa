"""Opens a network's text in EPANET. What the engine objects to is repaired, or reported with its line."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches

from water.epanet.inp_text import InpText, Line, split_words
from water.epanet.toolkit import RefusedFileError, Session
from water.errors import WaterInputError
from water.inp.validation import NO_HYDRAULICS, is_without_hydraulics, safe_for_epanet
from water.names import first_few

_ROUNDS = 6  # EPANET names ten errors at a time
_MAX_COMPLAINTS = 10
_SYNTAX, _SUMMARY, _LONG_ID = 201, 200, 252
_NODES, _LINKS = ("JUNCTIONS", "RESERVOIRS", "TANKS"), ("PIPES", "PUMPS", "VALVES")
_DEFINED_IN = {"node": _NODES, "link": _LINKS, "pump": ("PUMPS",), "curve": ("CURVES",), "pattern": ("PATTERNS",)}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "gbk", "cp932", "cp949")
_COLUMNS = {
    "JUNCTIONS": "an ID and an elevation",
    "TANKS": "an ID, an elevation, initial, lowest and highest level, and a diameter",
    "PIPES": "an ID, two nodes, length, diameter and roughness",
    "PUMPS": "an ID, two nodes, and HEAD with a curve or POWER with a number",
    "VALVES": "an ID, two nodes, diameter, type and setting",
    "CURVES": "an ID and two numbers",
}


@dataclass(frozen=True)
class _Complaint:
    code: int
    text: str
    section: str
    lines: list[Line]
    """Those that read as the line that EPANET quotes."""


def open_session(text: InpText, name: str, notices: list[str]) -> tuple[Session, InpText]:
    """The session, and the text as repaired for it."""
    left_out: dict[int, str] = {}
    for attempt in range(_ROUNDS + len(NO_HYDRAULICS) + 3):
        try:
            session = Session(bytes(text))
        except RefusedFileError as refusal:
            complaints = list(_complaints(refusal.args[0], text))
        else:
            if left_out:
                notices.append(
                    f"{name}: left out line {first_few(str(index + 1) for index in sorted(left_out))} in "
                    f"{first_few(left_out.values())}, which EPANET cannot read and the hydraulics do not need."
                )
            return session, text
        if any(each.code == _LONG_ID for each in complaints) and (narrow := _in_a_code_page(text)):
            notices.append(f"{name}: an ID is too long for EPANET in UTF-8, so replay.inp is in {narrow.encoding}.")
            text = narrow
            continue
        unneeded = (each for each in complaints if each.lines and is_without_hydraulics(each.section, each.lines[0]))
        harmless = {line.index: each.section for each in unneeded for line in each.lines}
        if not harmless:
            if not (loosened := _loosened(text)):
                break
            notices.append(f"{name}: no-break spaces were read as spaces, and accents as part of their letters.")
            text = safe_for_epanet(loosened, name, notices)
            continue
        if attempt >= _ROUNDS:
            sections = set(harmless.values()).intersection(NO_HYDRAULICS)
            harmless |= {line.index: section for section in sections for line in text.section(section)}
        left_out |= {index: f"[{section}]" for index, section in harmless.items()}
        text = text.without(harmless)
    worded = list(dict.fromkeys(_worded(each, text, name) for each in complaints))
    if len(worded) > _MAX_COMPLAINTS:
        worded[_MAX_COMPLAINTS:] = [f"and {len(worded) - _MAX_COMPLAINTS} more"]
    raise WaterInputError("\n".join(worded) or f"{name}: EPANET cannot read this file")


def _loosened(text: InpText) -> InpText | None:
    """Without the differences that cannot be seen, which text brings along when it is pasted in."""
    edits = {}
    for index, line in enumerate(text.lines):
        plain = line if line.isascii() else re.sub("[\xa0\u3000]", " ", line)
        plain = unicodedata.normalize("NFC", plain) if text.encoding == "utf-8" else plain
        if plain != line and not plain.lstrip().startswith("["):
            edits[index] = plain
    return text.replaced(edits) if edits else None


def _in_a_code_page(text: InpText) -> InpText | None:
    """An ID may take 31 bytes: 31 Cyrillic letters in a code page, and 15 in UTF-8."""
    if text.encoding == "utf-8" and not all(map(str.isascii, text.lines)):
        for page in _CODE_PAGES:
            with suppress(UnicodeError):
                bytes(narrow := InpText(text.lines, page))
                return narrow
    return None


def _complaints(report: bytes, text: InpText) -> Iterator[_Complaint]:
    by_words: dict[tuple[str, str], list[Line]] = defaultdict(list)
    indexed = set()
    said = [line.strip(" \t") for line in re.split("[\r\n]+", report.decode(text.encoding, "replace"))]
    for line, following in zip(said, [*said[1:], ""], strict=True):
        found = re.match(r"(?:Input )?Error (\d+):\s*(?:Error \d+:\s*)?(.*)", line)
        if not found or int(found[1]) == _SUMMARY:
            continue
        code, complaint = int(found[1]), " ".join(found[2].split())
        if not complaint.endswith(":"):
            yield _Complaint(code, complaint, "", _defining_lines(complaint, text))
            continue
        named = re.search(r"\[(\w+)\] section:$", complaint)
        section = named[1] if named else "RULES"
        if section not in indexed:
            indexed.add(section)
            for each in text.section(section):
                by_words[section, " ".join(each.words)].append(each)
        yield _Complaint(code, complaint, section, by_words[section, " ".join(split_words(following))])


def _defining_lines(complaint: str, text: InpText) -> list[Line]:
    """For a complaint that ends with an ID, such as "unconnected node J1"."""
    sections = ("PUMPS",) if "pump" in complaint else _NODES
    return [line for section in sections for line in text.section(section) if complaint.endswith(f" {line.words[0]}")]


def _worded(complaint: _Complaint, text: InpText, name: str) -> str:
    if not complaint.lines:
        return f"{name}: {complaint.text.rstrip(':')}"
    # Of two equal lines that define one ID, the later one is the error.
    line = complaint.lines[-1 if "duplicate" in complaint.text else 0]
    quoted = f" {' '.join(line.words)[:120]}" if complaint.section else ""
    return f"{name}, line {line.index + 1}: {complaint.text}{quoted}{_advice(complaint, line, text)}"


def _advice(complaint: _Complaint, line: Line, text: InpText) -> str:
    if complaint.code == _LONG_ID:
        return "; an ID may have 31 bytes"
    if complaint.code == _SYNTAX and complaint.section in _COLUMNS:
        return f"; the line needs {_COLUMNS[complaint.section]}"
    if re.search(r"value -?\d+,\d+ ", complaint.text):
        return "; write the decimal mark as a point"
    if found := re.match(r"undefined (?:time )?(node|link|pump|curve|pattern) (.+) in \[", complaint.text):
        defined = {each.words[0]: each.index for section in _DEFINED_IN[found[1]] for each in text.section(section)}
        if defined.get(found[2], -1) > line.index:
            return f"; it is defined on line {defined[found[2]] + 1}, and EPANET needs that section first"
        for near in get_close_matches(found[2], [each for each in defined if each != found[2]], 1):
            return f"; did you mean {near}?"
    return ""
