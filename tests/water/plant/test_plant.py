import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from benchmarks.plain_epanet import replay
from tests.schedulers import scripted

BYPASS = (" Spur ", " Second  Outlet  Centre  1500  200  120  0  Open\n Spur ")
NO_RESERVE = {"version": 1}


def kinds(summary):
    return {detail["kind"] for detail in summary["violation_details"]}


@pytest.mark.parametrize(
    ("demand", "pounds"), [(5, 42.27), (15, 152.28), (25, 240.18), (35, 404.60), (45, 509.36), (55, 609.72)]
)
def test_richmond_pruned_costs_what_epanet_says(public_networks, tmp_path, assert_replays, demand, pounds):
    text = (public_networks / "Richmond_Pruned_TriggerLevels.inp").read_text("latin-1")
    (tmp_path / "r.inp").write_text(text.replace("[DEMANDS]", f"[DEMANDS]\n 10 {demand} domestic"), "latin-1")
    result = cosim.run(tmp_path / "r.inp")
    assert result.summary["energy_cost"] / 100 == pytest.approx(pounds, rel=0.001)
    assert_replays(result)


@pytest.mark.parametrize("name", ["van_zyl", "CTown", "Richmond_skeleton"])
def test_rules_is_plain_epanet_on_the_users_own_file(public_networks, name):
    path = public_networks / f"{name}.inp"
    summary = cosim.run(path).summary
    assert summary["energy_kwh"] == pytest.approx(replay(path).step_kwh.sum(), rel=1e-4)
    assert summary["audit"]["error_percent"] < 1


