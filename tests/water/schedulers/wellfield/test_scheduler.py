"""`wellfield` in closed loop, on the bundled wells and on small fields that can be searched in full."""

import itertools
import json

import numpy as np
import pytest

import cosim
from scenarios import bundled

DESIGN_LPS = (8, 11, 14, 19, 23, 30)
DEMAND = (0.5, 0.4, 0.35, 0.3, 0.4, 0.55, 0.7, 0.85, 1, 0.95, 0.9, 0.9) + (0.85, 0.8, 0.8, 0.85, 0.9, 1) * 2
PER_LPS = {"LPS": 1, "CMH": 3.6, "GPM": 15.8503}
HELD_MAIN = ("[PIPES]", "town 135\n[PIPES]\nd main town 50 400 120")
ROUGHNESS = {"H-W": 120, "D-W": 0.1, "C-M": 0.011}


@pytest.fixture
def field(tmp_path):
    """Writes a field of six wells, whose pumps have one-point curves at 55 m, with some text replaced."""

    def write(*replacements, units="LPS", headloss="H-W"):
        flow, roughness = PER_LPS[units], ROUGHNESS[headloss]
        m, mm = (1 / 0.3048, 1 / 25.4) if units == "GPM" else (1, 1)
        wells = list(enumerate(DESIGN_LPS))
        lines = [
            "[JUNCTIONS]",
            f"main {100 * m}",
            f"low {102 * m} {45 * flow} day",
            f"high {108 * m} {30 * flow} day",
            "[RESERVOIRS]",
            *(f"R{k} {(82 - k) * m}" for k, _ in wells),
            "[PIPES]",
            f"a main low {600 * m} {300 * mm} {roughness}",
            f"b low high {500 * m} {200 * mm} {roughness}",
            f"c main high {900 * m} {150 * mm} {roughness}",
            "[PUMPS]",
            *(f"W{k} R{k} main HEAD C{k}" for k, _ in wells),
            "[CURVES]",
            *(f"C{k} {lps * flow} {55 * m}" for k, lps in wells),
            "[PATTERNS]",
            "day " + " ".join(map(str, DEMAND)),
            f"[OPTIONS]\nUnits {units}\nHeadloss {headloss}\n[END]",
        ]
        text = "\n".join(lines)
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "field.inp").write_text(text)
        return tmp_path / "field.inp"

    return write


def run(source, scenario=None, **options):
    chosen = {f"water.scheduler.{key}": value for key, value in {"name": "wellfield", **options}.items()}
    return cosim.run(source, {"version": 1} | chosen | (scenario or {}))


def running(result):
    return result.data["pump_speed"].values > 0


def sound(result):
    return (result.summary["violations"], result.summary["fallbacks"]) == (0, {})


def every_combination(result):
    """All combinations, their power, and for each period whether they lie within its band."""
    details = result.summary["details"]
    flow, power = np.array([[well["flow_m3s"], well["power_kw"]] for well in details["wells"].values()]).T
    on = np.array(list(itertools.product((0, 1), repeat=len(flow))))
    bands = [period["used_band_m3s"] for period in details["periods"]]
    return on, on @ power, [(on @ flow >= lower - 1e-9) & (on @ flow <= upper + 1e-9) for lower, upper in bands]


def test_the_bundled_wells_keep_flow_and_pressure_and_replay(assert_replays):
    result = cosim.run("wells32", {"duration": "10h", "water.scheduler.time_limit_s": 600})
    plain, (day,) = assert_replays(result), result.summary["details"]["days"]
    assert sound(result)
    assert plain.pressure_m[:, plain.junctions.index("town")].min() >= 20
    np.testing.assert_allclose(result.data["pump_flow_m3s"].sum("pump"), result.data["demand_m3s"], rtol=1e-3)
    np.testing.assert_allclose(result.data["planned_power_kw"], result.data["power_kw"], rtol=0.02)
    assert day["bound_kwh"] <= day["objective_kwh"] <= day["by_periods_kwh"]
    assert result.summary["net_cost"] < result.summary["rules"]["net_cost"]
    json.dumps(result.summary["details"], allow_nan=False)


def test_each_period_is_the_best_of_all_combinations_after_the_one_before(field):
    result = run(field(), method="periods", switch_cost_kwh=3)
    on, power_kw, allowed = every_combination(result)
    chosen = running(result)
    for hour, within in enumerate(allowed):
        cost = power_kw + (3 * np.abs(on - chosen[hour - 1]).sum(axis=1) if hour else 0)
        (own,) = np.flatnonzero((on == chosen[hour]).all(axis=1))
        assert within[own]
        assert cost[own] == pytest.approx(cost[within].min())


