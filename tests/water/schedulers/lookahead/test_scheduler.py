import itertools

import numpy as np
import pytest

import cosim
from benchmarks.cases import cases
from benchmarks.plain_epanet import replay

DAY_AND_NIGHT = {"00:00": 0.08, "07:00": 0.24}


def lookahead(network, overrides=None, **options):
    chosen = {"water.scheduler": {"name": "lookahead", "effort": 0.05, **options}, "market.prices": DAY_AND_NIGHT}
    return cosim.run(network, {"duration": "24h"} | chosen | (overrides or {}))


@pytest.fixture
def coarse(town):
    return lambda *more, **name: town(("Timestep  0:05", "Timestep  1:00"), *more, **name)


def test_it_finds_the_cheapest_of_all_schedules_in_plain_epanet(coarse, tmp_path):
    prices = [0.3, 0.1, 0.25, 0.12, 0.4, 0.2, 0.15, 0.35]
    text = coarse(("Duration  48:00", "Duration  8:00")).read_text()
    text = text[: text.index("[CONTROLS]")] + text[text.index("[ENERGY]") :]
    costs = []
    for states in itertools.product(["OPEN", "CLOSED"], repeat=8):
        controls = "".join(f"LINK Lift {state} AT TIME {hour}\n" for hour, state in enumerate(states))
        (tmp_path / "trial.inp").write_text(text.replace("[ENERGY]", f"[CONTROLS]\n{controls}[ENERGY]"))
        plain = replay(tmp_path / "trial.inp")
        if plain.level_m.min() > 2.5 and plain.level_m[-1, 0] >= 3.5:
            costs.append(plain.step_kwh[:, 0] @ np.array(prices)[plain.time_s[:-1] // 3600])
    limits = {"water.limits": {"tank_min_m": 2.5, "final_level_m": {"Tower": 3.5}}, "duration": "8h"}
    overrides = limits | {"market.prices": {f"{k}:00": p for k, p in enumerate(prices)}}
    hourly = lookahead(coarse(), overrides, switching="slot", effort=0.3).summary
    assert hourly["net_cost"] == pytest.approx(min(costs), rel=1e-6)
    assert hourly["details"]["search"] == "exact"
    by_minute = lookahead(coarse(), overrides).summary
    assert by_minute["violations"] == 0
    assert by_minute["net_cost"] < 0.9 * min(costs)
    assert by_minute["details"]["estimated_least_cost"] == pytest.approx(by_minute["net_cost"], rel=0.03)


def test_it_empties_the_tank_before_the_surplus_comes(coarse, tmp_path):
    rows = "".join(f"2020-06-01 {hour:02}:00,{50 * (12 <= hour < 20)}\n" for hour in range(24))
    (tmp_path / "signal.csv").write_text("time,signal_kw\n" + rows)
    grid = {"grid.signal": tmp_path / "signal.csv", "market.contract.capacity_kw": 50, "market.prices": 0.2}
    grid["version"] = 1  # no reserve
    ours = lookahead(coarse(), grid)
    theirs = cosim.run(coarse(), grid | {"duration": "24h", "water.scheduler": "two-step"})
    assert ours.data["tank_level_m"][12] < 1.2
    assert (ours.data["power_kw"][12:20] > 40).all()
    assert ours.summary["net_cost"] < theirs.summary["net_cost"]


@pytest.mark.parametrize("switching", ["slot", "minute"])
def test_limits_on_starts_run_time_and_levels_hold_in_the_replay(coarse, assert_replays, switching):
    limits = {
        "max_starts_per_day": 2,
        "min_run_minutes": 180,
        "tank_min_m": 1,
        "tank_max_m": 5.5,
        "final_level_m": "initial",
    }
    spiky = {f"{hour}:00": 0.1 + 0.2 * (hour % 2) for hour in range(24)}
    result = lookahead(
        coarse(), {"water.limits": limits, "market.prices": spiky, "duration": "48h"}, switching=switching
    )
    plain = assert_replays(result)
    assert result.summary["violations"] == 0
    assert 1 <= plain.level_m.min() <= plain.level_m.max() <= 5.5
    started_s = plain.time_s[1:-1][plain.running[1:-1, 0] & ~plain.running[:-2, 0]]  # running at first is no start
    assert np.bincount(started_s // 86400).max() == 2
    stopped_s = plain.time_s[1:-1][~plain.running[1:-1, 0] & plain.running[:-2, 0]]
    assert (stopped_s[stopped_s > started_s[0]] - started_s[: (stopped_s > started_s[0]).sum()]).min() >= 3 * 3600


def test_a_demand_charge_makes_it_slow_the_pump(coarse):
    speeds = {"water.pumps.Lift": {"speed_min": 0.88}, "water.limits.final_level_m": "initial"}
    free, charged = (lookahead(coarse(), speeds | {"market.demand_charge_per_kw": rate}).summary for rate in (0, 20))
    assert charged["peak_kw"] < 0.8 * free["peak_kw"]
    assert charged["net_cost"] < free["net_cost"] + 20 * free["peak_kw"]
    assert charged["violations"] == 0


def test_water_comes_first_and_the_limit_that_gave_way_is_named(coarse):
    summary = lookahead(coarse(), {"version": 1, "water.limits": {"max_starts_per_day": 0, "tank_max_m": 4}}).summary
    assert {detail["kind"] for detail in summary["violation_details"]} == {"starts"}
    assert any("gave way: the limit on starts of pump Lift" in notice for notice in summary["notices"])


def test_running_in_the_first_slot_is_a_start_only_in_a_day_that_can_be_repeated(coarse):
    # Water is needed, and it is cheap only at first.
    limits = {"max_starts_per_day": 0, "final_level_m": {"Tower": 3}}
    overrides = {"version": 1, "water.limits": limits, "market.prices": {"00:00": 0.1, "04:00": 1}}
    repeated = lookahead(coarse(), overrides | {"duration": "8h"})
    once = lookahead(coarse(), overrides | {"duration": "25h", "water.limits": {"max_starts_per_day": 0}})
    assert once.summary["violations"] == repeated.summary["violations"] == 0
    assert once.data["pump_speed"][[0, -1], 0].values.tolist() == [1, 0]
    assert (repeated.data["pump_speed"] == 1).all()
    assert not any("gave way" in notice for notice in once.summary["notices"])


def test_it_plans_again_only_when_the_horizon_runs_short(coarse):
    result = lookahead(coarse(), {"duration": "72h"}, horizon_h=24)
    assert np.flatnonzero(result.data["step"] != "follow").tolist() == [0, 12, 24, 36, 48]
    assert result.summary["violations"] == 0
    np.testing.assert_allclose(result.data["power_kw"], result.data["planned_power_kw"], rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_wrong_demand_forecast_is_repaired_without_a_violation(coarse, seed):
    noisy = {
        "forecast.demand.noise": 0.1,
        "seed": seed,
        "water.limits": {"tank_min_m": 1.5, "final_level_m": "initial"},
    }
    result = lookahead(coarse(), noisy)
    assert result.summary["violations"] == 0
    assert not np.allclose(result.data["power_kw"], result.data["planned_power_kw"], rtol=1e-6)
    assert result.summary["net_cost"] < result.summary["rules"]["net_cost"]


def test_a_time_limit_gives_the_best_checked_plan_and_is_recorded(coarse):
    summary = lookahead(coarse(), time_limit_s=1e-6).summary
    assert summary["details"]["cut_by_time_limit"] == 1
    assert summary["violations"] == 0


@pytest.mark.parametrize(("version", "switching", "fallbacks"), [(1, "slot", 3), (2, "slot", 3), (2, "minute", 0)])
def test_it_is_never_worse_than_the_files_controls(coarse, version, switching, fallbacks):
    # The rules stop the pump after 90 minutes, and hourly decisions cannot.
    path = coarse(("LINK Lift CLOSED IF NODE Tower ABOVE 5", "LINK Lift CLOSED AT TIME 1:30"))
    cheap_hour = {"market.prices": {"00:00": 0.08, "01:00": 0.24}, "water.limits.final_level_m": "rules"}
    summary = lookahead(path, cheap_hour | {"version": version, "duration": "3h"}, switching=switching).summary
    assert summary["net_cost"] == pytest.approx(summary["rules"]["net_cost"], rel=1e-12)
    assert summary["fallback_slots"] == fallbacks


def test_any_number_of_cores_gives_the_same_plan_on_a_network_with_a_bypass(assert_replays, monkeypatch):
    def on_threads(count):
        monkeypatch.setenv("PUMPFLEX_THREADS", count)
        return lookahead("wntr:Net3", {"water.limits.final_level_m": "rules"})

    first, second = on_threads("1"), on_threads("3")
    assert first.data["pump_speed"].equals(second.data["pump_speed"])
    assert first.summary["violations"] == 0
    assert first.summary["net_cost"] < 0.8 * first.summary["rules"]["net_cost"]
    assert_replays(first)


def test_separate_zones_are_planned_as_separate_groups(tmp_path, assert_replays):
    zones = range(6)
    sections = {
        "JUNCTIONS": [f"J{k} 10 {8 + 2 * k}" for k in zones],
        "RESERVOIRS": ["R 0"],
        "TANKS": [f"T{k} 50 3 0.5 6 {10 + k} 0" for k in zones],
        "PIPES": [f"L{k} J{k} T{k} 500 250 120" for k in zones],
        "PUMPS": [f"P{k} R J{k} HEAD C" for k in zones],
        "CURVES": ["C 40 55"],
        "CONTROLS": [
            f"LINK P{k} {do} IF NODE T{k} {when}"
            for k in zones
            for do, when in (("OPEN", "BELOW 2"), ("CLOSED", "ABOVE 4"))
        ],
        "OPTIONS": ["Units LPS"],
    }
    (tmp_path / "zones.inp").write_text(
        "".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items())
    )
    limits = {"water.limits": {"final_level_m": "initial", "max_starts_per_day": 3}}
    result = lookahead(tmp_path / "zones.inp", limits)
    assert "6 group(s)" in result.summary["method"]
    assert result.summary["violations"] == 0
    assert result.summary["savings"]["percent"] > 10
    assert_replays(result)


def test_a_network_without_a_tank_keeps_its_pressures_with_fewer_pumps():
    summary = cosim.run("wells32", {"duration": "2h", "water.scheduler": {"name": "lookahead", "effort": 0.3}}).summary
    assert summary["violations"] == summary["fallback_slots"] == 0
    assert summary["net_cost"] < summary["rules"]["net_cost"]


def test_a_tank_that_no_pump_can_fill_does_not_stop_it_from_saving(coarse):
    cistern = coarse(
        (" Tower  62", " Cistern  90  0.6  0.5  6  3  0\n Tower  62"),
        (" Spur ", " Drain  Cistern  Centre  5000  40  120  0  CV\n Spur "),
    )
    summary = lookahead(cistern, effort=0.2).summary
    assert {detail["element"] for detail in summary["violation_details"]} == {"Cistern"}
    assert any("tank Cistern" in notice for notice in summary["notices"])
    assert summary["fallback_slots"] == 0
    assert summary["net_cost"] < 0.9 * summary["rules"]["net_cost"]


@pytest.mark.parametrize(
    ("name", "effort", "most"),
    [
        ("van-zyl", 1, 1.005 * 318.44),
        ("anytown", 0.5, 3600),
        ("richmond-35", 0.5, 1.01 * 315.94),
        ("fsd-24-5", 0.5, 147.8),
        ("any-24-5", 0.5, 690.6),
    ],
)
def test_it_comes_near_the_references(public_networks, tmp_path, assert_replays, name, effort, most):
    case = cases(tmp_path)[name]
    scheduler = {"name": "lookahead", "effort": effort, "switching": case.switching}
    result = cosim.run(case.network, case.overrides | {"water.scheduler": scheduler})
    assert result.summary["violations"] == 0
    assert result.summary["net_cost"] / case.money <= most
    assert assert_replays(result).unbalanced_steps == 0
