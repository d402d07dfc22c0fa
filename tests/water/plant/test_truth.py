"""A plant that differs from its file, as plain EPANET reads and runs its replay."""

import ctypes
import sys
from contextlib import closing

import numpy as np
import pytest
import wntr

from benchmarks.plain_epanet import replay
from water.inp.reader import load_network
from water.network.faults import NO_FAULTS, DemandSurge, Faults
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.plant.plant import Plant
from water.plant.truth import true_network
from water.settings import WaterSettings

EXAMPLE = {"demand_noise": 0.1, "roughness_error": 0.1, "pump_wear": 0.05, "step": 300}


@pytest.fixture
def run(tmp_path):
    """Runs the true plant under the file's controls. Returns its records, and its replay as a file."""

    def run(source, slots=24, seed=0, faults=NO_FAULTS, clock_s=0, **keys):
        settings, timeline = WaterSettings(network=str(source), **keys), Timeline(3600, slots, clock_s)
        truth = true_network(load_network(settings), timeline, settings, seed)
        with closing(Plant(truth, timeline, stated_limits(truth, settings.limits), faults)) as plant:
            records = [plant.step({}) for _ in range(slots)]
            path = tmp_path / f"replay-{len(list(tmp_path.iterdir()))}.inp"
            path.write_bytes(plant.replay_inp())
        return records, path

    return run


def demands(path, hours):
    """By junction with a demand, and hour."""
    model = wntr.network.WaterNetworkModel(str(path))
    lists = (junction.demand_timeseries_list for _, junction in model.junctions())
    return np.array([[each.at(3600 * hour) for hour in range(hours)] for each in lists if each[0].base_value])


def test_the_replay_is_the_true_plant_and_not_the_file(run):
    surge = Faults(surges=(DemandSurge(1.5, range(3, 6)),))
    records, path = run("wntr:Net3", plant=EXAMPLE, faults=surge, clock_s=5400)
    plain, as_filed = replay(path), run("wntr:Net3", faults=surge, clock_s=5400)[0]
    assert np.diff(plain.time_s).max() == 300
    assert plain.step_kwh.sum() == pytest.approx(sum(each.power_kw.sum() for each in records), rel=1e-9)
    np.testing.assert_allclose(
        plain.level_at(3600 * np.arange(1, 25)), [each.end_level_m for each in records], atol=1e-6
    )
    assert np.abs(records[-1].end_level_m - as_filed[-1].end_level_m).max() > 0.05


def test_errors_have_the_stated_size_and_follow_the_seed(run):
    exact, noisy, shorter, other = (
        run("wntr:Net3", slots, seed, plant=plant)[1]
        for slots, seed, plant in ((24, 0, {}), (24, 0, EXAMPLE), (6, 0, EXAMPLE), (6, 1, EXAMPLE))
    )
    filed_m3s, noisy_m3s = demands(exact, 24), demands(noisy, 24)
    always = filed_m3s.all(axis=1)
    factors = noisy_m3s[always] / filed_m3s[always]
    assert factors.mean() == pytest.approx(1, abs=0.01)
    assert factors.std(axis=0).mean() == pytest.approx(0.1, abs=0.01)  # between junctions
    assert factors.std(axis=1).mean() == pytest.approx(0.1, abs=0.01)  # between hours
    np.testing.assert_array_equal(demands(shorter, 6), noisy_m3s[:, :6])
    assert not np.allclose(demands(other, 6), noisy_m3s[:, :6])
    filed_c, true_c = (
        wntr.network.WaterNetworkModel(str(path)).query_link_attribute("roughness") for path in (exact, noisy)
    )
    assert (true_c / filed_c).std() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(
    ("sound", "worn", "efficiency"),
    [
        ("HEAD Head SPEED 1.1", "HEAD Less SPEED 1.1", ""),
        ("62 55", "55.8 55", ""),
        ("POWER 30", "POWER 27", ""),
        ("HEAD Head", "HEAD Less", "\n Pump Lift Efficiency {}"),
    ],
)
def test_a_worn_pump_is_one_with_less_head_and_efficiency(run, town, sound, worn, efficiency):
    curves = " Head  55  62", " Head 55 62\n Less 55 55.8\n Good 20 50\n Good 80 80\n Poor 20 45\n Poor 80 72"
    filed = town(curves, ("HEAD Head", sound), ("Efficiency  75", "Efficiency 75" + efficiency.format("Good")))
    by_hand = town(
        curves, ("HEAD Head", worn), ("Efficiency  75", "Efficiency 67.5" + efficiency.format("Poor")), name="worn.inp"
    )
    records, expected = run(filed, 3, plant={"pump_wear": 0.1})[0], run(by_hand, 3)[0]
    assert not any(each.violations for each in records)
    np.testing.assert_allclose([each.power_kw for each in records], [each.power_kw for each in expected], rtol=1e-6)


