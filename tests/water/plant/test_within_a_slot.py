"""Set-points within a slot, and a run that begins at a later day."""

from contextlib import closing

import numpy as np
import pytest

from benchmarks.plain_epanet import replay
from water.errors import HydraulicError
from water.inp.reader import load_network
from water.network.faults import Faults, PumpOutage
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.plant.plant import Plant
from water.settings import LimitSettings, WaterSettings


@pytest.fixture
def plant_of(town):
    network = load_network(WaterSettings(network=str(town())))

    def plant(slots, *faults, **limits):
        limits = stated_limits(network, LimitSettings(**limits))
        return closing(Plant(network, Timeline(3600, slots, 0), limits, *faults))

    return plant


def test_a_slot_is_metered_as_epanet_runs_timed_controls_written_by_hand(plant_of, town):
    timed = " LINK Lift CLOSED AT TIME 0:07:30\n LINK Lift 0.9 AT TIME 0:41:15\n"
    logic = town().read_text().partition("[CONTROLS]\n")[2].partition("[ENERGY]")[0]
    plain = replay(town((logic, timed), ("48:00", "2:00"), name="timed.inp"))
    with plant_of(2) as plant:
        records = [plant.step({}, {2475: {"Lift": 0.9}, 450: {"Lift": 0}}), plant.step({})]
    assert plant.switchings == [(0, "Lift", 1.0), (450, "Lift", 0.0), (2475, "Lift", 0.9)]
    assert records[0].speed == pytest.approx((450 + 0.9 * 1125) / 3600)
    assert sum(each.power_kw[0] for each in records) == pytest.approx(plain.step_kwh.sum(), rel=1e-9)
    np.testing.assert_allclose([each.end_level_m for each in records], plain.level_at([3600, 7200]), atol=1e-9)


def test_starts_and_short_runs_within_a_slot_count(plant_of):
    on, off = {"Lift": 1}, {"Lift": 0}
    with plant_of(1, max_starts_per_day=1, min_run_minutes=10) as plant:
        record = plant.step(off, {600: on, 900: off, 3000: on})
    assert [(each.kind, each.value) for each in record.violations] == [("short_run", 5), ("starts", 2)]
    assert (plant.measurement.running_s[0], plant.measurement.states["Lift"]) == (600, 1)


def test_a_pump_that_is_out_returns_to_its_last_set_point(plant_of):
    with plant_of(2, Faults(outages=(PumpOutage("Lift", range(1)),))) as plant:
        records = [plant.step({"Lift": 0}, {70: {"Lift": 0.9}}), plant.step({})]
    assert [each.speed[0] for each in records] == pytest.approx([0, 0.9])


@pytest.mark.parametrize(
    ("later", "message"),
    [
        *(({time_s: {"Spur": "open"}}, "from 1 to 3599") for time_s in (0, 3600, -5, 1.5, "60", np.nan)),
        ({60: {"Lfit": 1}}, "'Lfit', which is not a link"),
        ({60: {"Spur": None}}, "cannot take"),
        ({60: {"Lift": 1}}, "name it from the first slot on"),
        ({"Lift": 1}, "must map seconds to set-points"),
    ],
)
def test_bad_set_points_are_refused_and_leave_the_plant_as_it_was(plant_of, later, message):
    with plant_of(2) as plant:
        plant.step({})
        for refuse in (plant.check, plant.step):
            with pytest.raises(HydraulicError, match=message):
                refuse({"Spur": "closed"}, later)
        assert not plant.step({}).violations


@pytest.mark.parametrize("faults", [Faults(), Faults(outages=(PumpOutage("Lift", range(24, 26)),))])
def test_a_plant_that_skips_a_day_goes_on_as_one_that_ran_it(plant_of, faults):
    with plant_of(36, faults) as whole, plant_of(36, faults) as skipping, plant_of(36) as sound:
        for _ in range(24):
            whole.step({})
            sound.step({})
        skipping.skip_to(24, sound.measurement.level_m, sound.measurement.states)
        for _ in range(12):
            expected, record = whole.step({}), skipping.step({})
            np.testing.assert_allclose(record.end_level_m, expected.end_level_m, atol=1e-3)
            assert record.starts == expected.starts
