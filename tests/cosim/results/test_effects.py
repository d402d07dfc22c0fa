import pandapower as pp
import pytest

import cosim
from grid import curtailment
from tests.grid.feeders import FAR, two_feeders
from tests.grid.test_least_cut import diverging_search


@pytest.mark.parametrize("sharing", ["pro-rata", "most-effective"])
def test_a_failed_search_for_the_least_curtailment_is_counted_and_shown(town, tmp_path, monkeypatch, sharing):
    pp.to_json(two_feeders(), str(tmp_path / "grid.json"))
    grid = {"network": str(tmp_path / "grid.json"), "pumps": {"Lift": FAR}, "sharing": sharing}
    monkeypatch.setattr(curtailment, "least_cut", diverging_search)
    summary = cosim.run(town(), {"duration": "2h", "grid": grid, "market.contract.capacity_kw": 50}).summary
    assert summary["grid_fallback_slots"] == 2
    assert "In 2 slot(s) the least curtailment was not found" in " ".join(summary["notices"])
