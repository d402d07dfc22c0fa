"""The schedulers keep the defaults of scenario version 2, as plain EPANET's replay shows them."""

import numpy as np
import pytest

import cosim
from benchmarks.plain_epanet import replay

HOURLY = ("Timestep  0:05", "Timestep  1:00")
SPIKY = {f"{hour}:00": 0.1 + 0.2 * (hour % 2) for hour in range(24)}
LOOKAHEAD = {"name": "lookahead", "effort": 0.05}
QUARTER_M = 0.5 + 0.25 * (6 - 0.5)


@pytest.fixture
def assert_keeps_defaults(assert_replays, tmp_path):
    """The limits are worked out here, from plain EPANET's run of the file's own controls."""

    def check(source, overrides, scheduler, quarter_m=QUARTER_M):
        rules = cosim.run(source, overrides | {"water.scheduler": "rules"})
        today = replay(rules.save(tmp_path / "rules", force=True) / "replay.inp")
        result = cosim.run(source, overrides | {"water.scheduler": scheduler})
        plain = assert_replays(result)
        assert (result.summary["violations"], result.summary["fallback_slots"]) == (0, 0)
        assert (plain.level_m >= np.minimum(quarter_m, today.level_m.min(axis=0)) - 0.001).all()
        assert (plain.level_m[-1] >= today.level_m[-1] - 0.001).all()
        assert (plain.running[1:] & ~plain.running[:-1]).sum(axis=0).max() <= 6
        return result

    return check


@pytest.mark.parametrize("scheduler", [LOOKAHEAD, {"name": "empc", "switch_minutes": 0, "integer_hours": 3}])
def test_a_price_that_changes_every_hour_breaks_no_default(town, assert_keeps_defaults, scheduler):
    assert_keeps_defaults(town(HOURLY), {"duration": "18h", "market.prices": SPIKY}, scheduler)


@pytest.mark.parametrize("measured_m", [0.7, 6.0])
def test_lookahead_plans_from_a_level_under_the_reserve_or_at_the_top(town, assert_keeps_defaults, measured_m):
    tomorrow = {"duration": "24h", "market.prices": SPIKY, "water.initial_level_m": {"Tower": measured_m}}
    summary = assert_keeps_defaults(town(HOURLY), tomorrow, LOOKAHEAD).summary
    assert summary["gain"]["total"] > 0
    assert not any("gave way" in notice for notice in summary["notices"])


def test_lookahead_takes_over_a_valve_whose_rules_leave_its_tank_short(town, assert_keeps_defaults):
    rules = "".join(
        f"RULE {name}\nIF TANK Pond LEVEL {when}\nTHEN VALVE Inlet {do}\n\n"
        for name, when, do in (("fill", "BELOW 1", "SETTING IS 5"), ("stop", "ABOVE 1.5", "STATUS IS CLOSED"))
    )
    path = town(
        HOURLY,
        ("[RESERVOIRS]", " Gate 10 0\n Farm 5 1\n[RESERVOIRS]"),
        ("[PIPES]", " Pond 30 1.2 0.2 3 8 0\n[PIPES]\n Feed Gate Pond 50 100 120\n Lane Pond Farm 50 100 120"),
        ("[PUMPS]", "[VALVES]\n Inlet Centre Gate 100 FCV 5\n[PUMPS]"),
        ("[RULES]\n", f"[RULES]\n{rules}"),
    )
    overrides = {"duration": "12h", "market.prices": SPIKY, "water.limits.final_level_m": {"Pond": 2.5}}
    result = assert_keeps_defaults(path, overrides, LOOKAHEAD, quarter_m=[QUARTER_M, 0.9])
    assert result.data["tank_level_end_m"].sel(tank="Pond")[-1] >= 2.499
    assert any("also switches Inlet" in notice for notice in result.summary["notices"])


def test_c_owf_keeps_the_defaults_on_its_bundled_scenario(assert_keeps_defaults):
    assert_keeps_defaults(
        "cowf10", {"duration": "6h"}, {"name": "c-owf", "time_limit_s": 300}, quarter_m=0.25 * 20 * 0.3048
    )


def test_empc_lands_a_tank_that_ends_nearly_full(public_networks, assert_replays):
    overrides = {"duration": "5h", "water.scheduler": {"name": "empc", "time_limit_s": 300}}
    result = cosim.run(public_networks / "Richmond_skeleton.inp", overrides)
    assert (result.summary["violations"], result.summary["fallback_slots"]) == (0, 0)
    assert_replays(result)


@pytest.mark.slow
def test_empc_finds_its_way_back_from_far_below_a_pressure_floor(assert_replays):
    # With no tank, a choice of too few wells leaves the town so dry that one more well shows no gain.
    result = cosim.run("wells32", {"water.scheduler": "empc"})
    assert result.summary["violations"] == 0
    plain = assert_replays(result)
    assert plain.pressure_m[:-1, plain.junctions.index("town")].min() > 19.99
