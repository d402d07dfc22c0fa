"""Made-up numbers in publishers' layouts, across both clock changes. The scenario's zone is Berlin throughout."""

import io
import re
import zipfile
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from cosim.check.series_file import check_series
from cosim.errors import InputError

HOUR = pd.Timedelta("1h")
CENTS = [0.01, 0.02, 0.03]
LATER_CENTS = [0.02, 0.03, 0.04]
FIELD = {
    "spp.csv": ("price", {"column": "LMP", "unit": "USD/MWh"}, "2025-07-15 01:00-05:00", LATER_CENTS),
    "aemo.csv": ("price", {"column": "RRP", "unit": "AUD/MWh"}, "2025-01-14 02:00+11:00", LATER_CENTS),
    "smard-spring.csv": ("price", {}, "2024-03-31 00:00+01:00", LATER_CENTS),
    "caiso-curtailment.csv": ("power", {"column": "Solar Curtailment"}, "2025-04-15 09:00-07:00", [0, 1000, 1000, 0]),
    "omie.1": ("price", {"column": "column 6", "unit": "EUR/MWh"}, "2025-01-14 00:00+01:00", CENTS),
    "miso.csv": ("price", {"unit": "USD/MWh", "where": {"Value": "LMP"}}, "2025-07-15 05:00Z", CENTS),
    "isone-autumn.csv": ("price", {"unit": "USD/MWh"}, "2025-11-02 00:00-04:00", CENTS),
    "energy-charts.csv": ("price", {"column": "Day Ahead Auction"}, "2025-01-14 00:00+01:00", CENTS),
    "pvgis.csv": ("power", {"column": "P", "unit": "W"}, "2023-06-14 10:00Z", [10, 11, 12]),
    "meter-cost.csv": ("profile", {}, "2025-01-14 00:00+01:00", [1, 2, 3]),
}


@pytest.mark.parametrize("name", FIELD)
def test_a_download_gives_its_values_and_says_once_how(data, read, name):
    quantity, keys, start, expected = FIELD[name]
    series = read(data / "field-series" / name, quantity, **keys)
    edges = pd.date_range(start, periods=len(expected) + 1, freq="h")
    assert series.slot_means(edges).ravel() == approx(expected)
    (reading,) = [notice for notice in series.notices if "market.prices.stamps" in notice]
    assert "market.prices.timezone" in reading and "market.prices.unit" in reading


@pytest.mark.parametrize("name", FIELD)
def test_check_reads_a_download_as_a_run_does(data, read, name):
    quantity, keys, *_ = FIELD[name]
    series = read(data / "field-series" / name, quantity, **keys)
    section = next(check_series(data / "field-series" / name, keys))
    assert f"{np.nanmax(series.values):g}" in str(section) and "COST" not in str(section)
    if name not in ("meter-cost.csv", "energy-charts.csv"):  # shown in the scenario's zone, which check lacks
        assert series.start.tz_convert(series.zone).isoformat(" ", "minutes") in str(section)


@pytest.mark.parametrize("header", ["COST", "Cost ($)", "Price (EUR/MWh)", "total_eur"])
@pytest.mark.parametrize("quantity", ["power", "profile"])
def test_money_is_never_power(read, header, quantity):
    with pytest.raises(InputError, match="amount of money"):
        read(f"time,{header}\n2025-01-14 00:00,1\n2025-01-14 01:00,2", quantity, column=header, unit="kW")


def number(t, minutes=60):
    return (t - t.normalize()) // pd.Timedelta(minutes=minutes) + 1


def after(t, minutes):
    return t + pd.Timedelta(minutes=minutes)


def on_new_clock(t):
    """The hour ending as the clock shows it at its end, but for the first pass of the repeated hour."""
    return max((t + HOUR).hour or 24, t.hour + 1)


