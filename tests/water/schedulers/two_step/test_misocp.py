import re

import numpy as np
import pytest

import cosim
from benchmarks.printed_n4 import printed_n4
from cosim.case.system import prepare
from cosim.scenario.loading import load_scenario
from water.inp.reader import load_network
from water.network.headloss import head_loss_m
from water.planning.twin import State, Twin
from water.schedulers.two_step import formulation as problems
from water.schedulers.two_step.formulation import cost_problem, harvesting_problem
from water.schedulers.two_step.misocp import ConicMethod, relaxed_solution
from water.schedulers.two_step.options import TwoStepOptions
from water.schedulers.two_step.problem import SlotProblem
from water.schedulers.two_step.reconstruction import reconstruct, recover_speed
from water.schedulers.two_step.topology import analyse
from water.settings import WaterSettings
from water.solver import Solver, SolverSettings, Status
from water.solver import solver as engine
from water.solver.model import add_plain_forms

RANGE = {"version": 1, "water.pumps": {"Pump": {"speed_min": 0.5, "speed_max": 1}}}
RANDOM = {
    "water.scheduler.name": "two-step",
    "slot": "15min",
    "grid.signal": "random",
    "market.contract.capacity_kw": 25,
}


def first_slot(scenario, overrides, signal_kw, **options):
    case = prepare(load_scenario(scenario, overrides))
    network = case.network
    twin = Twin(network, case.timeline, case.limits, ())
    level_m = network.initial_level_m
    problem = SlotProblem(State(0, level_m, {}), signal_kw, np.ones(len(network.pumps)), level_m)
    return ConicMethod(analyse(network), twin, TwoStepOptions(**options)).data(problem)


def optimum(model, solver="highs"):
    solution = Solver(SolverSettings(solver=solver, time_limit_s=300)).solve(model)
    assert solution.status is Status.OPTIMAL
    return solution.objective


@pytest.fixture
def tiny(data, tmp_path):
    def write(*replacements):
        text = (data / "networks" / "tiny.inp").read_text()
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "tiny.inp").write_text(text)
        return tmp_path / "tiny.inp"

    return write


def test_harvest21_follows_the_signal_of_its_grid(assert_replays):
    result = cosim.run("harvest21")
    summary, data = result.summary, result.data
    assert summary["method"].startswith("cone programs solved by highs, because the pipes form no loop")
    assert set(summary["steps"]) == {"M1", "N4"}
    assert (summary["violations"], summary["fallback_slots"], summary["grid_violations"]) == (0, 0, 0)
    assert summary["steps"]["N4"] > summary["steps"]["M1"]
    assert summary["energy_kwh"] < 1.1 * summary["rules"]["energy_kwh"]
    for tank, level_m in summary["rules"]["final_level_m"].items():
        assert level_m - 0.001 <= summary["final_level_m"][tank] < level_m + 0.1
    assert summary["audit"]["error_percent"] < 1
    assert summary["curtailment_avoided_kwh"] > 0
    np.testing.assert_allclose(data["power_kw"], data["planned_power_kw"], rtol=0.002)
    harvesting, cheapest = (data.where(data["step"] == step, drop=True) for step in ("N4", "M1"))
    np.testing.assert_allclose(harvesting["power_kw"], harvesting["signal_kw"], rtol=0.05)
    assert (harvesting["power_kw"] <= harvesting["signal_kw"] * 1.001).all()
    assert (cheapest["power_kw"] >= cheapest["signal_kw"]).all()
    assert_replays(result)


@pytest.mark.parametrize("signal_kw", [None, 200])
def test_scip_on_the_true_cones_reaches_the_same_objective(signal_kw):
    pytest.importorskip("pyscipopt")
    slot = first_slot("harvest21", {}, signal_kw or 0, pump_head_max_m=40)
    build = harvesting_problem if signal_kw else cost_problem
    cuts, cones = (optimum(build(slot, np.zeros(2)), solver) for solver in ("highs", "scip"))
    assert cuts == pytest.approx(cones, rel=0.005)
    assert cones > 0.5


