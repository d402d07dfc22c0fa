from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import wntr

import cosim
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.planning.twin import State, Twin
from water.schedulers.c_owf.algorithm import Algorithm
from water.schedulers.c_owf.scheduler import COwf
from water.settings import WaterSettings

C_OWF = {"version": 1, "water.scheduler.name": "c-owf", "water.scheduler.time_limit_s": 300}
MORNING = C_OWF | {"duration": "6h", "start": "2020-06-01T04:00", "market.prices": {"00:00": 0.08, "07:00": 0.24}}
HOURLY = ("Timestep  0:05", "Timestep  1:00")
CURVE = (
    ("[CURVES]", "[CURVES]\n Eff 20 30\n Eff 45 60\n Eff 56 80\n Eff 80 85"),
    ("[ENERGY]", "[ENERGY]\n Pump Lift Effic Eff"),
)
SPRING = (
    ("[RESERVOIRS]", " In 30 0\n Out 30 0\n[RESERVOIRS]\n Spring 90"),
    ("[PUMPS]", " Feed Spring In 3000 120 120\n Join Out Hill 300 150 120\n[VALVES]\n V In Out 150 PRV 37\n[PUMPS]"),
)
BOOSTER = (
    ("[RESERVOIRS]", " Up 30 0\n Top 60 6 Day\n[RESERVOIRS]"),
    ("[PIPES]", " High 100 2 0.3 4 9 0\n[PIPES]\n A Up Top 600 150 120 0 CV\n B Top High 300 150 120"),
    ("HEAD Head", "HEAD Head\n Boost Centre Up HEAD Small"),
    ("[CURVES]", "[CURVES]\n Small 14 42"),
)
BYPASS = (
    (" River  8", " River  66"),
    ("Head  55  62", "Head  55  12"),
    ("[PUMPS]", " Bypass River Outlet 10 300 120\n[PUMPS]"),
    ("[RULES]", " LINK Bypass CLOSED IF NODE Tower BELOW 2\n LINK Bypass OPEN IF NODE Tower ABOVE 5\n[RULES]"),
    ("THEN PUMP Lift STATUS IS CLOSED", "THEN PUMP Lift STATUS IS CLOSED\nAND PIPE Bypass STATUS IS OPEN"),
    ("6  16  0", "6  24  0"),
)


def assert_clean(result):
    assert (result.summary["violations"], result.summary["fallback_slots"]) == (0, 0)


@pytest.fixture
def plans(monkeypatch):
    """The plan that the scheduler follows in each slot."""
    followed, decide = [], COwf.decide

    def recording(self, observation):
        set_points = decide(self, observation)
        followed.append(self.plan)
        return set_points

    monkeypatch.setattr(COwf, "decide", recording)
    return followed


@pytest.fixture
def assert_agrees(plans, tmp_path):
    """Checks the plan's heads and flows against WNTR's run of replay.inp."""

    def check(result):
        model = wntr.network.WaterNetworkModel(str(result.save(tmp_path / "run") / "replay.inp"))
        epanet = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(tmp_path / "plain"))
        plan, network = plans[0], plans[0].topology.network
        head_m = epanet.node["head"][[node.id for node in network.nodes]].values[:-1]
        flow_m3s = epanet.link["flowrate"][[link.id for link in network.links]].values[:-1]
        np.testing.assert_allclose(plan.head_m, head_m, rtol=0, atol=0.01)
        np.testing.assert_allclose(plan.flow_m3s, flow_m3s, rtol=1e-3, atol=1e-6)
        assert_clean(result)
        return flow_m3s

    return check


@pytest.mark.parametrize("scenario", ["cowf10", "wntr:Net1"])
def test_it_agrees_with_epanet_and_uses_less_energy_than_rules(assert_agrees, assert_replays, scenario):
    result = cosim.run(scenario, C_OWF)
    flow_m3s = assert_agrees(result)
    assert_replays(result)
    assert ((flow_m3s.min(axis=0) < -1e-3) & (flow_m3s.max(axis=0) > 1e-3)).any()  # some flow reverses
    summary = result.summary
    assert summary["energy_kwh"] < summary["rules"]["energy_kwh"]
    assert summary["stored_m3"] > summary["rules"]["stored_m3"] - 1
    np.testing.assert_allclose(result.data["planned_power_kw"], result.data["power_kw"], atol=0.05)
    last_held = [iteration for iteration in summary["details"]["history"] if iteration["held"]][-1]
    assert last_held["error"] < 0.001
    assert last_held["dinkelbach_kw"] < 0.001