def test_the_day_is_the_optimum_of_a_dynamic_programme_under_prices_and_a_signal(field):
    market = {"prices": {"00:00": 0.1, "04:00": -0.05, "06:00": 0.3}, "contract": {"capacity_kw": 90}}
    scenario = {"duration": "10h", "grid.signal": "random", "market": market}
    result = run(field(), scenario, gap=0, switch_cost_kwh=3, band_share=0.3)
    on, power_kw, allowed = every_combination(result)
    prices, signals_kw = result.data["price_per_kwh"].values, result.data["signal_kw"].values
    mean_price = np.abs([*prices, *[prices[-1]] * 14]).mean()
    best = np.zeros(len(on))
    for price, signal_kw, within in zip(prices, signals_kw, allowed, strict=True):
        bill = price * np.maximum(power_kw - signal_kw, 0) + max(price, 0) * np.maximum(signal_kw - power_kw, 0)
        reached = (best + 3 * np.abs(on[:, None] - on).sum(axis=2)).min(axis=1)
        best = np.where(within, reached + bill / mean_price, np.inf)
    assert result.summary["details"]["objective_kwh"] == pytest.approx(best.min())


@pytest.mark.parametrize("policy", [1, 3, 4])
@pytest.mark.slow
def test_the_day_is_never_worse_than_its_periods_even_at_a_loose_gap(field, policy):
    scenario = {"slot": "3h", "market": {"prices": {"00:00": 0.08, "07:00": 0.24}, "demand_charge_per_kw": 2}}
    day, periods = (run(field(), scenario, policy=policy, method=each, gap=0.9) for each in ("day", "periods"))
    by_periods_kwh = periods.summary["details"]["objective_kwh"]
    assert day.summary["details"]["days"][0]["by_periods_kwh"] == pytest.approx(by_periods_kwh)
    assert day.summary["details"]["objective_kwh"] <= by_periods_kwh + 1e-6
    assert sound(day)
    assert sound(periods)


def test_the_policies_take_the_papers_periods_and_lower_edges(field):
    demand_m3s = 0.075 * np.array(DEMAND)
    night, daytime = np.mean([*demand_m3s[:8], demand_m3s[23]]), demand_m3s[8:23].mean()
    for policy, slots, lower in (
        (2, range(24), 0.9 * demand_m3s),
        (3, range(24), demand_m3s),
        (4, (0, 8, 23), (night, daytime, night)),
    ):
        periods = run(field(), method="periods", policy=policy).summary["details"]["periods"]
        assert [period["slot"] for period in periods] == list(slots)
        assert [period["band_m3s"][0] for period in periods] == pytest.approx(lower, rel=1e-4)


def test_policy_1_is_the_day_that_begins_at_the_hour_of_least_demand(field):
    from_midnight = run(field(), {"slot": "3h"}, method="periods", policy=1)
    from_three = run(field(), {"slot": "3h", "start": "2016-01-01T03:00"}, method="periods", policy=2)
    np.testing.assert_array_equal(np.roll(running(from_midnight), -1, axis=0), running(from_three))


def test_the_flow_from_the_file_is_the_curves_at_the_level_plus_the_mains_pressure(field):
    tide = ("R0 82", "R0 82 tide"), ("[PATTERNS]", "[PATTERNS]\ntide 1 0.9")
    wells = run(field(*tide), {"duration": "1h"}, main_pressure_m=34).summary["details"]["wells"]
    # W3 lifts 21 + 34 m, its design head. W0 lifts 52 or 60.2 m, on H = 55 (4 - (Q / 8)^2) / 3.
    assert wells["W3"] == pytest.approx({"flow_m3s": 0.019, "power_kw": 9.8 * 0.019 * 55 / 0.75}, rel=1e-3)
    assert wells["W0"]["flow_m3s"] == pytest.approx(0.008 * np.sqrt(4 - 3 * np.array([52, 60.2]) / 55).mean(), rel=1e-3)


VALVE = ("[PUMPS]", "[VALVES]\nv out main 300 PRV 36\n[PUMPS]"), (" main HEAD", " out HEAD")


@pytest.mark.parametrize(
    ("kind", "edits", "scenario"),
    [
        ({"units": "GPM", "headloss": "D-W"}, (), {"slot": "20min", "start": "2016-01-01T05:40", "duration": "5h"}),
        ({"units": "CMH", "headloss": "C-M"}, (), {"slot": "3h", "duration": "27h"}),
        ({}, (("[END]", "Demand Model PDA\nRequired Pressure 26\n[END]"),), {"slot": "25min", "duration": "500min"}),
        ({}, (*VALVE, ("[RESERVOIRS]", "out 100\n[RESERVOIRS]")), {"duration": "6h"}),
        ({}, (("W5 R5 main HEAD C5", "W5 R5 main HEAD C5 SPEED 0.95"),), {"duration": "8h", "policy": 2}),
        ({}, (), {"duration": "6h", "forecast": {"demand": {"noise": 0.05}, "price": {"noise": 0.3}}}),
    ],
)
@pytest.mark.slow
def test_other_fields_and_clocks_keep_their_floors_and_replay(field, kind, edits, scenario, assert_replays):
    scenario = {"market.prices": 0.2, **scenario}
    result = run(field(*edits, **kind), scenario, policy=scenario.pop("policy", 3))
    plain = assert_replays(result)
    assert sound(result)
    assert plain.pressure_m[:, plain.junctions.index("high")].min() >= 19.99
    assert result.summary["energy_kwh"] < result.summary["rules"]["energy_kwh"]
    switched_s = plain.time_s[1:][np.diff(plain.running, axis=0).any(axis=1)]
    assert np.diff(switched_s).min() >= 3600


