import pytest

import cosim

TWO_STEP = {"version": 1, "water.scheduler.name": "two-step"}


@pytest.fixture
def midday(tmp_path):
    def signal(power_kw):
        rows = [f"2020-06-01 {hour:02}:00,{power_kw * (10 <= hour < 15)}\n" for hour in range(24)]
        (tmp_path / "signal.csv").write_text("time,signal_kw\n" + "".join(rows))
        return {"grid.signal": {"file": tmp_path / "signal.csv", "repeat": True}, "market.contract.capacity_kw": 1e4}

    return signal


@pytest.mark.parametrize("network", ["wntr:Net1", "wntr:Net3", "wntr:ky4"])
@pytest.mark.slow
def test_days_of_m1_never_drain_the_tanks(assert_replays, network):
    result = cosim.run(network, TWO_STEP | {"duration": "96h"})
    assert "operating points" in result.summary["method"]
    assert result.summary["steps"] == {"M1": 96}
    assert (result.summary["violations"], result.summary["fallback_slots"]) == (0, 0)
    assert result.summary["audit"]["error_percent"] < 1
    assert_replays(result)


@pytest.mark.parametrize("name", ["van_zyl", "Anytown_modified", "Richmond_skeleton", "CTown"])
@pytest.mark.slow
def test_public_networks_harvest_without_a_violation(public_networks, assert_replays, midday, name):
    days = 1 if name == "CTown" else 2
    result = cosim.run(public_networks / f"{name}.inp", TWO_STEP | midday(900) | {"duration": f"{days}d"})
    assert result.summary["steps"]["N4"] == 5 * days
    assert (result.summary["violations"], result.summary["fallback_slots"]) == (0, 0)
    assert assert_replays(result).unbalanced_steps == 0


def test_n4_starts_no_pump_that_would_pass_the_signal(town, midday):
    low, high = (cosim.run(town(), TWO_STEP | midday(kw) | {"duration": "24h"}).data for kw in (30, 50))
    assert (low["power_kw"].where(low["step"] == "N4", drop=True) == 0).all()  # the pump draws 45 kW
    assert (high["power_kw"][10:15] > 40).all()


def test_a_speed_range_lets_n4_follow_a_lower_signal(town, midday):
    speeds = {"water.pumps.Lift": {"speed_min": 0.8}, "water.scheduler.speed_levels": 40, "duration": "12h"}
    data = cosim.run(town(), TWO_STEP | midday(40) | speeds).data
    assert 38 < data["power_kw"][11] <= 40


def test_n4_runs_no_pump_that_stores_nothing(town, midday):
    path = town(
        ("[RESERVOIRS]", " Spray 8 0\n[RESERVOIRS]\n Pond 8"),
        ("[PUMPS]", " Back Spray Pond 500 100 120 0 Open\n[PUMPS]\n Fountain River Spray HEAD Head"),
    )
    data = cosim.run(path, TWO_STEP | midday(200) | {"duration": "24h"}).data
    assert data["pump_power_kw"].sel(pump="Fountain").sum() == 0
    assert data["pump_power_kw"].sel(pump="Lift")[10] > 40


def test_limits_on_starts_levels_and_the_final_level_are_kept(town, midday):
    limits = {"max_starts_per_day": 3, "final_level_m": "initial", "tank_min_m": 1.5, "tank_max_m": 5.5}
    result = cosim.run(town(), TWO_STEP | midday(50) | {"water.limits": limits, "slot": "15min"})
    assert result.summary["violations"] == 0
    assert result.summary["final_level_m"]["Tower"] >= 3
    assert result.summary["pump_starts"] <= 6


def test_a_network_without_pumps_is_refused():
    with pytest.raises(cosim.InputError, match="has no pump"):
        cosim.run("wntr:Net2", TWO_STEP)