COARSE = {"pump_head_levels": 16, "tank_head_levels": 12, "pump_head_max_m": 40}
SHARED = {"flow_balance", "friction", "valve_flow_m", "sustained_head", "pump_head_gain", "pump_head_level"}


@pytest.mark.parametrize(
    ("build", "own"),
    [(cost_problem, {"tank_reserve"}), (harvesting_problem, {"tank_level", "power_within_signal"})],
    ids=["M1", "N4"],
)
def test_the_lp_file_names_every_constraint(tmp_path, build, own):
    model = build(first_slot("harvest21", {}, 200, **COARSE), np.zeros(2))
    add_plain_forms(model, exact_cones=True)
    model.write(str(tmp_path / "model.lp"), io_options={"symbolic_solver_labels": True})
    labels = re.findall(r"^[cr]_[elu]_(.*):$", (tmp_path / "model.lp").read_text(), flags=re.MULTILINE)
    named = re.compile(rf"constraint\(({'|'.join(SHARED | own)})")
    assert [label for label in labels if not named.match(label)] == []
    assert {named.match(label)[1] for label in labels} == SHARED | own


@pytest.mark.parametrize("signal_kw", [None, 130, 200])
@pytest.mark.slow
def test_pruning_and_branching_keep_the_optimum_that_highs_finds_without_them(monkeypatch, signal_kw):
    slot = first_slot("harvest21", {}, signal_kw or 0, **COARSE)
    build, inflows_m3s = (harvesting_problem, np.full(2, -0.1)) if signal_kw else (cost_problem, np.full(2, 0.05))
    pruned = optimum(build(slot, inflows_m3s))
    monkeypatch.setattr(problems, "useful_levels", lambda slot, pump: range(16))
    monkeypatch.setattr(problems, "deliverable_m3s", lambda slot, pump, heads_m: np.full(16, slot.flow_max_m3s[pump]))
    assert pruned == pytest.approx(optimum(build(slot, inflows_m3s), "appsi_highs"), rel=0.002)


def test_n4_reaches_the_optimum_of_the_model_as_the_paper_prints_it():
    pytest.importorskip("pyscipopt")
    slot, inflow_min_m3s = first_slot("harvest21", {}, 200, **COARSE | {"pump_head_levels": 8}), np.full(2, -0.1)
    model, printed = harvesting_problem(slot, inflow_min_m3s), printed_n4(slot, inflow_min_m3s)
    ours = optimum(model)
    for link, on in model.on.items():  # the paper takes these as known
        printed.on[link].fix(on.value)
    assert ours == pytest.approx(optimum(printed, "scip"), rel=0.002)
    assert ours > 0.5


def test_a_named_solver_gets_the_cone_programs(tiny, monkeypatch):
    pytest.importorskip("pyscipopt")
    overrides = RANGE | RANDOM | {"duration": "1h"}
    default = cosim.run(tiny(), overrides).data
    monkeypatch.delattr(engine, "BranchAndCut")
    named = cosim.run(tiny(), overrides | {"water.scheduler.solver": "scip"})
    assert named.summary["fallback_slots"] == 0
    np.testing.assert_allclose(named.data["power_kw"], default["power_kw"], rtol=0.005)


def brute_force_tiny():
    """Every operating point of tiny.inp on a fine grid, from its physics alone: kW drawn and kWh stored."""
    flow, speed = np.meshgrid(np.linspace(0.005, 0.1, 4000), np.linspace(0.5, 1, 2000))
    head = 60 * speed**2 - 15 * (flow / 0.05) ** 2
    friction = 10.24 * 0.011**2 * 800 * flow**2 / 0.2**5.333
    possible = head >= 25 + friction
    rise = (flow - 0.020) * 900 / (np.pi * 25)
    stored = 9.80 * np.pi * 25 / 2 * ((22 + rise) ** 2 - 22**2) / 3600
    return (9.80 * flow * head / 0.8)[possible], stored[possible]


