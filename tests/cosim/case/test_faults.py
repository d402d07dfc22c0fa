import numpy as np
import pytest

import cosim
from cosim.scenario.loading import load_scenario
from tests.schedulers import Watching, scripted

WATCHED = {"water.scheduler": "tests.schedulers:Watching", "duration": "8h"}
SIGNAL = {"grid.signal": "random", "market.contract.capacity_kw": 90}
OUTAGE = {"kind": "pump-outage", "pump": "Lift", "start": "2h", "duration": "3h"}


@pytest.fixture
def seen():
    Watching.seen.clear()
    return Watching.seen


def test_an_outage_strikes_both_passes_and_is_seen_only_while_it_lasts(town, seen, assert_replays):
    result = cosim.run(town(), WATCHED | {"events": [OUTAGE]})
    for name in ("pump_power_kw", "rules_pump_power_kw"):
        assert (result.data[name].values[:6, 0] > 0).tolist() == [True, True, False, False, False, True]
    assert [each.slot for each in seen if each.out_of_service == {"Lift"}] == [2, 3, 4]
    assert (seen[2].states["Lift"], seen[2].running_s["Lift"]) == (0, 0)
    times = {"start": "2016-01-01T02:00:00+00:00", "end": "2016-01-01T05:00:00+00:00"}
    assert result.summary["events"] == [{"kind": "pump-outage", "element": "Lift", **times}]
    assert_replays(result)


def test_what_a_fault_does_counts_even_though_rules_suffers_it_too(town):
    events = [OUTAGE | {"start": "0h", "duration": "12h"}]
    summary = cosim.run(town(), scripted({"Lift": 1}) | {"events": events, "duration": "12h"}).summary
    assert summary["violations"] == summary["rules"]["violations"] > 0
    assert summary["violations_shared_with_rules"] == 0
    assert "In 12 slot(s) the scheduler called for pump Lift, which was out of service." in summary["notices"]
    assert {"tank_empty", "unserved"} <= {detail["kind"] for detail in summary["violation_details"]}


@pytest.mark.parametrize("scheduler", [{}, scripted({"Lift": 1})])
def test_a_surge_does_not_lower_the_default_pressure_floor(town, scheduler):
    surge = {"kind": "demand-surge", "nodes": "Hill", "factor": 2, "start": "2h", "end": "3h"}
    calm = {"version": 1, "duration": "4h", "start": "2016-01-01T05:00"} | scheduler
    assert cosim.run(town(), calm).summary["violations"] == 0
    (detail,) = cosim.run(town(), calm | {"events": [surge]}).summary["violation_details"]
    assert (detail["kind"], detail["element"], detail["limit"]) == ("pressure", "Hill", 20)
    assert 0 < detail["worst"] < 20


def test_no_forecast_gives_a_surge_away(town, seen):
    surge = {"kind": "demand-surge", "factor": 1.3, "start": "30h", "duration": "2h"}
    cosim.run(town(), WATCHED | {"duration": "36h", "forecast.demand": "persistence", "events": [surge]})
    np.testing.assert_allclose(seen[26].forecast.demand_factor[:10], 1, rtol=1e-4)


def test_a_lost_signal_is_not_heard_and_is_settled_all_the_same(town, seen):
    lost = cosim.run(town(), WATCHED | SIGNAL | {"events": [{"kind": "lost-signal", "start": "3h", "end": "5h"}]})
    assert [each.slot for each in seen if each.signal_kw == 0] == [3, 4]
    assert [each.slot for each in seen if not each.forecast.signal_kw.any()] == [3, 4]
    assert lost.data["net_cost"].equals(cosim.run(town(), WATCHED | SIGNAL).data["net_cost"])


def test_a_line_outage_stops_the_pumps_that_it_cuts_off(town, seen, tmp_path, assert_replays):
    import pandapower as pp

    net = pp.create_empty_network()
    source, station = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, station, 1, 0.2, 0.1, 0, 0.3, name="Feeder")
    pp.to_json(net, str(tmp_path / "grid.json"))
    grid = {"grid": {"network": tmp_path / "grid.json", "pumps": {"Lift": 1}}}
    cut = {"kind": "line-outage", "line": "Feeder", "start": "1h", "duration": "2h"}
    result = cosim.run(town(), WATCHED | grid | {"events": [cut]})
    assert (result.data["power_kw"].values[:4] > 0).tolist() == [True, False, False, True]
    assert [each.slot for each in seen if each.out_of_service] == [1, 2]
    assert_replays(result)
    with pytest.raises(cosim.InputError, match=r"events\.0\.line.*Feeder"):
        cosim.run(town(), WATCHED | grid | {"events": [cut | {"line": "Feder", "start": "99h"}]})


def test_dates_follow_the_scenarios_clock_across_a_change(town):
    event = {"kind": "pump-outage", "pump": "Lift", "start": "2021-03-28T01:00", "end": "2021-03-28T04:00"}
    clock = {"timezone": "Europe/Berlin", "start": "2021-03-28T00:00", "duration": "4h"}
    data = cosim.run(town(), clock | scripted({"Lift": 1}) | {"events": [event]}).data
    assert (data["power_kw"].values > 0).tolist() == [True, False, False, True]


def test_an_event_outside_the_run_or_between_slots_gets_a_notice(town):
    events = [OUTAGE | {"start": "9h"}, OUTAGE | {"start": "30min", "duration": "40min"}]
    summary = cosim.run(town(), {"duration": "3h", "events": events}).summary
    notices = " ".join(summary["notices"])
    assert "events.0, a pump-outage, lies outside the run" in notices
    assert "events.1, a pump-outage, is widened to whole slots: 2h from 2016-01-01 00:00" in notices
    assert len(summary["events"]) == 1


def test_events_survive_the_resolved_scenario(town, tmp_path):
    events = [OUTAGE | {"start": 0}, {"kind": "lost_signal", "start": "2016-01-01 01:00+01:00", "end": "90min"}]
    overrides = {"duration": "2h", "events": events}
    folder = cosim.run(town(), overrides).save(tmp_path / "out")
    assert load_scenario(folder).events == load_scenario(town(), overrides).events


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pump": "Lyft"}, r"events\.0\.pump: there is no pump 'Lyft'; did you mean 'Lift'"),
        ({"kind": "pump-outtage"}, "did you mean pump-outage"),
        ({"pump": None}, "needs the key pump"),
        ({"factor": 2}, "factor belongs to a demand-surge"),
        ({"end": "9h"}, "either end or duration"),
        ({"duration": None, "end": "1h"}, "later than the event's start"),
        ({"start": "10:30"}, "time of day or a length of time"),
        ({"start": "25.07.2016 10:30"}, "year first"),
        ({"start": 6}, "with a unit"),
        ({"kind": "demand-surge", "pump": None, "factor": 2, "nodes": ["Hil"]}, "did you mean 'Hill'"),
        ({"kind": "demand-surge", "pump": None, "factor": 2, "nodes": ["Outlet"]}, "Outlet has no demand"),
        ({"kind": "line-outage", "pump": None, "line": 3}, "no grid"),
    ],
)
def test_a_bad_event_is_named(town, change, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(town(), {"events": [OUTAGE | change]})
