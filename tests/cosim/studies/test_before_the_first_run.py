"""What `flex` and `site` do about a bad cluster and about SIGTERM, before their first run."""

import signal

import pytest
from typer.testing import CliRunner

from cosim.cli import app

FIRST_STEPS = [("flex", "cosim.studies.flex.study.assess"), ("site", "cosim.studies.siting.study.rank_buses")]


@pytest.mark.parametrize(("command", "first_step"), FIRST_STEPS)
def test_a_bad_cluster_is_refused_before_anything_is_simulated(command, first_step, monkeypatch, tmp_path):
    monkeypatch.setattr(first_step, lambda *_, **__: pytest.fail("it began"))
    outcome = CliRunner().invoke(app, [command, "harvest21", "--cluster", "no port", "--out", str(tmp_path)])
    assert (outcome.exit_code, "this is not an address" in outcome.output) == (2, True)


@pytest.mark.parametrize(("command", "first_step"), FIRST_STEPS)
def test_sigterm_ends_the_command_with_a_message(command, first_step, monkeypatch, tmp_path):
    monkeypatch.setattr(first_step, lambda *_, **__: signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None))
    outcome = CliRunner().invoke(app, [command, "harvest21", "--out", str(tmp_path)])
    assert (outcome.exit_code, "stopped by SIGTERM before" in outcome.output) == (1, True)
