import pytest
from typer.testing import CliRunner

from cosim.cli import app


@pytest.fixture
def pumpflex(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, [str(argument) for argument in arguments])
