import asyncio
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray as xr
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.folders.lock import locked
from cosim.runs.result import Result
from cosim.runs.runner import run_with_progress
from grid.operator import SeriesOperator
from tests.schedulers import Wandering
from water.solver import Solver

RECALLING = "tests.schedulers:Recalling"
SETTINGS = {
    "water.scheduler": RECALLING,
    "duration": "12h",
    "grid.signal": "random",
    "market.contract.capacity_kw": 90,
    "events": [{"kind": "pump-outage", "pump": "Lift", "start": "4h", "duration": "5h"}],
}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


def arguments(*more, settings=SETTINGS):
    return ["run", "town.inp", *(f"--set={key}={json.dumps(value)}" for key, value in settings.items()), *more]


@pytest.fixture
def pumpflex(town, tmp_path, monkeypatch):
    town()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cosim.runs.result.report_html", lambda *_, **__: "")  # the slowest part of a short run

    def run(*more, mishap="", settings=SETTINGS):
        Wandering.decided.clear()
        return CliRunner().invoke(app, arguments(*more, settings=settings), env={"MISHAP": mishap})

    return run


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def assert_same(one, other):
    xr.testing.assert_equal(one.data.drop_vars("decide_seconds"), other.data.drop_vars("decide_seconds"))
    timed = {"decide_seconds": 0, "wall_seconds": 0}
    assert one.summary | timed == other.summary | timed


@pytest.mark.parametrize(
    ("mishap", "raised", "reason"),
    [
        ("error", cosim.RunError, "the scheduler failed in slot 7: ValueError: bad luck"),
        ("exit", cosim.RunError, "the scheduler failed in slot 7: SystemExit: 0"),
        pytest.param("SIGINT", KeyboardInterrupt, "stopped by Ctrl-C", marks=posix),
        ("swallowed", KeyboardInterrupt, "stopped by Ctrl-C"),
    ],
)
def test_a_stopped_run_carries_what_a_shorter_run_gives(town, monkeypatch, mishap, raised, reason):
    settings = SETTINGS | {"water.limits.final_level_m": "free"}  # which only the shorter run would reach
    shorter = cosim.run(town(), settings | {"duration": "7h"})
    monkeypatch.setenv("MISHAP", f"{mishap} 7")
    with pytest.raises(raised) as stop:
        cosim.run(town(), settings)
    partial = stop.value.partial
    assert partial.summary.pop("partial") == {"reason": reason, "slots_planned": 12}
    assert shorter.summary.pop("partial") is None
    assert "7 of 12 slots" in partial.summary["notices"].pop(0)
    assert_same(partial, shorter)


@posix
def test_ctrl_c_in_a_notebook_ends_a_long_decision(town, monkeypatch):
    async def notebook_cell():
        with pytest.raises(KeyboardInterrupt) as stop:
            cosim.run(town(), SETTINGS)
        return stop.value.partial.summary["slots"]

    monkeypatch.setenv("MISHAP", "SIGINT 3")
    loop = asyncio.new_event_loop()
    assert loop.run_until_complete(notebook_cell()) == 3
    loop.close()


def test_a_failure_in_the_base_case_is_plainly_that_of_rules(town, monkeypatch, assert_replays):
    measure = SeriesOperator.measure
    monkeypatch.setattr(
        SeriesOperator, "measure", lambda self, slot, kw: 1 / 0 if slot == 5 and len(kw) else measure(self, slot, kw)
    )
    with pytest.raises(cosim.RunError, match="PowerGrid failed in slot 5") as stop:
        cosim.run(town(), SETTINGS)
    summary = stop.value.partial.summary
    assert (summary["scheduler"], summary["slots"]) == ("rules", 5)
    assert "that of the base case" in summary["notices"][0]
    assert assert_replays(stop.value.partial).time_s[-1] == 5 * 3600


def test_an_interrupt_between_the_passes_keeps_the_base_case(town):
    def progress(name, done, total):
        if name != "rules":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        run_with_progress(town(), SETTINGS, progress)
    assert stop.value.partial.summary["scheduler"] == "rules"
    assert stop.value.partial.summary["partial"]


