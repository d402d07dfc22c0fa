"""The compiled simulator gives the plant's results, whatever the batch and the threads."""

import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.water import generated
from tests.water.plant.test_agreement import SLOTS, examples, loaded, slots_s
from water.errors import WaterInputError
from water.inp.ageing import with_water_age
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.model import setting_unit
from water.network.stations import Station
from water.network.timeline import Timeline
from water.planning import simulator
from water.planning.actuators import Actuators, find_actuators, station_actuators
from water.planning.simulator import Simulator
from water.planning.twin import State, Twin
from water.plant.plant import Plant
from water.settings import LimitSettings, WaterSettings

DAY = Timeline(3600, 24, 0)


def simulator_of(network, timeline=DAY, actuators=None):
    return Simulator(
        network, timeline, stated_limits(network, LimitSettings()), actuators or find_actuators(network, 3)
    )


def read(path, **keys):
    return load_network(WaterSettings(network=str(path), **keys))


def from_start(sim, times_s, actions, demand_factor=1.0, **options):
    slots, start = sim.timeline.slots, ([sim.network.initial_level_m], [sim.encode({})])
    return sim.run(0, slots, *start, [times_s], [actions], np.full(slots, demand_factor), **options)


def on_plant(sim, times_s, actions):
    """The measurement before each slot, and the records."""
    slot_s, settings = sim.timeline.slot_s, dict(zip(times_s, map(sim.actuators.settings, actions), strict=True))
    before, records = [], []
    with closing(Plant(sim.network, sim.timeline, sim.limits)) as plant:
        for start_s in range(0, sim.timeline.duration_s, slot_s):
            later = {time_s - start_s: links for time_s, links in settings.items() if 0 < time_s - start_s < slot_s}
            before.append(plant.measurement)
            records.append(plant.step(settings[max(time_s for time_s in settings if time_s <= start_s)], later))
    return before, records


def assert_is_the_plants(runs, records):
    np.testing.assert_array_equal(runs.end_level_m[0], [each.end_level_m for each in records])
    np.testing.assert_array_equal(runs.lowest_level_m[0], [each.lowest_level_m for each in records])
    np.testing.assert_allclose(runs.power_kw[0], [each.power_kw for each in records], rtol=1e-12)
    np.testing.assert_allclose(runs.flow_m3s[0], [each.flow_m3s for each in records], rtol=1e-12)
    failed = [any(each.kind == "not_converged" for each in record.violations) for record in records]
    np.testing.assert_array_equal(~runs.converged[0], failed)
    # The last slot's pressures include those of EPANET's closing solution.
    lowest_m = np.nan_to_num([each.lowest_pressure_m for each in records], nan=np.inf)
    np.testing.assert_array_equal(runs.lowest_pressure_m[0, :-1].min(axis=1), lowest_m[:-1])
    assert runs.lowest_pressure_m[0, -1].min() <= lowest_m[-1]


def random_plan(sim, seed, switchings=20):
    rng = np.random.default_rng(seed)
    times_s = [0, *np.sort(rng.integers(1, sim.timeline.duration_s, switchings)).tolist()]
    return times_s, rng.integers(0, sim.actuators.all_on + 1, (len(times_s), len(sim.actuators.links)))


@st.composite
def plans(draw):
    text, kinds = draw(generated.networks())
    network, timeline = loaded(text), Timeline(draw(slots_s), SLOTS, draw(generated.clock_s))
    actuators = Actuators(network, ("Lift",), ((0.0, 0.95, 1.0),))
    free = {"Valve", "Throttle", "Inlet"}.difference(each.link for each in network.interlocks)
    for link in draw(st.lists(st.sampled_from(sorted(free)), unique=True)) if free else ():
        unit = setting_unit(network.link(link).kind, network.units)
        states = draw(st.lists(generated.states(link, kinds), min_size=2, max_size=3, unique=True))
        actuators = actuators.with_valves({link: tuple(x if isinstance(x, str) else x * unit for x in states)})
    sim = simulator_of(network, timeline, actuators)
    return sim, *random_plan(sim, draw(st.integers(0, 1000)), switchings=12)


@examples
@given(plans())
def test_a_plan_gives_the_plants_very_result_and_can_be_taken_up_at_any_slot(plan):
    sim, times_s, actions = plan
    before, records = on_plant(sim, times_s, actions)
    whole = from_start(sim, times_s, actions)
    assert_is_the_plants(whole, records)
    for slot in reversed(range(1, SLOTS) if whole.converged.all() else ()):
        assert sim.decode(whole.others[0, slot - 1]) == {link: before[slot].states[link] for link in sim.other_links}
        # The second case begins with the flows and states that the first has left at the end of its slot.
        start = [before[slot].level_m] * 2, [sim.encode(before[slot].states)] * 2
        rest = [np.maximum(times_s, slot * sim.timeline.slot_s)] * 2, [actions] * 2
        for level_m in sim.run(slot, 1, *start, *rest, [1.0], cold=False).end_level_m[:, 0]:
            np.testing.assert_allclose(level_m, records[slot].end_level_m, atol=0.005, err_msg=f"slot {slot}")


@pytest.mark.parametrize("by_station", [False, True])
def test_interlocked_links_and_stations_follow_the_action(by_station):
    network = read("wntr:Net3")
    assert network.interlocks
    actuators = station_actuators(network, (Station("10", (0, 1)),), {}) if by_station else None
    sim = simulator_of(network, actuators=actuators)
    plan = random_plan(sim, seed=1)
    assert_is_the_plants(from_start(sim, *plan), on_plant(sim, *plan)[1])


