"""Doubts about the run under the file's own controls."""

from contextlib import closing

import pytest

from scenarios import bundled
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.plant.doubts import base_case_doubts
from water.plant.plant import Plant
from water.settings import WaterSettings

TOWER = """
[JUNCTIONS]
J1 0 0
J2 0 {demand}
J3 0 0
[RESERVOIRS]
R 0
[TANKS]
T 40 4 0 8 25 0
[PIPES]
P1 J1 J2 500 300 120
P2 J2 T 200 300 120
[CURVES]
C 50 45
Half 50 22
[OPTIONS]
Units LPS
{more}
"""
ONE_PUMP = "[PUMPS]\nA R J3 HEAD C\n[PIPES]\nP0 J3 J1 5 300 120\n"
IN_SERIES = "[PUMPS]\nA R J3 HEAD Half\nB J3 J1 HEAD Half\n"
STOPPED = "[CONTROLS]\nLINK A CLOSED IF NODE T ABOVE 7\nLINK A OPEN IF NODE T BELOW 2\n"


def doubts_of(network, hours=24):
    settings = WaterSettings(network=str(network))
    network = load_network(settings)
    timeline = Timeline(3600, hours, network.times.start_clock_s)
    with closing(Plant(network, timeline, stated_limits(network, settings.limits))) as plant:
        records = [plant.step({}) for _ in range(hours)]
    return {doubt.kind: doubt for doubt in base_case_doubts(network, timeline, records)}


@pytest.fixture
def tower(tmp_path):
    def write(*more, demand=20):
        (tmp_path / "tower.inp").write_text(TOWER.format(more="\n".join(more), demand=demand))
        return tmp_path / "tower.inp"

    return write


@pytest.mark.parametrize("name", ["wntr:Net1", "wntr:Net3", "evening-peak", "frd16", "wells32"])
def test_a_healthy_network_raises_no_doubt(name):
    assert doubts_of(name if ":" in name else bundled()[name].with_suffix(".inp")) == {}


@pytest.mark.parametrize("name", ["CTown", "van_zyl", "Richmond_skeleton"])
def test_a_healthy_public_network_raises_no_doubt(public_networks, name):
    assert doubts_of(public_networks / f"{name}.inp") == {}


def test_water_that_runs_back_to_its_reservoir_is_measured_and_its_way_named(data):
    doubt = doubts_of(data / "doubts" / "recirculating.inp")["recirculates"]
    assert doubt.pumps == ("PU",)
    assert "of the 4,407 m3 lifted by pump PU, 2,516 m3 run back through Back" in doubt.text  # 1,891 m3 are supplied


def test_an_open_bypass_round_a_booster_is_named_and_the_pump_before_it_is_not(tower):
    doubt = doubts_of(tower(IN_SERIES, "[VALVES]\nBypass J3 J1 100 TCV 60"))["recirculates"]
    assert doubt.pumps == ("B",) and "through Bypass" in doubt.text


def test_a_long_run_says_which_part_was_traced(data):
    assert "in the first 72 h" in doubts_of(data / "doubts" / "recirculating.inp", hours=96)["recirculates"].text


def test_boosters_in_series_that_fill_a_tank_do_not_recirculate(tower):
    assert "recirculates" not in doubts_of(tower(IN_SERIES))


def test_a_pump_with_no_control_never_stops(tower):
    assert doubts_of(tower(ONE_PUMP))["never_stops"].pumps == ("A",)


def test_a_pump_that_its_controls_keep_busy_is_no_doubt(tower):
    assert doubts_of(tower(ONE_PUMP, STOPPED, demand=45)) == {}


def test_a_booster_with_no_tank_to_fill_may_run_all_day(tower):
    assert doubts_of(tower(ONE_PUMP, STOPPED, "[JUNCTIONS]\nHigh 45 5\n[PUMPS]\nUp J2 High HEAD Half")) == {}


def test_a_pump_that_stalls_within_slots_is_found(data):
    found = doubts_of(data / "doubts" / "speed-pattern-beats-rule.inp")
    assert "13.1 h with no flow" in found["no_flow"].text
    assert "a speed pattern overrides" in found["never_stops"].text


@pytest.mark.parametrize(
    ("energy", "cause"), [("Global Efficiency 0.75", "not as a fraction"), ("Global Efficiency 2", "is absurd")]
)
def test_absurd_power_is_named_with_its_cause(tower, energy, cause):
    doubt = doubts_of(tower(ONE_PUMP, STOPPED, f"[ENERGY]\n{energy}"))["absurd_power"]
    assert doubt.pumps == ("A",) and cause in doubt.text


def test_a_pump_past_the_end_of_its_curve_is_named(tower):
    short = "[CURVES]\nShort 5 70\nShort 10 69\n"
    assert "past the end" in doubts_of(tower(ONE_PUMP.replace("HEAD C", "HEAD Short"), short))["absurd_power"].text


def test_a_tank_that_runs_dry_is_named_with_the_hour(tower):
    doubt = doubts_of(tower(ONE_PUMP, "[STATUS]\nA Closed", demand=100))["tank_dry"]
    assert "tank T runs dry within 6 h" in doubt.text  # 1,963 m3 at 360 m3/h
