"""A whole ladder against single runs, and its verdicts on made-up costs."""

import copy
import json

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.scenario.loading import load_scenario
from cosim.studies.ladder.answer import answer
from cosim.studies.ladder.dataset import records
from cosim.studies.ladder.report import rows
from cosim.studies.ladder.rungs import RUNGS, Rung, rung_scenarios
from cosim.studies.ladder.study import ladder
from cosim.studies.rebuilding import rebuild
from cosim.studies.saved import load
from tests.browser import chromium, open_page  # noqa: F401
from tests.schedulers import scripted
from tests.utilities import TOWN, two_towns

PUMPING = scripted({"Lift": 1}, {"Lift": 0})


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return two_towns(tmp_path_factory.mktemp("towns")) | {"duration": "2h"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ladder")


@pytest.fixture(scope="module")
def climbed(scenario, folder):
    return ladder(scenario, PUMPING, out=folder, workers=1)


def test_each_rung_is_the_run_that_a_user_would_make(climbed, scenario):
    data = climbed.data
    assert data["status"].values.tolist() == ["finished"] * 5
    local = cosim.run(scenario, PUMPING | {"grid.coordination": "local"}).summary
    row = data.sel(rung="local")
    assert row["system_cost"] == pytest.approx(local["system_cost"])
    assert row["benefit"] == pytest.approx(local["rules"]["system_cost"] - local["system_cost"])
    assert row["utility_gain"].values == pytest.approx([each["gain"]["total"] for each in local["utilities"].values()])
    # Only north is called: an hour of 40 kW, waived at 0.10 and rewarded at 0.05, less the other hour's penalty.
    assert row["operator_pays"] == pytest.approx(6 - local["penalty_cost"])
    called_kwh = {name: each.summary["utilities"]["south"]["signal_kwh"] for name, each in climbed.runs.items()}
    assert [name for name, kwh in called_kwh.items() if kwh] == ["signal"]
    assert data["operator_pays"].sel(rung=["rules", "tariff"]).values.tolist() == [0, 0]
    assert [climbed.runs[name].summary["scheduler"] for name in ("rules", "joint")] == ["rules", "joint"]


def test_the_folder_reopens_and_its_page_is_rebuilt(climbed, folder, open_page):  # noqa: F811
    written = (folder / "report.html").read_bytes()
    assert rebuild(folder).page.read_bytes() == written
    xr.testing.assert_identical(load(folder).data, climbed.data)
    table = pd.read_csv(folder / "ladder.csv")
    assert table["gain[north]"].tolist() == pytest.approx(climbed.data["utility_gain"].sel(utility="north").values)
    open_page(folder / "report.html").assert_sound()


def test_a_scenario_with_no_grid_network_is_refused_before_anything_is_written(tmp_path):
    outcome = CliRunner().invoke(app, ["ladder", str(TOWN), "--out", str(tmp_path / "out")])
    assert (outcome.exit_code, "grid.network" in outcome.output, (tmp_path / "out").exists()) == (2, True, False)


def test_one_utility_under_rules_climbs_with_lookahead():
    scenarios, notices = rung_scenarios(load_scenario("evening-peak", {"water.scheduler": "rules"}))
    assert [each.water.scheduler.name for each in scenarios.values()] == ["rules", *["lookahead"] * 4]
    assert [bool(each.market.by_name) for each in scenarios.values()] == [False, False, True, True, True]
    assert "`lookahead` takes its place" in notices[0]


@pytest.fixture
def made_up(climbed, folder):
    """Rungs with these system costs and no flaw, but for the keys given by rung."""
    sound = json.loads((folder / "rules" / "summary.json").read_text()) | {"violations": 0, "grid_violations": 0}
    sound["system_cost_parts"]["pumping"] = 100

    def rungs(*costs, **changes):
        return [
            Rung(name, "finished", summary=copy.deepcopy(sound) | {"system_cost": cost} | changes.get(name, {}))
            for name, cost in zip(RUNGS, costs, strict=True)
        ]

    return rungs


def test_the_share_is_of_what_joint_saves(made_up):
    rungs = made_up(100, 90, 80, 64, 60)
    assert [row["share_percent"] for row in records(rungs)] == [0, 25, 50, 90, 100]
    assert answer(rungs).headline.startswith("`local` saves the system 36.00")
    assert answer(rungs).tone == "good"


@pytest.mark.parametrize("flaw", ["violations", "grid_violations", "import_limit_violations", "fallback_slots"])
def test_a_rung_with_a_flaw_does_not_win(made_up, flaw):
    rungs = made_up(100, 90, 50, 70, 60, signal={flaw: 2})
    said, table = answer(rungs), {row[0]: row[3] for row in rows(rungs)}
    assert said.headline.startswith("`local` saves") and "`signal` has 2 " in said.failures[0]
    assert any("`joint` is not the cheapest: `signal` costs 10.00 less, but with 2" in each for each in said.caveats)
    assert (table["Free of flaws"], table["Share of joint (%)"]) == ("NO", "(125)")


def test_a_rung_that_serves_less_has_no_benefit(made_up):
    rungs = made_up(100, 10, 90, 90, 60, tariff={"gain": None})
    assert (records(rungs)[1]["benefit"], records(rungs)[1]["share_percent"]) == (None, None)
    assert answer(rungs).headline.startswith("`signal` saves")


def test_a_joint_plan_that_saves_nothing_gives_no_shares(made_up):
    rungs = made_up(100, 100, 100, 104, 103, **{name: {"grid_violations": 3} for name in ("rules", "tariff", "signal")})
    said = answer(rungs)
    assert {row["share_percent"] for row in records(rungs)} == {None}
    assert said.headline == "`local` keeps every limit, which today's rules do not, and costs the system 4.00 more."
    assert "`joint` costs 3.00 more than today's rules, so it has no benefit to share." in said.caveats


def test_a_rung_that_failed_is_named_and_the_others_stand(made_up):
    rungs = [*made_up(100, 90, 80, 70, 60)[:4], Rung("joint", "failed", "no solver")]
    said = answer(rungs)
    assert said.failures == ["`joint` failed: no solver"] and "%" not in said.headline
    assert rows(rungs)[0] == ("", "rules", "tariff", "signal", "local")


def test_no_rung_is_named_that_saves_nothing_and_mends_nothing(made_up):
    assert answer(made_up(100, 101, 100, 102, 100)).headline == "No rung lowers the system cost within the limits."
    assert answer(made_up(100, 101, 100, 102, 90)).headline.startswith("Only `joint` improves on today")


def test_a_benefit_that_is_largely_stored_water_says_so(made_up):
    parts = {"system_cost_parts": {"pumping": 100, "stored_water": -30}}
    (caveat,) = answer(made_up(100, 90, 80, 70, 60, joint=parts)).caveats
    assert caveat.startswith("The benefit of `joint` counts 30.00 for more water")
