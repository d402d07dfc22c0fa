import pandas as pd
import pytest

from cosim.errors import InputError


def table(stamps, header="time"):
    return f"{header};price_per_kwh\n" + "".join(f"{stamp};{row}\n" for row, stamp in enumerate(stamps))


def utc(text):
    return pd.Timestamp(text, tz="UTC")


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S.000", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M", "%A, %B %d, %Y %I %p", "%d. Juli %Y %H:%M",
        "%d juil. %Y %Hh%M", "%Y年%m月%d日 %H:%M", "%Y%m%d%H%M", "%Y%m%dT%H%M%S", "%H:%M %d/%m/%Y",
        "%d/%m/%Y - %H:%M", "%Y-%m-%d %H:%M CEST", "%Y-%m-%d %H:%M:%S+0200", "%Y-%m-%d %H:%M+02",
        "%Y-%m-%dT%H:%M:%S+02:00[Europe/Berlin]", "%a, %d %b %Y %H:%M:%S GMT+0200",
        "%Y-%m-%d %H:%M:%S +0200 CEST", "%d.%m.%y %H:%M", "%Y-%m-%d %H", "%a %b %d %H:%M:%S %Y",
        "%d.%m.%Y, %H:%M Uhr", "%d.%m.%Y %H.%M", "%Y-%m-%d %H:%M Europe/Paris", "%Y%m%d%H",
    ],
)  # fmt: skip
def test_date_spellings_give_the_same_instants(read, means, spelling):
    series = read(table(pd.date_range("2025-07-25 23:00", periods=3, freq="h").strftime(spelling)))
    assert (series.start, means(series)) == (utc("2025-07-25 21:00"), [0, 1, 2])


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", [1753477200, 1753480800]),
        ("time", [1753477200000, 1753480800000]),
        ("time", ["45863.958333", "45864"]),
        ("time (UTC)", ["2025-07-25 21:00", "2025-07-25 22:00"]),
        ("GMTINTERVALEND", ["2025-07-25 22:00", "2025-07-25 23:00"]),
        ("Gmt Interval End", ["2025-07-25 22:00", "2025-07-25 23:00"]),
        ("HourUTC", ["2025-07-25 21:00", "2025-07-25 22:00"]),
        ("time (UTC+1)", ["2025-07-25 22:00", "2025-07-25 23:00"]),
        ("time", ["2025-07-25 16:00-05:00", "2025-07-25 17:00-05:00"]),
        ("time", ["2025-07-25T21:00Z/2025-07-25T22:00Z", "2025-07-25T22:00Z/2025-07-25T23:00Z"]),
        ("date;time", ["25.07.2025;23:00", "26.07.2025;00:00"]),
        ("date;time", ["25.07.2025;23:00", ";24:00"]),
        ("date;time", ["25.07.2025;23:00-24:00", "26.07.2025;00:00-01:00"]),
        ("date;hours", ["25.07.2025;23 - 00", "26.07.2025;00 - 01"]),
        ("from;to", ["25.07.2025 23:00;25.07.2025 23:59", "26.07.2025 00:00;26.07.2025 00:59"]),
        ("Interval Ending", ["2025-07-26 00:00", "2025-07-26 01:00"]),
        ("time;Time Zone", ["2025-07-25 17:00;EDT", "2025-07-25 18:00;EDT"]),
        ("year;month;day;hour;minute", ["2025;7;25;23;0", "2025;7;26;0;0"]),
    ],
)
def test_layouts_of_time_give_the_same_intervals(read, means, header, stamps):
    series = read(table(stamps, header), **({"stamps": "start"} if ";24:00" in stamps else {}))
    assert (series.start, means(series)) == (utc("2025-07-25 21:00"), [0, 1])


def test_the_timezone_key_overrides_the_header(read):
    text = table(["2025-07-25 21:00", "2025-07-25 22:00"], "time (CET)")
    assert read(text, timezone="UTC+1").start == utc("2025-07-25 20:00")


def test_one_day_that_could_be_two_dates_is_refused_until_the_order_is_stated(read):
    text = table(["01/02/2025 00:00", "01/02/2025 01:00"])
    with pytest.raises(InputError, match=r"line 2.*market\.prices\.date_order"):
        read(text)
    assert read(text, date_order="month-first").start == utc("2025-01-01 23:00")