def test_a_step_that_does_not_converge_is_metered_as_by_the_plant(town):
    sim = simulator_of(read(town(("[OPTIONS]", "[OPTIONS]\n Unbalanced Continue 0")), trials=3))
    plan = random_plan(sim, seed=2)
    runs = from_start(sim, *plan)
    assert 0 < runs.converged.mean() < 1
    assert_is_the_plants(runs, on_plant(sim, *plan)[1])


@pytest.mark.parametrize("curve", [" Head 55 62", " Head 10 70\n Head 40 65\n Head 55 50\n Head 60 30"])
def test_a_pump_far_past_its_curve_is_believed_as_by_the_plant(town, curve):
    sim = simulator_of(read(town((" Head  55  62", curve), (" River  8", " River  400"))), Timeline(600, 2, 0))
    runs = from_start(sim, [0], [[1]])
    assert runs.converged.all() and runs.power_kw.min() > 3 * sim.network.total_rated_kw
    assert_is_the_plants(runs, on_plant(sim, [0], [[1]])[1])


def test_demand_factors_and_a_shorter_step_are_those_of_an_edited_file(town):
    hourly = ("0:05", "1:00"), ("[TIMES]", "[TIMES]\n Rule Timestep 0:01")
    sim = simulator_of(read(town(*hourly)))
    edited = simulator_of(read(town(("0:05", "0:10"), ("[OPTIONS]", "[OPTIONS]\n Demand Multiplier 1.25"))))
    plan = random_plan(sim, seed=3)
    assert_is_the_plants(from_start(sim, *plan, 1.25, step_s=600), on_plant(edited, *plan)[1])


def test_the_waters_age_is_the_plants(town):
    network = read(town(("0:05", "0:30")))
    age_h = np.linspace(0, 40, len(network.nodes)) * [node.kind != "reservoir" for node in network.nodes]
    sim, aged = simulator_of(network), simulator_of(with_water_age(network, age_h))
    plan = random_plan(sim, seed=4)
    runs, records = from_start(sim, *plan, age_h=age_h), on_plant(aged, *plan)[1]
    assert_is_the_plants(runs, records)
    highest_h = runs.highest_age_h[0, 1:, : len(network.demand_nodes)].max(axis=1)
    np.testing.assert_allclose(highest_h, [each.highest_age_h for each in records[1:]], rtol=1e-9)


def test_operating_points_are_the_twins(town):
    sim = simulator_of(read(town()))
    twin = Twin(sim.network, DAY, sim.limits, ["Lift"])
    slots, level_m, on, factors = [7, 7, 2, 20], [[3.0], [6.0], [1.0], [4.0]], [[1], [1], [0], [1]], [1, 1, 2, 0.5]
    points = sim.points(np.multiply(slots, 3600), level_m, np.zeros((4, 0)), on, factors)
    assert points.solved.all() and points.inflow_m3s[1, 0] == pytest.approx(0, abs=1e-6)  # the tank is full
    for k, slot in enumerate(slots):
        twin.hydraulics.scale_demand(factors[k])
        point = twin.point(State(slot, np.array(level_m[k]), {}), {"Lift": float(on[k][0])})
        for name in ("power_kw", "flow_m3s", "inflow_m3s", "pressure_m"):
            np.testing.assert_allclose(getattr(points, name)[k], getattr(point, name), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("cold", [True, False])
def test_neither_threads_nor_earlier_calls_change_a_result(monkeypatch, cold):
    network, rng, count = read("wntr:Net3"), np.random.default_rng(0), 100
    level_m, actions = (
        rng.uniform(network.min_level_m, network.max_level_m, (count, 3)),
        rng.integers(0, 2, (count, 1, 2)),
    )
    batch = 3, 1, level_m, np.zeros((count, 0)), np.full((count, 1), 10800), actions, [1.0]
    monkeypatch.setattr(simulator, "_WORTH_THREADS_S", 1e-9)
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("PUMPFLEX_THREADS", threads)
        with closing(simulator_of(network)) as sim:
            results += [sim.run(*batch, cold=cold), sim.run(*batch, cold=cold)]
    for other in results[1:]:
        np.testing.assert_equal(tuple(other), tuple(results[0]))


def test_bad_arguments_are_refused_before_compiled_code_reads_them(town, monkeypatch):
    sim = simulator_of(read(town()))
    for times_s, actions, message in (([0], [[2]], "choice"), ([0], [[-1]], "choice"), ([0, 9], [[1]], "shapes")):
        with pytest.raises(ValueError, match=message):
            from_start(sim, times_s, actions)
    with pytest.raises(ValueError, match="begin with the first slot"):
        from_start(sim, [60], [[1]])
    monkeypatch.setenv("PUMPFLEX_THREADS", "0")
    with pytest.raises(WaterInputError, match="PUMPFLEX_THREADS is '0'"):
        simulator_of(sim.network)


def test_another_process_finds_the_compiled_code_on_disk_and_imports_numba_no_sooner(town):
    from_start(simulator_of(read(town())), [0], [[1]])
    script = f"""
import sys
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.planning.actuators import find_actuators
from water.planning.simulator import Simulator
from water.settings import LimitSettings, WaterSettings

network = load_network(WaterSettings(network={str(town())!r}))
assert "numba" not in sys.modules
sim = Simulator(network, Timeline(3600, 1, 0), stated_limits(network, LimitSettings()), find_actuators(network, 1))
assert sim.points([0], [[3]], [[]], [[1]], [1]).power_kw > 10
from water.hydraulics.kernel import simulate_cases
assert simulate_cases.stats.cache_hits and not simulate_cases.stats.cache_misses
"""
    subprocess.run([sys.executable, "-c", script], check=True)
