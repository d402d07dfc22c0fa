from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.plain_epanet import replay
from water.errors import WaterInputError
from water.inp.reader import load_network
from water.network.faults import DemandSurge, Faults, PumpOutage
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.plant.plant import Plant
from water.settings import LimitSettings, WaterSettings

LEVEL_CONTROLS = " LINK Lift OPEN IF NODE Tower BELOW 2\n LINK Lift CLOSED IF NODE Tower ABOVE 5\n"
BIG_TOWER = ("Tower  62  3  0.5  6  16", "Tower  62  3  0.5  6  60")
NO_EVENING = ("LEVEL ABOVE 2.5", "LEVEL ABOVE 99")
DAY = [0.5, 0.4, 0.4, 0.4, 0.5, 0.8, 1.3, 1.6, 1.5, 1.2, 1.1, 1.1]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs the plant, checks it against plain EPANET's run of its replay, and returns the records and the states."""
    path = tmp_path_factory.mktemp("faults") / "replay.inp"

    def checked(source, *faults, slots=12, slot_s=3600, start_s=0, script=lambda slot: {}):
        network = load_network(WaterSettings(network=str(source)))
        kinds = (tuple(each for each in faults if isinstance(each, kind)) for kind in (PumpOutage, DemandSurge))
        timeline, limits = Timeline(slot_s, slots, start_s), stated_limits(network, LimitSettings())
        with closing(Plant(network, timeline, limits, Faults(*kinds))) as plant:
            steps = [(plant.step(script(slot)), plant.measurement.states) for slot in range(slots)]
            path.write_bytes(plant.replay_inp())
        records, states = zip(*steps, strict=True)
        plain = replay(path)
        assert plain.step_kwh.sum() == pytest.approx(sum(r.power_kw.sum() for r in records) * slot_s / 3600, rel=1e-4)
        ends_s = slot_s * (1 + np.arange(slots))
        np.testing.assert_allclose(plain.level_at(ends_s), [r.end_level_m for r in records], atol=0.002)
        return records, states

    return checked


def speeds(records, pump=0):
    return [round(float(record.speed[pump]), 6) for record in records]


def rule(name, premise, action):
    return ("[ENERGY]", f"RULE {name}\nIF {premise}\nTHEN {action}\n\n[ENERGY]")


@pytest.mark.parametrize(
    ("logic", "after"),
    [
        ([(LEVEL_CONTROLS, "")], 1),
        ([(LEVEL_CONTROLS, "LINK Lift CLOSED AT TIME 3:20\n")], 0),
        ([(LEVEL_CONTROLS, "LINK Lift 0.9 AT TIME 3:40\nLINK Lift CLOSED AT TIME 3:20\n")], 0.9),
        ([(LEVEL_CONTROLS, "LINK Lift CLOSED AT CLOCKTIME 2 AM\n")], 0),
        ([(LEVEL_CONTROLS, "LINK Lift 0.95 AT CLOCKTIME 5 AM\n")], 0.95),
        ([(LEVEL_CONTROLS, "LINK Lift 0.9 IF NODE Outlet BELOW 55.5\n")], 0.9),
        ([(LEVEL_CONTROLS, ""), rule("A", "SYSTEM CLOCKTIME = 3:30 AM", "PUMP Lift STATUS IS CLOSED")], 0),
        ([(LEVEL_CONTROLS, ""), rule("A", "SYSTEM TIME = 2:42", "PUMP Lift SETTING IS 0.9")], 0.9),
        (
            [
                (LEVEL_CONTROLS, "LINK Lift CLOSED AT TIME 2:30\n"),
                rule("A", "SYSTEM TIME = 3:42", "PUMP Lift STATUS IS OPEN"),
            ],
            1,
        ),
    ],
)
def test_after_an_outage_a_pump_does_what_its_logic_asked_for_meanwhile(run, town, logic, after):
    records, _ = run(town(BIG_TOWER, *logic), PumpOutage("Lift", range(2, 5)), slots=7)
    assert speeds(records) == [1, 1, 0, 0, 0, after, after]


def test_a_level_control_calls_in_vain_and_works_again_afterwards(run, town):
    records, _ = run(town(NO_EVENING), PumpOutage("Lift", range(6)), slots=40)
    levels_m = np.array([record.end_level_m[0] for record in records])
    drawn_m = 0.027 * 3600 * np.cumsum(DAY[:6]) / (np.pi * 8**2)
    np.testing.assert_allclose(levels_m[:6], 3 - drawn_m, atol=1e-3)
    assert speeds(records)[:7] == [0] * 6 + [1]
    assert 4.5 < levels_m.max() <= 5.001


def test_a_speed_pattern_is_suspended_and_resumes_in_step(run, town):
    pattern = [("HEAD Head", "HEAD Head PATTERN Drive"), ("[CURVES]", " Drive 1 0.9 0.95\n[CURVES]")]
    records, _ = run(town(BIG_TOWER, (LEVEL_CONTROLS, ""), *pattern), PumpOutage("Lift", range(1, 4)), slots=7)
    assert speeds(records) == [1, 0, 0, 0, 0.9, 0.95, 1]


