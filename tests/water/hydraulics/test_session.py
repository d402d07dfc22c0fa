"""Later starts, pattern changes, valves set to zero and links that a tank has shut."""

from pathlib import Path

import numpy as np
import pytest

import cosim
from benchmarks.plain_epanet import replay
from tests.schedulers import scripted
from water.hydraulics.session import Hydraulics
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.timeline import DAY_S, Timeline
from water.planning.twin import State, Twin
from water.plant.plant import Plant
from water.settings import LimitSettings, WaterSettings

NETWORKS = Path(__file__).parents[2] / "data" / "networks"
NIGHT_RATE = {"00:00": 0.08, "07:00": 0.24, "22:00": 0.08}
CLOCK_CONTROLS = "[CONTROLS]\nLINK PU CLOSED AT CLOCKTIME 7 AM\nLINK PU OPEN AT CLOCKTIME 10 PM"


@pytest.fixture
def edited(tmp_path):
    def write(name, *replacements):
        text = (NETWORKS / name).read_text()
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def opened(path, timeline):
    network = load_network(WaterSettings(network=str(path)))
    return network, timeline, stated_limits(network, LimitSettings())


def test_a_clock_control_that_fell_before_the_start_still_holds(assert_replays):
    result = cosim.run(NETWORKS / "clock.inp", {"start": "2024-06-03T12:00", "market.prices": NIGHT_RATE})
    assert result.summary["energy_cost"] == pytest.approx(21.24, abs=0.005)
    assert_replays(result)


@pytest.mark.parametrize(
    ("logic", "hour", "speed"),
    [
        (CLOCK_CONTROLS, 6, 1),
        (CLOCK_CONTROLS, 7, 0),
        (CLOCK_CONTROLS, 23, 1),
        (f"Start ClockTime 6 AM\n{CLOCK_CONTROLS}\nLINK PU 0.9 AT CLOCKTIME 11 PM", 3, 0.9),
        ("[CONTROLS]\nLINK PU 0.9 AT TIME 2\nLINK PU CLOSED AT CLOCKTIME 3 AM", 5, 0),
        ("[CONTROLS]\nLINK PU 0.9 AT TIME 4\nLINK PU CLOSED AT CLOCKTIME 3 AM", 5, 0.9),
        ("[RULES]\nRULE 1\nIF SYSTEM TIME = 2\nTHEN PUMP PU STATUS IS CLOSED", 5, 0),
        ("[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME < 2 AM\nTHEN PUMP PU SETTING IS 0.9", 5, 0.9),
        ("[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= 5 AM\nTHEN PUMP PU STATUS IS CLOSED", 5, 0),
        ("[CONTROLS]\nLINK PU CLOSED IF NODE T ABOVE 4.2", 5, 1),  # the run's tank has never been that high
    ],
)
def test_a_later_start_finds_the_pump_as_the_files_logic_left_it(edited, logic, hour, speed):
    plant = Plant(*opened(edited("clock.inp", (CLOCK_CONTROLS, logic)), Timeline(3600, 1, hour * 3600)))
    plant.step({})
    assert plant.switchings[0] == (0, "PU", speed)


@pytest.mark.parametrize("edits", [[], [("300 120\nP2", "300 120 0 CV\nP2")]], ids=["a free pipe", "none"])
def test_steps_end_where_patterns_change(edited, assert_replays, edits):
    prices = ("[PATTERNS]", "[ENERGY]\nGlobal Price 0.1\nGlobal Pattern D\n[PATTERNS]")
    half_past = {"start": "2024-06-03T06:30", "duration": "3h", "slot": "1h"}
    result = cosim.run(edited("half-past.inp", prices, *edits), half_past)
    np.testing.assert_allclose(result.data["demand_m3s"], [0.04, 0.04, 0.02], rtol=1e-4)
    plain = assert_replays(result)
    assert plain.time_s.tolist() == list(range(0, 10801, 1800))
    cost = plain.step_kwh[:, 0] @ [0.1, 0.3, 0.3, 0.1, 0.1, 0.1]
    assert result.summary["energy_cost"] == pytest.approx(cost, rel=0.002)


def test_a_flow_control_valve_set_to_zero_stays_shut_in_the_twin():
    limits = {"tank_min_m": 2, "final_level_m": "initial"}
    overrides = {"water.scheduler": "empc", "water.limits": limits, "market.prices": NIGHT_RATE}
    assert cosim.run(NETWORKS / "fcv.inp", overrides).summary["violations"] == 0