@pytest.mark.filterwarnings("ignore:Changing the headloss formula")
@pytest.mark.parametrize(
    "changes",
    [
        pytest.param((("H-W", "D-W"), ("120  0  Open", "0.2  3  Open")), id="Darcy-Weisbach with minor losses"),
        pytest.param((("H-W", "C-M"), ("120  0  Open", "0.011  0  Open")), id="Chezy-Manning"),
        pytest.param((("LPS", "CMH"), ("Head  55  62", "Head 0 80\n Head 30 75\n Head 60 60\n Head 90 30")), id="m3/h"),
        pytest.param((("16  0\n", "16  0  V\n"), ("[CURVES]", "[CURVES]\n V 0 0\n V 3.2 500\n V 6 1300")), id="volume"),
        pytest.param(SPRING, id="PRV in a loop"),
        pytest.param(BOOSTER, id="booster with a check valve"),
        pytest.param(BYPASS, id="tied bypass"),
    ],
)
@pytest.mark.slow
def test_other_networks_agree_with_epanet(town, assert_agrees, changes):
    assert_agrees(cosim.run(town(HOURLY, *changes), MORNING))


@pytest.mark.slow
def test_the_papers_slopes_reach_the_same_solution_in_more_iterations():
    short = C_OWF | {"duration": "3h", "water.limits.final_level_m": {"8": 3.1}}
    tangent, paper = (
        cosim.run("cowf10", short | {"water.scheduler.linearisation": way}) for way in ("tangent", "paper")
    )
    np.testing.assert_allclose(paper.data["planned_power_kw"], tangent.data["power_kw"], atol=0.05)
    assert paper.summary["details"]["head_error_m"] < 0.01
    assert paper.summary["details"]["iterations"] > 2 * tangent.summary["details"]["iterations"]


def test_no_schedule_is_cheaper_in_epanet(town):
    settings = WaterSettings(network=str(town(HOURLY, *CURVE)))
    network = load_network(settings)
    twin = Twin(network, Timeline(3600, 8, 0), stated_limits(network, settings.limits), ["Lift"])
    energies = []
    for speeds in product((0.0, 1.0), repeat=8):
        twin.start_from(State(0, network.initial_level_m, {}))
        slots = [twin.run_slot({"Lift": speed}) for speed in speeds]
        if slots[-1].end_level_m[0] >= 3 and all(0.5 < slot.end_level_m[0] < 5.99 for slot in slots):
            energies.append(sum(slot.power_kw[0] for slot in slots))
    exact = {
        "duration": "8h",
        "water.scheduler.gap": 0,
        "water.limits": {"final_level_m": "initial", "pressure_min_m": 0},
    }
    aware, constant = (
        cosim.run(settings.network, C_OWF | exact | {"water.scheduler.efficiency": kind}).summary["energy_kwh"]
        for kind in ("cubic", "constant")
    )
    assert aware == pytest.approx(min(energies), rel=1e-4)
    assert constant > 1.005 * aware


def test_a_prv_that_would_waste_pumped_water_is_shut(town, plans):
    drain = " Feed Centre In 100 100 120\n Spill Out River 900 100 120\n[VALVES]\n V In Out 100 PRV 10\n[PUMPS]"
    result = cosim.run(town(HOURLY, ("[RESERVOIRS]", " In 5 0\n Out 5 0\n[RESERVOIRS]"), ("[PUMPS]", drain)), MORNING)
    assert_clean(result)
    assert result.summary["supplied_m3"] == pytest.approx(result.summary["pumped_m3"], rel=1e-3)
    assert result.summary["rules"]["supplied_m3"] < result.summary["rules"]["pumped_m3"] - 100


def test_a_speed_range_is_used_and_lowers_the_bill(town, assert_agrees):
    path = town(HOURLY)
    variable = cosim.run(path, MORNING | {"water.pumps.Lift": {"speed_min": 0.7}})
    assert_agrees(variable)
    assert ((variable.data["pump_speed"] > 0.7) & (variable.data["pump_speed"] < 0.99)).any()
    assert variable.summary["net_cost"] < cosim.run(path, MORNING).summary["net_cost"]


def test_the_cheaper_of_two_parallel_pumps_runs(town):
    worn = ("[ENERGY]", "[ENERGY]\n Pump Lift Efficiency Worn"), ("[CURVES]", "[CURVES]\n Worn 55 50")
    result = cosim.run(town(HOURLY, *worn, ("HEAD Head", "HEAD Head\n New River Outlet HEAD Head")), MORNING)
    assert result.data["pump_power_kw"].sel(pump="Lift").sum() == 0
    assert_clean(result)


