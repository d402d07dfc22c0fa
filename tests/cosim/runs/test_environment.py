import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cosim
from cosim.runs.environment import PumpEnv
from tests.schedulers import scripted
from tests.utilities import TOWN

THREE_DAYS = {
    "version": 2,
    "duration": "72h",
    "water": {"network": str(TOWN)},
    "market": {"prices": {"00:00": 0.08, "07:00": 0.24}},
}


@pytest.fixture(scope="module")
def env():
    return PumpEnv(THREE_DAYS, violation_cost=100)


@pytest.mark.filterwarnings("ignore:.*not having a spec", "error")
def test_it_passes_gymnasiums_own_check(env):
    check_env(env, skip_render_check=True)


def test_an_episode_has_the_bill_and_the_violations_of_a_run(env):
    day = THREE_DAYS | {"duration": "24h"}
    expected = cosim.run(day, scripted({"Lift": 1.0}, {"Lift": 0.0})).summary
    one_day = PumpEnv(day, violation_cost=100)
    one_day.reset()
    steps = [one_day.step([1 - slot % 2]) for slot in range(24)]
    assert [each[2] for each in steps] == [False] * 23 + [True]
    assert expected["violations"] > 0
    assert sum(each[1] for each in steps) == pytest.approx(-expected["net_cost"] - 100 * expected["violations"])
    with pytest.raises(cosim.RunError, match="call reset"):
        one_day.step([0])


def test_a_day_begins_as_under_rules_and_has_that_days_demand(env):
    levels_m = cosim.run(THREE_DAYS).data["tank_level_m"].values[:, 0]
    seen = dict(zip(env.observation_names, env.reset(options={"day": 2})[0], strict=True))
    assert seen["fill Tower"] == pytest.approx((levels_m[48] - 0.5) / 5.5)
    assert [seen["price +6"], seen["price +7"], seen["limit +0"]] == pytest.approx([1 / 3, 1, 2])
    fallen_m = (seen["fill Tower"] - env.step([0])[0][0]) * 5.5
    assert fallen_m == pytest.approx(0.027 * 0.5 * 3600 / (np.pi * 8**2), rel=1e-3)
    assert {env.reset(seed=seed)[1]["day"] for seed in range(12)} == {0, 1, 2}


def test_a_day_that_ends_lower_than_under_rules_is_a_violation(env):
    env.reset(options={"day": 0})
    full, drained = ([env.step([on]) for on in states] for states in ([1] * 20, [0] * 4))
    low = PumpEnv(THREE_DAYS, {"water.limits.final_level_m": "free"})
    assert sum(each[4]["violations"] for each in full + drained) == 0
    counts = []
    for each in (env, low):
        each.reset(options={"day": 0})
        counts.append(sum(each.step([0])[4]["violations"] for _ in range(24)))
    assert counts[0] == counts[1] + 1


@pytest.mark.parametrize("kind", [gymnasium.vector.SyncVectorEnv, gymnasium.vector.AsyncVectorEnv])
def test_it_works_in_vector_environments(env, kind):
    many = kind([lambda: PumpEnv(THREE_DAYS, violation_cost=100)] * 2)
    many.reset(seed=[3, 4])
    rewards = [many.step(np.array([[slot % 2], [1]]))[1] for slot in range(26)]
    many.close()
    env.reset(seed=3)
    assert [env.step([slot % 2])[1] for slot in range(24)] == [each[0] for each in rewards[:24]]


def test_an_action_outside_the_space_is_refused(env):
    env.reset()
    with pytest.raises(cosim.InputError, match="not in the action space"):
        env.step([2])
