import copy
import shlex
import shutil
import socket
import sys
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from cosim.cli import app
from tests.browser import chromium, open_page  # noqa: F401

# A user's scheduler in two files. It notes each run, and can fail or wait when a test wants that.
OWN_SCHEDULER = """
import os
import time
from pathlib import Path

from habits import speed_in
from water import SetPoints


class Mine:
    def __init__(self, context, signs, every=2, label=""):
        self.signs, self.every = Path(signs), every
        with (self.signs / "runs").open("a") as runs:
            print(every, os.getpid(), file=runs)

    def decide(self, observation):
        if observation.slot == 2:
            if (self.signs / f"fail-{self.every}").exists():
                raise ValueError("no luck")
            if (self.signs / f"interrupt-{self.every}").exists():
                raise KeyboardInterrupt
            while (self.signs / f"wait-{self.every}").exists():
                time.sleep(0.02)
        return SetPoints({"Lift": speed_in(observation.slot, self.every)})
"""


class Desk:
    """A user's working folder, with a network, a scenario and a scheduler of their own."""

    def __init__(self, folder, signs):
        self.folder, self.signs = folder, signs

    def pumpflex(self, line):
        return CliRunner().invoke(app, shlex.split(line))

    def runs(self):
        """The option `every` and the process of each run of the user's scheduler so far."""
        return [tuple(map(int, line.split())) for line in (self.signs / "runs").read_text().splitlines()]


@pytest.fixture(scope="module")
def grids_read_once():
    """A study reads its grid for each run, which takes longer than a short run does."""
    from grid import loading

    read, known = loading.read_grid_file, {}

    def remembered(path, guess_encoding):
        key = path.name, path.read_bytes()
        if key not in known:
            known[key] = read(path, guess_encoding)
        return copy.deepcopy(known[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loading, "read_grid_file", remembered)
        yield


@pytest.fixture
def silent_port():
    """A loopback socket of the test's own, which nothing serves."""
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        yield own


@pytest.fixture
def desk(data, tmp_path, monkeypatch):
    folder, signs = tmp_path / "desk", tmp_path / "signs"
    folder.mkdir()
    signs.mkdir()
    (signs / "runs").touch()
    shutil.copy(data / "networks" / "town.inp", folder)
    (folder / "mine.py").write_text(OWN_SCHEDULER)
    (folder / "habits.py").write_text("def speed_in(slot, every):\n    return float(slot % every == 0)\n")
    (folder / "prices.csv").write_text("time,price (EUR/kWh)\n2016-01-01T00:00,0.1\n2016-01-01T03:00,0.3\n")
    (folder / "mine.yaml").write_text(
        "duration: 6h\n"
        "market: {prices: prices.csv}\n"
        f"water: {{network: town.inp, scheduler: {{name: 'mine:Mine', signs: '{signs.as_posix()}'}}}}\n"
    )
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield Desk(folder, signs)
    for module in ("mine", "habits"):
        sys.modules.pop(module, None)


@pytest.fixture
def rebuilt():
    """Checks that `pumpflex report` writes a study's page as it was. Returns the text of each exported figure."""

    def check(folder):
        written = (folder / "report.html").read_bytes()
        (folder / "report.html").write_text("damaged")
        outcome = CliRunner().invoke(app, ["report", str(folder), "--figures", "svg"])
        assert outcome.exit_code == 0, outcome.output
        is_the_same = (folder / "report.html").read_bytes() == written  # a diff of 5 MB would take minutes
        assert is_the_same
        figures = {path.stem: "".join(ElementTree.parse(path).getroot().itertext()) for path in folder.glob("*/*.svg")}
        assert len(figures) == written.count(b'<div class="plot"') > 0
        return figures

    return check
