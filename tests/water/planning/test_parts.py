import numpy as np
import pytest

from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.stations import find_stations
from water.network.timeline import Timeline
from water.planning.actuators import find_groups, station_actuators
from water.planning.operating_points import Prober
from water.planning.periods import Periods
from water.planning.storage import lift_kwh_per_m3, value_per_m3
from water.planning.twin import State, Twin
from water.settings import LimitSettings, WaterSettings

LIFT = " Lift  River  Outlet  HEAD Head"


@pytest.fixture
def network(town):
    return load_network(WaterSettings(network=str(town((LIFT, f"{LIFT}\n Second River Outlet HEAD Head")))))


def test_periods_stop_at_the_end_of_the_run_and_know_their_days():
    periods = Periods.regular(Timeline(3600, 27, 0), 22, 46, 2)
    assert periods.slots == [range(22, 24), range(24, 26), range(26, 27)]
    assert periods.ahead == [range(2), range(2, 4), range(4, 5)]
    assert periods.lengths_s.tolist() == [7200, 7200, 3600]
    assert periods.days.tolist() == [0, 1, 1]
    assert periods.is_final.tolist() == [False, False, True]
    assert periods.index_of(np.array([22, 25, 26])).tolist() == [0, 1, 2]


def test_a_station_of_two_pumps_has_three_choices(network):
    actuators = station_actuators(network, find_stations(network), {})
    assert [list(actuators.settings([count]).values()) for count in range(3)] == [[0, 0], [1, 0], [1, 1]]
    assert actuators.nearest({"Lift": 0.0, "Second": 1.0}).tolist() == [1]


def test_a_table_foretells_the_inflow_under_another_option_and_level(network):
    actuators = station_actuators(network, find_stations(network), {})
    twin = Twin(network, Timeline(3600, 1, 0), stated_limits(network, LimitSettings()), actuators.driven)
    state, one = State(0, np.array([3.0]), {}), np.array([1])
    prober = Prober(twin, state, actuators.settings, lambda point: point.inflow_m3s)
    table = prober.table(find_groups(actuators, twin, state), one, prober.at(one), np.array([3.5]))
    assert table.base + table.effects[0][0] == pytest.approx(-0.5 * (0.018 + 0.009), rel=1e-4)  # the demand alone
    lower_m3s = twin.point(State(0, np.array([2.0]), {}), {"Lift": 1.0, "Second": 0.0}).inflow_m3s
    assert -np.pi * 8**2 * table.slope[0] == pytest.approx(lower_m3s - table.base, rel=0.05)


def test_stored_water_by_hand(network):
    assert value_per_m3(30.0, pumped_m3=200, supplied_m3=100) == 0.3  # a booster has lifted it all again
    assert value_per_m3(-30.0, 200, 100) == value_per_m3(30.0, 0, 0) == 0
    assert lift_kwh_per_m3(network, np.array([6.0])) == pytest.approx(9.8 * (62 + 6 - 8) / 3600, rel=1e-3)
