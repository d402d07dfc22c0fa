import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import cosim
from benchmarks.plain_epanet import replay
from cosim.studies.compare.entrants import entrants_of

MINE = "compare mine.yaml --workers 1 --out out --schedulers "


def table():
    return pd.read_csv("out/compare.csv").set_index("scheduler")


def test_the_table_agrees_with_single_runs_and_with_epanet(desk):
    contract = {"grid.signal": "random", "market.contract.capacity_kw": 60}
    outcome = desk.pumpflex(MINE + "two-step,mine:Mine " + " ".join(f"--set {k}={v}" for k, v in contract.items()))
    assert outcome.exit_code == 0, outcome.output
    whole = json.loads(Path("out/compare.json").read_text())
    assert list(table().index) == ["rules", "two-step", "mine:Mine"]
    assert whole["units"]["savings.total"] == "EUR"
    for record in whole["schedulers"]:
        row = table().loc[record["scheduler"]]
        alone = cosim.run("mine.yaml", contract | {"water.scheduler.name": record["scheduler"]}).summary
        for key in ("net_cost", "tracking_score", "pump_starts", "violations", "fallback_slots"):
            assert record[key] == pytest.approx(alone[key]) == row[key]
        assert row["savings.total"] == pytest.approx(alone["savings"]["total"])
        assert row["gain.total"] == pytest.approx(alone["gain"]["total"])
        assert row["programme_cost.total"] == pytest.approx(alone["programme_cost"]["total"])
        assert row["energy_kwh"] == pytest.approx(replay(Path("out", row["folder"], "replay.inp")).step_kwh.sum(), 1e-3)
        assert cosim.load(Path("out", row["folder"])).summary["scenario"] == "mine"
        assert f"{alone['net_cost']:.2f}" in outcome.stdout


def test_the_scenarios_options_hold_for_its_own_scheduler_only(desk):
    listed = "rules,two-step,lookahead,{name: lookahead, horizon_h: 5}"
    fixed = {"water.scheduler.name": "lookahead", "water.scheduler.effort": 0.5}
    entrants = entrants_of("mine.yaml", fixed, listed)
    options = {each.name: json.loads(parcel.settings)["water"]["scheduler"] for each, parcel in entrants.items()}
    assert {name: (each.get("effort"), each.get("horizon_h")) for name, each in options.items()} == {
        "rules": (None, None),
        "two-step": (None, None),
        "lookahead": (0.5, None),
        "lookahead-2": (0.5, 5),
    }


def test_by_default_every_built_in_scheduler_and_the_scenarios_own_take_part(desk):
    assert {"rules", "empc", "wellfield", "mine:Mine"} < {each.name for each in entrants_of("mine.yaml", {}, None)}


def test_a_scheduler_that_does_not_fit_is_a_plain_note(desk, open_page):
    outcome = desk.pumpflex(MINE + "wellfield,mine:Mine")
    assert outcome.exit_code == 0
    assert table()["status"].tolist() == ["finished", "unfit", "finished"]
    assert "not a well field" in table().loc["wellfield", "reason"]
    assert "wellfield does not fit" in outcome.stdout
    page = open_page(Path("out/report.html")).page
    assert "not a well field" in page.text_content("body > ul.quiet")
    assert page.locator("#warnings").count() == 0


