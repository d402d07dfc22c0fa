import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.brute_force import OneTank, slot_means_kw
from benchmarks.plain_epanet import replay
from water.flex import cells as cells_module
from water.flex.cells import find_cells
from water.flex.counterfactual import record_counterfactual
from water.flex.effects import effects_of
from water.flex.event import DIRECTIONS, Event
from water.flex.search import resolution_kw
from water.flex.tree import Tree
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.network.violations import Violation
from water.settings import WaterSettings

TOLERANCE_M = 0.02


def counterfactual_of(inp, slot_s=3600, slots=24, set_points=None, prices=0.2, clock_s=None, **water):
    settings = WaterSettings(network=str(inp), **water)
    network = load_network(settings)
    timeline = Timeline(slot_s, slots, network.times.start_clock_s if clock_s is None else clock_s)
    prices = np.broadcast_to(np.reshape(prices, (-1, 1)), (slots, len(network.pumps)))
    limits = stated_limits(network, settings.limits)
    return record_counterfactual(network, timeline, limits, set_points or [{}] * slots, prices)


def cell_of(counterfactual, direction, start, slots, recovery):
    return find_cells(counterfactual, [Event(direction, start, start + slots, start + slots + recovery, TOLERANCE_M)])[
        0
    ]


@pytest.fixture
def plain(tmp_path):
    def run(inp):
        (tmp_path / "exported.inp").write_bytes(inp)
        return replay(tmp_path / "exported.inp")

    return run


@pytest.mark.parametrize(
    ("seed", "stated"),
    [
        (0, {}),
        (1, {"pressure_min_m": 33.5}),
        (2, {"max_starts_per_day": 2}),
        (3, {"min_run_minutes": 90}),
        (5, {"slot_s": 1800, "tank_max_m": 4.0}),
    ],
)
def test_a_one_tank_network_gives_what_brute_force_gives(tmp_path, seed, stated):
    case = OneTank(tmp_path, seed, **stated)
    counterfactual = counterfactual_of(case.file(), case.slot_s, limits=case.overrides()["water.limits"])
    min_kw = resolution_kw(counterfactual)
    for start in (1, 6):
        events = [Event(way, start, start + n, start + n + 3, TOLERANCE_M) for way in DIRECTIONS for n in (1, 3)]
        found = find_cells(counterfactual, events)
        best_kw = np.array([case.most_kw(each.sign, start, each.end - start, 3, TOLERANCE_M) for each in events])
        assert any(best_kw)
        assert [cell.held_kw for cell in found] == pytest.approx(np.where(best_kw < min_kw, 0, best_kw), abs=0.005)
        assert all(cell.proven for cell in found)


@pytest.mark.parametrize("network", ["town", "wntr:Net3"])
def test_the_recorded_counterfactual_is_what_epanet_makes_of_the_files_own_controls(town, network, plain):
    counterfactual = counterfactual_of(town() if network == "town" else network)
    own = plain(bytes(counterfactual.network.text))
    assert any(len(switching) > 1 for switching in counterfactual.switching)
    np.testing.assert_allclose(counterfactual.total_kw, slot_means_kw(own, 3600)[:24], atol=0.01)


def test_a_run_that_starts_later_than_the_file_keeps_its_timed_controls(plain):
    counterfactual = counterfactual_of("wntr:Net3", clock_s=12 * 3600)
    lake_kw = counterfactual.run.power_kw[:, 0]
    assert (lake_kw > 0).tolist() == [True] * 3 + [False] * 10 + [True] * 11  # it runs from 01:00 to 15:00
    np.testing.assert_allclose(slot_means_kw(plain(counterfactual.run.inp), 3600), counterfactual.total_kw, atol=0.01)