VARIANTS = {
    "darcy": [("H-W", "D-W"), ("  120  0  Open", "  0.1  0  Open")],
    "manning": [("H-W", "C-M"), ("  120  0  Open", "  0.011  0  Open")],
    "constant power": [("HEAD Head", "POWER 35")],
    "efficiency curve": [
        ("[CONTROLS]", " Eff 20 50\n Eff 60 80\n[CONTROLS]"),
        ("[TIMES]", " Pump Lift Effic Eff\n[TIMES]"),
    ],
    "volume curve": [("16  0\n", "16  0  Cone\n"), ("[CONTROLS]", " Cone 0 0\n Cone 3 300\n Cone 6 1200\n[CONTROLS]")],
    "speed pattern": [("HEAD Head", "HEAD Head PATTERN Speed"), ("[CURVES]", " Speed 1 0.95 0\n[CURVES]")],
    "pressure driven": [("[OPTIONS]", "[OPTIONS]\n Demand Model PDA\n Required Pressure 15")],
    "emitter": [("[OPTIONS]", "[EMITTERS]\n Hill 0.5\n[OPTIONS]")],
    "dense liquid": [("[OPTIONS]", "[OPTIONS]\n Specific Gravity 1.2")],
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_plant_matches_epanet_and_the_audit_closes(town, assert_replays, variant):
    path = town(*VARIANTS[variant])
    assert cosim.run(path).summary["energy_kwh"] == pytest.approx(replay(path).step_kwh.sum(), rel=1e-4)
    result = cosim.run(path, {"water.scheduler": "two-step", "slot": "30min"})
    assert result.summary["violations"] == 0
    assert result.summary["audit"]["error_percent"] < 1
    assert_replays(result)


@pytest.mark.parametrize(
    ("kind", "own", "ours", "pressure_m"),
    [
        ("PRV", 28, 22.0, 22),
        ("PSV", 1, 2.0, None),
        ("PBV", 1, 3.0, None),
        ("FCV", 99, 0.09, None),
        ("TCV", 1, 90.0, None),
    ],
)
def test_every_adjustable_valve_takes_a_setting(town, assert_replays, kind, own, ours, pressure_m):
    path = town(
        (" Spur   Centre  Hill ", " Spur   Centre  Gate "),
        ("[RESERVOIRS]", " Gate 35 0\n[RESERVOIRS]"),
        ("[PATTERNS]", f"[VALVES]\n V Gate Hill 150 {kind} {own} 0\n[PATTERNS]"),
    )
    plain = assert_replays(cosim.run(path, scripted({"V": ours}, {"V": "open"}) | {"duration": "4h"}))
    gate_m, hill_m = (plain.pressure_m[:, plain.junctions.index(node)] for node in ("Gate", "Hill"))
    lost_m = {"PRV": gate_m[0] - 22, "PBV": 3.0, "TCV": 90 * (0.0045 / 0.01767) ** 2 / 19.62}.get(kind, 0)
    assert gate_m[0] - hill_m[0] == pytest.approx(lost_m, abs=0.01)
    assert hill_m[0] == pytest.approx(pressure_m or hill_m[0], abs=0.01)
    assert (gate_m - hill_m)[plain.time_s == 3600] == pytest.approx(0, abs=0.01)


def test_a_set_point_overrides_the_pumps_pattern_controls_and_rules(town):
    path = town(*VARIANTS["speed pattern"])
    data = cosim.run(path, scripted({"Lift": 0.9}) | {"duration": "24h"}).data
    np.testing.assert_allclose(data["pump_speed"], 0.9)


@pytest.mark.parametrize(
    "actions",
    [
        "THEN PUMP Lift STATUS IS CLOSED\nAND PIPE Second STATUS IS CLOSED",
        "THEN PIPE Second STATUS IS CLOSED\nELSE PUMP Lift STATUS IS CLOSED",
        "THEN PUMP Lift STATUS IS CLOSED\nELSE PIPE Second STATUS IS CLOSED",
    ],
)
def test_a_rule_keeps_acting_on_links_that_are_not_taken_over(town, assert_replays, actions):
    plain = assert_replays(
        cosim.run(
            town(BYPASS, ("THEN PUMP Lift STATUS IS CLOSED", actions), ("16  0\n", "60  0\n")),
            scripted({"Lift": 1}) | {"duration": "24h"},
        )
    )
    outlet_m = plain.pressure_m[:, plain.junctions.index("Outlet")]
    assert plain.running.all()
    assert outlet_m[-1] - outlet_m[0] > 1.5  # with the second main shut, the pump has to push harder


def test_patterns_and_timed_controls_follow_the_wall_clock():
    whole = cosim.run("wntr:Net3", {"duration": "24h"}).data
    later = cosim.run("wntr:Net3", {"duration": "12h", "start": "2020-01-01T12:00"}).data
    np.testing.assert_allclose(later["demand_m3s"], whole["demand_m3s"][12:], rtol=1e-6)
    assert (later["pump_speed"].sel(pump="10") > 0).values.tolist() == [True] * 3 + [False] * 9  # it stops at 15:00


def test_a_step_that_does_not_converge_is_counted_and_not_metered_as_it_stands(public_networks):
    path, slot = public_networks / "van_zyl.inp", {"slot": "1min"}
    sound, starved = (cosim.run(path, slot | trials).summary for trials in ({}, {"water.trials": 40}))
    assert sound["violations"] == 0
    assert "not_converged" in kinds(starved)
    assert starved["energy_kwh"] == pytest.approx(sound["energy_kwh"], rel=0.1)  # EPANET sums billions of kWh
    assert sound["energy_kwh"] == pytest.approx(4611, rel=0.02)


def test_one_trial_cannot_converge(town):
    summary = cosim.run(town(("[OPTIONS]", "[OPTIONS]\n Unbalanced Continue")), {"water.trials": 1}).summary
    assert "not_converged" in kinds(summary)


@pytest.mark.parametrize(
    ("limits", "kind"),
    [
        ({"tank_min_m": {"Tower": 2.5}}, "tank_low"),
        ({"tank_max_m": 4.5}, "tank_high"),
        ({"pressure_min_m": {"Hill": 30}}, "pressure"),
        ({"max_starts_per_day": 0}, "starts"),
        ({"min_run_minutes": 600}, "short_run"),
        ({"final_level_m": {"Tower": 4.1}}, "final_level"),
    ],
)
def test_each_stated_limit_is_checked(town, limits, kind):
    result = cosim.run(town(), {"water.limits": limits})
    assert kinds(result.summary) == {kind}
    assert result.summary["violations"] == result.data["violations"].sum() > 0


def test_stopped_pumps_leave_an_empty_tank_and_unserved_demand(town):
    summary = cosim.run(town(), scripted({"Lift": 0}) | NO_RESERVE).summary
    assert kinds(summary) == {"tank_empty", "pressure", "unserved"}


def test_a_node_that_rules_leaves_dry_is_reported_apart(town):
    summary = cosim.run(town(("Hill    35", "Hill    75")), {"water.scheduler": "two-step"}).summary
    assert summary["violations"] == 0
    assert kinds(summary["rules"]) == {"pressure", "unserved"}


def test_a_tank_that_nothing_feeds_is_not_the_schedulers_fault(town):
    path = town(("[PIPES]", " Spare 70 1 0 2 3 0\n[PIPES]\n Drain Spare Hill 100 100 120 0 CV"))
    summary = cosim.run(path, {"water.scheduler": "two-step"} | NO_RESERVE).summary
    assert summary["violations"] == 0
    assert summary["violations_shared_with_rules"] == summary["rules"]["violations"] > 0


def test_the_default_floor_is_half_a_metre_under_the_lowest_pressure_of_rules(town):
    path = town(("Hill    35", "Hill    50"))
    plain = replay(path)
    summary = cosim.run(path, scripted({"Lift": 0}) | {"duration": "48h"}).summary
    floors = {each["element"]: each["limit"] for each in summary["violation_details"] if each["kind"] == "pressure"}
    lowest_m = plain.pressure_m[:-1, plain.junctions.index("Hill")].min()
    assert floors == pytest.approx({"Centre": 20, "Hill": lowest_m - 0.5})


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ([{"Nope": 1}], "not a link"),
        ([{"Lift": -1}], "cannot take"),
        ([{"Main": 0.5}], "cannot take"),
        ([{}, {"Lift": 1}], "name it from the first slot"),
    ],
)
def test_a_set_point_that_the_plant_cannot_follow_fails_the_run(town, script, message):
    with pytest.raises(cosim.RunError, match=message):
        cosim.run(town(), scripted(*script))


