"""On generated networks, the plant, its twin and plain EPANET agree, and a later run continues an earlier one."""

import os
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from benchmarks.plain_epanet import replay
from tests.water import generated
from water.inp.reader import load_network
from water.network.faults import NO_FAULTS, Faults, PumpOutage
from water.network.limits import stated_limits
from water.network.model import setting_unit
from water.network.timeline import DAY_S, Timeline
from water.planning.twin import State, Twin
from water.plant.plant import Plant
from water.settings import LimitSettings, WaterSettings

examples = settings(max_examples=int(os.environ.get("PUMPFLEX_EXAMPLES", "40")))
slots_s = st.sampled_from([3600, 900, 2700, 1234, 7200])
SLOTS = 10
UNDER_RULES = [({}, {})] * SLOTS


def loaded(text, **keys):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "generated.inp")
        path.write_text(text)
        return load_network(WaterSettings(network=str(path), **keys))


def replayed(inp):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "replay.inp")
        path.write_bytes(inp)
        return replay(path)


def run(network, timeline, script, faults=NO_FAULTS):
    """The plant, its measurement before each slot, and its records."""
    plant = Plant(network, timeline, stated_limits(network, LimitSettings()), faults)
    before, records = [], []
    for set_points in script:
        before.append(plant.measurement)
        records.append(plant.step(*set_points))
    plant.close()
    assume(not any(each.kind == "not_converged" for record in records for each in record.violations))
    return plant, before, records


@st.composite
def runs(draw):
    """A file, a timeline, and set-points in SI units for some of its links, at a slot's start and within it."""
    text, kinds = draw(generated.networks())
    network = loaded(text)
    kind = {link.id: link.kind for link in network.links}
    driven = draw(st.lists(st.sampled_from([link for link in generated.LINKS if kind[link] != "check"]), unique=True))

    def set_point(link):
        state = draw(generated.states(link, kinds))
        return state if isinstance(state, str) else state * setting_unit(kind[link], network.units)

    def later():
        times_s = draw(st.lists(st.integers(1, slot_s - 1), max_size=2)) if driven else []
        return {time_s: {(link := draw(st.sampled_from(driven))): set_point(link)} for time_s in times_s}

    slot_s = draw(slots_s)
    script = [({link: set_point(link) for link in driven}, later()) for _ in range(SLOTS)]
    return text, Timeline(slot_s, SLOTS, draw(generated.clock_s)), script


@examples
@given(runs(), st.sampled_from([NO_FAULTS, Faults(outages=(PumpOutage("Lift", range(2, 5)),))]))
def test_the_replay_in_plain_epanet_is_the_plants_run(case, faults):
    text, timeline, script = case
    plant, _, records = run(loaded(text), timeline, script, faults)
    plain = replayed(plant.replay_inp())
    ends_s = timeline.slot_s * np.arange(1, SLOTS + 1)
    np.testing.assert_allclose(plain.level_at(ends_s), [record.end_level_m for record in records], atol=1e-3)
    kwh = sum(record.power_kw for record in records) * timeline.slot_h
    np.testing.assert_allclose(plain.step_kwh.sum(axis=0), kwh, atol=0.01)


@examples
@given(runs())
def test_the_twin_predicts_each_slot_from_the_plants_measurement(case):
    text, timeline, script = case
    plant, before, records = run(loaded(text), timeline, script)
    twin = Twin(plant.network, timeline, plant.limits, list(script[0][0]))
    for slot in reversed(range(SLOTS)):
        outcome = twin.outcome(State(slot, before[slot].level_m, before[slot].states), *script[slot])
        np.testing.assert_allclose(outcome.end_level_m, records[slot].end_level_m, atol=0.005, err_msg=f"slot {slot}")
        np.testing.assert_allclose(outcome.power_kw, records[slot].power_kw, atol=0.1, err_msg=f"slot {slot}")


@examples
@given(runs())
def test_demand_is_the_mean_of_its_pattern_over_each_slot(case):
    text, timeline, script = case
    plant, _, records = run(loaded(text), timeline, script)
    times = plant.network.times
    factors = [float(word) for word in text.partition("\nUse ")[2].partition("\n")[0].split()]
    first_s = times.pattern_start_s + (timeline.start_clock_s - times.start_clock_s) % DAY_S
    each_second = np.take(factors, (first_s + np.arange(timeline.duration_s)) // times.pattern_step_s, mode="wrap")
    expected_m3s = 0.02 * each_second.reshape(SLOTS, -1).mean(axis=1)
    np.testing.assert_allclose([record.demand_m3s for record in records], expected_m3s, atol=1e-6)


@examples
@given(generated.networks(), st.sampled_from([3600, 900, 2700, 1260, 7200]), st.integers(1, SLOTS - 1))
def test_a_run_begun_later_continues_the_earlier_one(generated_file, slot_s, first):
    # EPANET counts the moments at which it checks rules from the start of a run.
    text = generated_file[0].replace("[TIMES]", "[TIMES]\nRule Timestep 0:03")
    network = loaded(text)
    clock_s = network.times.start_clock_s
    _, before, earlier = run(network, Timeline(slot_s, SLOTS, clock_s), UNDER_RULES)
    measured = loaded(text, initial_level_m=dict(zip(generated.TANKS, before[first].level_m.clip(0, 4), strict=True)))
    left = SLOTS - first
    _, _, later = run(measured, Timeline(slot_s, left, (clock_s + first * slot_s) % DAY_S), UNDER_RULES[:left])
    for one, other in zip(earlier[first:], later, strict=True):
        np.testing.assert_allclose(other.end_level_m, one.end_level_m, atol=0.005)
        np.testing.assert_allclose(other.power_kw, one.power_kw, atol=0.1)
