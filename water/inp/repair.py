"""Makes the text of an EPANET file one that EPANET 2.2 reads as its author meant it."""

import re
from contextlib import suppress
from difflib import get_close_matches

from water.epanet.inp_text import InpText, number_in, split_words
from water.errors import WaterInputError
from water.inp.validation import FREE_TEXT, NO_HYDRAULICS, safe_for_epanet
from water.inp.version_2_3 import as_version_2_2
from water.names import first_few
from water.text_files import Decoded, decode

MAX_LINES = 3_000_000
MAX_LINE_LENGTH = 1_000_000
_HYDRAULICS = (
    "JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "EMITTERS", "LEAKAGE", "STATUS",
    "PATTERNS", "CURVES", "CONTROLS", "RULES", "ENERGY", "TIMES", "OPTIONS",
)  # fmt: skip
_SECTIONS = (*_HYDRAULICS, *NO_HYDRAULICS, *FREE_TEXT, "END")
_MAX_TEXT_BYTES = 250  # of a comment or title: EPANET reads the rest of a very long line as data
_MAX_WORDS = 40
_BLANKS = re.compile("[\x0b\x0c\x1a\ufeff\u200b]")
_ODD_SPACES = re.compile("[\xa0\u3000]")
_JOINED_HALF = re.compile(r"(?i)(\d[\d:.]*)([AP]M)")


def readable_text(raw: bytes, name: str, encoding: str | None) -> tuple[InpText, list[str]]:
    """The file's text, and a sentence for each repair. Line numbers stay as they are."""
    decoded = _decoded(raw, name, encoding)
    notices = []
    if decoded.guessed:
        notices.append(f"{name} is not UTF-8 and was read as {decoded.guess}; water.encoding overrides this.")
    content = _BLANKS.sub(" ", decoded.text.rstrip("\0\x1a\r\n"))
    if max(content.count("\n"), content.count("\r")) > 2 * MAX_LINES or len(lines := _lines(content)) > MAX_LINES:
        raise WaterInputError(f"{name} has more than {MAX_LINES:,} lines, the limit for a network")
    if too_long := [number for number, line in enumerate(lines, 1) if len(line) > MAX_LINE_LENGTH]:
        raise WaterInputError(
            f"{name}, line {too_long[0]}: it is longer than {MAX_LINE_LENGTH:,} characters, the limit"
        )
    page = _engine_encoding(raw, content, decoded.encoding)
    text = InpText(tuple(_plain_line(line, page) for line in lines), page)
    text = _with_known_headings(text, name, notices, is_binary="\0" in content)
    text = _with_plain_words(text, name, notices)
    text = as_version_2_2(safe_for_epanet(text, name, notices), name, notices)
    saved_hydraulics = [line.index for line in text.section("OPTIONS") if line.says(0, "HYDR")]
    if saved_hydraulics:
        notices.append(f"{name}: the HYDRAULICS option was left out, since hydraulics are computed afresh.")
    return text.without(saved_hydraulics), notices


def _decoded(raw: bytes, name: str, encoding: str | None) -> Decoded:
    if b"<EPANET2>" in raw[:20]:
        raise _binary(name)
    data = re.sub(rb";[^\r\n]*", b"", raw) if encoding is None and not raw.isascii() else b""
    with suppress(ValueError):  # the whole file is then decoded below, which reports what is wrong
        # A comment pasted in from elsewhere does not decide how the IDs are read.
        if not data.isascii() and b"\0" not in data and not decode(data).guessed:
            return Decoded(raw.decode("utf-8-sig", "replace"), "utf-8", guessed=False)
    try:
        return decode(raw, encoding)
    except ValueError as error:
        raise WaterInputError(f"{name}: {error}; set water.encoding") from error


def _binary(name: str) -> WaterInputError:
    return WaterInputError(f"{name} is not a text file; in EPANET use File > Export > Network to get an .inp")


def _lines(content: str) -> list[str]:
    return content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _engine_encoding(raw: bytes, content: str, encoding: str) -> str:
    """A code page is kept, because an ID may take 31 bytes at most and UTF-8 needs more of them."""
    with suppress(ValueError):
        if not raw.isascii() and "[A]\n".encode(encoding) == b"[A]\n" and content.encode(encoding):
            return "utf-8" if "é".encode(encoding, "ignore") == "é".encode() else encoding
    return "utf-8"


