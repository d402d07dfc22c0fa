import io
import re
import shlex
import shutil
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd
import pytest
import typer
import xarray as xr
import yaml
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.scenario.schema import Scenario
from cosim.scenario.utilities import with_markets_laid_over
from docs.write_reference import PAGE, reference_page

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_the_scenario_reference_matches_the_settings():
    assert PAGE.read_text("utf-8") == reference_page()


def blocks(page):
    """Each block of code, with the line before it and its language."""
    return re.findall(r"([^\n]*)\n\n```(\w*)\n(.*?)(?=```)", page.read_text("utf-8"), re.DOTALL)


def wording(text):
    """The text without its spacing and its figures, whose last digits depend on the libraries' versions."""
    return " ".join(re.sub(r"[-+]?\d+(?:[,.]\d+)*", "0", text).split())


def assert_shown(shown, printed):
    lines = [line for line in shown.splitlines() if line != "..."]
    assert [line for line in lines if wording(line) not in wording(printed)] == [], printed


def output_of(command):
    program, *words = shlex.split(command)
    if program == "cat":
        return Path(words[0]).read_text("utf-8")
    if words[0] in ("compare", "flex", "site", "sweep"):
        words += ["--workers", "1"]
    outcome = CliRunner().invoke(app, words, env={"COLUMNS": "120"})
    assert outcome.exit_code == 0, outcome.output
    return outcome.output


def follow(tutorial):
    """Does what the tutorial says, in the working folder, and checks the output that it shows."""
    printed = io.StringIO()
    for before, language, code in blocks(ROOT / "docs" / "tutorials" / tutorial):
        if language == "yaml":
            Path(re.findall(r"`(\w+\.yaml)`", before)[-1]).write_text(code)
        elif language == "sh":
            for _, *sources, target in map(shlex.split, code.splitlines()):  # each line is a `cp` in a clone
                for source in sources:
                    shutil.copy(ROOT / source, target)
        elif language == "python":
            with redirect_stdout(printed := io.StringIO()):
                exec(code, {})
        elif language == "text":
            assert_shown(code, printed.getvalue())
        else:
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", code, re.MULTILINE):
                assert_shown(shown, output_of(command))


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
        whole = piece if "utilities" in piece else piece | {"water": {"network": "any.inp"} | piece.get("water", {})}
        if "grid" in piece and not {"signal", "curtailment"} & set(piece["grid"]):
            whole["grid"] = {"network": "any.json"} | piece["grid"]
        Scenario.model_validate(with_markets_laid_over(whole))


def test_the_operators_tutorial_runs_and_finds_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("grid-operator.md")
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
    assert avoided_kwh[15] > 10 * avoided_kwh[40]
    assert avoided_kwh[[15, 14, 40]].tolist() == pytest.approx([2315, 2177, 218], rel=0.05)


def test_the_utilitys_tutorial_runs_and_the_results_page_lists_what_it_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("utility.md")
    schedule = pd.read_csv("tomorrow/schedule.csv")
    assert set(schedule["link"]) == {"Lift"} and schedule["start"].str.fullmatch(r"2025-10-25T.*\+02:00").all()
    assert cosim.load("tomorrow").data["tank_level_m"][0].item() == pytest.approx(3.4)
    result = cosim.load("flexible")
    assert result.summary["curtailment_avoided_kwh"] > 0
    assert result.summary["gain"]["total"] > 3 * cosim.load("priced").summary["gain"]["total"] > 0
    page = (ROOT / "docs" / "reference/results.md").read_text("utf-8")
    assert [name for name in result.data.data_vars if f"`{name.removeprefix('rules_')}`" not in page] == []


def test_the_researchers_tutorial_runs_and_finds_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("researcher.md")
    summary = cosim.load("planned").summary
    assert summary["gain"]["total"] > 0 and summary["net_cost"] < summary["rules"]["net_cost"]
    ranked = pd.read_csv("rivals/compare.csv").sort_values("rank")
    assert ranked["scheduler"].tolist() == ["lookahead", "rules", "two-step"]
    small_error, large_error = xr.load_dataset("noise/sweep.nc")["gain.total"].mean("seed").values
    assert small_error > summary["gain"]["total"] / 2 > 2 * large_error


def test_the_page_of_commands_has_every_command_and_flag():
    page = (ROOT / "docs" / "reference/commands.md").read_text("utf-8")
    commands = typer.main.get_command(app).commands
    flags = {flag for command in commands.values() for each in command.params for flag in each.opts if flag[0] == "-"}
    assert [name for name in (*commands, *flags) if not re.search(rf"^\| `{name}[ `]", page, re.MULTILINE)] == []


def test_the_paths_that_the_page_for_contributors_names_exist():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    paths = re.findall(r"`([\w.]+/[\w./]*)`", page)
    assert len(paths) > 50
    assert [path for path in paths if not (ROOT / path).exists()] == []