# The zone, the minutes of a row, the header, a row, and the keys that the file needs.
# fmt: off
LAYOUTS = {
    "AEMO tables": ("Etc/GMT-10", 30, "C,NEMP.WORLD,2025/01/01,00:00:00\nI,DISPATCH,CASE,2,SETTLEMENTDATE,N\n"
        "D,DISPATCH,CASE,2,2025/01/01 00:05:00,1\nI,DISPATCH,PRICE,5,SETTLEMENTDATE,REGIONID,INTERVENTION,RRP,EEP",
        lambda t, v: "\n".join(f'D,DISPATCH,PRICE,5,{after(t, 30):%Y/%m/%d %X},SA1,{k},{v + k},0' for k in (0, 1)), {}),
    "ERCOT hours": ("America/Chicago", 60, "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
        lambda t, v: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,HB,{v},{'NY'[t.fold]}", {}),
    "ERCOT quarters": ("America/Chicago", 15, "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointPrice,DSTFlag",
        lambda t, v: f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},{v},{'NY'[t.fold]}", {}),
    "ISO-NE report": ("America/New_York", 60, '"C","Report for: 01/15/2025"\n"H","Date","Hour Ending","Location ID",'
        '"Locational Marginal Price","Energy Component"\n"H","Date","HE","String","Number","Number"',
        lambda t, v: f'"D","{t:%m/%d/%Y}","{on_new_clock(t):02}{"X" * t.fold}","4000",{v},1', {}),
    "AESO": ("America/Edmonton", 60, 'Pool Price\n\n""\nDate (HE),Price ($),30Ravg ($),AIL Demand (MW)',
        lambda t, v: f'"{t:%m/%d/%Y} {on_new_clock(t):02}{"*" * t.fold}","{v}","1.0","9000.0"', {}),
    "IESO": ("Etc/GMT+5", 60, "\\\\Yearly Report,,,\n\\\\Created at 2025-01-31 08:02:20,,,\nDate,Hour,HOEP,OR 30 Min",
        lambda t, v: f"{t:%F},{t.hour + 1},{v},1", {}),
    "NYISO real time": ("America/New_York", 5, "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)",
        lambda t, v: f"{after(t, 5):%m/%d/%Y %X},WEST,61752,{v},1", {}),
    "NYISO day ahead": ("America/New_York", 60, "Time Stamp,Name,PTID,LBMP ($/MWHr)",
        lambda t, v: f"{t:%m/%d/%Y %H:%M},WEST,61752,{v}", {}),
    "PJM": ("America/New_York", 60, "datetime_beginning_utc,datetime_beginning_ept,pnode_id,total_lmp_da,loss_price_da",
        lambda t, v: f"{t.tz_convert(None):%m/%d/%Y %I:%M:%S %p},{t:%m/%d/%Y %I:%M:%S %p},1,{v},2", {}),
    "SPP": ("America/Chicago", 60, "Interval,GMTIntervalEnd,Pnode,LMP,MLC",
        lambda t, v: f"{t + HOUR:%m/%d/%Y %X},{t.tz_convert(None) + HOUR:%m/%d/%Y %X},A,{v},1", {}),
    "EIA-930": ("America/Denver", 60, "Data Date,Hour Number,Local Time at End of Hour,"
        "UTC Time at End of Hour,$/MWh",
        lambda t, v: f"{t:%m/%d/%Y},{number(t)},{t + HOUR:%F %r},{t.tz_convert(None) + HOUR:%m/%d/%Y %r},{v}", {}),
    "Elexon": ("Europe/London", 30, "SettlementDate,SettlementPeriod,SystemSellPrice,NetImbalanceVolume",
        lambda t, v: f"{t:%d/%m/%Y},{number(t, 30)},{v},7", {}),
    "New Zealand": ("Pacific/Auckland", 30, "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour",
        lambda t, v: f"{t:%F},{number(t, 30)},ABY0111,{v}", {}),
    "JEPX": ("Asia/Tokyo", 30, "受渡日,時刻コード,約定総量(kWh),システムプライス(円/kWh)",
        lambda t, v: f"{t:%Y/%m/%d},{number(t, 30)},100,{v / 1000:.5f}", {}),
    "OMIE": ("Europe/Madrid", 15, "MARGINALPDBC;", lambda t, v: f"{t:%Y;%m;%d};{number(t, 15)};1;{v};",
        {"column": "Spain"}),
    "GME": ("Europe/Rome", 15, "Data;Ora;Periodo;PUN;NORD",
        lambda t, v: f"{t:%Y%m%d};{number(t)};{number(t, 15)};{v};1".replace(".", ","), {}),
    "no header": ("Europe/Berlin", 60, "", lambda t, v: f"{t:%Y,%m,%d},{number(t)},{v}", {"unit": "EUR/MWh"}),
    "a 25th hour in its place": ("Europe/Berlin", 60, "date,hour,EUR/MWh",
        lambda t, v: f"{t:%F},{25 if t.fold else t.hour + 1},{v}", {}),
    "ten minutes in an hour": ("Europe/Berlin", 10, "date,hour,interval,EUR/MWh",
        lambda t, v: f"{t:%F},{number(t)},{t.minute // 10 + 1},{v}", {}),
    "days up to midnight": ("Europe/Berlin", 15, "time,EUR/MWh", lambda t, v: f"{after(t, 15):%F %R},{v}", {}),
    "midnight under its own date": ("Europe/Berlin", 30, "date,time,EUR/MWh",
        lambda t, v: f"{t:%F},{after(t, 30):%R},{v}", {}),
}
# fmt: on


def written(layout, day, days=3):
    zone, minutes, header, row, _ = LAYOUTS[layout]
    end = pd.Timestamp(day) + pd.Timedelta(days=days)
    starts = pd.date_range(day, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    prices = np.random.default_rng(0).normal(100, 80, len(starts)).round(2)
    return starts, prices, "\n".join([header, *map(row, starts, prices)])


def eves_of_changes(zone):
    if zone.startswith("America"):
        return "2025-03-08", "2025-11-01"
    return ("2025-04-05", "2025-09-27") if zone.startswith("Pacific") else ("2025-03-29", "2025-10-25")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_prices_that_were_written(read, layout):
    zone, _, header, _, keys = LAYOUTS[layout]
    (spring, early, text), (autumn, late, more) = (written(layout, day) for day in eves_of_changes(zone))
    series = read(text + more.removeprefix(header), **keys)
    known = ~np.isnan(series.values[:, 0])
    assert series.breaks_ns[:-1][known].tolist() == spring.append(autumn).as_unit("ns").asi8.tolist()
    assert series.values[known, 0] == approx(np.append(early, late) / 1000)


def test_a_flag_marks_the_repeated_hour_in_any_order(read):
    _, prices, text = written("ERCOT quarters", "2025-11-01")
    header, *rows = text.splitlines()
    rows.sort(key=lambda row: float(row.split(",")[3]))
    assert read("\n".join([header, *rows])).values[:, 0] == approx(prices / 1000)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_an_archive_of_days_may_go_from_hours_to_quarter_hours(read, means):
    days = {
        f"marginalpdbc_{day}.1": "MARGINALPDBC;\n" + "".join(f"{day};{k + 1};0;{v};\n" for k in range(count)) + "*"
        for day, count, v in [("2025;09;30", 24, 10), ("2025;10;01", 96, 20)]
    }
    assert means(read(zipped(days), column="Spain")) == approx([0.01] * 24 + [0.02] * 24)


def test_each_report_in_an_archive_has_the_date_of_its_own_title(data, read, means):
    report = (data / "field-series" / "miso.csv").read_text()
    days = {f"{day}.zip": zipped({"day.csv": report.replace("07/15", f"07/{day}")}) for day in ("04", "05")}
    series = read(zipped(days))
    assert series.start == pd.Timestamp("2025-07-04 05:00Z")
    assert means(series) == approx([hour / 100 for hour in range(1, 25)] * 2)


def test_hours_across_the_header_cross_a_clock_change(read, means):
    starts = pd.date_range("2025-10-25", "2025-10-28", freq="h", tz="Europe/Berlin", inclusive="left")
    rows = ["Day (kW)," + ",".join(f"H{hour}" for hour in range(1, 26))]
    for day, hours in groupby(range(73), lambda hour: starts[hour].date()):
        rows.append(f"{day}," + ",".join(map(str, hours)))
    assert means(read("\n".join(rows), "power")) == list(range(73))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: zipped({f"{k}.csv": "" for k in range(2001)}), "more than 2,000 files"),
        (lambda: zipped({"a.zip": zipped({"b.zip": zipped({"c.csv": ""})})}), "archives within archives"),
        (lambda: zipped({"a.csv": "t,kW\n2025-01-01,1", "b.csv": "t,MW\n2025-01-02,1"}), "other columns"),
    ],
)
def test_an_archive_past_a_limit_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content())