@posix
def test_sigterm_leaves_a_partial_result_that_a_second_signal_does_not_spoil(pumpflex, monkeypatch):
    save = Result.save

    def pestered(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        return save(*arguments, **options)

    monkeypatch.setattr(Result, "save", pestered)
    outcome = pumpflex("--out", "out", mishap="SIGTERM 7")
    assert (outcome.exit_code, "--resume" in outcome.output) == (1, True)
    kept = cosim.load("out")
    assert (kept.summary["slots"], kept.data.attrs["partial"]) == (7, "stopped by SIGTERM")
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@posix
def test_resuming_after_a_kill_gives_the_uninterrupted_result(pumpflex):
    root = str(Path(cosim.__file__).parents[1])
    environment = os.environ | {"MISHAP": "SIGKILL 7", "PYTHONPATH": root}
    killed = subprocess.run([sys.executable, "-m", "cosim", *arguments()], env=environment, check=False)
    assert killed.returncode == -signal.SIGKILL
    with Path("runs/town/checkpoint.jsonl").open("ab") as file:
        file.write(b'{"slot":7,"decide_seconds":0.1,"links":{"Lift":0.5}}')  # torn before its line end
    assert pumpflex("--resume").exit_code == 0
    assert Wandering.decided == [7, 8, 9, 10, 11]
    pumpflex("--out", "whole")
    assert_same(cosim.load("runs/town"), cosim.load("whole"))
    assert Path("runs/town/replay.inp").read_bytes() == Path("whole/replay.inp").read_bytes()
    assert names_in("runs/town") == names_in("whole")


def test_a_scheduler_without_recall_resumes_too_and_from_the_folder_alone(pumpflex):
    settings = SETTINGS | {"water.scheduler": "tests.schedulers:Wandering"}
    pumpflex("--out", "out", mishap="error 7", settings=settings)
    assert CliRunner().invoke(app, ["run", "out", "--resume"]).exit_code == 0
    assert_same(cosim.load("out"), cosim.run("town.inp", settings))


@pytest.mark.slow
def test_the_warm_up_and_the_pass_without_events_resume_too(pumpflex, monkeypatch):
    Path("calls.csv").write_text("start,end\n2016-01-06 03:00,2016-01-06 05:00\n")
    reduction = {"kind": "reduce", "capacity_kw": 20, "events": "calls.csv", "baseline": {"days": 1, "weekend_days": 1}}
    settings = {"water.scheduler": RECALLING, "start": "2016-01-06", "duration": "12h"}
    settings["market.contracts"] = {"cut": reduction}
    Wandering.decided.clear()
    whole, decide = cosim.run("town.inp", settings), Wandering.decide
    warm_up = len(Wandering.decided) - 2 * 12
    for more, slots_kept in ((5, None), (warm_up, 5), (12, 12)):
        with monkeypatch.context() as patch:
            patch.setattr(Wandering, "decide", lambda *on, n=more: decide(*on) if len(Wandering.decided) < n else 1 / 0)
            assert "--resume to go on" in pumpflex("--out", "out", "--resume", settings=settings).output
        if slots_kept:
            summary = cosim.load("out").summary
            assert (summary["slots"], summary["partial"]["slots_planned"]) == (slots_kept, 12)
    assert pumpflex("--out", "out", "--resume", settings=settings).exit_code == 0
    assert Wandering.decided == list(range(5, 12))
    assert_same(cosim.load("out"), whole)


def test_stopping_again_while_catching_up_loses_nothing(pumpflex):
    settings = SETTINGS | {"water.scheduler": "tests.schedulers:Wandering"}
    pumpflex("--out", "out", mishap="error 7", settings=settings)
    assert pumpflex("--out", "out", "--resume", mishap="error 3", settings=settings).exit_code == 1
    assert cosim.load("out").summary["slots"] == 7
    assert "7 slot" in pumpflex("--out", "out", "--resume", settings=settings).output


@pytest.mark.parametrize("scheduler", ["empc", "branched"])
def test_a_built_in_scheduler_resumes_without_solving_again(pumpflex, monkeypatch, scheduler):
    source = {"empc": "town.inp", "branched": "frd16"}[scheduler]
    command = ["run", source, "--scheduler", scheduler, "--duration=3h", "--set=water.scheduler.horizon_h=3"]
    with monkeypatch.context() as patch:
        patch.setattr(Result, "save", lambda self, *_, **__: results.append(self) or 1 / 0)
        results = []
        CliRunner().invoke(app, [*command, "--out=out"])
    monkeypatch.setattr(Solver, "solve", lambda *_: 1 / 0)
    assert CliRunner().invoke(app, [*command, "--out=out", "--resume"]).exit_code == 0
    xr.testing.assert_equal(cosim.load("out").data, results[0].data)
    assert cosim.load("out").summary["details"] == json.loads(json.dumps(results[0].summary["details"]))


@pytest.mark.parametrize("out", [[], ["--out", "runs/town"]])
def test_a_changed_scenario_or_file_is_refused_by_name(pumpflex, town, out):
    pumpflex(mishap="error 7")
    outcome = pumpflex(*out, "--resume", "--set", "seed=4")
    assert (outcome.exit_code, "seed was 0 and is 4" in outcome.output) == (2, True)
    town(("Global Price  0.2", "Global Price  0.3"))
    assert "the contents of town.inp changed" in pumpflex(*out, "--resume").output
    assert pumpflex(*out, "--resume", "--force").exit_code == 0
    assert Wandering.decided[0] == 0


def test_a_checkpoint_from_before_a_key_was_added_resumes(pumpflex):
    pumpflex(mishap="error 7")
    checkpoint = Path("runs/town/checkpoint.jsonl")
    first, *decisions = checkpoint.read_text().splitlines(keepends=True)
    heading = json.loads(first)
    del heading["identity"]["market.currency"], heading["identity"]["water.initial_level_m"]
    checkpoint.write_text("".join([json.dumps(heading), "\n", *decisions]))
    assert pumpflex("--resume", "--set", "market.currency=EUR").exit_code == 2
    assert pumpflex("--resume").exit_code == 0
    assert Wandering.decided == [7, 8, 9, 10, 11]


@pytest.mark.parametrize("out", [[], ["--out", "runs/town"]])
def test_resume_starts_a_run_that_never_began_and_leaves_a_finished_one(pumpflex, out):
    assert pumpflex(*out, "--resume").exit_code == 0
    again = pumpflex(*out, "--resume")
    assert (again.exit_code, "finished already" in again.output, Wandering.decided) == (0, True, [])
    assert names_in("runs") == {"town"}


def test_an_unfinished_run_is_not_overwritten_without_force(pumpflex):
    pumpflex("--out", "out", mishap="error 7")
    outcome = pumpflex("--out", "out")
    assert (outcome.exit_code, "--resume" in outcome.output) == (2, True)
    assert pumpflex("--out", "out", "--force").exit_code == 0
    assert Wandering.decided[0] == 0


def test_a_whole_result_gives_way_only_to_a_whole_one(pumpflex):
    pumpflex("--out", "out", "--duration", "2h")
    pumpflex("--out", "out", "--force", mishap="error 7")
    assert [cosim.load(folder).summary["slots"] for folder in ("out", "out/unfinished-run")] == [2, 7]
    pumpflex("--out", "out", "--resume")
    assert cosim.load("out").summary["slots"] == 12
    assert not Path("out/unfinished-run").exists()


@pytest.mark.parametrize("more", [["--slot", "7min"], ["--scheduler", "wellfield"], []])
def test_a_run_that_fails_before_its_first_slot_leaves_nothing(pumpflex, more):
    assert pumpflex("--out", "out", *more, mishap="error 0").exit_code in (1, 2)
    assert not Path("out").exists()


@pytest.mark.parametrize("content", [b"[]\n", b"\xff\x00\n", b'{"format": 9}\n'])
def test_a_foreign_checkpoint_is_refused(pumpflex, content):
    Path("out").mkdir()
    Path("out/checkpoint.jsonl").write_bytes(content)
    outcome = pumpflex("--out", "out", "--resume")
    assert (outcome.exit_code, "not a checkpoint" in outcome.output) == (2, True)


def test_a_folder_in_use_is_refused_even_with_force(pumpflex):
    Path("out").mkdir()
    with locked(Path("out")), ThreadPoolExecutor() as other:
        outcome = other.submit(pumpflex, "--out", "out", "--force").result()
    assert (outcome.exit_code, "in use by another run" in outcome.output) == (2, True)


@pytest.mark.parametrize(
    ("source", "scheduler"),
    [("town.inp", "empc"), ("cowf10", "c-owf"), ("frd16", "branched"), ("wells32", "wellfield")],
)
def test_a_solve_that_the_clock_cuts_is_recorded(pumpflex, source, scheduler):
    hurried = {"water.scheduler.name": scheduler, "water.scheduler.time_limit_s": 1e-9, "duration": "1h"}
    result = cosim.run(source, hurried)
    assert result.summary["time_limited_slots"] == int(result.data["time_limited"].sum()) == 1
