"""What the kernel foresees is what the plant then reports."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from water.epanet.toolkit import NodeValue
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.network.violations import StartCounter
from water.planning.periods import Periods
from water.planning.simulation import simulate, simulate_base_case, simulate_from
from water.planning.switching import PumpHistory, find_starts, switching_violations
from water.planning.twin import State, Twin
from water.planning.violations import Bounds, describe_violations, measure_violations, violated_limits
from water.plant.plant import Plant
from water.settings import LimitSettings, WaterSettings

TIMELINE = Timeline(3600, 8, 0)
PERIODS = Periods(TIMELINE, (0, 1, 4, 6, 8))
LIMITS = LimitSettings(tank_min_m=2.5, tank_max_m=4.5, final_level_m={"Tower": 3.5}, pressure_min_m={"Hill": 29.5})
SCHEDULES = st.lists(st.sampled_from([0.0, 1.0]), min_size=len(PERIODS), max_size=len(PERIODS))


@pytest.fixture(scope="module")
def network(data):
    return load_network(WaterSettings(network=str(data / "networks" / "town.inp")))


@pytest.fixture(scope="module")
def twin(network):
    return Twin(network, TIMELINE, stated_limits(network, LIMITS), ["Lift"])


def simulated(twin, speeds, demand_factor=1.0):
    start = State(0, twin.network.initial_level_m, {})
    return simulate(twin, start, PERIODS, [{"Lift": speed} for speed in speeds], np.full(8, demand_factor))


def on_plant(twin, set_points):
    with closing(Plant(twin.network, TIMELINE, twin.limits)) as plant:
        return [plant.step(links) for links in set_points]


@settings(max_examples=16)
@given(SCHEDULES)
def test_a_simulation_gives_the_plants_power_levels_and_violations(twin, speeds):
    result = simulated(twin, speeds)
    records = on_plant(twin, [{"Lift": speed} for speed in np.repeat(speeds, [1, 3, 2, 2]).tolist()])
    np.testing.assert_allclose(result.power_kw, [each.power_kw for each in records], atol=1e-6)
    np.testing.assert_allclose(result.end_level_m, [records[slot].end_level_m for slot in (0, 3, 5, 7)], atol=1e-6)
    found = measure_violations(result, Bounds.of(twin.limits, clearance_m=0), PERIODS.is_final)
    reported = [violation for record in records for violation in record.violations]
    for kind, amounts in found.items():
        for period, slots in enumerate(PERIODS.slots):
            sizes = [abs(each.value - each.limit) for each in reported if each.kind == kind and each.slot in slots]
            # The plant reports nothing within its tolerance, which is a centimetre of pressure.
            assert amounts[period].max() == pytest.approx(min(max(sizes, default=0), 20), abs=0.01)


@settings(max_examples=10)
@given(SCHEDULES, SCHEDULES, st.integers(0, 3))
def test_going_on_from_a_period_is_as_simulating_the_whole(twin, first, second, period):
    changed = simulate_from(twin, simulated(twin, first), period, [{"Lift": speed} for speed in second[period:]])
    whole = simulated(twin, first[:period] + second[period:])
    np.testing.assert_allclose(changed.end_level_m, whole.end_level_m, atol=1e-3)


def test_further_quantities_are_read_under_the_forecast_demand(network, twin):
    reading = Twin(network, TIMELINE, twin.limits, ["Lift"])
    centre = [node.id for node in network.nodes].index("Centre")
    reading.readers["demand"] = reading.hydraulics.reader(NodeValue.DEMAND, [centre])
    result = simulated(reading, [1.0] * 4, demand_factor=2.0)
    np.testing.assert_allclose(result.mean("demand")[:, 0], 2 * 18 * np.array([0.5, 0.4, 0.65, 1.45]))
    np.testing.assert_allclose(result.lowest("demand")[:, 0], 2 * 18 * np.array([0.5, 0.4, 0.5, 1.3]))


def test_the_base_case_is_the_plant_under_the_files_controls(network, twin):
    base, records = simulate_base_case(network, TIMELINE, twin.limits, 8), on_plant(twin, [{}] * 8)
    np.testing.assert_allclose([each.level_m for each in base.states[1:]], [each.end_level_m for each in records[:-1]])
    assert [each["Lift"] > 0 for each in base.speeds] == [each.power_kw[0] > 0 for each in records]


def test_a_notice_names_each_limit_that_is_violated(network, twin):
    # With the pump off, the town draws 573 m3 from a tank that holds 503 m3.
    found = measure_violations(simulated(twin, [0.0] * 4), Bounds.of(twin.limits), PERIODS.is_final)
    assert describe_violations("Sorry.", violated_limits(found, network, twin.limits), name_nodes=True) == (
        "Sorry. What gave way: a pressure floor at node Centre, Hill; the lowest level of tank Tower; "
        "the final level of tank Tower."
    )
    assert describe_violations("Sorry.", []) is None


@given(
    st.lists(st.tuples(st.booleans(), st.booleans(), st.integers(1, 2)), min_size=1, max_size=12),
    st.sampled_from([0.0, 3600.0, np.inf]),
    st.integers(0, 3),
    st.integers(0, 2),
    st.sampled_from([0, 4, 7]),
)
def test_starts_and_run_times_are_the_plants(network, twin, rows, running_s, starts_today, starts_max, min_run_h):
    timeline = Timeline(3 * 3600, 40, 0)
    periods = Periods(timeline, tuple(np.cumsum([5, *(slots for *_, slots in rows)]).tolist()))
    limits = replace(twin.limits, max_starts_per_day=np.array([starts_max]), min_run_s=3600 * min_run_h)
    history = PumpHistory(np.array([running_s]), np.array([starts_today]))
    two_schedules = np.array([row[:2] for row in rows]).T[..., None]
    found = switching_violations(two_schedules, periods, history, limits)
    for k, running in enumerate(two_schedules):
        counter = StartCounter(network, limits)
        counter.running_s, counter.today = history.running_s, history.starts_today.copy()
        for period, slots in enumerate(periods.slots):
            if period and slots.start // 8 != periods.edges[period - 1] // 8:
                counter.today[:] = 0
            starts, violations = counter.count(slots.start, [1.0 * running[period]], [len(slots) * timeline.slot_s])
            assert find_starts(running, history)[period, 0] == starts[0]
            assert {kind for kind in found if found[kind][k, period, 0]} == {each.kind for each in violations}


@given(st.lists(st.booleans(), min_size=1, max_size=10))
def test_the_stricter_count_is_that_of_a_day_that_repeats(flags):
    running, history = np.array(flags)[:, None], PumpHistory(np.array([np.inf]), np.array([0]))
    round_the_clock = sum(now and not flags[k - 1] for k, now in enumerate(flags))
    assert find_starts(running, history, wrap_to=running[0]).sum() == round_the_clock