@pytest.mark.parametrize("kind", ["PRV", "PSV", "PBV", "FCV", "TCV"])
def test_a_valves_zero_is_told_from_open_and_closed(edited, kind):
    logic = (
        "LINK V OPEN AT TIME 1\nLINK V 0 AT TIME 2\nLINK V CLOSED AT TIME 3\n"
        "[RULES]\nRULE 1\nIF SYSTEM TIME > 4\nTHEN VALVE V SETTING IS 0.0\n[CONTROLS]"
    )
    own = "LINK V 5 AT CLOCKTIME 1 AM\nLINK V 0 AT CLOCKTIME 2 AM"
    setup = opened(edited("fcv.inp", ("FCV 0", f"{kind} 0 50"), (own, logic)), Timeline(1800, 10, 0))
    plant, twin, states = Plant(*setup), Twin(*setup, []), []
    for slot in range(10):
        before = plant.measurement
        states.append(before.states["V"])
        predicted = twin.outcome(State(slot, before.level_m, before.states), {})
        np.testing.assert_allclose(predicted.end_level_m, plant.step({}).end_level_m, atol=1e-3)
    assert states == [0, 0, 0, "open", "open", 0, 0, "closed", "closed", 0]


@pytest.mark.parametrize(
    ("own", "status", "state"),
    [("FCV 0", "", 0), ("FCV 0", "V OPEN", "open"), ("PRV 5", "V OPEN", "open"), ("PRV 5", "V 0", 0)],
)
def test_a_valve_is_loaded_as_the_file_has_it(edited, own, status, state):
    path = edited("fcv.inp", ("FCV 0", f"{own}\n[STATUS]\n{status}"))
    assert load_network(WaterSettings(network=str(path))).links[-1].initial == state


@pytest.mark.parametrize("when", ["TIME 2", "CLOCKTIME 2 AM"])
def test_the_twin_drops_the_files_own_control_on_a_shut_pipe_as_epanet_does(edited, when):
    path = edited("full.inp", ("[OPTIONS]", f"[CONTROLS]\nLINK Inlet CLOSED AT {when}\n[OPTIONS]"))
    twin = Twin(*opened(path, Timeline(3600, 8, 0)), [])
    twin.start_from(State(2, np.array([4.0]), {"Inlet": "open"}))
    levels_m = [twin.run_slot({}).end_level_m for _ in range(6)]
    np.testing.assert_allclose(levels_m, replay(path).level_at(3600 * np.arange(3, 9)), atol=1e-3)


@pytest.mark.parametrize("closing", ["", "LINK Spare CLOSED AT TIME 1"], ids=["never switched", "closed by a control"])
def test_a_rule_reads_the_speed_of_a_pump_listed_as_closed_in_the_twin_as_in_epanet(edited, closing):
    logic = (
        f"[PUMPS]\nSpare R J1 HEAD C\n[STATUS]\nSpare CLOSED\n[CONTROLS]\nLINK Spare OPEN AT TIME 20\n{closing}\n"
        "[RULES]\nRULE 1\nIF SYSTEM TIME > 3\nAND PUMP Spare SETTING > 0.5\nTHEN PUMP PU STATUS IS CLOSED"
    )
    path = edited("clock.inp", (CLOCK_CONTROLS, logic))
    setup, plain = opened(path, Timeline(3600, 6, 0)), replay(path)
    plant, twin, own_state = Plant(*setup), Twin(*setup, []), None
    for slot in range(6):
        measured = State(slot, plant.measurement.level_m, plant.measurement.states)
        for state in (measured, own_state or measured):
            level_m = twin.outcome(state, {}).end_level_m
            np.testing.assert_allclose([level_m], plain.level_at([3600 * (slot + 1)]), atol=1e-3)
        own_state = twin.state()
        plant.step({})
    assert plant.measurement.states == {"PU": 1 if closing else 0, "Spare": 0}


def test_a_pipe_that_a_full_tank_has_shut_takes_a_command_to_close(assert_replays):
    result = cosim.run(NETWORKS / "full.inp", scripted(*[{"Inlet": "open"}] * 2, *[{"Inlet": "closed"}] * 6))
    assert result.data["supply_m3s"].sum() * 3600 == pytest.approx(0.5 * np.pi * 7.5**2, abs=0.1)
    assert_replays(result)


def test_the_hydraulics_go_on_past_thirty_years():
    network, timeline, _ = opened(NETWORKS / "clock.inp", Timeline(DAY_S, 30 * 366, 0))
    hydraulics, stop_s = Hydraulics(network, timeline, []), timeline.duration_s + 7 * 3600
    hydraulics.restart(stop_s - 3600, network.initial_level_m, {"PU": 1.0})
    assert hydraulics.solve()[0] > 0
    assert hydraulics.advance() == 3600
    assert hydraulics.solve()[0] == 0