def test_a_scheduler_that_fails_keeps_its_slots_and_the_others_go_on(desk, open_page, rebuilt):
    (desk.signs / "fail-3").touch()
    outcome = desk.pumpflex(MINE + "\"{name: 'mine:Mine', every: 3},mine:Mine,{name: 'mine:Mine', label: <i>x}\"")
    assert outcome.exit_code == 1
    assert table()["status"].tolist() == ["finished", "failed", "finished", "finished"]
    assert pd.isna(table().loc["mine:Mine", "net_cost"])
    assert cosim.load("out/mine.Mine").summary["slots"] == 2

    assert "mine:Mine-3" in rebuilt(Path("out"))["tanks"]
    visit = open_page(Path("out/report.html"))
    visit.assert_sound()
    assert "no luck" in visit.page.inner_text("#warnings")
    assert "<i>x" in visit.page.text_content("body > ul.quiet")
    for figure in ("power", "tanks"):
        names = visit.page.locator(f"[data-figure={figure}] .legendtext").all_text_contents()
        assert {"rules", "mine:Mine-2", "mine:Mine-3"} <= set(names)
    axes = visit.page.locator("[data-figure=power]").evaluate("plot => plot.data.map(trace => trace.yaxis)")
    assert len(set(axes)) == len(axes) == 4  # the price and three schedulers
    links = visit.page.locator("nav a").evaluate_all("links => links.map(link => link.getAttribute('href'))")
    assert [Path("out", link).is_file() for link in links] == [True] * 4


def test_a_gain_that_is_bought_with_violations_ranks_last_and_the_violations_come_first(desk):
    limit = "--set water.limits.tank_min_m=2.95 --set market.prices=0.1"
    desk.pumpflex(MINE + f"\"{{name: 'mine:Mine', every: 9}}\" {limit}")
    row, (first, second, *_) = table().iloc[1], json.loads(Path("out/compare.json").read_text())["answer"]
    assert row["violations"] > 0 and row["gain.total"] > 0 and row["rank"] == 2
    assert first == f"There are violations under mine:Mine ({row['violations']})."
    assert f"{row['gain.total']:.2f}" in second and f"but with {row['violations']} violations" in second


def test_a_scheduler_that_runs_the_town_dry_has_no_gain(desk):
    idle = "\"{name: 'tests.schedulers:Scripted', script: [{Lift: 0}]}\""
    outcome = desk.pumpflex(MINE + f"{idle} --duration 24h --set market.prices=0.1")
    row = table().iloc[1]
    assert row["unserved_m3"] > 0 and row[["gain.total", "rank"]].isna().all()
    assert "unserved, so it has no gain" in outcome.stdout.splitlines()[1]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("mine:Mine,lookahed", "lookahead"),
        ("'{name: lookahead, horizon: 4}'", "horizon_h"),
        ("'{horizon_h: 4}'", "has no name"),
        ("empc,empc", "given twice"),
        ("mine:Mine --set water.limits.tank_min_m.Towr=1", "Tower"),
    ],
)
def test_what_is_mistyped_is_refused_before_anything_runs(desk, options, said):
    outcome = desk.pumpflex(MINE + options)
    assert (outcome.exit_code, desk.runs(), Path("out").exists()) == (2, [], False)
    assert said in outcome.stderr


def test_an_earlier_comparison_is_replaced_only_with_force(desk):
    assert desk.pumpflex(MINE + "rules").exit_code == 0
    assert desk.pumpflex(MINE + "mine:Mine").exit_code == 2
    assert list(table().index) == ["rules"]
    assert desk.pumpflex(MINE + "mine:Mine --force").exit_code == 0
    assert list(table().index) == ["rules", "mine:Mine"]


def test_a_comparison_of_the_release_is_rebuilt_with_its_gain_and_a_lost_run_is_named(desk, data):
    for name in ("first", "second"):
        shutil.copytree(data / "results" / "format-1", Path("old", name))
    row = {"status": "finished", "options": {}, "reason": None}
    rows = [row | {"scheduler": name, "folder": name} for name in ("first", "second")]
    Path("old/compare.json").write_text(json.dumps({"format_version": 1, "schedulers": rows}))
    assert "An earlier release wrote this folder" in desk.pumpflex("report old").output
    assert "first, loses 1.29 (10.9 %)" in Path("old/report.html").read_text("utf-8")
    shutil.rmtree("old/second")
    outcome = desk.pumpflex("report old")
    assert (outcome.exit_code, f"needs {Path('old/second/summary.json')}" in outcome.output) == (2, True)