FINE = {"pump_head_levels": 500, "tank_head_levels": 600, "pump_head_max_m": 45}


@pytest.mark.parametrize("signal_kw", [18, 24, 40])
def test_n4_matches_brute_force_on_a_tiny_network(tiny, signal_kw):
    power_kw, stored_kwh = brute_force_tiny()
    slot = first_slot(tiny(), RANGE | {"slot": "15min"}, signal_kw, **FINE)
    found_kwh = optimum(harvesting_problem(slot, np.zeros(1)))
    assert found_kwh == pytest.approx(stored_kwh[power_kw <= signal_kw].max(), rel=0.005)


def test_m1_matches_brute_force_on_a_tiny_network(tiny):
    power_kw, stored_kwh = brute_force_tiny()
    slot = first_slot(tiny(), RANGE | {"slot": "15min"}, 0, **FINE)
    assert optimum(cost_problem(slot, np.zeros(1))) == pytest.approx(power_kw[stored_kwh >= 0].min() / 4, rel=0.005)


def test_reconstruction_gives_every_pipe_its_true_loss_and_keeps_the_pump_heads():
    slot = first_slot("harvest21", {}, 200, pump_head_levels=10, pump_head_max_m=40)
    model = harvesting_problem(slot, np.zeros(2))
    optimum(model)
    relaxed = relaxed_solution(model)
    head_m = reconstruct(slot, relaxed).head_m
    for edge in (edge for edge in slot.topology.edges if relaxed.flow_m3s[edge.link] > 0):
        link, drop_m = slot.network.links[edge.link], head_m[edge.start] - head_m[edge.end]
        if link.kind == "pump":
            assert -drop_m == pytest.approx(relaxed.gain_m[edge.link])
        elif link.kind in ("pipe", "check"):  # (15), with the paper's friction factor and diameter
            darcy_m = (
                0.001 * link.length_m / (2 * 0.3 * (np.pi * 0.15**2) ** 2 * 9.81) * relaxed.flow_m3s[edge.link] ** 2
            )
            assert drop_m == pytest.approx(darcy_m, rel=0.01)
        else:
            assert drop_m >= head_loss_m(slot.network, link, relaxed.flow_m3s[edge.link])


def test_the_speed_is_the_root_of_equation_7():
    pump = first_slot("harvest21", {}, 0).network.pumps[0]
    head_m = -1.0941e-4 * 700**2 + 5.1516e-2 * 700 * 0.55 + 223.32 * 0.55**2
    assert recover_speed(pump, 700 / 3600, head_m) == pytest.approx(0.55, abs=1e-4)


