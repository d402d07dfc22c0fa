import numpy as np
import pytest

from water import Context
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.stations import find_stations
from water.network.timeline import Timeline
from water.schedulers.empc.options import EmpcOptions
from water.schedulers.empc.problem import RecedingHorizon
from water.schedulers.empc.scheduler import Empc
from water.settings import LimitSettings, WaterSettings

LIFT = " Lift  River  Outlet  HEAD Head"


def load(path):
    return load_network(WaterSettings(network=str(path)))


def stations(path):
    network = load(path)
    return [[network.pumps[k].id for k in station.pumps] for station in find_stations(network)]


def details(path):
    network = load(path)
    context = Context(network, Timeline(3600, 1, 0), stated_limits(network, LimitSettings()))
    return Empc(context, EmpcOptions(horizon_h=1)).details


def second_pump(length_m):
    return (
        (LIFT, f"{LIFT}\n Second River Side HEAD Head"),
        ("[RESERVOIRS]", " Side 10 0\n[RESERVOIRS]"),
        ("[PUMPS]", f" Branch Side Outlet {length_m} 300 120 0 CV\n[PUMPS]"),
    )


def test_like_pumps_side_by_side_are_one_station(town):
    assert stations(town(*second_pump(20))) == [["Lift", "Second"]]


def test_pumps_far_apart_are_a_station_each(town):
    assert stations(town(*second_pump(2000))) == [["Lift"], ["Second"]]


def test_the_most_efficient_pump_starts_first(town):
    better = ("[CONTROLS]", " Eff 55 85\n[CONTROLS]"), ("[TIMES]", " Pump Second Effic Eff\n[TIMES]")
    assert stations(town(*second_pump(20), *better)) == [["Second", "Lift"]]


def test_unlike_pumps_are_a_station_each_and_share_a_table(town):
    found = details(town((LIFT, f"{LIFT}\n Big River Outlet HEAD Big"), ("[CONTROLS]", " Big 90 64\n[CONTROLS]")))
    assert found["stations"] == {"Lift": ["Lift"], "Big": ["Big"]}
    assert found["groups"] == [["Lift", "Big"]]


def test_pumps_in_series_with_bypasses_are_a_station_each(town):
    path = town(
        (LIFT, " Lift River Side HEAD Head\n Second Side Outlet HEAD Head"),
        ("[RESERVOIRS]", " Side 10 0\n[RESERVOIRS]"),
        ("[PUMPS]", " Round1 River Side 5 300 120 0 CV\n Round2 Side Outlet 5 300 120 0 CV\n[PUMPS]"),
    )
    assert stations(path) == [["Lift"], ["Second"]]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Richmond_Pruned_TriggerLevels", [["2A", "1A"], ["3A"]]),
        ("CTown", [["PU1", "PU2", "PU3"], ["PU4", "PU5"], ["PU6", "PU7"], ["PU8", "PU9"], ["PU10", "PU11"]]),
    ],
)
def test_published_stations_are_found(public_networks, name, expected):
    assert stations(public_networks / f"{name}.inp") == expected


def test_the_tables_of_net6_grow_with_its_stations_and_not_their_product():
    found = details("wntr:Net6")
    sizes = [np.prod([len(found["stations"].get(name, ["valve"])) + 1 for name in group]) for group in found["groups"]]
    assert sum(map(len, found["stations"].values())) == 61
    assert sum(sizes) == found["table_rows"] < 200


@pytest.mark.parametrize("slot_s", [300, 420, 900, 3600, 7200])
@pytest.mark.parametrize("rows", [2, 130])
def test_periods_cover_the_horizon_and_one_ends_with_the_run(slot_s, rows):
    horizon = RecedingHorizon(Timeline(slot_s, 11, 0), EmpcOptions(), rows, np.array([np.nan, 2.0]))
    periods, _ = horizon.periods(5)
    assert [slot for step in periods.slots for slot in step] == list(range(5, 5 - 86400 // -slot_s))
    assert periods.slots[0] == range(5, 6)
    assert 11 in [step.stop for step in periods.slots]
    assert len(periods.slots) <= 29