def test_inner_archives_share_one_size_limit(read, monkeypatch):
    monkeypatch.setattr("cosim.series.archives.MAX_BYTES", 10_000)
    inner = zipped({"day.csv": "t,kW\n2025-01-01,1" + "\n" * 6000})
    with pytest.raises(InputError, match="unpacked"):
        read(zipped({"a.zip": inner, "b.zip": inner}))


def test_following_the_advice_reads_a_table_that_omits_its_zeros(read, means):
    text = "Date,Hour Ending,Interval,Cut (MW)\n2025-04-15,11,1,1.2\n2025-04-15,11,4,2.4\n2025-04-15,13,2,6"
    with pytest.raises(InputError, match=r"Set market\.prices\.interval_minutes"):
        read(text, "power")
    with pytest.raises(InputError, match=r"leaves out its zeros, set market\.prices\.gaps: zero"):
        read(text, "power", interval_minutes=5).slot_means(pd.date_range("2025-04-15 08:00Z", periods=2, freq="h"))
    expected = [0] * 10 + [300, 0, 500] + [0] * 11
    assert means(read(text, "power", interval_minutes=5, gaps="zero")) == approx(expected)


def test_advice_renames_a_column_that_numbers_the_day_and_never_chooses_by_it(read, means):
    text = "date,hour,part,kW\n" + "".join(f"2025-01-14,{k // 4},{k % 4 + 1},{k}\n" for k in range(96))
    with pytest.raises(InputError, match="call it 'period'") as error:
        read(text, "power")
    assert "where" not in str(error.value)
    assert means(read(text.replace("part", "period"), "power"), "15min") == list(range(96))


