"""The planner alone, on the town for half a day. Its pump draws about 45 kW, and power is cheap from 4 to 8 h."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cosim
from water.planning.envelope import Envelope
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.planner import Planner
from water.schedulers.lookahead.schedule import Schedule
from water.schedulers.lookahead.scheduler import Lookahead
from water.schedulers.lookahead.trimming import trim

SLOTS = 12
SWITCHING = pytest.mark.parametrize("switching", ["slot", "minute"])


@pytest.fixture
def asked(town, monkeypatch):
    """The context and the first observation."""
    seen = []
    decide = Lookahead.decide

    def spy(self, observation):
        seen.append((self._context, observation))
        return decide(self, observation)

    overrides = {
        "version": 1,
        "duration": f"{SLOTS}h",
        "market.prices": {"00:00": 0.3, "04:00": 0.1, "08:00": 0.3},
        "water.limits": {"final_level_m": "initial", "max_starts_per_day": 3},
        "water.scheduler": {"name": "lookahead", "effort": 0.001},
    }
    with monkeypatch.context() as patch:
        patch.setattr(Lookahead, "decide", spy)
        cosim.run(town(("Timestep  0:05", "Timestep  1:00")), overrides)
    return seen[0]


def limited(observation, limit_kw):
    limit_kw = np.asarray(limit_kw, dtype=float)[:, None]
    envelope = Envelope(
        buses=("7",), pump_at_bus=np.ones((1, 1)), surplus_kw=np.zeros_like(limit_kw), import_limit_kw=limit_kw
    )
    return replace(observation, forecast=replace(observation.forecast, envelope=envelope))


def planner_for(context, switching):
    return Planner(context, LookaheadOptions(effort=0.05, switching=switching))


@SWITCHING
def test_a_plan_gives_up_cheap_hours_to_keep_an_import_limit(asked, switching):
    context, observation = asked
    planner = planner_for(context, switching)
    free = planner.plan(limited(observation, [np.inf] * SLOTS))
    assert free.power_kw[4:8].min() > 30
    tight = limited(observation, [np.inf] * 4 + [30] * 4 + [np.inf] * 4)
    assert planner.due(tight, free)[0] == "repair"
    kept = planner.plan(tight, free, share=0.3)
    assert kept.power_kw[4:8].max() <= 30
    assert kept.violation == 0
    assert kept.import_notice is None


@SWITCHING
def test_water_comes_before_an_import_limit_and_the_bus_is_named(asked, switching):
    context, observation = asked
    plan = planner_for(context, switching).plan(limited(observation, [1] * SLOTS))
    assert plan.violation == 0
    assert plan.final_level_m[0] >= 3
    assert "import limit at bus 7 gave way" in plan.import_notice


@SWITCHING
def test_water_that_is_worth_more_than_it_costs_is_stored(asked, switching):
    context, observation = asked
    planner = planner_for(context, switching)
    assert planner.plan(observation).final_level_m[0] < 4
    assert planner.plan(observation, stored_value_per_m3=1.0).final_level_m[0] > 5.5


def test_a_plan_comes_back_from_its_memo_with_its_switches_within_slots(asked):
    context, observation = asked
    plan = planner_for(context, "minute").plan(observation)
    restored = planner_for(context, "minute").restore(observation, json.loads(json.dumps(plan.memo)))
    set_points = [plan.set_points(slot) for slot in range(SLOTS)]
    assert any(each.later for each in set_points)
    assert [restored.set_points(slot) for slot in range(SLOTS)] == set_points


def test_trimming_alone_stops_the_pump_in_dear_hours(asked):
    context, observation = asked
    searcher = planner_for(context, "minute").searcher()
    evaluator = searcher.evaluator(searcher.builder.build(observation, SLOTS))
    evaluator.evaluate(Schedule.of([0, 10 * 3600], [[1], [0]]))
    before_kw = evaluator.best.result.power_kw
    trim(evaluator, 1.0, np.random.default_rng(0))
    assert not evaluator.best.violations
    assert evaluator.best.result.power_kw[4:8].all()
    assert np.count_nonzero(evaluator.best.result.power_kw) <= np.count_nonzero(before_kw) - 2


def test_a_schedule_repeats_its_last_day():
    hour = 3600
    two_days = Schedule.of([0, 5 * hour, 30 * hour, 40 * hour], [[1], [0], [1], [0]])
    longer = two_days.repeated(48 * hour, 80 * hour).between(47 * hour, 80 * hour)
    assert (longer.times_s // hour).tolist() == [47, 54, 64, 78]
    assert longer.actions.ravel().tolist() == [0, 1, 0, 1]
