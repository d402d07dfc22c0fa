import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import cosim
from benchmarks.plain_epanet import replay
from cosim.cli import app

PAGE = (Path(__file__).parents[3] / "docs" / "how-to" / "write-a-scheduler.md").read_text("utf-8")


@pytest.fixture
def run_from_page(data, tmp_path, monkeypatch):
    """Saves one of the page's modules, runs the page's command for it, and returns the result's folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copy(data / "networks" / "town.inp", tmp_path)

    def run(name):
        code = re.search(rf"`{name}\.py`.*?```python\n(.*?)```", PAGE, re.DOTALL)[1]
        (tmp_path / f"{name}.py").write_text(code)
        outcome = CliRunner().invoke(app, shlex.split(re.search(rf"\$ pumpflex (.* --out {name})\n", PAGE)[1]))
        sys.modules.pop(name, None)
        assert outcome.exit_code == 0, outcome.output
        return tmp_path / name

    return run


def bill(plain):
    return plain.step_kwh[:, 0] @ np.where(plain.time_s[:-1] % 86400 < 7 * 3600, 0.08, 0.24)


def test_the_simple_scheduler_pumps_when_it_is_cheap(run_from_page):
    plain = replay(run_from_page("cheap") / "replay.inp")
    assert plain.running[0, 0]
    assert plain.level_at(np.array([7 * 3600]))[0, 0] > 5


def test_the_worked_scheduler_gains_and_keeps_the_default_limits_in_plain_epanet(run_from_page, town):
    folder = run_from_page("climb")
    summary, ours = cosim.load(folder).summary, replay(folder / "replay.inp")
    base_case = replay(town(("Duration  48:00", "Duration  24:00"), name="day.inp"))
    assert cosim.load(folder).data["tank_min_m"].item() == 0.5 + (6 - 0.5) / 4  # the reserve of version 2
    assert summary["violations"] == 0
    assert summary["gain"]["total"] > 0
    assert bill(ours) == pytest.approx(summary["net_cost"], rel=1e-4)
    assert bill(ours) < 0.9 * bill(base_case)
    assert ours.level_m.min() >= 0.5 + (6 - 0.5) / 4
    assert ours.level_m[-1, 0] >= base_case.level_m[-1, 0] - 0.001
    assert (ours.running[1:-1] & ~ours.running[:-2]).sum() <= 6
    assert ours.pressure_m[:, ours.junctions.index("Hill")].min() >= 20
    assert ours.unbalanced_steps == 0
