"""Reads what `pandapower.to_excel` writes: a sheet for each table, with the index in the first column.

Our own, as pandapower's reader decodes some cells into objects of any class that they name.
"""

import io
import re
import shutil
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import openpyxl
import pandas as pd

from grid.errors import GridInputError
from grid.files.limits import MAX_MEMBERS, ValueBudget, require_bytes
from grid.files.tables import IGNORED, READ, GridTables

_MAX_COLUMNS = 1000
_INDEX_HEADING = re.compile(r"(?:\w+_)?(?:index|idx|id)|unnamed: 0", re.IGNORECASE)
# openpyxl builds these whole, and takes microseconds and hundreds of bytes for each tag.
_MAX_TAGS = {"sheet": 2_500_000, "sharedStrings": 1_000_000, "other": 200_000}


def read_workbook(raw: bytes) -> GridTables:
    contents, budget = GridTables(), ValueBudget()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        with closing(openpyxl.load_workbook(_unpacked(raw), read_only=True, data_only=True, keep_links=False)) as book:
            for sheet in book.worksheets:
                _read_sheet(sheet.title.strip().lower(), sheet, contents, budget)
    return contents


def _unpacked(raw: bytes) -> io.BytesIO:
    """The same archive without compression. Copied in pieces, no member can grow past the size that it declares."""
    unpacked, tags = io.BytesIO(), dict.fromkeys(_MAX_TAGS, 0)
    with zipfile.ZipFile(io.BytesIO(raw)) as archive, zipfile.ZipFile(unpacked, "w") as copy:
        members = {member.filename: member for member in archive.infolist()}
        require_bytes(sum(member.file_size for member in members.values()), "unpacked, it")
        if "[Content_Types].xml" not in members or len(members) > MAX_MEMBERS:
            raise GridInputError("it is an archive, but not a workbook in xlsx; unpack it, or save it as xlsx")
        for name, member in members.items():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise GridInputError("it is compressed in a way that Excel does not use; save it again as xlsx")
            with archive.open(member) as source, io.BytesIO() as target:
                shutil.copyfileobj(source, target)
                content = target.getvalue()
            if b"<!DOCTYPE" in content.replace(b"\0", b""):
                raise GridInputError("it declares XML entities, which Excel does not; save it again as xlsx")
            kind = "sheet" if "/worksheets/" in name else "sharedStrings" if "sharedStrings" in name else "other"
            tags[kind] += content.count(b"<") - content.count(b"</")
            if tags[kind] > _MAX_TAGS[kind]:
                raise GridInputError("it has more cells or styles than the limit for a grid; save it with to_json")
            copy.writestr(name, content)
    return unpacked


def _read_sheet(name: str, sheet: Any, contents: GridTables, budget: ValueBudget) -> None:
    if name == "characteristic":
        contents.characteristics = dict(_table(name, sheet, budget).get("object", {}))
    elif name in IGNORED or name.endswith("_profiles"):
        ignored = name.rpartition("_")[2]
        if len(_table(name, sheet, budget, max_rows=1)) and ignored not in contents.ignored:
            contents.ignored.append(ignored)
    elif name == "dtypes":
        for row in _table(name, sheet, budget).to_dict("records"):
            contents.dtypes.setdefault(row.get("element"), {})[row.get("column")] = row.get("dtype")
    elif name in ("parameters", "user_pf_options"):
        table = _table(name, sheet, budget)
        # Before pandapower 2 there was a row for each parameter, and since then a column.
        for values in [table["parameter"].to_dict()] if "parameter" in table else table.to_dict("records"):
            (contents.parameters if name == "parameters" else contents.options).update(values)
    elif name in READ and name != "line_geodata" and len(table := _table(name, sheet, budget)):
        contents.tables[name] = table


def _table(name: str, sheet: Any, budget: ValueBudget, max_rows: int | None = None) -> pd.DataFrame:
    rows = _filled_rows(sheet, budget)
    header = _header(name, rows)
    named = [place for place, cell in enumerate(header) if place and cell is not None]
    index_at = named[0] - 1 if named and header[0] is None else 0
    index, body = [], []
    for row in rows:
        budget.spend(max(len(header) - len(row), 0))
        row += [None] * (len(header) - len(row))
        index.append(row[index_at])
        body.append([row[place] for place in named])
        if len(body) == max_rows:
            break
    columns = [str(header[place]).strip().lower() for place in named]
    return pd.DataFrame(body, index=pd.Index(index, dtype=object), columns=columns, dtype=object)


def _header(name: str, rows: Iterator[list[Any]]) -> list[Any]:
    """The first row that leaves the index without a heading, or calls it so. Titles may stand above it."""
    passed = 0
    for row in rows:
        if any(cell is not None for cell in row[1:]):
            if row[0] is None or _INDEX_HEADING.fullmatch(str(row[0]).strip()):
                return row
            passed += 1
    if passed:
        raise GridInputError(f"the sheet {name} must begin with the index, under an empty heading, as to_excel does")
    return []


def _filled_rows(sheet: Any, budget: ValueBudget) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # else each row is padded to the width that the sheet declares
    for row in sheet.iter_rows(values_only=True):
        budget.spend(len(row) + 1)
        cells = [None if isinstance(cell, str) and not cell.strip() else cell for cell in row[:_MAX_COLUMNS]]
        if any(cell is not None for cell in cells):
            yield cells
