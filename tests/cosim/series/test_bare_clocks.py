import pandas as pd
import pytest

from cosim.errors import InputError
from cosim.series.dr_events import read_events
from cosim.series.source import SeriesFile

STARTS = pd.date_range("2025-01-14", periods=96, freq="30min")


def bare(start, later_min=0):
    minutes = 60 * start.hour + start.minute + later_min
    return minutes // 60 * 100 + minutes % 60


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("date,time", lambda t: f"{t:%Y-%m-%d,%H%M}"),
        ("Date,Time (HHMM)", lambda t: f"{t:%Y%m%d},{bare(t)}"),
        ("date,hour ending", lambda t: f"{t:%d.%m.%Y},{bare(t, 30):04}"),
        ("date,StartTime,EndTime", lambda t: f"{t:%Y-%m-%d},{bare(t)},{bare(t, 30)}"),
        ("date,period", lambda t: f"{t:%Y-%m-%d},{bare(t):04}-{bare(t, 30):04}"),
        ("time", lambda t: f"{t:%Y-%m-%d %H%M}"),
        ("time", lambda t: f"{t:%d/%m/%Y %H%M}"),
    ],
)
def test_times_without_a_colon_are_times_of_day(read, means, header, stamp):
    series = read(f"{header},kW\n" + "".join(f"{stamp(t)},{k}\n" for k, t in enumerate(STARTS)), "power")
    assert series.start == pd.Timestamp("2025-01-13 23:00Z")
    assert means(series, "30min") == list(range(96))


def test_a_header_of_such_times_makes_each_row_a_day(read, means):
    header = "Day (kW)," + ",".join(f"{bare(t, 30):04}" for t in STARTS[:48])
    rows = [f"2025-01-{14 + day}," + ",".join(str(48 * day + k) for k in range(48)) for day in range(2)]
    series = read("\n".join([header, *rows]), "power")
    assert series.start == pd.Timestamp("2025-01-13 23:00Z")
    assert means(series, "30min") == list(range(96))


def test_junctions_numbered_like_times_stay_junctions(read):
    names = [str(100 * k) for k in range(1, 25)]
    rows = [f"2025-01-{day}" + ",1.5" * 24 for day in (14, 15, 16, 17)]
    assert read("\n".join(["day," + ",".join(names), *rows]), "demand", unit="L/s").columns == tuple(names)


@pytest.fixture
def events(tmp_path):
    def read(text, **keys):
        (tmp_path / "events.csv").write_text(text)
        requests, notices = read_events(SeriesFile(file=tmp_path / "events.csv", **keys), timezone="UTC", key="events")
        return [(f"{start:%d %H:%M}", f"{end:%d %H:%M}", kw) for start, end, kw in requests], " ".join(notices)

    return read


TWO_EVENTS = "date,start,end,kW\n2025-01-14,1700,1900,30\n2025-01-15,0800,0830,{}\n"


def test_an_event_is_not_held_until_the_next(events):
    assert events(TWO_EVENTS.format(20), gaps="hold")[0] == [("14 17:00", "14 19:00", 30), ("15 08:00", "15 08:30", 20)]


def test_no_event_is_lost_in_silence(events):
    with pytest.raises(InputError, match="line 3: this row has no value in 'kW'"):
        events(TWO_EVENTS.format(""))
    with pytest.raises(InputError, match=r"remove events\.repeat"):
        events(TWO_EVENTS.format(20), repeat=True)
    hours = "".join(f"2025-01-14 0{hour}:00,{kw}\n" for hour, kw in enumerate([0, 5, "", 5, 0]))
    assert "no event is called in 1 h without a value, first at line 4" in events(f"time,kW\n{hours}")[1]
