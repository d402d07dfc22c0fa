import numpy as np

from benchmarks.plain_epanet import replay
from water.inp.reader import load_network
from water.network.faults import Faults, PumpOutage
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.plant.plant import Plant
from water.settings import LimitSettings, WaterSettings


def switchings(path, script, *faults):
    network = load_network(WaterSettings(network=str(path)))
    plant = Plant(network, Timeline(3600, len(script), 0), stated_limits(network, LimitSettings()), *faults)
    for settings in script:
        plant.step(settings)
    return plant.switchings


def test_the_files_controls_switch_when_they_do_in_plain_epanet(town):
    plain = replay(town())
    running = plain.running[:-1, 0]
    steps = [0, *np.flatnonzero(np.diff(running)) + 1]
    assert len(steps) > 3
    assert switchings(town(), [{}] * 48) == [(plain.time_s[k], "Lift", float(running[k])) for k in steps]


def test_set_points_and_outages_are_switchings(town):
    script = [{"Lift": 0.9}, {"Lift": 0.9, "Spur": "closed"}, {"Lift": 0.9, "Spur": "open"}, {"Lift": 0.9}]
    assert sorted(switchings(town(), script, Faults(outages=(PumpOutage("Lift", range(2, 3)),)))) == [
        (0, "Lift", 0.9),
        (0, "Spur", "open"),
        (3600, "Spur", "closed"),
        (7200, "Lift", 0.0),
        (7200, "Spur", "open"),
        (10800, "Lift", 0.9),
    ]