def plain_ages(path, tmp_path):
    """Mean and highest age in hours, from EPANET's own run of hydraulics and then quality."""
    engine = wntr.epanet.toolkit.ENepanet()
    engine.ENopen(str(path), str(tmp_path / "plain.rpt"), "")
    nodes = [
        k for k in range(1, engine.ENgetcount(0) + 1) if not engine.ENgetnodetype(k) and engine.ENgetnodevalue(k, 1)
    ]
    engine.ENsolveH()
    engine.ENopenQ()
    engine.ENinitQ(0)
    rows, step_s = [], 1
    while step_s:
        time_s = engine.ENrunQ()
        demand, age_h = (np.array([engine.ENgetnodevalue(k, what) for k in nodes]) for what in (9, 12))
        step_s = engine.ENnextQ()
        rows.append((time_s, step_s * demand, age_h))
    engine.ENcloseQ()
    engine.ENclose()
    return tuple(map(np.array, zip(*rows, strict=True)))


def mean_and_highest(records):
    weights = [each.demand_m3s for each in records]
    return np.average([each.age_h for each in records], weights=weights), max(each.highest_age_h for each in records)


@pytest.mark.parametrize("name", ["town", "wntr:Net1"])
def test_the_ages_are_plain_epanets_for_the_replay(run, town, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)  # for EPANET's scratch file
    records, path = run(town() if name == "town" else name, age=True)
    _, drawn, age_h = plain_ages(path, tmp_path)
    assert mean_and_highest(records) == pytest.approx((np.average(age_h, weights=drawn), age_h.max()), rel=0.002)


def test_a_run_starts_from_the_ages_that_a_long_one_settles_at(run, town, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    time_s, drawn, age_h = plain_ages(
        town(("48:00", "960:00"), ("Quality  None", "Quality Age"), name="long.inp"), tmp_path
    )
    late = time_s > 480 * 3600
    expected = np.average(age_h[late], weights=drawn[late]), age_h[late].max()
    assert mean_and_highest(run(town(), 96, age=True)[0]) == pytest.approx(expected, rel=0.1)


def test_the_age_at_a_pipes_end_is_its_travel_time_and_counts_against_the_limit(run, tmp_path):
    path = tmp_path / "main.inp"
    path.write_text(
        "[JUNCTIONS]\nEnd 0 10\n[RESERVOIRS]\nSource 50\n[PIPES]\nMain Source End 4000 300 120\n[OPTIONS]\nUnits LPS\n"
    )
    travel_h = 4000 * np.pi * 0.15**2 / 0.010 / 3600
    records, _ = run(path, limits={"age_max_h": 7})
    assert records[-1].age_h == pytest.approx(travel_h, rel=0.01)
    [violation] = records[-1].violations
    assert (violation.kind, violation.element, violation.limit) == ("age", "End", 7)
    assert violation.value == pytest.approx(travel_h, rel=0.01)


@pytest.mark.skipif(sys.platform == "win32", reason="flushes the C library of a Unix")
def test_an_age_analysis_prints_nothing(run, town, capfd):
    ctypes.CDLL(None).fflush(None)
    capfd.readouterr()
    run(town(("Quality  None", "Quality Age")), 1, age=True)
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr().out == ""
