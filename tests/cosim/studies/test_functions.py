"""The studies as functions, and `load`."""

import gc
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import pumpflex
from cosim.studies.reproduce.dataset import Findings, Row, plot
from cosim.studies.reproduce.study import save_findings
from tests.grid.feeders import FAR, OTHER, two_feeders
from tests.utilities import TOWN

BASE = {"start": "2025-01-14T00:00", "duration": "3h", "water": {"network": str(TOWN)}}
PRICES = pd.Series(0.1, pd.date_range("2025-01-14", periods=4, freq="h"), name="price (EUR/kWh)")
pytestmark = pytest.mark.usefixtures("grids_read_once")


class Idle:
    def __init__(self, context, fails_at=None, stops_at=None):
        self.fails_at, self.stops_at = fails_at, stops_at

    def decide(self, observation):
        if observation.slot == self.stops_at:
            raise KeyboardInterrupt
        if observation.slot == self.fails_at:
            raise ValueError("no <b>luck</b>")
        return pumpflex.SetPoints({"Lift": 0.0})


@pytest.fixture(autouse=True)
def nothing_is_printed_or_left_behind(tmp_path, monkeypatch, capfd):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    yield
    assert list(Path().iterdir()) == [] and tuple(capfd.readouterr()) == ("", "")


@pytest.fixture(scope="module")
def alone():
    return pumpflex.run(BASE, {"description": "<script>", "market.currency": "<i>"})


def test_a_sweep_is_a_dataset_over_values_and_objects_and_is_saved_whole(alone, tmp_path):
    vary = {"market.prices": [PRICES, 3 * PRICES], "water.initial_level_m.Tower": np.array([3.0])}
    swept = pumpflex.sweep(BASE, vary=vary, workers=1)
    assert swept.data["market.prices"].values.tolist() == ["price (EUR/kWh) 1", "price (EUR/kWh) 2"]
    np.testing.assert_allclose(swept.data["net_cost"], swept.data["energy_kwh"] * [[0.1], [0.3]])
    assert swept.data["energy_kwh"].min() > 0 and swept.summary["cases"]["finished"] == 2
    assert swept.case({"market.prices": "price (EUR/kWh) 2"}).summary["net_cost"] == swept.data["net_cost"][1]
    with pytest.raises(pumpflex.InputError, match="does not name one case"):
        swept.case({})

    folder, scratch, data = swept.save(tmp_path / "saved"), swept._folder, swept.data
    with pytest.raises(pumpflex.InputError, match="already holds"):
        swept.save(folder)
    del swept
    gc.collect()
    assert not scratch.exists()
    xr.testing.assert_identical(pumpflex.load(folder).data, data)
    assert pumpflex.run(folder / data["folder"][1].item()).summary["net_cost"] == data["net_cost"][1]
    again = pumpflex.sweep(BASE, vary=vary | {"market.prices": {"dear": 3 * PRICES}}, out=folder, workers=1)
    assert again.data["wall_seconds"].sel({"market.prices": "dear"}) == data["wall_seconds"][1]  # it was not run again


def test_a_failed_case_is_a_warning_and_a_stopped_sweep_raises_with_what_it_has():
    scenario = BASE | {"water": {"network": TOWN, "scheduler": Idle}}
    with pytest.warns(RuntimeWarning, match="1 of 2 cases failed"):
        swept = pumpflex.sweep(scenario, vary={"water.scheduler.fails_at": [None, 1]}, workers=1)
    assert "no &lt;b&gt;luck" in swept._repr_html_() and "<b>" not in swept._repr_html_()
    with pytest.raises(KeyboardInterrupt) as stop:
        pumpflex.sweep(scenario, vary={"water.scheduler.stops_at": [None, 1]}, workers=1)
    assert stop.value.partial.data["status"].values.tolist() == ["finished", "pending"]
    with pytest.raises(pumpflex.RunError, match=r"every case failed\n.*no <b>luck"):
        pumpflex.sweep(scenario, vary={"water.scheduler.fails_at": [0]}, workers=1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "say what to vary"),
        ({"vary": {"market.prices": 0.1}}, "market.prices takes a list"),
        ({"vary": {"market.prices": PRICES}}, "market.prices takes a list"),
        ({"vary": {"market.prices": []}}, "has no values"),
        ({"vary": {"market.prices": [1, 1.0]}}, "given twice"),
        ({"vary": {"slot": ["1h", "1h"]}}, "given twice"),
        ({"vary": {"market.price": [1, 2]}}, "did you mean prices"),
        ({"vary": {"water.network": [PRICES]}}, "water.network: it takes a file or a WNTR model"),
        ({"seeds": [-1]}, "give a count"),
        ({"seeds": 2, "workers": 0}, "workers: it should be a whole number"),
    ],
)
def test_a_sweep_refuses_bad_arguments(arguments, words):
    with pytest.raises(pumpflex.InputError, match=words):
        pumpflex.sweep(BASE, **arguments)


