import json
from dataclasses import replace

import pytest

import cosim
from water.schedulers.two_step.scheduler import TwoStep

SIGNAL = {"version": 1, "water.scheduler.name": "two-step", "grid": {"signal": "random"}}
CURVE = " Eff 10 45\n Eff 55 82\n Eff 90 60\n[ENERGY]\n Pump Pump Effic Eff\n[CONTROLS]"


@pytest.fixture
def recorded(monkeypatch):
    """Runs a scenario. Returns a function that builds its scheduler anew, and each observation with its set-points."""

    def run(scenario, overrides):
        built, slots, build, decide = [], [], TwoStep.__init__, TwoStep.decide

        def building(self, context, options):
            built.extend((context, options))
            build(self, context, options)

        def deciding(self, observation):
            slots.append((observation, decide(self, observation)))
            return slots[-1][1]

        with monkeypatch.context() as patch:
            patch.setattr(TwoStep, "__init__", building)
            patch.setattr(TwoStep, "decide", deciding)
            cosim.run(scenario, overrides)
        return lambda: TwoStep(*built), slots

    return run


def assert_resumes(new_scheduler, slots, steps=("M1", "N4")):
    assert {set_points.step for _, set_points in slots} == set(steps)
    for killed in (1, len(slots) // 2):
        scheduler = new_scheduler()
        for observation, set_points in slots[:killed]:
            scheduler.recall(observation, replace(set_points, memo=json.loads(json.dumps(set_points.memo))))
        assert [(observation, scheduler.decide(observation)) for observation, _ in slots[killed:]] == slots[killed:]


def test_operating_points_after_a_recall_are_those_of_the_uninterrupted_run(recorded):
    overrides = {"market.contract.capacity_kw": 400, "water.scheduler.reserve": 0.6, "duration": "48h"}
    assert_resumes(*recorded("wntr:Net3", SIGNAL | overrides))


def test_a_recall_brings_back_the_backup(recorded):
    overrides = {"water.scheduler.name": "two-step", "slot": "15min"}
    assert_resumes(*recorded("wntr:Net1", overrides), steps=("M1", "backup"))


def test_cone_programs_after_a_recall_are_those_of_the_uninterrupted_run(recorded, data, tmp_path):
    path = tmp_path / "curve.inp"
    path.write_text((data / "networks" / "tiny.inp").read_text().replace("[CONTROLS]", CURVE))
    overrides = {"water.pumps.Pump.speed_min": 0.5, "market.contract.capacity_kw": 25, "water.scheduler.reserve": 0.4}
    assert_resumes(*recorded(path, SIGNAL | overrides | {"slot": "15min", "duration": "2h"}))


@pytest.mark.parametrize(
    ("scenario", "capacity_kw", "pump"), [("harvest21", 300, "P2"), ("harvest21", 300, "P1"), ("wntr:Net3", 2e3, "335")]
)
def test_a_pump_out_of_service_is_left_out_of_the_plan(recorded, scenario, capacity_kw, pump):
    overrides = SIGNAL | {"market.contract.capacity_kw": capacity_kw, "duration": "5min", "slot": "5min"}
    new_scheduler, [(observation, _)] = recorded(scenario, overrides)
    scheduler, observation = new_scheduler(), replace(observation, signal_kw=capacity_kw)
    without = scheduler.decide(replace(observation, out_of_service=frozenset({pump})))
    assert (without.links[pump], without.fallback) == (0, None)
    assert without.planned_kw > 0
    assert scheduler.decide(observation).links[pump] > 0


@pytest.mark.parametrize("method", ["conic", "points"])
def test_a_slot_that_the_clock_cut_is_counted(method):
    overrides = {"version": 1, "grid": None, "duration": "5min", "water.scheduler.method": method}
    for limit_s, cut in ((1e-9, 1), (600, 0)):
        summary = cosim.run("harvest21", overrides | {"water.scheduler.time_limit_s": limit_s}).summary
        assert summary["time_limited_slots"] == cut
