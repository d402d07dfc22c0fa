import json

import pytest
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.scenario.loading import load_scenario
from cosim.studies.reproduce.two_step import upper_bounds
from tests.browser import chromium, open_page  # noqa: F401


def reproduce(*arguments):
    return CliRunner().invoke(app, ["reproduce", *map(str, arguments)])


@pytest.fixture(scope="module")
def wellfield(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wellfield")
    return reproduce("wellfield", "--out", folder), folder


@pytest.mark.slow
def test_a_reproduction_prints_and_saves_our_figures_beside_the_papers(wellfield):
    outcome, folder = wellfield
    assert outcome.exit_code == 0
    assert "same data" in outcome.output
    assert "stand-in" in outcome.output
    rows = json.loads((folder / "summary.json").read_text("utf-8"))["wellfield"]["rows"]
    same = [row for row in rows if row["data"] == "same data" and row["paper"]]
    assert [row["ours"] for row in same] == pytest.approx([row["paper"] for row in same], rel=0.015)
    assert len(same) > 2


@pytest.mark.slow
def test_the_page_of_a_reproduction_is_drawn_and_has_the_buttons(wellfield, open_page):  # noqa: F811
    seen = open_page(wellfield[1] / "report.html")
    seen.assert_sound()
    assert seen.page.get_by_role("button", name="SVG").count() == seen.page.locator(".plot").count() > 0


def test_the_page_of_a_reproduction_is_rebuilt_from_figures_with_the_released_keys(wellfield, rebuilt):
    assert "head, m" in rebuilt(wellfield[1])["wellfield-1"]
    figure = json.loads((wellfield[1] / "summary.json").read_text("utf-8"))["wellfield"]["figures"][0]
    assert list(figure) == ["title", "caption", "x_label", "y_label", "x", "series", "style"]


@pytest.mark.parametrize(("name", "message"), [("empc", "yewangunimelb/watersystem"), ("nosuch", "choose among")])
def test_what_cannot_be_reproduced_says_why(tmp_path, name, message):
    outcome = reproduce(name, "--out", tmp_path)
    assert outcome.exit_code == 2
    assert message in outcome.output


@pytest.mark.slow
def test_n4_bounds_what_a_heuristic_stores_where_theorem_1_fails():
    bounds_kwh, stored_kwh, method = upper_bounds()
    assert "pipes without a valve join another tank" in method
    assert all(stored <= bound < 10 for stored, bound in zip(stored_kwh, bounds_kwh, strict=True))


@pytest.mark.parametrize(("scenario", "duration"), [("cowf10", "12h"), ("frd16", "6h"), ("wells32", "6h")])
@pytest.mark.slow
def test_each_papers_scheduler_runs_under_a_power_flow_and_a_contract(scenario, duration, assert_replays):
    pumps = cosim.run(scenario, {"water.scheduler.name": "rules", "duration": "1h"}).data["pump"].values
    bundled = load_scenario("harvest21").grid.model_dump(mode="json")
    grid = bundled | {"pumps": dict.fromkeys(pumps.tolist(), "West works")}
    result = cosim.run(scenario, {"grid": grid, "market.contract.capacity_kw": 150, "duration": duration})
    assert result.summary["surplus_absorbed_kwh"] > 0
    assert (result.summary["violations"], result.summary["fallback_slots"]) == (0, 0)
    assert_replays(result)