WEIR = " Weir  Top  Inlet  200  PSV  5  0"
VARIANTS = {
    "sustaining valve": [],
    "flow valve": [("PSV  5", "FCV  40")],
    "throttle": [("PSV  5", "TCV  1")],
    "pressure breaker": [("PSV  5", "PBV  1")],
    "no valve": [(WEIR, ""), (" Drop ", " Join  Top  Inlet  5  200  0.011  0  Open\n Drop ")],
    "pipe drawn backwards": [("Main  Outlet  Top", "Main  Top  Outlet")],
    "hazen-williams": [("C-M", "H-W"), ("0.011", "120")],
    "darcy-weisbach": [("C-M", "D-W"), ("0.011", "0.2")],
    "efficiency curve": [
        ("[CONTROLS]", " Eff 10 45\n Eff 55 82\n Eff 90 60\n[CONTROLS]"),
        ("[TIMES]", " Pump Pump Effic Eff\n[TIMES]"),
    ],
    "reducing valve below the tank": [
        (" Town    0 ", " Gate 0 0\n Town    0 "),
        ("Tank    Town", "Tank    Gate"),
        (WEIR, WEIR + "\n Cut Gate Town 200 PRV 15 0"),
    ],
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.slow
def test_the_plant_draws_what_the_cone_program_planned(tiny, assert_replays, variant):
    result = cosim.run(tiny(*VARIANTS[variant]), RANGE | RANDOM | {"duration": "3h"})
    assert "cone programs" in result.summary["method"]
    assert (result.summary["violations"], result.summary["fallbacks"]) == (0, {})
    assert result.summary["energy_kwh"] > 10
    np.testing.assert_allclose(result.data["power_kw"], result.data["planned_power_kw"], rtol=0.02)
    assert (result.data["power_kw"] <= 1.02 * result.data["signal_kw"])[result.data["step"] == "N4"].all()
    assert_replays(result)


def test_days_of_m1_keep_the_reserve(tiny):
    overrides = RANGE | {"water.scheduler": {"name": "two-step", "reserve": 0.3}, "duration": "48h"}
    result = cosim.run(tiny(), overrides)
    assert result.summary["steps"] == {"M1": 48}
    assert result.data["tank_level_end_m"].min() == pytest.approx(0.3 * 5, abs=0.01)


def test_a_full_tank_takes_no_more_than_the_demand_needs(tiny, tmp_path):
    (tmp_path / "signal.csv").write_text("time,signal_kw\n2020-01-01 00:00,40\n2020-01-02 00:00,40\n")
    data = cosim.run(tiny(), RANGE | RANDOM | {"grid.signal": tmp_path / "signal.csv"}).data
    assert data["tank_level_end_m"][-1] > 4.95
    assert data["power_kw"][-1] < 1.15 * 9.8 * 0.020 * 27.1 / 0.8  # 20 L/s up 25 m and through 2.1 m of friction


def test_the_papers_fixed_tank_grid_fails_in_a_short_slot_and_the_fallback_is_counted(tiny):
    overrides = {"water.scheduler.tank_grid": "fixed", "water.scheduler.tank_head_levels": 3, "duration": "30min"}
    summary = cosim.run(tiny(), RANGE | RANDOM | overrides).summary
    assert list(summary["fallbacks"]) == ["N4 infeasible"]
    assert summary["steps"]["M1"] == summary["fallback_slots"]


def test_a_solve_that_times_out_falls_back_to_a_safe_action():
    summary = cosim.run("harvest21", {"version": 1, "water.scheduler.time_limit_s": 1e-4, "grid": None}).summary
    assert summary["fallback_slots"] == 12
    assert summary["steps"] == {"safe": 12}
    assert summary["violations"] == 0


@pytest.mark.parametrize(
    ("replacements", "reason"),
    [
        ([(" Drop ", " Twin  Outlet  Top  800  200  0.011  0  Open\n Drop ")], "there is a loop of pipes"),
        ([("HEAD Curve\n", "HEAD Curve\n Other Well Outlet HEAD Curve\n")], "a valve each at junction Outlet"),
        ([("Feed  Tank ", "Feed  Inlet ")], "the same pipe fills and empties tank Tank"),
        ([(" Drop ", " Leak  Town  Well  800  200  0.011  0  Open\n Drop ")], "or reservoir to tank Tank"),
        ([("HEAD Curve", "POWER 20")], "the power is constant in pump Pump"),
        ([("[OPTIONS]", "[EMITTERS]\n Town 1\n[OPTIONS]")], "depends on pressure at junction Town"),
    ],
)
def test_the_theorem_check_names_what_is_at_fault(tiny, replacements, reason):
    network = load_network(WaterSettings(network=str(tiny(*replacements)), pumps=RANGE["water.pumps"]))
    reasons = " ".join(analyse(network).unsupported)
    assert reason in reasons
    assert "Theorem" not in reasons


def test_cone_programs_are_refused_where_they_are_not_exact():
    with pytest.raises(cosim.InputError, match=r"do not fit Net1\.inp: there is a loop"):
        cosim.run("wntr:Net1", {"water.scheduler": {"name": "two-step", "method": "conic"}})


def test_an_unknown_solver_is_bad_input(tiny):
    with pytest.raises(cosim.InputError, match="cannot run 'nosuch'"):
        cosim.run(tiny(), RANGE | {"water.scheduler": {"name": "two-step", "solver": "nosuch"}})