@pytest.mark.parametrize("price", [0, 0.2])
def test_it_pumps_when_the_grid_has_a_surplus(town, tmp_path, price):
    rows = [f"2020-06-01 {hour:02}:00,{50 * (hour in (1, 2))}\n" for hour in range(24)]
    (tmp_path / "signal.csv").write_text("time,signal_kw\n" + "".join(rows))
    grid = {"grid.signal": {"file": tmp_path / "signal.csv"}, "market.contract.capacity_kw": 50, "market.prices": price}
    result = cosim.run(town(), C_OWF | grid | {"duration": "6h", "slot": "30min", "start": "2020-06-01T00:00"})
    assert (result.data["power_kw"] > 0).values.tolist() == (result.data["signal_kw"] > 0).values.tolist()
    assert_clean(result)


def test_limits_hold_across_plans_with_a_wrong_forecast(town, assert_replays):
    limits = {"max_starts_per_day": 2, "min_run_minutes": 150, "tank_min_m": 1.5, "final_level_m": "initial"}
    overrides = {"duration": "15h", "slot": "20min", "start": "2020-06-01T13:20", "forecast.demand": {"noise": 0.1}}
    result = cosim.run(town(), C_OWF | overrides | {"water.limits": limits, "water.scheduler.horizon_h": 10})
    assert result.summary["details"]["plans"] > 1
    assert_clean(result)
    assert_replays(result)


def test_a_pressure_floor_holds_between_the_periods_too(town):
    path, drain = town(), {"water.scheduler.keep_storage": False}
    assert cosim.run(path, MORNING | drain).data["pressure_min_m"].min() < 27
    result = cosim.run(path, MORNING | drain | {"water.limits.pressure_min_m": 27.0})
    assert result.data["pressure_min_m"].min() > 26.99
    assert_clean(result)


def test_the_guard_ends_an_oscillation_with_the_best_schedule(town, monkeypatch):
    def always_the_opposite(self, last, move, max_switches):
        is_open = last.is_open.copy()
        is_open[:max_switches, last.topology.pumps] ^= True
        return replace(last, is_open=is_open, speed=is_open[:, last.topology.pumps] * 1.0)

    monkeypatch.setattr(Algorithm, "_free", always_the_opposite)
    result = cosim.run(town(HOURLY), MORNING)
    assert result.summary["details"]["iterations"] < 60
    assert_clean(result)


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"water.scheduler.time_limit_s": 1e-9}, "C-OWF stopped by the time limit"),
        ({"water.scheduler.max_iterations": 1, "water.scheduler.tolerance": 1e-12}, "Algorithm 1 did not converge"),
    ],
)
def test_a_solve_that_is_cut_short_is_reported_and_safe(town, overrides, reason):
    summary = cosim.run(town(), MORNING | overrides).summary
    assert list(summary["fallbacks"]) == [reason]
    assert summary["violations"] == 0


@pytest.mark.parametrize(("pumps", "told"), [(8, False), (9, True)])
def test_more_pumps_than_its_moves_can_cover_bring_a_notice(town, pumps, told):
    more = "".join(f"\n P{k} River Outlet HEAD Head" for k in range(1, pumps))
    brief = {"duration": "1h", "water.scheduler.max_iterations": 2}
    notices = cosim.run(town(HOURLY, ("HEAD Head", "HEAD Head" + more)), MORNING | brief).summary["notices"]
    assert any("made for up to 8 pumps" in notice for notice in notices) == told


def test_a_limit_out_of_reach_is_reported(town):
    summary = cosim.run(town(HOURLY), MORNING | {"water.limits.pressure_min_m": {"Hill": 60}}).summary
    assert summary["fallbacks"] == {"no plan was found that keeps every limit": 6}
    assert any("What gave way: a pressure floor." in notice for notice in summary["notices"])


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ((("HEAD Head", "POWER 40"),), "pump 'Lift' has a constant power"),
        ((*SPRING, ("PRV 37", "FCV 5")), "valve 'V' is a FCV"),
        ((("[CURVES]", "[EMITTERS]\n Hill 0.1\n[CURVES]"),), "junction 'Hill' has an emitter"),
        (((" Quality  None", " Demand Model PDA\n Required Pressure 10"),), "junction 'Centre' is pressure-driven"),
        ((("[RULES]", " LINK Riser CLOSED AT TIME 30\n[RULES]"),), "switch pipe 'Riser'"),
        ((("150  120  0  Open", "150  120  0  Closed"),), "cut off junction 'Hill'"),
        ((("[PIPES]", " Twin 62 3 0.5 6 8 0\n[PIPES]\n Cross Tower Twin 10 300 120"),), "tank 'Tower' evens out"),
        (((" River  8", " River 8\n Lake 120"), ("[PUMPS]", " In Lake Tower 900 200 120\n[PUMPS]")), "'Tower' fills"),
    ],
)
def test_a_network_outside_the_class_is_refused_by_name(town, changes, named):
    with pytest.raises(cosim.InputError, match=f"{named}.*`lookahead`"):
        cosim.run(town(*changes), MORNING)