@settings(max_examples=10)
@given(st.lists(st.sampled_from([0.0, 0.9, 1.0, 1.1]), min_size=6, max_size=6))
def test_water_and_energy_balance_under_any_schedule(data, speeds):
    overrides = scripted(*({"Lift": speed} for speed in speeds)) | {"duration": "3h", "slot": "30min"}
    result = cosim.run(data / "networks" / "town.inp", overrides)
    gained_m3 = (result.summary["final_level_m"]["Tower"] - 3) * np.pi * 8**2
    assert result.summary["pumped_m3"] - 0.027 * (0.5 + 0.4 + 0.4) * 3600 == pytest.approx(gained_m3, abs=0.05)
    assert result.summary["audit"]["pumps_kwh"] == pytest.approx(0.75 * result.summary["energy_kwh"])
    assert result.summary["audit"]["error_percent"] < 0.2


def test_the_audit_shows_water_that_overflows(town):
    summary = cosim.run(town(("16  0\n", "16  0  *  YES\n")), scripted({"Lift": 1})).summary
    assert summary["audit"]["error_percent"] > 10
    assert any("audit is off" in notice for notice in summary["notices"])


def test_trigger_levels_from_the_scenario_act_like_controls_in_the_file(town, assert_replays):
    rule = ("THEN PUMP Lift STATUS IS CLOSED", "THEN PIPE Spur STATUS IS OPEN")
    expected = replay(town(("BELOW 2", "BELOW 1.25"), ("ABOVE 5", "ABOVE 4"), rule, name="edited.inp"))
    result = cosim.run(town(), {"water.triggers.Lift": {"tank": "Tower", "start_below_m": 1.25, "stop_above_m": 4}})
    assert result.summary["energy_kwh"] == pytest.approx(expected.step_kwh.sum(), rel=1e-6)
    assert_replays(result)


def test_controls_that_pump_nothing_excuse_nothing(town):
    path = town(("[CONTROLS]", "[STATUS]\n Lift Closed\n[CONTROLS]"), ("Lift OPEN IF", "Lift CLOSED IF"))
    summary = cosim.run(path, scripted({"Lift": 0}) | NO_RESERVE).summary
    assert summary["violations"] == summary["rules"]["violations"] > 0


@pytest.mark.parametrize("scheduler", [{"name": "two-step"}, {"name": "lookahead", "effort": 0.02}])
def test_a_demand_behind_a_closed_pipe_does_not_stop_the_rest_being_served(town, scheduler):
    path = town(("[RESERVOIRS]", " Shed 20 0.1\n[RESERVOIRS]"), ("[PUMPS]", " Cut Hill Shed 9 99 99 0 Closed\n[PUMPS]"))
    summary = cosim.run(path, {"water.scheduler": scheduler, "duration": "24h"} | NO_RESERVE).summary
    assert summary["violations"] == 0
    assert summary["energy_kwh"] <= summary["rules"]["energy_kwh"]
    assert {detail["element"] for detail in summary["rules"]["violation_details"]} == {"Shed", "network"}