def test_a_standby_rule_sees_that_the_duty_pump_has_stopped(run, town):
    spare = [("HEAD Head", "HEAD Head\n Spare River Outlet HEAD Head"), (LEVEL_CONTROLS, "")]
    standby = rule("B", "PUMP Lift STATUS IS CLOSED", "PUMP Spare STATUS IS OPEN\nELSE PUMP Spare STATUS IS CLOSED")
    duty = rule("A", "TANK Tower LEVEL BELOW 5", "PUMP Lift STATUS IS OPEN")
    records, _ = run(town(BIG_TOWER, *spare, standby, duty), PumpOutage("Lift", range(2, 4)), slots=6)
    assert np.round(speeds(records, 1), 1).tolist() == [0, 0, 1, 1, 0, 0]


def test_a_set_point_given_during_the_outage_holds_after_it(run, town):
    script = {0: {"Lift": 1}, 3: {"Lift": 0.9}}
    records, _ = run(town(BIG_TOWER), PumpOutage("Lift", range(2, 4)), slots=6, script=lambda k: script.get(k, {}))
    assert speeds(records) == [1, 1, 0, 0, 0.9, 0.9]


@pytest.mark.parametrize("links", [{}, {"335": 1, "330": "closed"}])
def test_a_stations_bypass_opens_while_its_pump_is_out(run, links):
    records, states = run("wntr:Net3", PumpOutage("335", range(1, 3)), slots=4, script=lambda slot: links)
    assert speeds(records, 1) == [1, 0, 0, 1]
    assert [state["330"] for state in states] == ["closed", "open", "open", "closed"]


def test_an_outage_of_a_pump_that_is_off_anyway_changes_nothing(run):
    sound, struck = (run("wntr:Net3", *faults, slots=48)[0] for faults in ([], [PumpOutage("335", range(8, 12))]))
    np.testing.assert_allclose([r.end_level_m for r in struck], [r.end_level_m for r in sound], atol=1e-3)


def test_surges_multiply_the_demand_of_their_nodes_in_their_slots(run, town):
    surges = DemandSurge(1.5, range(1, 4)), DemandSurge(2, range(3, 6), frozenset(["Hill"]))
    records, _ = run(town(), *surges, slots=8, slot_s=1800)
    centre, hill = np.array([[1, 1.5, 1.5, 1.5, 1, 1, 1, 1], [1, 1.5, 1.5, 3, 2, 2, 1, 1]])
    expected_m3s = (0.018 * centre + 0.009 * hill) * np.repeat(DAY[:4], 2)
    np.testing.assert_allclose([record.demand_m3s for record in records], expected_m3s, rtol=1e-4)


@pytest.mark.parametrize(
    "edits",
    [
        [("[CURVES]", "[DEMANDS]\n Hill 4 Day ;homes\n Hill 3\n[CURVES]")],
        [("9   Day", "9"), (" Quality  None", " Pattern Day")],
        [("9   Day", "9"), ("[CURVES]", " 1 2 3\n surge1 7\n[CURVES]")],
        [(" Pattern Timestep  1:00", " Pattern Timestep  2:00\n Pattern Start 3:00")],
    ],
)
def test_a_surge_scales_demand_however_the_file_states_it(run, town, edits):
    sound, struck = (
        np.array([record.demand_m3s for record in run(town(*edits), *faults, slots=6, start_s=7200)[0]])
        for faults in ([], [DemandSurge(1.25, range(1, 4))])
    )
    np.testing.assert_allclose(struck / sound, [1, 1.25, 1.25, 1.25, 1, 1], rtol=1e-4)


def test_a_surge_that_would_need_steps_of_a_second_is_refused(run, town):
    with pytest.raises(WaterInputError, match="whole minute"):
        run(town(), DemandSurge(2, range(1, 2)), start_s=7)


spans = st.builds(lambda first, length: range(first, min(first + length, 30)), st.integers(0, 29), st.integers(1, 9))


@settings(max_examples=15)
@given(st.lists(st.builds(PumpOutage, st.sampled_from(["10", "335"]), spans), min_size=1, max_size=4), spans)
def test_any_outages_under_the_files_own_controls_replay(run, outages, surge):
    records, _ = run("wntr:Net3", *outages, DemandSurge(1.2, surge), slots=30)
    for outage in outages:
        assert not any(records[slot].power_kw[int(outage.pump == "335")] for slot in outage.slots)


def test_a_file_with_rules_runs_in_slots_of_a_few_seconds(run, town):
    assert speeds(run(town(), slots=3, slot_s=5)[0]) == [1, 1, 1]


def test_a_pump_far_past_the_end_of_its_curve_is_metered_as_epanet_does(run, town):
    records, _ = run(town(("River  8", "River  300")), slots=2)
    assert not [each for record in records for each in record.violations if each.kind == "not_converged"]
