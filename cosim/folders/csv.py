"""Tables as CSV files for a spreadsheet, in which users' text stays text."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

BYTE_ORDER_MARK = b"\xef\xbb\xbf"
"""Excel reads UTF-8 only after this mark, which plainer readers trip over."""
_CELLS_AT_A_TIME = 200_000
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")


def text_cell(text: str) -> str:
    """A cell of a CSV file that a spreadsheet shows as this text, and never runs as a formula."""
    if _FORMULA_START.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def plain_text(cell: str) -> str:
    """The text of a cell that `text_cell` wrote, once a CSV reader has taken off its quotes."""
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell[1:]) else cell


def timeseries_csv(data: xr.Dataset) -> Iterator[bytes]:
    """The file in pieces. A variable by pump or tank gives a column for each, such as `tank_level_m[T1]`."""
    times = data.indexes["time"].tz_localize("UTC")
    local = times.tz_convert(data.attrs["timezone"]).tz_localize(None)
    header = ["time", "local_time"]
    blocks = [
        np.strings.add(np.datetime_as_string(data["time"].values, unit="s"), "+00:00")[:, None],
        np.strings.replace(np.datetime_as_string(local.to_numpy(), unit="s"), "T", " ")[:, None],
    ]
    for name, variable in data.data_vars.items():
        if "time" in variable.dims and variable.size:
            by_time = variable.transpose("time", ...)
            labels = product(*(data[dimension].values for dimension in by_time.dims[1:]))
            header += [text_cell(str(name) + "".join(f"[{label}]" for label in each)) for each in labels]
            block = by_time.values.reshape(len(times), -1)
            blocks.append(block if block.dtype.kind in "fiu" else _text_cells(block))
    texts: list[Iterable[str]] = [header, *(block.ravel() for block in blocks if block.dtype.kind == "O")]
    if not all(text.isascii() for each in texts for text in each):
        yield BYTE_ORDER_MARK
    yield (",".join(header) + "\n").encode()
    rows = max(_CELLS_AT_A_TIME // len(header), 1)
    for first in range(0, len(times), rows):
        parts = [_lines(block[first : first + rows]) for block in blocks]
        yield ("\n".join(map(",".join, zip(*parts, strict=True))) + "\n").encode()


def table_csv(header: Iterable[str], rows: Iterable[Sequence[Any]], digits: int = 15) -> bytes:
    """A whole file, with numbers to so many significant digits."""
    text = "".join(",".join(_cell(value, digits) for value in row) + "\n" for row in (header, *rows))
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # with the BYTE_ORDER_MARK


def _text_cells(block: np.ndarray) -> np.ndarray:
    cells = {text: text_cell(str(text)) for text in set(block.ravel().tolist())}
    return np.array([cells[text] for text in block.ravel().tolist()], dtype=object).reshape(block.shape)


def _lines(block: np.ndarray) -> list[str]:
    if block.dtype.kind not in "fiu":
        return list(map(",".join, block.tolist()))
    # One format call for the block is several times quicker than pandas, which makes one for each cell.
    pattern = "\n".join([",".join(["%.10g"] * block.shape[1])] * len(block))
    return (pattern % tuple(block.ravel().tolist())).replace("nan", "").split("\n")


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, str):
        return text_cell(value)
    return "" if value is None or value != value else f"{value:z.{digits}g}"
