"""Each bus's envelope in the results, and the import limits that give way."""

import pytest

import cosim
from cosim.report.answer import answer
from cosim.report.notices import warnings
from tests.grid.feeders import FAR, runpp, two_feeders
from tests.schedulers import scripted
from tests.utilities import two_towns

VM_MIN_PU = 1.017


@pytest.fixture(scope="module")
def strained(tmp_path_factory):
    """With no wind, the far bus has room for less than north's pump, which runs in two of three hours."""
    scenario = two_towns(tmp_path_factory.mktemp("strained"), wind_mw=0.0) | {"duration": "3h"}
    overrides = {"grid.coordination": "local", "grid.limits.vm_min_pu": VM_MIN_PU}
    return cosim.run(scenario, overrides | scripted({"Lift": 0}, {"Lift": 1}, {"Lift": 1}))


def test_an_import_limit_that_gives_way_is_counted_from_the_meter_and_named_first(strained):
    summary, far = strained.summary, strained.data.sel(bus=str(FAR))
    drawn_kw, limit_kw = far["bus_power_kw"].values, far["bus_import_limit_kw"].values
    assert drawn_kw == pytest.approx(strained.data["pump_power_kw"].sel(pump="north/Lift").values)
    assert runpp(two_feeders(0.0), 1, limit_kw[1]).res_bus.vm_pu[FAR] == pytest.approx(VM_MIN_PU, abs=5e-5)
    assert strained.data["import_limit_violations"].values.tolist() == [0, 1, 1]
    (detail,) = summary["import_limit_details"]
    assert (detail["utility"], detail["bus"], detail["slots"]) == ("north", str(FAR), 2)
    assert detail["excess_kwh"] == pytest.approx((drawn_kw - limit_kw)[1:].sum())
    assert summary["utilities"]["south"]["import_limit_violations"] == 0
    said = answer(summary)
    assert any("An import limit gives way 2 times" in line for line in said.failures)
    assert any(f"north drew {drawn_kw.max():.1f} kW at bus {FAR}" in line for line in warnings(summary, 5))
    assert said.tone != "good" and "All demand is served within every limit." not in said.sentences


def test_a_shared_bus_shows_its_whole_envelope(strained, tmp_path):
    scenario = two_towns(tmp_path, wind_mw=0.0) | {"duration": "1h"}
    overrides = {"grid.coordination": "local", "grid.limits.vm_min_pu": VM_MIN_PU, "utilities.south.pumps.Lift": FAR}
    shared = cosim.run(scenario, overrides | scripted({"Lift": 1})).data
    assert shared["bus"].values.tolist() == [str(FAR)]
    assert shared["bus_power_kw"].item() == pytest.approx(shared["power_kw"].item())
    own_limit_kw = strained.data["bus_import_limit_kw"].sel(bus=str(FAR))[0].item()
    assert shared["bus_import_limit_kw"].item() == pytest.approx(own_limit_kw, rel=0.02)
