"""Water demands from a series, against plain EPANET on the file that has them as its pattern."""

import pandas as pd
import pytest

import cosim
from cosim.scenario.loading import load_scenario

DAY = [0.5, 0.4, 0.4, 0.4, 0.5, 0.8, 1.3, 1.6, 1.5, 1.2, 1.1, 1.1, 1.2, 1.1, 1, 1, 1.1, 1.3, 1.5, 1.4, 1.2, 1, 0.8, 0.6]
OTHER_DEMANDS = ("18  Day", "4"), ("9   Day", "2"), ("Units  LPS", "Units LPS\nDemand Multiplier 3")


def measured(folder, columns, parts=1):
    """The town's own pattern times each column's size, for two days."""
    times = pd.date_range("2025-01-13", periods=48 * parts, freq=pd.Timedelta("1h") / parts, name="time")
    factors = [factor for factor in 2 * DAY for _ in range(parts)]
    pd.DataFrame({name: [size * f for f in factors] for name, size in columns.items()}, times).to_csv(folder / "d.csv")
    return str(folder / "d.csv")


@pytest.mark.parametrize(
    ("columns", "parts"),
    [
        ({"Centre [L/s]": 18, "Hill (m³/h)": 9 * 3.6}, 1),
        ({"total_m3h": 27 * 3.6}, 1),
        ({"Total (m3)": 27 * 0.9}, 4),
        ({"Centre gpm": 18 * 15.850323, "Hill [MLD]": 9 * 0.0864}, 1),
    ],
)
def test_a_series_replaces_the_files_demands(town, tmp_path, assert_replays, columns, parts):
    result = cosim.run(town(*OTHER_DEMANDS), {"water.demands": measured(tmp_path, columns, parts)})
    assert result.summary["energy_kwh"] == pytest.approx(1102.88, abs=0.05)
    assert_replays(result)


def test_the_series_follows_the_clock_and_other_junctions_keep_their_demand(town, tmp_path):
    later = {"start": "2025-01-13T07:30", "duration": "12h", "slot": "30min"}
    own = cosim.run(town(), later)
    ours = cosim.run(town(("9   Day", "0")), later | {"water.demands": measured(tmp_path, {"Hill (L/s)": 9})})
    assert ours.data["tank_level_m"].values == pytest.approx(own.data["tank_level_m"].values, abs=1e-4)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Hil (L/s)": 9}, "no junction 'Hil'; did you mean 'Hill'"),
        ({"Centre (L/s)": 9, "Hill": 9}, "water.demands.unit"),
        ({"Hill (L/s)": -9}, "negative"),
    ],
)
def test_an_unclear_series_is_refused(town, tmp_path, columns, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(town(), {"water.demands": measured(tmp_path, columns)})


def test_an_override_reaches_into_a_list(town):
    event = {"kind": "lost-signal", "start": "1h", "duration": "1h"}
    source = {"water": {"network": str(town())}, "events": [event, event]}
    assert [each.duration for each in load_scenario(source, {"events.1.duration": "2h"}).events] == [3600, 7200]
    with pytest.raises(cosim.InputError, match="events has 2 item"):
        load_scenario(source, {"events.2.duration": "2h"})