def test_days_that_follow_each_other_settle_the_order_with_a_notice(read):
    series = read(table(["02/01/2025 23:00", "02/02/2025 00:00"]))
    assert series.start == utc("2025-02-01 22:00")
    assert any("month-first" in notice for notice in series.notices)


def test_a_day_from_one_to_twenty_four_is_stamped_at_its_ends(read, means):
    series = read(table(f"2025-07-25 {hour:02}:00" for hour in range(1, 25)))
    assert (series.start, means(series)) == (utc("2025-07-24 22:00"), list(range(24)))
    assert any("market.prices.stamps" in notice for notice in series.notices)


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2025-10-26", range(1, 26)),
        ("2025-10-26", [0, 1, 2, *range(2, 24)]),
        ("2025-03-30", range(1, 24)),
        ("2025-03-30", [1, 2, *range(4, 25)]),
    ],
)
def test_numbered_hours_cross_clock_changes(read, means, day, hours):
    series = read(table((f"{day};{h}" for h in hours), "date;hour"), stamps="end" if hours[0] else None)
    assert (series.start, means(series)) == (pd.Timestamp(day, tz="Europe/Berlin"), list(range(len(hours))))


@pytest.mark.parametrize("first", ["2025-10-25 22:00", "2025-03-29 22:00"])
@pytest.mark.parametrize("direction", [1, -1])
def test_quarter_hours_cross_clock_changes_in_either_direction(read, means, first, direction):
    stamps = pd.date_range(first, periods=24, freq="15min", tz="UTC").tz_convert("Europe/Berlin")
    header, *rows = table(stamps.tz_localize(None)).splitlines()
    assert means(read("\n".join([header, *rows[::direction]])), "15min") == list(range(24))


def test_a_value_in_the_skipped_hour_is_refused(read):
    with pytest.raises(InputError, match=r"line 3.*does not exist.*market\.prices\.timezone"):
        read(table(f"2025-03-30 0{hour}:00" for hour in (1, 2, 3)))


def test_a_repeated_hour_given_once_is_a_gap_that_names_the_timezone(read, means):
    with pytest.raises(InputError, match=r"gap of 1 h.*market\.prices\.timezone"):
        means(read(table(f"2025-10-26 0{hour}:00" for hour in range(8))))


def test_rows_given_twice_count_once(data, read, means):
    header, *rows = (data / "prices" / "same-smard.csv").read_text("utf-8").splitlines()
    assert means(read("\n".join([header, *rows, *rows]))) == means(read(data / "prices" / "same-smard.csv"))


def test_two_values_for_one_time_are_refused(read):
    with pytest.raises(InputError, match="line 4: this row and line 2"):
        read(table(["2025-07-25 00:00", "2025-07-25 01:00", "2025-07-25 00:00"]))


def test_hours_may_turn_into_quarter_hours(read, means):
    hours = pd.date_range("2025-09-30 20:00", periods=4, freq="h")
    quarters = pd.date_range("2025-10-01", periods=8, freq="15min")
    assert means(read(table([*hours, *quarters]))) == [0, 1, 2, 3, 5.5, 9.5]


def test_one_lost_row_is_a_gap_and_not_a_coarser_step(read, means):
    with pytest.raises(InputError, match="gap of 1 h"):
        means(read(table(f"2025-07-25 0{hour}:00" for hour in (0, 1, 2, 3, 5, 6))))


@pytest.mark.parametrize(
    ("dates", "end"),
    [
        (["2025-10-25", "2025-10-26", "2025-10-27"], "2025-10-27 23:00"),
        (["2025-10-25", "2025-10-26"], "2025-10-26 23:00"),
        (["2025-01-01", "2025-02-01", "2025-03-01"], "2025-03-31 22:00"),
    ],
)
def test_days_and_months_follow_the_calendar(read, dates, end):
    series = read(table(dates))
    assert series.end == utc(end)


def test_times_without_dates_are_refused_with_the_way_out(read):
    with pytest.raises(InputError, match=r"market\.prices\.repeat"):
        read(table(["00:00", "01:00"]))
