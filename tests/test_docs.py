import re
import shlex
import shutil
from pathlib import Path

from typer.testing import CliRunner

import cosim
from cosim.cli import app
from docs.write_reference import PAGE, reference_page
from scenarios import bundled

ROOT = Path(__file__).parent.parent


def test_the_scenario_reference_matches_the_settings():
    assert PAGE.read_text("utf-8") == reference_page()


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([\w./-]+)[)#]", page.read_text("utf-8"))]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_tutorial_runs_and_the_results_page_lists_what_it_writes(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(data / "networks" / "town.inp", ".")
    shutil.copy(data / "prices" / "prices.csv", ".")
    shutil.copy(bundled()["harvest21"].with_name("harvest21-grid.json"), "feeder.json")
    shutil.copy(bundled()["harvest21"].with_name("harvest21-wind.csv"), "wind.csv")
    text = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    for before, language, code in re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)```", text, re.DOTALL):
        if named := re.findall(r"`(\w+\.(?:yaml|py))`[^`]*:$", before):
            Path(named[-1]).write_text(code)
        elif language == "python":
            exec(code, {})
        else:
            outcome = CliRunner().invoke(app, shlex.split(code)[2:])
            assert outcome.exit_code == 0, outcome.output
    result = cosim.load("fifty")
    assert result.summary["curtailment_avoided_kwh"] > 0
    assert cosim.load("mine").summary["scheduler"] == "cheap:WhenCheap"
    page = (ROOT / "docs" / "results.md").read_text("utf-8")
    assert [name for name in result.data.data_vars if f"`{name.removeprefix('rules_')}`" not in page] == []