@pytest.mark.parametrize(
    ("direction", "start", "slots", "recovery", "limits", "binding"),
    [
        ("shed", 5, 1, 12, {}, ("pumps", "")),
        ("shed", 9, 2, 12, {"tank_min_m": 1.8}, ("tank_low", "Tower")),
        ("shed", 9, 2, 1, {}, ("recovery", "Tower")),
        ("shed", 9, 1, 12, {"pressure_min_m": {"Hill": 27.3}}, ("pressure", "Hill")),
        ("add", 4, 2, 12, {"tank_max_m": 5.1}, ("tank_high", "Tower")),
        ("add", 5, 1, 12, {"max_starts_per_day": 0}, ("starts", "Lift")),
    ],
)
def test_a_cell_without_power_names_the_limit_that_binds(town, direction, start, slots, recovery, limits, binding):
    cell = cell_of(counterfactual_of(town(), limits=limits), direction, start, slots, recovery)
    assert (cell.schedule, cell.binding, cell.proven) == (None, binding, True)


def test_a_full_tank_is_named_when_it_throttles_the_pump(data):
    tiny = data / "networks" / "tiny.inp"
    counterfactual = counterfactual_of(
        tiny, slots=12, set_points=[{"Pump": 0.0}] + [{"Pump": 1.0}] * 2 + [{"Pump": 0.0}] * 9
    )
    cell = cell_of(counterfactual, "add", 3, 1, 1)
    assert cell.binding == ("tank_full", "Tank")
    assert cell.held_kw < 0.9 * counterfactual.total_kw[1]


def test_the_counterfactuals_own_violations_are_excused_but_not_made_worse(town):
    counterfactual = counterfactual_of(town(), limits={"tank_min_m": 2.5})
    own = next(each for each in counterfactual.run.violations if each.kind == "tank_low")
    assert counterfactual.worst_new([own, replace(own, value=own.value + 0.1)]) is None
    for new in (replace(own, value=own.value - 0.1), replace(own, slot=0), Violation(own.slot, "starts", "Lift", 4, 3)):
        assert counterfactual.worst_new([own, new]) == new
    assert own.slot > 5
    assert cell_of(counterfactual, "add", 5, 1, 12).held_kw > 40


def test_a_longer_event_never_offers_more(tmp_path):
    case = OneTank(tmp_path, 7, slot_s=900)
    counterfactual = counterfactual_of(case.file(), 900, 64, limits=case.overrides()["water.limits"])
    events = [Event(way, 8, 8 + n, 8 + n + 40, TOLERANCE_M) for way in DIRECTIONS for n in (1, 4, 16)]
    held_kw = np.reshape([cell.held_kw for cell in find_cells(counterfactual, events, effort=0.2)], (2, 3))
    assert (held_kw[:, 0] > held_kw[:, -1]).all()
    assert (np.diff(held_kw) <= 1e-3).all()


def test_a_limit_on_starts_that_cannot_bind_adds_little_work(town, monkeypatch):
    solves, held_kw = [], []
    monkeypatch.setattr(Tree, "close", lambda tree: solves.append(tree.twin.solves + tree.replay.solves))
    for starts in (None, 96):
        counterfactual = counterfactual_of(town(), 900, 96, limits={"max_starts_per_day": starts})
        held_kw.append(cell_of(counterfactual, "shed", 36, 4, 48).held_kw)
    assert held_kw[1] == held_kw[0] > 40
    assert solves[1] < 1.2 * solves[0]


def test_water_shed_is_made_good_in_the_cheapest_hour(town):
    prices = np.where(np.arange(24) == 20, 0.05, 0.2)
    on = [1, 1, 0, 0, 0, 0, 1, 1, 1, 0, 1, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 0]
    counterfactual = counterfactual_of(town(), set_points=[{"Lift": float(each)} for each in on], prices=prices)
    cell = cell_of(counterfactual, "shed", 10, 1, 12)
    effects, usual_kw = effects_of(counterfactual, cell.event, cell.schedule), counterfactual.total_kw
    assert (cell.schedule.power_kw[:, 0] > 0).tolist() == [bool(on[k]) ^ (k in (10, 20)) for k in range(10, 23)]
    assert (effects.rebound_peak_h, effects.rebound_end_h, effects.recovered_h) == (9, 10, 10)
    assert effects.event_kwh == cell.held_kw == pytest.approx(usual_kw[10])
    assert effects.energy_cost == pytest.approx(-0.15 * usual_kw[10], rel=0.05)
    assert effects.round_trip_efficiency == pytest.approx(1, abs=0.1)


