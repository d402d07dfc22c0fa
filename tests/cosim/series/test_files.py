import csv
import io
from datetime import date, datetime, time
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from pytest import approx

from cosim.errors import InputError
from cosim.series.source import SeriesFile
from cosim.series.step_series import Series

HEADER = "time,price_per_kwh\n"
ROWS = "2025-07-25 00:00,1\n2025-07-25 01:00,2\n2025-07-25 02:00,3\n"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "Exported,2025-08-01\n2025-08-01 10:00,by Ana\n\n" + HEADER + ROWS,
        "sep=,\n" + HEADER + ",\n" + ROWS + "\n,\nTotal,6\nSource: the exchange\n",
        "# made up\n# " + HEADER + ROWS.replace(",2\n", ",2\n# checked\n"),
        HEADER + ROWS.replace(",2\n", ",2\n" + HEADER),
        HEADER + "-,-\n" + ROWS,
        HEADER + ",kWh\n" + ROWS,
        (HEADER + ROWS).replace("\n", "\r"),
        (HEADER + ROWS).replace("\n", ",\n"),
        (HEADER + ROWS).replace(",", " "),
        (HEADER + ROWS).replace(",", " , "),
        "," + HEADER + "".join(f"{index},{row}\n" for index, row in enumerate(ROWS.splitlines())),
        "price_per_kwh,time\n3,2025-07-25 02:00\n1,2025-07-25 00:00\n2,2025-07-25 01:00",
    ],
)
def test_what_surrounds_the_table_does_not_change_it(read, means, text):
    assert means(read(text)) == [1, 2, 3]


def test_a_file_without_a_header_keeps_its_first_row(read, means):
    assert means(read(ROWS, unit="EUR/kWh")) == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (HEADER + ROWS.replace("25 00", "32 00"), 2),
        (HEADER + ROWS.replace("25 01", "32 01"), 3),
        (HEADER + ROWS + "2025-07-", 5),
        (HEADER + ROWS.replace("2025-07-25 01:00", ""), 3),
    ],
)
def test_a_damaged_stamp_is_refused_with_its_line(read, text, line):
    with pytest.raises(InputError, match=rf"input\.csv, line {line}: expected a date"):
        read(text)


def test_a_workbook_may_mix_number_cells_with_text(read, means):
    rows = [["Prices"], [], ["time", "EUR/MWh"], [datetime(2025, 7, 25), 1.234]]
    series = read(workbook(prices=[*rows, [datetime(2025, 7, 25, 0, 59, 59, 997000), "2,5"]]))
    assert (series.start, means(series)) == (pd.Timestamp("2025-07-24 22:00Z"), approx([0.001234, 0.0025]))


def test_a_workbook_may_keep_dates_and_times_apart(read, means):
    rows = [["date", "time", "kW"], *([date(2025, 7, 25), time(hour), hour] for hour in range(3))]
    assert means(read(workbook(about=[["Made up"]], signal=rows), "power")) == [0, 1, 2]


def test_several_sheets_of_series_are_refused_until_one_is_chosen(read, means):
    def rows(price):
        return [["time", "EUR/kWh"], *([datetime(2025, 7, 25, hour), price] for hour in range(3))]

    content = workbook(north=rows(1), south=rows(2))
    with pytest.raises(InputError, match=r"market\.prices\.sheet.*'north', 'south'"):
        read(content)
    assert means(read(content, sheet="south")) == [2, 2, 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no data"),
        (HEADER, "no dated values"),
        (HEADER + ROWS[:18], "one stamp"),
        (b"PK\x03\x04 cut short", "not a readable workbook"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
        (Path("nowhere.csv"), "no such file"),
        (Path(), "not a file"),
    ],
)
def test_an_unusable_file_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("column", "cost"),
        ("unit", "kW"),
        ("timezone", "Europe"),
        ("encoding", "klingon"),
        ("where", {"Area": "FR"}),
    ],
)
def test_a_wrong_key_is_named(read, key, value):
    with pytest.raises(InputError, match=rf"market\.prices\.{key}"):
        read(HEADER + ROWS, **{key: value})


def test_an_oversized_file_is_refused_unread(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(300_000_000)
    with pytest.raises(InputError, match="limit is 200 MB"):
        read(tmp_path / "huge.csv")


def test_settings_survive_being_saved():
    source = SeriesFile(file="p.csv", column=15, where={"Sequence": 1}, decimal=",", repeat=True)
    assert SeriesFile.model_validate(source.model_dump(mode="json")) == source


def test_unknown_keys_are_refused():
    with pytest.raises(ValidationError, match="colum"):
        SeriesFile(file="p.csv", colum="a")


def test_the_manual_lists_every_key():
    manual = (Path(__file__).parents[3] / "docs" / "reference/series.md").read_text("utf-8")
    assert [key for key in SeriesFile.model_fields if f"| `{key}` |" not in manual] == []


@given(
    cents=st.lists(st.integers(-500_000, 500_000), min_size=2, max_size=30),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    grouped=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp1250"]),
)
def test_prices_survive_any_separator_mark_and_encoding(read, means, cents, separator, decimal, grouped, encoding):
    marks = str.maketrans(".,", decimal + ".,".replace(decimal, ""))
    cells = [format(cent / 100, ",.2f" if grouped else ".2f").translate(marks) for cent in cents]
    stamps = pd.date_range("2025-10-25 12:00Z", periods=len(cents), freq="h").tz_convert("Europe/Berlin")
    rows = zip(stamps.strftime("%d.%m.%Y %H:%M"), cells, strict=True)
    csv.writer(text := io.StringIO(), delimiter=separator).writerows([("Zeit", "Preis [€/MWh]"), *rows])
    assert means(read(text.getvalue().encode(encoding))) == approx([cent / 1e5 for cent in cents])


def outcome(read, content, quantity):
    try:
        return read(content, quantity)
    except InputError as error:
        return error


@given(st.binary(max_size=400), st.sampled_from(["price", "power", "profile"]))
def test_arbitrary_bytes_give_a_series_or_an_input_error(read, content, quantity):
    assert isinstance(outcome(read, content, quantity), Series | InputError)


@settings(max_examples=150)
@given(
    name=st.sampled_from(["caiso-oasis", "entsoe", "gridstatus", "smard", "spreadsheet"]),
    edits=st.lists(st.tuples(st.integers(0, 700), st.integers(0, 20), st.text('019,;.:-/ "\nTZ²', max_size=4))),
)
def test_damaged_exports_give_a_series_or_an_input_error(data, read, name, edits):
    content = (data / "prices" / f"same-{name}.csv").read_bytes()[:700]
    for place, length, text in edits:
        content = content[:place] + text.encode() + content[place + length :]
    assert isinstance(outcome(read, content, "price"), Series | InputError)