def _plain_line(line: str, encoding: str) -> str:
    data, mark, comment = line.partition("\0")[0].partition(";")
    if _ODD_SPACES.search(data):
        words = re.split("([ \t]+)", data)
        data = "".join(word if len(words) > 2 and _is_one_id(word) else _ODD_SPACES.sub(" ", word) for word in words)
    if len(data) > _MAX_TEXT_BYTES:
        data = re.sub("[ \t]+", " ", data)
    return data + mark + _cut(comment, encoding)


def _is_one_id(word: str) -> bool:
    """A no-break space is how a space gets into an ID, and also what a web page leaves between numbers."""
    parts = _ODD_SPACES.split(word)
    return all(parts) and any(number_in(part) is None for part in parts)


def _cut(text: str, encoding: str) -> str:
    return text if len(text) < 60 else text.encode(encoding)[:_MAX_TEXT_BYTES].decode(encoding, "ignore")


def _with_known_headings(text: InpText, name: str, notices: list[str], *, is_binary: bool) -> InpText:
    starts = [index for index, line in enumerate(text.lines) if line.lstrip(" \t").startswith("[")]
    named = {index: _section_named(text.lines[index]) for index in starts}
    if not any(named.values()):
        problem = f"{name} has no section such as [JUNCTIONS], so it is not an EPANET input file"
        raise _binary(name) if is_binary else WaterInputError(problem)
    for index in range(starts[0]):
        if split_words(text.lines[index]):
            raise WaterInputError(f"{name}, line {index + 1}: this is before the first section; begin it with ';'")
    edits: dict[int, str] = {}
    short, empty, section = [], [], ""
    for index, end in zip(starts, [*starts[1:], len(text.lines)], strict=True):
        line, known = text.lines[index], named[index]
        word = split_words(line)[0][:40]
        if section == "END":
            break
        is_title_text = section == "TITLE" and len(split_words(line)) > 1
        if known:
            if word.upper() != f"[{known}]" or len(line) >= 100:
                edits[index] = f"[{known}]"
            if not word.upper().startswith(f"[{known}]"):
                short.append(word)
            section = known
        elif is_title_text or not any(map(split_words, text.lines[index + 1 : end])):
            edits[index] = ";" + _cut(line, text.encoding)
            if section != "TITLE":
                empty.append(word)
        else:
            near = get_close_matches(word.upper().strip("[]"), _SECTIONS, 1)
            advice = f"did you mean [{near[0]}]?" if near else "remove it, if the network can do without"
            raise WaterInputError(f"{name}, line {index + 1}: EPANET has no section {word}; {advice}")
    if short:
        notices.append(f"{name}: the short headings {first_few(short)} were read as the sections that they begin.")
    if empty:
        notices.append(f"{name}: left out {first_few(empty)}, which EPANET does not know and which is empty.")
    return text.replaced(edits)


def _section_named(heading: str) -> str | None:
    """EPANET 2.0 read only the first four letters of a heading."""
    word = re.split(r"[\];]", heading.strip()[1:], maxsplit=1)[0].strip().upper()
    return next((known for known in _SECTIONS if word == known or (len(word) > 3 and known.startswith(word))), None)


def _with_plain_words(text: InpText, name: str, notices: list[str]) -> InpText:
    """Cuts what EPANET would not read of a long line, and parts 6:00PM."""
    free = (line.index for section in FREE_TEXT for line in text.section(section))
    text = text.replaced({k: _cut(text.lines[k], text.encoding) for k in free if len(text.lines[k]) >= 60})
    long = [line for line in text.section("PATTERNS") if len(line.words) > _MAX_WORDS]
    if long:
        notices.append(
            f"{name}, line {first_few(str(line.index + 1) for line in long)}: EPANET reads {_MAX_WORDS - 1} factors "
            "of a pattern's line and drops the rest, as was done here. Split the line to have them count."
        )
    edits = {line.index: line.words[:_MAX_WORDS] for line in long}
    joined = {
        line.index: (*line.words[:-1], *found.groups())
        for section in ("TIMES", "CONTROLS", "RULES")
        for line in text.section(section)
        if len(line.words) > 2 and line.says(len(line.words) - 3, "START", "AT", "CLOCKTIME")
        if (found := _JOINED_HALF.fullmatch(line.words[-1]))
    }
    if joined:
        notices.append(f"{name}: times such as 6:00PM were read as 6:00 PM.")
    return text.reworded(edits | joined)
