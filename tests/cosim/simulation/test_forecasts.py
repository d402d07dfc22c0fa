import numpy as np
import pytest

import cosim
from tests import schedulers

GRID = {"grid.signal": "random", "market.contract.capacity_kw": 50, "timezone": "Europe/Berlin"}


@pytest.fixture
def watched(town, data):
    def run(**forecast):
        schedulers.Watching.seen.clear()
        path = town(("[CURVES]", " Day 2 2 2 2 2\n[CURVES]"))  # no two days alike
        prices = {"market.prices": data / "prices" / "prices.csv", "water.scheduler": "tests.schedulers:Watching"}
        result = cosim.run(path, GRID | prices | {"forecast": forecast})
        return result.data, [observation.forecast for observation in schedulers.Watching.seen]

    return run


def test_a_perfect_forecast_is_what_comes_and_then_repeats_the_last_day(watched):
    data, forecasts = watched()
    np.testing.assert_allclose(forecasts[3].price_per_kwh[:, 0], data["price_per_kwh"][3:33])
    np.testing.assert_allclose(forecasts[40].signal_kw, [*data["signal_kw"][40:], *data["signal_kw"][24:46]])
    assert (forecasts[3].demand_factor == 1).all()


def test_persistence_uses_nothing_that_has_not_happened(watched):
    data, forecasts = watched(price="persistence", signal="persistence", demand="persistence")
    np.testing.assert_allclose(forecasts[0].price_per_kwh[:, 0], float(data["price_per_kwh"][0]))
    np.testing.assert_allclose(forecasts[30].signal_kw[1:25], data["signal_kw"][7:31])
    np.testing.assert_allclose(forecasts[30].demand_factor[:9] * data["demand_m3s"][30:39], data["demand_m3s"][6:15])


def test_noise_has_its_stated_size_and_stands_still(watched):
    data, forecasts = watched(demand={"noise": 0.1}, price={"noise": 0.2})
    assert np.std([*forecasts[0].demand_factor, *forecasts[30].demand_factor]) == pytest.approx(0.1, rel=0.3)
    np.testing.assert_array_equal(forecasts[0].demand_factor[1:], forecasts[1].demand_factor[:-1])
    assert forecasts[5].price_per_kwh[0, 0] == pytest.approx(data["price_per_kwh"][5])
    assert forecasts[4].price_per_kwh[1, 0] != pytest.approx(data["price_per_kwh"][5])