def test_with_many_pumps_and_no_tank_the_best_combination_is_found(tmp_path):
    flows = [12, 17, 23, 30, 38, 47]
    inp = tmp_path / "wells.inp"

    def write(on):
        inp.write_text(
            "[JUNCTIONS]\nTown 0 110\n[RESERVOIRS]\nWell 0\n[PUMPS]\n"
            + "".join(f"P{q} Well Town HEAD C{q}\n" for q in flows)
            + "[CURVES]\n"
            + "".join(f"C{q} {q} {40 + q % 7}\n" for q in flows)
            + "[STATUS]\n"
            + "".join(f"P{q} CLOSED\n" for q, is_on in zip(flows, on, strict=True) if not is_on)
            + "[OPTIONS]\nUnits LPS\n[TIMES]\nDuration 1\n[END]\n"
        )
        return inp

    runs = [replay(write(on)) for on in itertools.product((0, 1), repeat=6) if any(on)]
    allowed_kw = [run.power_kw[0].sum() for run in runs if run.pressure_m[0, 0] >= 30]
    counterfactual = counterfactual_of(write([1, 1, 0, 1, 1, 1]), slots=3, limits={"pressure_min_m": 30})
    add, shed = (cell_of(counterfactual, direction, 1, 1, 1) for direction in DIRECTIONS)
    assert add.held_kw == pytest.approx(max(allowed_kw) - counterfactual.total_kw[1], abs=0.05)
    assert shed.held_kw == pytest.approx(counterfactual.total_kw[1] - min(allowed_kw), abs=0.05)
    assert shed.binding == ("pressure", "Town")


def test_a_drive_sheds_part_of_the_load_where_stopping_would_empty_the_tank(town):
    limits, running = {"tank_min_m": 2.9}, [{"Lift": 0.95}] * 2 + [{"Lift": 0.0}] * 2
    fixed, driven = (
        cell_of(counterfactual_of(town(), slots=4, set_points=running, limits=limits, pumps=pumps), "shed", 0, 1, 3)
        for pumps in ({}, {"Lift": {"speed_min": 0.85, "speed_max": 1.0}})
    )
    assert fixed.held_kw == 0
    assert 5 < driven.held_kw < 30


def test_a_valve_that_the_scheduler_moves_is_opened_for_the_event(data, plain):
    shut, pumping = {"Pump": 0.0, "Weir": "closed"}, {"Pump": 1.0, "Weir": 5.0}
    counterfactual = counterfactual_of(
        data / "networks" / "tiny.inp", slots=4, set_points=[shut, pumping, shut, pumping]
    )
    cell = cell_of(counterfactual, "add", 0, 1, 2)
    assert cell.held_kw == pytest.approx(counterfactual.total_kw[1], rel=0.01)
    assert slot_means_kw(plain(cell.schedule.inp), 3600)[0] == pytest.approx(cell.held_kw, rel=1e-3)


def test_under_pressure_driven_demand_no_power_is_shed_by_leaving_demand_unserved(town):
    inp = town((" Quality  None", " Demand Model  PDA\n Minimum Pressure  0\n Required Pressure  27.3"))
    cell = cell_of(counterfactual_of(inp), "shed", 9, 1, 12)
    assert (cell.held_kw, cell.binding.kind) == (0, "unserved")


def test_a_schedule_that_the_plant_does_not_confirm_is_not_offered(town, monkeypatch):
    counterfactual, run_on_plant = counterfactual_of(town()), cells_module.run_on_plant
    assert cell_of(counterfactual, "shed", 9, 1, 12).held_kw > 40

    def leaking(*arguments):
        run = run_on_plant(*arguments)
        return replace(run, records=[replace(each, end_level_m=each.end_level_m - 5) for each in run.records])

    monkeypatch.setattr(cells_module, "run_on_plant", leaking)
    cell = cell_of(counterfactual, "shed", 9, 1, 12)
    assert (cell.held_kw, cell.binding.kind, cell.proven) == (0, "unconfirmed", False)