def test_a_floor_that_the_band_misses_raises_the_band():
    scenario = {"duration": "3h", "water.limits.pressure_min_m": 36}
    result = run("wells32", scenario)
    assert sound(result)
    assert all(each["used_band_m3s"][0] > each["band_m3s"][0] for each in result.summary["details"]["periods"])


@pytest.mark.parametrize("method", ["day", "periods"])
def test_starts_and_run_times_are_kept(field, method):
    free = run(field(), {"duration": "12h"}, method=method, switch_cost_kwh=0)
    limits = {"max_starts_per_day": 2, "min_run_minutes": 180}
    assert free.data["pump_starts"].sum("time").max() > 2
    result = run(field(), {"duration": "12h", "water.limits": limits}, method=method, switch_cost_kwh=0)
    assert result.summary["violations"] == 0


@pytest.mark.parametrize("method", ["day", "periods"])
@pytest.mark.slow
def test_a_surplus_on_the_grid_draws_more_power_up_to_the_signal(field, method):
    scenario = bundled()["harvest21"]
    grid = {
        "network": str(scenario.with_name("harvest21-grid.json")),
        "pumps": {f"W{k}": "West works" for k in range(6)},
        "limits": {"export_max_kw": 0},
    }
    common = {"duration": "2h", "grid": grid, "market.prices": 0.2}
    options = {"method": method, "policy": 2, "band_m3s": [[0.04, 0.13]], "gap": 0}
    alone = run(field(HELD_MAIN), common, **options)
    paid = run(field(HELD_MAIN), common | {"market.contract.capacity_kw": 60}, **options)
    assert paid.data["signal_kw"].values.tolist() == [60, 60]
    assert alone.data["power_kw"].max() < 40
    np.testing.assert_allclose(paid.data["power_kw"], 60, atol=2)
    assert paid.summary["curtailed_kwh"] < alone.summary["curtailed_kwh"]


def test_a_main_that_a_reservoir_holds_gets_the_stated_band(field):
    sink = field(HELD_MAIN, (" 45 day", ""), (" 30 day", ""))
    with pytest.raises(cosim.InputError, match="band_m3s"):
        run(sink)
    result = run(sink, {"slot": "6h"}, band_m3s=[[0.03, 0.035], [0.07, 0.075]])
    np.testing.assert_allclose(result.data["pump_flow_m3s"].sum("pump"), [0.0325] * 2 + [0.0725] * 2, atol=0.003)


@pytest.mark.parametrize(
    ("scenario", "options", "reason"),
    [
        ({}, {"time_limit_s": 1e-9}, "time limit"),
        ({}, {"band_m3s": [[1, 2]]}, "above the flow of all wells"),
        ({}, {"band_m3s": [[0.06, 0.06]]}, "no combination"),
        ({"water.limits.pressure_min_m": 70}, {}, "even all wells"),
    ],
)
def test_what_cannot_be_solved_falls_back_and_says_why(field, scenario, options, reason):
    result = run(field(), {"duration": "2h", **scenario}, **options)
    assert [reason in said for said in result.summary["fallbacks"]] == [True]
    assert result.summary["fallback_slots"] == 2
    assert result.data["pressure_min_m"].min() >= 20


@pytest.mark.parametrize(
    ("edits", "fault"),
    [
        ((("[PIPES]", "[TANKS]\nT 130 2 0 4 9 0\n[PIPES]\nd high T 9 200 120"),), "tank 'T' stores water"),
        ((("W2 R2 main", "W2 low high"), ("R2 80\n", "")), "pump 'W2' boosts"),
        ((("HEAD C4", "POWER 9"),), "pump 'W4' has a constant power"),
        ((("W3 R3 main", "W3 R3 farm"), ("[RESERVOIRS]", "farm 99 5\n[RESERVOIRS]")), "pump 'W3' does not feed"),
        ((("[RESERVOIRS]", "farm 50 5\n[RESERVOIRS]"), ("[PUMPS]", "d R1 farm 9 99 99\n[PUMPS]")), "junction 'farm'"),
    ],
)
def test_a_network_that_is_no_well_field_is_refused_by_its_element(field, edits, fault):
    with pytest.raises(cosim.InputError, match=f"{fault}.*`lookahead`"):
        run(field(*edits), {"duration": "1h"})
