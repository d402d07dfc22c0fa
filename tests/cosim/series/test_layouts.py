"""Three days of known prices, written as publishers and spreadsheets write them, across both clock changes."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

HOUR = pd.Timedelta("1h")


def hours_from(day, zone="Europe/Berlin"):
    starts = pd.date_range(day, pd.Timestamp(day) + 72 * HOUR, freq="h", tz=zone, inclusive="left")
    return starts, np.random.default_rng(0).normal(100, 80, len(starts)).round(2)


def hour_number(start):
    return (start - start.normalize()) // HOUR + 1


def span(start):
    return f"{start:%d.%m.%Y %H:%M} - {start.tz_localize(None) + HOUR:%d.%m.%Y %H:%M}"


def half_day(start, morning, afternoon):
    return f"{morning if start.hour < 12 else afternoon} {start.hour % 12 or 12}:00:00"


LAYOUTS = {
    "zone after the range": ("MTU,EUR/MWh", lambda t, v: f"{span(t)} (CET/CEST),{v}"),
    "ENTSO-E with no unit": ("MTU (CET/CEST),Day-ahead Price,Currency", lambda t, v: f"{span(t)},{v},EUR"),
    "ENTSO-E file library": (
        "DateTime(UTC)\tAreaCode\tSequence\tPrice[Currency/MWh]\tCurrency",
        lambda t, v: "\n".join(f"{t.tz_convert(None)}\t10Y1\t{k}\t{v + k - 1}\tEUR" for k in (2, 1)),
    ),
    "lines saved as one cell": ('"MTU (CET),""Price [EUR/MWh]"""', lambda t, v: f'"{span(t)},""{v}"""'),
    "cells as formulas": ("time;EUR/MWh", lambda t, v: f'="{t}";="{v}"'),
    "single quotes": ("'time','EUR/MWh'", lambda t, v: f"'{t}','{v}'"),
    "hour ending on its own clock": ("Date,Hour Ending,EUR/MWh", lambda t, v: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{v}"),
    "hour 3B": ("Datum;Stunde;EUR/MWh", lambda t, v: f"{t:%d.%m.%Y};{t.hour + 1}{'B' * t.fold};{v}"),
    "half hours": (
        "Settlement Date,Settlement Period,EUR/MWh",
        lambda t, v: "\n".join(f"{t:%Y-%m-%d},{2 * hour_number(t) - k},{v}" for k in (1, 0)),
    ),
    "Chinese": ("时间,电价（EUR/MWh）", lambda t, v: f"{t.year}年{t.month}月{t.day}日 {t.hour}时00分,{v}"),
    "Korean": ("time,EUR/MWh", lambda t, v: f"{t:%Y. %m. %d.} {half_day(t, '오전', '오후')},{v}"),
    "Finnish": ("Aika;EUR/MWh", lambda t, v: f"{t:%d.%m.%Y} klo {t.hour}.00;{v}"),
    "as in a file name": ("time;EUR/MWh", lambda t, v: f"{t:%Y-%m-%d_%H-%M-%S};{v}"),
    "nanoseconds": ("time;EUR/MWh", lambda t, v: f"{t.value};{v}"),
}


@pytest.mark.parametrize("day", ["2025-03-29", "2025-10-25"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_prices_that_were_written(read, means, layout, day):
    (header, row), (starts, prices) = LAYOUTS[layout], hours_from(day)
    series = read("\n".join([header, *map(row, starts, prices)]))
    assert (series.start, series.currency) == (starts[0], "EUR")
    assert means(series) == pytest.approx(prices / 1000)


@pytest.mark.parametrize("first", [0, 1], ids=["starts", "ends"])
def test_a_row_for_each_day_is_read_along_its_columns(read, means, first):
    starts, energies = hours_from("2025-07-25")
    rows = [f"Day (kWh),{','.join(f'{(hour + first) % 24:02}:00' for hour in range(24))},Total"]
    rows += [f"{starts[24 * k]:%Y-%m-%d},{','.join(map(str, day))},1" for k, day in enumerate(energies.reshape(3, 24))]
    series = read("\n".join(rows), "power")
    assert series.start == starts[0]
    assert means(series) == pytest.approx(energies)


def test_a_workbook_with_csv_lines_in_one_column_is_read(read, means, tmp_path):
    book = openpyxl.Workbook()
    for line in ("time,EUR/MWh", "2025-01-01 00:00,50.5", "2025-01-01 01:00,70"):
        book.active.append([line])
    book.save(tmp_path / "opened.xlsx")
    assert means(read(tmp_path / "opened.xlsx")) == pytest.approx([0.0505, 0.07])


SMARD = "Datum von;Datum bis;Wind [MWh] Originalauflösungen\n13.01.2025 00:00;13.01.2025 01:00;1.234"


def test_smards_language_settles_its_decimal_mark(read, means):
    assert means(read(SMARD, "power")) == [1_234_000]


def test_a_meters_running_total_gets_a_notice(read):
    starts, energies = hours_from("2025-07-25")
    for values, noticed in ((np.abs(energies).cumsum(), True), (np.abs(energies), False)):
        series = read("time,kWh\n" + "\n".join(map("{},{:.2f}".format, starts, values)), "power")
        assert any("running total" in notice for notice in series.notices) == noticed