def test_a_comparison_has_a_row_and_a_run_for_each_class_or_name(alone, tmp_path):
    compared = pumpflex.compare(BASE, schedulers=[Idle, "wellfield"], workers=1)
    assert compared.data["status"].values.tolist() == ["finished", "finished", "unfit"]
    np.testing.assert_array_equal(compared.data["energy_kwh"], [alone.summary["energy_kwh"], 0, np.nan])
    loaded = pumpflex.load(compared.save(tmp_path / "saved") / "report.html")
    assert loaded.summary == compared.summary == json.loads((tmp_path / "saved" / "compare.json").read_text())
    xr.testing.assert_equal(loaded.runs["rules"].data["power_kw"], alone.data["power_kw"])
    assert "tanks" in loaded.figures and "wellfield does not fit" in loaded._repr_html_()


def test_site_ranks_the_windy_feeder_first_and_opens_again(tmp_path):
    scenario = BASE | {"grid": {"network": two_feeders(), "pumps": {"Lift": OTHER}}}
    sites = pumpflex.site(scenario, buses=[OTHER, "far"], simulate=0, workers=1)
    loaded = pumpflex.load(sites.save(tmp_path / "saved"))
    assert loaded.data["bus"].values.tolist() == sites.data["bus"].values.tolist() == [FAR, OTHER]
    assert "bus 2 (far) ranks first" in repr(loaded) and isinstance(loaded, pumpflex.Siting)
    with pytest.raises(pumpflex.InputError, match="rank_by"):
        pumpflex.site(scenario, rank_by="best")


def test_check_takes_files_and_objects():
    assert "1 pump in 1 station" in repr(pumpflex.check(BASE)) and "Lift" in pumpflex.check(TOWN)._repr_html_()
    assert "4 buses" in repr(pumpflex.check(two_feeders()))
    assert pumpflex.check(PRICES).warnings != pumpflex.check(1000 * PRICES).warnings != []
    with pytest.raises(pumpflex.InputError, match="wellfield does not fit") as refusal:
        pumpflex.check(BASE, {"water.scheduler": "wellfield"})
    assert "Schedulers" in repr(refusal.value.partial)


def test_a_plot_is_the_reports_figure_and_can_be_edited(alone, tmp_path):
    figure = alone.plot("tanks")
    (axes,) = figure.axes
    assert isinstance(figure, Figure) and "Tower" in axes.get_title("left")
    assert any(line.get_ydata()[-1] == pytest.approx(alone.data["tank_level_end_m"][-1].item()) for line in axes.lines)
    axes.set_ylabel("my own label")
    figure.savefig(tmp_path / "tanks.svg")
    assert "my own label" in (tmp_path / "tanks.svg").read_text()
    with pytest.raises(pumpflex.InputError, match="did you mean tanks"):
        alone.plot("tank")


def test_the_headline_keeps_users_text_as_text(alone):
    assert "&lt;i&gt;" in alone._repr_html_() and "<i>" not in alone._repr_html_()


@pytest.mark.parametrize("name", ["format-1", "format-1-contracts"])
def test_a_released_folder_opens_with_its_headline_and_figures(data, name):
    result = pumpflex.load(data / "results" / name)
    assert isinstance(result, pumpflex.Result) and result.figures
    assert f"{result.summary['net_cost']:,.2f}" in result._repr_html_()


def test_load_opens_findings_and_refuses_what_is_no_result(tmp_path):
    found = Findings("A paper", [Row("cost", 1.5, None, "EUR")], [plot("Cost", "", "x", "y", [0, 1], {"ours": [1, 2]})])
    loaded = pumpflex.load(save_findings({"empc": found}, tmp_path / "papers"))
    assert (loaded.data["ours"].item(), list(loaded.figures), "A paper" in repr(loaded)) == (1.5, ["empc-1"], True)
    with pytest.raises(pumpflex.InputError, match=r"not the folder of a run or a study.*papers"):
        pumpflex.load(tmp_path)
