import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
import typer
import yaml
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.scenario.schema import Scenario
from docs.write_reference import PAGE, reference_page
from scenarios import bundled

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_the_scenario_reference_matches_the_settings():
    assert PAGE.read_text("utf-8") == reference_page()


def blocks(page):
    """Each block of code, with the line before it and its language."""
    return re.findall(r"([^\n]*)\n\n```(\w*)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def follow(page):
    """Does what the page says, in the working folder."""
    for before, language, code in blocks(page):
        if named := re.findall(r"`(\w+\.(?:yaml|py))`[^`]*:$", before):
            Path(named[-1]).write_text(code)
        elif language == "python":
            exec(code, {})
        else:
            for words in (shlex.split(line)[2:] for line in code.splitlines()):
                outcome = CliRunner().invoke(app, words + ["--workers", "1"] * (words[0] in ("flex", "site", "sweep")))
                assert outcome.exit_code == 0, outcome.output


def test_links_lead_to_pages_and_headings_that_exist():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = [
        (page.name, page.parent / target if target else page, anchor)
        for page in PAGES
        for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8"))
    ]
    assert len(links) > 50
    assert [link for link in links if not link[1].exists() or (link[2] and link[2] not in anchors(link[1]))] == []


def test_every_command_in_the_docs_is_one_that_the_command_line_takes():
    commands = typer.main.get_command(app).commands
    lines = [line for page in PAGES for _, language, code in blocks(page) if language for line in code.splitlines()]
    examples = [
        shlex.split(found[1], comments=True) for line in lines if (found := re.match(r"(?:\$ )?pumpflex (.*)", line))
    ]
    assert len(examples) > 20
    for name, *arguments in examples:
        commands[name].make_context(name, arguments)


def test_every_piece_of_a_scenario_in_the_docs_is_valid():
    pieces = [yaml.safe_load(code) for page in PAGES for _, language, code in blocks(page) if language == "yaml"]
    pieces = [piece for piece in pieces if set(piece) <= set(Scenario.model_fields)]
    assert len(pieces) > 5
    for piece in pieces:
        Scenario.model_validate(piece | {"water": {"network": "any.inp"} | piece.get("water", {})})


def test_the_operators_walk_through_runs_and_finds_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(ROOT / "docs" / "tutorials/grid-operator.md")
    cells = pd.read_csv("envelope/flex.csv").query("direction == 'shed' and duration_h == 2")
    assert cells["power_kw"].tolist() == pytest.approx([50] * 4, abs=2)

    summary = cosim.load("contracted").summary
    assert (summary["violations"], summary["grid_violations"], summary["contracts"]["evening"]["delivered_kwh"]) == (
        0,
        0,
        270,
    )
    assert summary["rules"]["vm_min_pu"] < 0.915 < summary["vm_min_pu"]
    bias_kw = {each["rule"]: each["bias_kw"] for each in summary["contracts"]["evening"]["baselines"]}
    assert bias_kw["10-in-10, additive"] > abs(bias_kw["10-in-10"]) + 10

    avoided_kwh = pd.read_csv("sites/sites.csv", index_col="bus")["metered_avoided_kwh"]
    assert min(avoided_kwh[14], avoided_kwh[15]) > 10 * avoided_kwh[40]


def test_the_tutorial_runs_and_the_results_page_lists_what_it_writes(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(data / "networks" / "town.inp", ".")
    shutil.copy(data / "prices" / "prices.csv", ".")
    shutil.copy(bundled()["harvest21"].with_name("harvest21-grid.json"), "feeder.json")
    shutil.copy(bundled()["harvest21"].with_name("harvest21-wind.csv"), "wind.csv")
    follow(ROOT / "docs" / "tutorials/utility.md")
    schedule = pd.read_csv("tomorrow/schedule.csv")
    assert set(schedule["link"]) == {"Lift"} and schedule["start"].str.fullmatch(r"2025-10-25T.*\+02:00").all()
    assert cosim.load("tomorrow").data["tank_level_m"][0].item() == pytest.approx(3.4)
    result = cosim.load("fifty")
    assert result.summary["curtailment_avoided_kwh"] > 0
    assert cosim.load("mine").summary["scheduler"] == "cheap:WhenCheap"
    page = (ROOT / "docs" / "reference/results.md").read_text("utf-8")
    assert [name for name in result.data.data_vars if f"`{name.removeprefix('rules_')}`" not in page] == []