def test_hours_that_could_be_ends_or_a_utc_day_are_refused_until_stated(read):
    text = "time,kW\n" + "".join(f"{t},1\n" for t in pd.date_range("2025-01-14 01:00", periods=24, freq="h"))
    with pytest.raises(InputError, match=r"market\.prices\.stamps"):
        read(text, "power")
    assert read(text, "power", stamps="end").start == pd.Timestamp("2025-01-13 23:00Z")


def test_a_typical_year_needs_its_year_and_keeps_standard_time(read):
    text = '"PVWatts"\n"Month","Day","Hour","AC System Output (W)"\n' + "".join(f"7,1,{h},{h}\n" for h in range(24))
    with pytest.raises(InputError, match=r"market\.prices\.year"):
        read(text, "power")
    assert read(text, "power", year=2025).start == pd.Timestamp("2025-06-30 23:00Z")


def test_a_preamble_names_the_zone_of_hours_stamped_at_their_middle(read):
    text = "Source,Location ID,Time Zone\nNSRDB,1,-7\nYear,Month,Day,Hour,Minute,GHI\n2024,7,1,0,30,1\n2024,7,1,1,30,2"
    assert read(text, "profile").start == pd.Timestamp("2024-07-01 07:00Z")


METERS = {
    "unit in the preamble": (
        "Reading Start,1/14/2025 00:00\nUOM,kWh\nMeter Number,Date,Start Time,Duration,Consumption\n"
        "5551234,1/14/2025,12:00 AM,30,1\n5551234,1/14/2025,12:30 AM,30,2",
        "2025-01-13 23:00Z",
    ),
    "unit in a column of kinds": (
        "MPRN,Read Value,Read Type,Read Date and End Time\n"
        "10,4,Import (kW),02-01-2025 01:00\n10,2,Import (kW),02-01-2025 00:30",
        "2025-01-02 00:00Z",
    ),
    "titled sections": (
        "Data for 13 January\nperiod,kWh\n2025-01-13 23:30 to 2025-01-14 00:00,1\n\n"
        "Data for 14 January\nperiod,kWh\n2025-01-14 00:00 to 2025-01-14 00:30,2",
        "2025-01-13 22:30Z",
    ),
    "NEM12": (
        "100,NEM12,202501150000,A,B\n200,6001,E1,1,E1,N1,7,KWH,30,\n300,20250114" + ",1,2" * 24 + ",A,,,\n900",
        "2025-01-13 14:00Z",
    ),
}


@pytest.mark.parametrize("quantity", ["power", "profile"])
@pytest.mark.parametrize("name", METERS)
def test_a_meters_export_gives_its_power_alone(read, name, quantity):
    series = read(METERS[name][0], quantity)
    assert (series.start, series.values[:2].tolist()) == (pd.Timestamp(METERS[name][1]), [[2], [4]])


def test_the_date_of_issue_is_not_the_date_of_the_data(read, means):
    hours = ";".join(map(str, range(1, 25)))
    text = f"OMIE - Mercado;Fecha Emisión :01/04/2025 - 13:09;;02/04/2025;\n\n;{hours};\nPrecio;{hours};"
    series = read(text, unit="EUR/kWh")
    assert (series.start, means(series)) == (pd.Timestamp("2025-04-01 22:00Z"), list(range(1, 25)))


PIECES = ["", ",", ";", '"', "\n", "-", "24", "25", "0", "999", "X", "*", "H", "D,", "I,", "$", "²", "2025-03-30"]
DAMAGES = st.lists(st.tuples(st.integers(0, 500), st.integers(0, 9), st.sampled_from(PIECES)), min_size=1, max_size=4)


@settings(max_examples=60)
@given(st.sampled_from(sorted(FIELD)), DAMAGES)
def test_a_damaged_download_is_read_or_refused(data, read, name, damages):
    text = (data / "field-series" / name).read_text("utf-8")[:900]
    for at, length, piece in damages:
        text = text[:at] + piece + text[at + length :]
    try:
        series = read(text, FIELD[name][0], **FIELD[name][1])
    except InputError as error:
        assert re.search(r"input\.csv", str(error))
    else:
        assert (np.diff(series.breaks_ns) > 0).all()
