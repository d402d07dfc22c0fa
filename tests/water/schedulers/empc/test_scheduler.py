import itertools

import numpy as np
import pytest

import cosim
from cosim.studies.reproduce import empc as reproduction
from cosim.studies.reproduce.dataset import ExperimentOptions
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.planning.twin import State, Twin
from water.settings import LimitSettings, WaterSettings

LIFT = " Lift  River  Outlet  HEAD Head"
HOURLY = ("Hydraulic Timestep  0:05", "Hydraulic Timestep  1:00")
TWO_PUMPS = (LIFT, f"{LIFT}\n Second River Outlet HEAD Head"), ("Head  55  62", "Head  30  62")
PRICES = [0.31, 0.1, 0.27, 0.12, 0.4, 0.2]


def tariff(prices):
    return {f"{hour:02}:00": price for hour, price in enumerate(prices)}


def run(path, hours=6, limits=None, more=None, **options):
    scheduler = {"name": "empc", "horizon_h": 6} | options
    scenario = {"version": 1, "duration": f"{hours}h", "water.scheduler": scheduler, "water.limits": limits or {}}
    return cosim.run(path, scenario | (more or {}))


def counts(result):
    return (result.data["pump_speed"] > 0).sum("pump").values.tolist()


def assert_sound(result):
    assert result.summary["violation_details"] == []
    assert result.summary["fallback_slots"] == 0


@pytest.mark.parametrize("switch_cost", [0, 2.0])
def test_the_closed_loop_matches_the_best_of_all_schedules_that_keep_its_margin(town, assert_replays, switch_cost):
    path, final_m = town(HOURLY, *TWO_PUMPS), 4.2
    network = load_network(WaterSettings(network=str(path)))
    twin = Twin(network, Timeline(3600, 6, 0), stated_limits(network, LimitSettings()), ["Lift", "Second"])
    costs, with_margin = {}, []
    for schedule in itertools.product(range(3), repeat=6):
        twin.start_from(State(0, network.initial_level_m, {}))
        hours = [twin.run_slot({"Lift": float(n > 0), "Second": float(n > 1)}) for n in schedule]
        if hours[-1].end_level_m[0] >= final_m:
            energy = np.dot([hour.power_kw.sum() for hour in hours], PRICES)
            costs[schedule] = energy + switch_cost * np.sum(np.diff(schedule) ** 2)
        if hours[-1].end_level_m[0] >= final_m + 0.015 * (6 - 0.5):
            with_margin.append(costs[schedule])
    limits, market = {"final_level_m": {"Tower": final_m}}, {"market.prices": tariff(PRICES)}
    result = run(path, 6, limits, market, switch_cost={"Second": switch_cost}, gap=0)
    assert_sound(result)
    assert costs[tuple(counts(result))] <= 1.005 * min(with_margin)
    assert_replays(result)


def test_the_currency_changes_nothing_but_the_unit_of_the_penalty(town):
    path, limits = town(HOURLY, *TWO_PUMPS), {"final_level_m": {"Tower": 4}}
    euros, cents = (run(path, 6, limits, {"market.prices": tariff([k * p for p in PRICES])}) for k in (1, 100))
    assert counts(euros) == counts(cents)
    in_euros, in_cents = (each.summary["details"]["switch_cost"]["Lift"] for each in (euros, cents))
    assert in_cents == pytest.approx(100 * in_euros)
    assert in_euros == pytest.approx(9.81 * 0.03 * 62 / 0.75 * np.mean(PRICES) * 3 / 60, rel=0.1)


@pytest.mark.parametrize(
    "limits",
    [
        {"max_starts_per_day": 1, "final_level_m": {"Tower": 4}},
        {"min_run_minutes": 180, "final_level_m": "initial"},
        {"tank_min_m": 2.6, "tank_max_m": 3.7},
        {"pressure_min_m": {"Hill": 29.2}},
    ],
    ids=["starts", "run time", "levels", "pressure"],
)
def test_limits_hold_under_a_price_that_tempts_to_break_them(town, limits):
    assert_sound(run(town(HOURLY), 6, limits, {"market.prices": tariff([0.9, 0.1, 0.9, 0.1, 0.9, 0.1, 0.9])}))


def test_the_relaxed_tail_still_gives_whole_pumps_in_short_slots(town, assert_replays):
    more = {"slot": "15min", "start": "2024-01-01T05:45"}
    result = run(town(*TWO_PUMPS), 3, {"final_level_m": "initial"}, more, integer_hours=1)
    assert_sound(result)
    assert set(result.data["pump_speed"].values.flat) == {0, 1}
    np.testing.assert_allclose(result.data["planned_power_kw"], result.data["power_kw"], rtol=1e-3)
    assert_replays(result)


