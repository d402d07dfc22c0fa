import pandas as pd
import pytest

import cosim
from benchmarks.report import YEAR_SLOTS, repeated
from scenarios import bundled
from tests.browser import chromium, open_page  # noqa: F401
from tests.schedulers import scripted


@pytest.fixture(scope="session")
def windy(tmp_path_factory):
    """The folder of an hour on a small grid, in a time zone east of UTC."""
    overrides = scripted({"P1": 1, "P3": 0}, {"P1": 0, "P3": 1}) | {"timezone": "Asia/Kolkata"}
    overrides["grid.profiles.renewable"] = {
        "file": bundled()["harvest21"].with_name("harvest21-wind.csv"),
        "repeat": True,
    }
    return cosim.run("harvest21", overrides).save(tmp_path_factory.mktemp("windy"))


@pytest.fixture(scope="session")
def year(data):
    """A year of quarter hours, with one peak of 777 kW on 4 April at 18:00 and one violation on 27 July at 08:00."""
    result = repeated(cosim.run(data / "networks" / "town.inp", {"slot": "15min", "duration": "24h"}), YEAR_SLOTS)
    result.data["power_kw"].loc["2016-04-04 18:00"] = 777
    result.data["violations"].loc["2016-07-27 08:00"] = 1
    result.summary["fallbacks"] = {"a reason": 1}
    return result


@pytest.fixture(scope="session")
def shedding(data, tmp_path_factory):
    """The pump stands still through a two-hour event that asks for 20 kW off a baseline of 50."""
    history = tmp_path_factory.mktemp("shedding") / "history.csv"
    hours = pd.date_range("2015-12-01", "2016-01-04", freq="h", name="time")
    pd.DataFrame({"power_kw": 50}, index=hours).to_csv(history)
    contract = {
        "kind": "reduce",
        "capacity_kw": 20,
        "window": {"start": "02:00", "end": "04:00"},
        "events": [{"start": "2016-01-04T02:00", "end": "2016-01-04T04:00"}],
        "capacity_payment_per_kw_h": 0.025,
        "reward_per_kwh": 0.5,
    }
    overrides = {"start": "2016-01-04T00:00", "duration": "6h", "market.history": history}
    overrides |= {"market.contracts": {"<u>night": contract}} | scripted(*({"Lift": on} for on in (1, 1, 0, 0)))
    return cosim.run(data / "networks" / "town.inp", overrides)
