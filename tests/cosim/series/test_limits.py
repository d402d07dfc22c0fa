"""Small files that would swell, and damaged ones."""

import io
import struct
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.errors import InputError
from cosim.series.dr_events import read_events
from cosim.series.source import SeriesFile

ROWS = "time,EUR/MWh\n2025-01-01 00:00:00,1\n2025-01-01 00:00:01,2\n"


def zipped(content, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        archive.writestr("prices.csv", content)
    return file.getvalue()


def with_stated_size(archive, size):
    at = archive.rindex(b"PK\x01\x02") + 24
    return archive[:at] + struct.pack("<I", size) + archive[at + 4 :]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: with_stated_size(zipped(ROWS), 10**9), "unpacked, it holds 1000 MB, and the limit is 200 MB"),
        (lambda: with_stated_size(zipped(ROWS * 1000), 60), "not a readable workbook or archive"),
        (lambda: zipped(ROWS, zipfile.ZIP_BZIP2), "unusual method"),
        (lambda: ROWS + "\n" * 5_000_001, "more than 5,000,000 rows"),
        (lambda: "time" + ",a" * 30_000 + "\n2025-01-01,1\n", "more than 20,000 columns"),
        (lambda: "time" + ",a" * 15_000 + "\n2025-01-01,1" * 3000, "40,000,000 cells"),
    ],
    ids=["large member", "understated member", "bzip2", "rows", "columns", "short rows under a wide header"],
)
def test_a_file_past_a_limit_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content())


def test_far_cells_of_a_workbook_count_with_the_empty_ones_before_them(read, tmp_path, monkeypatch):
    monkeypatch.setattr("cosim.series.cells.MAX_WORKBOOK_CELLS", 100_000)
    book = openpyxl.Workbook()
    for row in range(1, 11):
        book.active.cell(row, 16_384, "x")
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="100,000 cells"):
        read(tmp_path / "far.xlsx")


def test_two_seconds_are_not_repeated_for_years(read):
    with pytest.raises(InputError, match="too short or too fine"):
        read(ROWS, repeat=True).slot_means(pd.date_range("2025", "2045", periods=2, tz="UTC"))


PIECES = ["", ",", ";", '"', "\n", "-", ":", "24:00", "31", "0", "9999", "+25:00", " (CET)", "end", "kW", "\0", "é"]


@given(st.lists(st.tuples(st.integers(0, 80), st.integers(0, 6), st.sampled_from(PIECES)), min_size=1, max_size=3))
def test_a_damaged_table_of_events_is_read_or_refused(tmp_path_factory, damages):
    text = "start,end\n2025-10-26 01:00,2025-10-26 02:30\n2025-10-27 17:00,2025-10-27 19:00\n"
    for at, length, piece in damages:
        text = text[:at] + piece + text[at + length :]
    path = tmp_path_factory.getbasetemp() / "events.csv"
    path.write_text(text, encoding="utf-8")
    try:
        requests, _ = read_events(SeriesFile(file=path), timezone="Europe/Berlin", key="events")
    except InputError as error:
        assert "events.csv" in str(error)
    else:
        assert all(request.start < request.end for request in requests)