def test_it_pumps_while_the_surplus_is_free(town, tmp_path):
    rows = "".join(f"2024-01-01T{hour:02}:00,{60 * (hour in (2, 3))}\n" for hour in range(6))
    (tmp_path / "signal.csv").write_text(f"time,signal_kw\n{rows}")
    more = {"start": "2024-01-01T00:00", "grid.signal": str(tmp_path / "signal.csv"), "market.contract.capacity_kw": 60}
    assert counts(run(town(HOURLY), 6, {"final_level_m": "initial"}, more)) == [0, 0, 1, 1, 0, 0]


def test_a_demand_charge_keeps_the_second_pump_off(town):
    path, limits = town(HOURLY, *TWO_PUMPS), {"final_level_m": {"Tower": 4}}
    market = {"market.prices": tariff(PRICES)}
    assert max(counts(run(path, 6, limits, market))) == 2
    assert max(counts(run(path, 6, limits, market | {"market.demand_charge_per_kw": 10}))) == 1


def test_without_a_tank_enough_pumps_run_for_the_pressure(town):
    path = town(
        HOURLY,
        *TWO_PUMPS,
        (" Tower  62  3  0.5  6  16  0", ""),
        ("[RESERVOIRS]", " Tower 20 0\n[RESERVOIRS]"),
        (" LINK Lift OPEN IF NODE Tower BELOW 2\n LINK Lift CLOSED IF NODE Tower ABOVE 5", ""),
        ("AND TANK Tower LEVEL ABOVE 2.5\n", ""),
    )
    result = run(path, 8, {"pressure_min_m": 30}, horizon_h=2)
    assert_sound(result)
    assert counts(result) == [1] * 6 + [2] * 2  # at 35 L/s one pump gives 54 m, and Hill needs 57 m


def test_a_valve_that_follows_a_level_is_planned_with_the_pumps(town, assert_replays):
    path = town(
        HOURLY,
        ("[PIPES]", " Low 50 3 0 6 10 0\n[PIPES]"),
        ("[PUMPS]", " Feed Centre Low 900 100 120 0 Closed\n[PUMPS]"),
        ("[RULES]", " LINK Feed OPEN IF NODE Low BELOW 1\n LINK Feed CLOSED IF NODE Low ABOVE 5\n[RULES]"),
    )
    result = run(path, 4, {"final_level_m": {"Low": 3.5}})  # the file's controls would never open it
    assert_sound(result)
    assert_replays(result)


def test_tanks_that_float_together_end_where_they_began(assert_replays):
    limits, market = {"final_level_m": "initial", "max_starts_per_day": 2}, {"market.prices": tariff(PRICES)}
    result = run("wntr:Net3", 8, limits, market)
    assert_sound(result)
    assert_replays(result)


def test_a_solve_that_runs_out_of_time_falls_back_and_keeps_the_tank_up(town):
    summary = run(town(HOURLY), 8, {"tank_min_m": 2.6}, time_limit_s=1e-9).summary
    assert summary["fallback_slots"] == 8
    assert summary["violations"] == 0


def test_a_limit_out_of_reach_is_approached_and_announced(town):
    result = run(town(HOURLY), 2, {"tank_min_m": 5.5})
    assert counts(result) == [1, 1]
    (notice,) = (each for each in result.summary["notices"] if "miss least" in each)
    assert notice.endswith("What gave way: the lowest level of tank Tower.")


@pytest.mark.parametrize(("costs", "words"), [({"Lfit": 1}, "Lfit"), ({"Lift": 1, "Second": 2}, "one station")])
def test_bad_switch_costs_are_refused(town, costs, words):
    with pytest.raises(cosim.InputError, match=words):
        run(town(*TWO_PUMPS), switch_cost=costs)


@pytest.mark.slow
def test_richmond_pruned_pumps_off_peak_at_the_papers_cost(public_networks):
    network = reproduction.authors_network(public_networks / "Richmond_Pruned_TriggerLevels.inp")
    result = reproduction.run_case(network, 5, {"name": "empc", "integer_hours": 1})
    assert_sound(result)
    assert result.summary["energy_cost"] / result.summary["supplied_m3"] <= 1.02 * 1716 / 1398


def test_the_reproduction_says_which_file_it_needs(town):
    for path in (None, town()):
        with pytest.raises(cosim.InputError, match=r"--network.*yewangunimelb/watersystem"):
            reproduction.experiment(ExperimentOptions(path, full=False, say=print))
