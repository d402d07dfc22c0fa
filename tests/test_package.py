"""`import pumpflex`, also beside a user's files that are called as our packages are."""

import importlib
import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import cosim
import pumpflex
import water
from tests.utilities import TOWN

ROOT = Path(pumpflex.__file__).parent.parent
SCHEDULER = """
from water import SetPoints

class Idle:
    def __init__(self, context): pass
    def decide(self, observation): return SetPoints({"Lift": 0.0})
"""


def python(*arguments, cwd):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True)


def test_importing_it_imports_nothing_else_and_needs_no_gymnasium(tmp_path):
    code = "import sys; sys.modules['gymnasium'] = None; import pumpflex; print(dir(pumpflex), list(sys.modules))"
    printed = python("-c", code, cwd=tmp_path).stdout
    assert "'sweep'" in printed
    assert [name for name in ("PumpEnv", "cosim", "numpy", "pydantic", "typer") if f"'{name}'" in printed] == []


def test_every_public_name_is_documented_typed_and_the_released_one():
    assert dir(pumpflex) == sorted(pumpflex._HOMES) and (ROOT / "pumpflex" / "py.typed").exists()
    source = inspect.getsource(pumpflex).partition("__all__ = ")[0]
    for name in pumpflex.__all__:
        assert getattr(pumpflex, name).__doc__
        assert name in source.partition(f"from {pumpflex._HOMES[name]} import ")[2].partition("\n")[0].split(", ")
    assert (pumpflex.run, pumpflex.Result, pumpflex.SetPoints) == (cosim.run, cosim.Result, water.SetPoints)
    with pytest.raises(AttributeError, match="has no attribute 'runn'"):
        _ = pumpflex.runn


@pytest.mark.parametrize(
    ("hiding", "package"),
    [("grid.py", "pumpflex"), ("cosim.py", "pumpflex"), ("scenarios/__init__.py", "pumpflex"), ("water.py", "cosim")],
)
def test_a_file_that_hides_a_package_is_named_and_never_run(hiding, package, tmp_path):
    (tmp_path / hiding).parent.mkdir(exist_ok=True)
    (tmp_path / hiding).write_text("raise SystemExit('mine was run')")
    last = python("-c", f"import {package}; {package}.run", cwd=tmp_path).stderr.splitlines()[-1]
    assert last.startswith(f"ImportError: {tmp_path / hiding.partition('/')[0]} hides") and "another name" in last


def test_a_folder_of_data_called_scenarios_hides_nothing(tmp_path, monkeypatch):
    (tmp_path / "scenarios").mkdir()
    monkeypatch.setattr(sys, "path", [str(tmp_path)])  # as if pumpflex were found by the hook of an editable install
    monkeypatch.delitem(sys.modules, "scenarios", raising=False)
    cosim.require_unhidden()
    assert importlib.util.find_spec("scenarios").origin == str(ROOT / "scenarios" / "__init__.py")


def test_the_command_runs_beside_such_files_with_a_users_scheduler(tmp_path):
    for name in ("grid.py", "market.py", "water.py", "cosim.py", "scenarios/__init__.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("raise SystemExit('mine was run')")
    (tmp_path / "mine.py").write_text(SCHEDULER)
    flags = ["--duration", "1h", "--scheduler", "mine:Idle", "--out", "out"]
    finished = python("-m", "pumpflex", "run", TOWN, *flags, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["rules"]["energy_kwh"] > summary["energy_kwh"] == 0
