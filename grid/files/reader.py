"""Opens a grid file of any kind. Its first bytes tell the kind, not its name."""

import json
import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from grid.errors import GridInputError
from grid.files.cgmes import files_beside, files_inside, read_cgmes
from grid.files.formats import cgmes_version, is_opendss, other_format
from grid.files.json_file import read_json
from grid.files.limits import require_bytes
from grid.files.matlab_binary import read_case_binary
from grid.files.matlab_text import read_case_text
from grid.files.matpower import net_of_case
from grid.files.mending import mend
from grid.files.opendss.reader import read_opendss, screened_script
from grid.files.tables import GridTables, net_of
from grid.stored_options import unused_options

GuessEncoding = Callable[[bytes], str]
"""Names the encoding of text that is not Unicode. Raises ValueError if it is no text."""

_KINDS = "pandapower's JSON or Excel, a MATPOWER case, an OpenDSS feeder or CGMES"


def read_grid_file(path: Path, guess_encoding: GuessEncoding) -> tuple[Any, list[str]]:
    """The grid, and what the user should know about it."""
    with _naming(path), quiet_pandapower():
        net, notices = _read(path, guess_encoding)
        notices += mend(net)
    return net, [f"{path.name}: {notice}." for notice in notices]


def files_of_grid(path: Path, guess_encoding: GuessEncoding) -> dict[str, bytes]:
    """Of a grid that is spread over several files: all, by their path from this one's folder, and this one first."""
    with _naming(path):
        raw = _bytes_of(path)
        if cgmes_version(raw):
            files = files_beside(path)
        elif is_opendss(path.suffix.lower(), raw):
            files = screened_script(path, lambda raw: _decoded(raw, guess_encoding)[0])[1].files
        else:
            return {}
    return {path.resolve().name: raw} | files


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except GridInputError as error:
        raise GridInputError(f"grid.network: {path.name}: {error}") from error
    except Exception as error:  # zipfile, openpyxl, pandas and pandapower raise whatever the damage happens to cause
        cause = f"{type(error).__name__}: {error!s:.200}"
        raise GridInputError(f"grid.network: {path.name}: it is damaged, or not a grid ({cause})") from error


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    """Silence pandapower's advice to its own users, such as to install numba."""
    disabled = logging.root.manager.disable  # its CGMES converter logs under many names
    logging.disable(max(disabled, logging.ERROR))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)


def _bytes_of(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise GridInputError(f"{path} is not a file" if path.exists() else f"there is no file {path}")
        require_bytes(path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise GridInputError(f"cannot read {path}: {error.strerror}") from error


def _read(path: Path, guess_encoding: GuessEncoding) -> tuple[Any, list[str]]:
    raw, suffix = _bytes_of(path), path.suffix.lower()
    if suffix in (".p", ".pkl", ".pickle") or re.match(rb"\x80[\x02-\x05]", raw):
        raise GridInputError("it is a pickle, which can run code; save the grid with pandapower's to_json")
    if cgmes_version(raw):
        return read_cgmes(files_beside(path))
    if is_opendss(suffix, raw):
        return read_opendss(path, lambda raw: _decoded(raw, guess_encoding)[0])
    if suffix != ".m" and (other := other_format(suffix, raw)):
        raise GridInputError(f"it is a {other.name} file, which pumpflex does not read; {other.advice}")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise GridInputError("it is an old or password-protected Excel file; save it as plain xlsx")
    if raw.startswith(b"PK\x03\x04"):
        if b"[Content_Types].xml" not in raw and (profiles := files_inside(raw)):
            return read_cgmes(profiles)
        from grid.files.workbook import read_workbook  # openpyxl is slow to import

        return _pandapower(read_workbook(raw))
    if raw.startswith(b"MATLAB ") or suffix == ".mat":
        return net_of_case(read_case_binary(raw))
    text, encoding_notices = _decoded(raw, guess_encoding)
    if re.match(r"\s*\{", text):
        net, notices = _pandapower(read_json(text.rstrip("\x1a\0")))
    elif suffix == ".m" or re.search(r"\bbaseMVA\s*=", text):
        net, notices = net_of_case(read_case_text(text))
    else:
        raise GridInputError(f"it is not a grid in {_KINDS}")
    names = (name for table in ("bus", "line", "load", "sgen", "gen") for name in net[table]["name"])
    if not all(str(name).isascii() for name in names):
        notices += encoding_notices
    return net, notices


def _decoded(raw: bytes, guess_encoding: GuessEncoding) -> tuple[str, list[str]]:
    try:
        return raw.decode(json.detect_encoding(raw)).lstrip("\ufeff"), []
    except UnicodeDecodeError:
        pass
    try:
        encoding = guess_encoding(_foreign_words(raw))
        return raw.decode(encoding, "replace"), [f"read as {encoding} text; save it as UTF-8 if names look wrong"]
    except ValueError as error:
        raise GridInputError(f"it is not a grid in {_KINDS}") from error


def _foreign_words(raw: bytes) -> bytes:
    """A guess from megabytes of numbers would be slow, and no better."""
    words = re.finditer(rb"(?<![A-Za-z])[A-Za-z]*+[\x80-\xff][\x40-\xff]*+", raw)
    return b" ".join(word[0] for word in islice(words, 2000))[:100_000]


def _pandapower(contents: GridTables) -> tuple[Any, list[str]]:
    net = net_of(contents)
    return net, [
        *(f"the {name} table is not used" for name in contents.ignored),
        *unused_options(contents.options, net),
    ]
