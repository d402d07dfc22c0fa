"""`branched` in closed loop, on small networks of its class."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest

import cosim
from benchmarks import branched_stand_in
from benchmarks.plain_epanet import replay
from scenarios import bundled
from water.schedulers.branched import search
from water.solver import Solution, Solver, Status

# Two small pumps and a large one feed two towers. Each number stands beside the kind of its unit.
FORK = """
[JUNCTIONS]
S 0 0
J 0 0
A1 0 0
B1 0 0
A2 0 0
B2 0 0
D1 0 8:q DAY
D2 0 5:q DAY
[RESERVOIRS]
R 10:m
[TANKS]
T1 40:m 1.5:m 0 5:m 9:m 0
T2 55:m 1.5:m 0 5:m 7:m 0
[PIPES]
Trunk S J 1500:m 250:d ROUGH
M1 J A1 900:m 150:d ROUGH
M2 A2 J 1200:m 150:d ROUGH
R1 B1 T1 40:m 150:d ROUGH 0 CV
R2 B2 T2 40:m 150:d ROUGH 0 CV
O1 T1 D1 200:m 150:d ROUGH
O2 T2 D2 200:m 150:d ROUGH
[PUMPS]
P1 R S HEAD Small
P2 R S HEAD Small
P3 R S HEAD Large
[VALVES]
V1 A1 B1 150:d FCV 9:q 0
V2 A2 B2 150:d FCV 6:q 0
[STATUS]
P3 CLOSED
[CURVES]
Small 12:q 60:m
Large 25:q 64:m
[PATTERNS]
DAY 0.5 0.7 1.4 1.1 1.3 1.0
[CONTROLS]
[TIMES]
Hydraulic Timestep 0:30
Pattern Timestep 2:00
[OPTIONS]
Units UNITS
Headloss FORMULA
[END]
"""
UNITS = {"LPS": (1, 1, 1), "CMH": (3.6, 1, 1), "GPM": (15.85, 1 / 0.3048, 1 / 25.4)}
ROUGHNESS = {"H-W": "120", "D-W": "0.2", "C-M": "0.011"}
NIGHT = {"00:00": 0.05, "04:00": 0.2}


@pytest.fixture
def fork(tmp_path):
    """Writes the network with some text replaced, and returns a scenario for it."""

    def write(*replacements, units="LPS", formula="H-W"):
        text = FORK
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        factors = dict(zip("qmd", UNITS[units], strict=True))
        words = {"UNITS": units, "FORMULA": formula, "ROUGH": ROUGHNESS[formula]}

        def word(each):
            return f"{float(each[:-2]) * factors[each[-1]]:g}" if each[-2:-1] == ":" else words.get(each, each)

        path = tmp_path / "fork.inp"
        path.write_text("\n".join(" ".join(map(word, line.split())) for line in text.splitlines()))
        water = {"network": str(path), "scheduler": {"name": "branched"}, "limits": {"tank_min_m": 1.0}}
        return {"duration": "8h", "slot": "1h", "water": water, "market": {"prices": NIGHT}}

    return write


def sound(result):
    assert result.summary["violation_details"] == []
    assert result.summary["fallbacks"] == {}
    json.dumps(result.summary["details"], allow_nan=False)
    assert all(plan["lower_bound"] <= plan["cost"] + 1e-5 for plan in result.summary["details"]["plans"])
    return result.summary["details"]


@pytest.mark.parametrize(("units", "formula"), [("LPS", "H-W"), ("CMH", "D-W"), ("GPM", "C-M")])
def test_epanet_follows_one_plan_that_pumps_while_power_is_cheap(fork, assert_replays, units, formula):
    result = cosim.run(fork(units=units, formula=formula))
    details = sound(result)
    assert len(details["plans"]) == 1
    assert details["max_gap_percent"] <= 2.5
    assert details["pump_classes"] == [["P1", "P2"], ["P3"]]
    assert result.data["power_kw"][4:].sum() == 0
    np.testing.assert_allclose(result.data["power_kw"], result.data["planned_power_kw"], rtol=0.15)
    speed = result.data["pump_speed"]
    assert (speed.sel(pump="P2") <= speed.sel(pump="P1")).all()
    assert_replays(result)


@pytest.mark.parametrize("max_combinations", [150, 0], ids=["by period", "by branching"])
def test_bound_and_schedule_meet_the_optimum_found_by_hand(fork, monkeypatch, max_combinations):
    """One tower behind short pipes, with three pumps alike whose power is 6 kW + 0.25 kW for each L/s."""
    monkeypatch.setattr(search, "_MAX_COMBINATIONS", max_combinations)
    flows = np.linspace(2, 20, 37)
    efficiency = "\n".join(f"E {q} {0.98023 * q * (80 - 20 * (q / 12) ** 2) / (6 + q / 4)}" for q in flows)
    scenario = fork(
        ("HEAD Large", "HEAD Small"),
        ("[PATTERNS]", efficiency + "\n[ENERGY]\n" + "".join(f"PUMP P{k} EFFIC E\n" for k in "123") + "[PATTERNS]"),
        ("D1 0 8:q DAY", "D1 0 0"),
        ("D2 0 5:q DAY", "D2 0 20"),
        ("T1 40:m 1.5:m", "T1 40:m 4.995"),
        ("55:m 1.5:m 0 5:m 7:m", "55 1.005 0 5 100"),
        ("1500:m 250:d", "1 500"),
        ("1200:m 150:d", "1 500"),
        ("T2 40:m 150:d", "T2 1 500"),
    )
    prices = np.array([0.05, 0.06, 0.1, 0.2])
    tariff = {f"0{hour}:00": price for hour, price in enumerate(prices.tolist())}
    result = cosim.run(scenario, {"duration": "4h", "market.prices": tariff, "water.scheduler.gap": 0.002})
    most_lps, costs = 12 * math.sqrt((80 - 46.12) / 20), []
    for counts in itertools.product(range(4), repeat=4):  # prices rise, so each hour pumps all that it can
        delivered = np.minimum(np.cumsum(counts) * most_lps, 80)
        if (delivered >= 20 * np.arange(1, 5)).all():
            costs.append(prices @ (6 * np.array(counts) + np.diff(delivered, prepend=0) / 4))
    (plan,) = sound(result)["plans"]
    assert plan["lower_bound"] == pytest.approx(min(costs), rel=0.004)
    assert plan["lower_bound"] <= plan["cost"] + 1e-6
    assert plan["conversion_cost"] == pytest.approx(0, abs=1e-6)  # Proposition 1
    assert result.summary["energy_cost"] == pytest.approx(min(costs), rel=0.004)


def test_the_bound_by_period_is_not_above_the_optimum_of_the_convex_program(fork, monkeypatch):
    scenario = fork(("1500:m 250:d", "1500:m 170:d")) | {"duration": "6h"}
    (quick,) = sound(cosim.run(scenario, {"water.scheduler.gap": 0.1}))["plans"]
    monkeypatch.setattr(search, "_MAX_COMBINATIONS", 0)
    (exact,) = sound(cosim.run(scenario, {"water.scheduler.gap": 0}))["plans"]
    assert quick["lower_bound"] <= exact["cost"] + 1e-6
    assert exact["lower_bound"] <= quick["cost"] + 1e-6


def test_it_keeps_starts_run_times_final_levels_and_pressures_from_an_odd_start(fork, assert_replays):
    limits = {"max_starts_per_day": 1, "min_run_minutes": 120, "final_level_m": {"T1": 3, "T2": 5}}
    changes = {"start": "2016-01-01T21:20", "slot": "20min", "market.prices": {"23:00": 0.05, "02:00": 0.2}}
    result = cosim.run(fork(), changes | {"water.limits": limits | {"tank_max_m": {"T1": 4}, "pressure_min_m": 40.5}})
    sound(result)
    assert assert_replays(result).level_m[-1] == pytest.approx([3, 5], abs=0.01)


def test_a_run_longer_than_the_horizon_plans_again_halfway(fork):
    result = cosim.run(fork(), {"duration": "16h", "slot": "2h", "water.scheduler.horizon_h": 8})
    assert [plan["slot"] for plan in sound(result)["plans"]] == [0, 2, 4]


def test_a_wrong_forecast_of_demand_empties_no_tower(fork):
    sound(cosim.run(fork(), {"forecast.demand": {"noise": 0.15}, "water.scheduler.gap": 0.1}))


@pytest.mark.slow
def test_it_moves_its_pumping_to_the_surplus(fork, tmp_path):
    rows = "".join(f"2016-01-01T0{hour}:00Z,{25 * (hour in (2, 3))}\n" for hour in range(9))
    (tmp_path / "signal.csv").write_text("time,signal [kW]\n" + rows)
    grid = {"grid.signal": str(tmp_path / "signal.csv"), "market.contract.capacity_kw": 25, "market.prices": 0.1}
    result = cosim.run(fork(), grid | {"start": "2016-01-01T00:00"})
    sound(result)
    assert result.summary["surplus_absorbed_kwh"] == pytest.approx(50, rel=0.1)
    assert result.summary["energy_kwh"] < 100  # spread evenly, under half of the 50 kWh would be absorbed


def test_station_pipework_gates_and_a_shaped_tower_are_taken_from_the_file(fork, assert_replays):
    scenario = fork(
        ("S 0 0", "S 0 0\nIn 0 0\nOut 0 0\nK 0 0\nStub 0 0"),
        ("P3 R S", "P3 R Out"),
        (" R ", " In "),
        ("Trunk S J", "Suction R In 50 250 120\nOwn Out S 30 100 120\nSpur J Stub 9 90 120\nTrunk K J"),
        ("[STATUS]", "Throttle S K 200 TCV 30 0\n[STATUS]"),
        ("7:m 0", "7:m 0 Cone"),
        ("Small 12:q 60:m", "Cone 0 0\nCone 2 50\nCone 5 200\nSmall 0 80\nSmall 8 73\nSmall 14 55\nSmall 20 25"),
        ("[CONTROLS]", "[CONTROLS]\nLINK M1 CLOSED IF NODE T1 ABOVE 1.6\nLINK M1 OPEN IF NODE T1 BELOW 1.2"),
    )
    result = cosim.run(scenario)
    assert len(sound(result)["plans"]) == 1
    assert_replays(result)


def test_a_pump_that_cannot_reach_the_highest_tower_stays_off(fork):
    result = cosim.run(fork(("Large 25:q 64:m", "Large 25:q 30:m")))
    assert sound(result)["unused_pumps"] == ["P3"]
    assert result.data["pump_speed"].sel(pump="P3").sum() == 0


def test_the_savings_are_split_into_parts_that_add_up_to_the_plants(fork):
    result = cosim.run(fork())
    summary, details = result.summary, result.summary["details"]
    for name, plant in (("branched", summary), ("rules", summary["rules"])):
        for key in ("energy_cost", "energy_kwh", "pumped_m3"):
            assert details["cost_factors"][name][key] == pytest.approx(plant[key])
    efficiency = summary["audit"]["pumps_kwh"] / summary["energy_kwh"]
    assert details["cost_factors"]["branched"]["efficiency"] == pytest.approx(efficiency) == 0.75
    parts = details["savings_split_percent"]
    assert sum(parts.values()) == pytest.approx(100 * (1 - summary["energy_cost"] / summary["rules"]["energy_cost"]))
    assert parts["efficiency"] == pytest.approx(0, abs=1e-6)


def test_a_level_out_of_reach_is_a_fallback_that_still_fills_the_towers(fork):
    result = cosim.run(fork(), {"duration": "1h", "water.limits.final_level_m": {"T1": 4.9, "T2": 4.9}})
    assert result.summary["fallbacks"] == {"no plan: infeasible": 1}
    assert any("What gave way: the final level of tank T1, T2." in notice for notice in result.summary["notices"])
    assert (result.data["tank_level_end_m"] > 2).all()


def test_without_any_solution_it_falls_back_and_keeps_the_limits(fork, assert_replays):
    result = cosim.run(fork(), {"water.scheduler.time_limit_s": 1e-6, "duration": "12h"})
    assert result.summary["fallbacks"] == {"no plan: stopped by the time limit": 12}
    assert result.summary["violations"] == 0
    assert_replays(result)


def test_a_time_limit_with_a_schedule_in_hand_is_a_notice_and_no_fallback(fork, monkeypatch):
    solve = Solver.solve

    def stop_branching(self, model, time_limit_s=None):
        return Solution(Status.TIME_LIMIT) if model.cones else replace(solve(self, model, time_limit_s), bound=None)

    monkeypatch.setattr(Solver, "solve", stop_branching)
    result = cosim.run(fork(), {"duration": "6h", "water.scheduler.gap": 0})
    details = sound(result)
    assert details["time_limits"] == 1
    assert details["mean_gap_percent"] > 0
    assert any("time limit" in notice for notice in result.summary["notices"])


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ([("[PUMPS]", "Ring A1 A2 500 150 120\n[PUMPS]")], "pipe 'Ring' closes a loop"),
        ([("J 0 0", "J 0 2")], "junction 'J' has a demand"),
        ([("FCV 6:q", "TCV 6")], "tank 'T2' has no flow control valve"),
        ([("V2 A2 B2", "V2 B2 A2")], "FCV 'V2' points towards the pumps"),
        ([("[PUMPS]", "Cross D1 D2 500 150 120\n[PUMPS]")], "FCV 'V2' is a second way into tank 'T1'"),
        ([("R 10:m", "R 10:m\nWell 9"), ("P3 R", "P3 Well")], "reservoir 'Well' is a second source"),
        ([("P3 R S", "P3 J A2")], "pump 'P3' does not draw from the reservoir"),
        ([("HEAD Large", "POWER 20")], "pump 'P3' has a constant power"),
        ([("M1 J A1 900:m 150:d ROUGH", ""), ("[STATUS]", "Cut J K 150 PRV 60\n[PIPES]\nM1 K A1 9 150 120\n[STATUS]"),
          ("S 0 0", "S 0 0\nK 0 0")], "PRV 'Cut' regulates"),
        ([("T2 55:m", "T2 155:m")], "no pump lifts water to tank 'T2'"),
    ],
)  # fmt: skip
def test_a_network_outside_the_class_is_refused_by_the_element_at_fault(fork, changes, fault):
    with pytest.raises(cosim.InputError, match=f"{fault}.*`lookahead`"):
        cosim.run(fork(*changes))


def test_the_stand_in_has_the_papers_sizes_and_its_threshold_strategy_holds_the_towers():
    path = bundled()["frd16"].with_suffix(".inp")
    assert path.read_text() == branched_stand_in.text()
    result = cosim.run("frd16", {"version": 1, "water.scheduler.name": "rules"})
    assert result.summary["violations"] == 0
    assert 3600 * result.data["demand_m3s"].sum() == pytest.approx(6110, rel=1e-4)
    plain = replay(path)
    assert plain.level_m.shape[1] == 16
    assert plain.running.shape[1] == 6
    assert plain.level_at(np.array([8 * 3600])).min() > 3 > plain.level_m[-1].max()


def test_with_no_price_it_plans_for_the_least_energy(fork):
    free, flat = (cosim.run(fork(), {"duration": "4h", "market.prices": price}) for price in (0, 0.1))
    assert free.summary["energy_kwh"] == pytest.approx(flat.summary["energy_kwh"], rel=0.025)  # the gap
    assert sound(free)["plans"][0]["cost"] == pytest.approx(sound(flat)["plans"][0]["cost"] / 0.1, rel=0.025)
