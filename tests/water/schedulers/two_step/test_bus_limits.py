"""`two-step` under `local` coordination."""

import pandapower as pp
import pytest

import cosim
from tests.grid.feeders import FAR, OTHER, two_feeders

NO_EXPORT_LIMIT = {"export_max_kw": None}
EVENING = {
    "start": "2025-01-15T00:00",
    "duration": "30h",
    "water.scheduler": {"name": "two-step"},
    "grid.coordination": "local",
    "market": {"prices": [{"price": {"00:00": 0.2, "16:00": 0.05, "21:00": 0.2}}]},
}


def test_it_fills_the_tower_ahead_of_an_evening_in_which_the_feeder_carries_no_pump(assert_replays):
    result = cosim.run("evening-peak", EVENING | {"grid.limits.vm_min_pu": 0.92})
    summary, data = result.summary, result.data
    assert summary["rules"]["grid_violations"] > 0
    assert (summary["grid_violations"], summary["import_limit_violations"], summary["violations"]) == (0, 0, 0)
    assert (data["power_kw"][18:20] == 0).all()
    assert_replays(result)


def test_an_import_limit_gives_way_to_the_water_and_is_named():
    summary = cosim.run("evening-peak", EVENING | {"duration": "12h", "grid.limits.vm_min_pu": 0.99}).summary
    assert summary["violations"] == 0
    assert summary["import_limit_violations"] > 0
    assert "Water comes first, so the import limit at bus 17 gave way." in summary["notices"]


def on_two_feeders(tmp_path, net, method):
    """harvest21 with its west works beside the wind, and its east works on the other feeder."""
    pp.to_json(net, tmp_path / "grid.json")
    pumps = {"P1": FAR, "P2": FAR, "P3": OTHER, "P4": OTHER}
    grid = {"network": str(tmp_path / "grid.json"), "pumps": pumps, "coordination": "local", "limits": NO_EXPORT_LIMIT}
    grid["profiles"] = {"renewable": None}
    scheduler = {"name": "two-step", "method": method, "pump_head_max_m": 40, "speed_levels": 4}
    overrides = {"duration": "10min", "version": 1, "grid": grid, "water.scheduler": scheduler}
    result = cosim.run("harvest21", overrides)
    assert (result.summary["violations"], result.summary["fallback_slots"]) == (0, 0)
    return result.data


@pytest.mark.parametrize("method", ["conic", "points"])
def test_it_harvests_only_at_the_bus_that_has_surplus_and_within_that(tmp_path, method):
    calm, windy = (on_two_feeders(tmp_path, two_feeders(wind_mw), method) for wind_mw in (0.0, 3.52))
    (west_kw, east_kw), surplus_kw = windy["bus_power_kw"][0].values, windy["bus_surplus_kw"][0].values
    calm_west_kw, calm_east_kw = calm["bus_power_kw"][0].values
    assert surplus_kw[1] == 0
    assert calm_west_kw + 10 < west_kw <= 1.005 * surplus_kw[0] < 200
    assert east_kw <= calm_east_kw + 0.5


def test_the_cone_programs_keep_an_import_limit(tmp_path):
    net = two_feeders(0.0)
    free_kw = on_two_feeders(tmp_path, net, "conic")["bus_power_kw"][0, 0].item()
    net.line.loc[1, "max_i_ka"] = 0.8 * free_kw / 0.9 / (3**0.5 * 20_400)
    data = on_two_feeders(tmp_path, net, "conic")
    assert data["bus_import_limit_kw"][0, 0] == pytest.approx(0.8 * free_kw, rel=0.02)
    assert (data["bus_power_kw"] <= data["bus_import_limit_kw"]).all()
