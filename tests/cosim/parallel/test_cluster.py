"""Against real Dask processes, which all listen on the loopback address only."""

import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import psutil
import pytest
import xarray as xr

import cosim
import pumpflex
from cosim.errors import InputError
from cosim.parallel import cluster, dispatch, workers
from cosim.parallel.cluster import TaskFailed, run_tasks
from cosim.parallel.hosts import hosts_on
from cosim.parallel.task import pickled
from tests import tasks
from tests.utilities import TOWN
from water import SetPoints

ROOT = Path(cosim.__file__).parent.parent
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition):
    deadline = time.monotonic() + 600
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def start(*arguments, cwd, first_on_path=ROOT):
    paths = [str(first_on_path), str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "TMPDIR": str(cwd)}
    return subprocess.Popen([sys.executable, *arguments], cwd=cwd, env=environment, stderr=subprocess.DEVNULL)


class Remote:
    """A scheduler and its workers, in a folder of their own."""

    def __init__(self, folder):
        self.folder, file = folder, folder / "scheduler.json"
        options = ["--port", "0", "--scheduler-file", file, *LOOPBACK]
        self.processes = [start("-m", "distributed.cli.dask_scheduler", *options, cwd=folder)]

    @property
    def address(self):
        file = self.folder / "scheduler.json"
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        return json.loads(file.read_text())["address"]

    def add_worker(self, threads=1, **options):
        arguments = [self.address, "--no-nanny", "--nthreads", str(threads), *LOOPBACK]
        self.processes.append(start("-m", "distributed.cli.dask_worker", *arguments, cwd=self.folder, **options))
        return self.processes[-1]


@pytest.fixture
def remote(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    started = Remote(tmp_path / "elsewhere")
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_a_sweep_outlives_its_input_files_and_a_worker_that_is_killed_in_a_case(desk, remote, tmp_path):
    expected = [cosim.run("mine.yaml", {"water.scheduler.every": every}).summary["net_cost"] for every in (2, 3, 4)]
    (desk.signs / "runs").write_text("")
    (desk.signs / "wait-3").touch()
    doomed = remote.add_worker(threads=2)

    def sabotage():
        try:
            wait_for(lambda: (3, doomed.pid) in desk.runs())
            for path in desk.folder.glob("*.*"):
                path.unlink()
        finally:
            doomed.kill()
            doomed.wait()
            (desk.signs / "wait-3").unlink()
        return remote.add_worker()

    with ThreadPoolExecutor() as pool:
        heir = pool.submit(sabotage)
        outcome = desk.pumpflex(
            f"sweep mine.yaml --vary water.scheduler.every=2..4 --cluster {remote.address} --out out"
        )
    assert outcome.exit_code == 0, outcome.output
    assert desk.runs() == [(2, doomed.pid), (3, doomed.pid), (3, heir.result().pid), (4, heir.result().pid)]
    assert xr.load_dataset("out/sweep.nc")["net_cost"].values.tolist() == pytest.approx(expected)


def test_plans_and_classes_go_to_a_cluster_and_a_lost_worker_is_told(desk, remote):
    from distributed import Client

    worker = remote.add_worker()
    water = {"network": TOWN, "scheduler": "two-step"}
    scenario = {"duration": "2h", "utilities": {"north": {"water": water}, "south": {"water": water}}}
    here = cosim.run(scenario, workers=1)
    there = cosim.run(scenario, cluster=remote.address)
    xr.testing.assert_equal(there.data["pump_power_kw"], here.data["pump_power_kw"])
    with Client(remote.address, set_as_default=False) as client:
        code = "'water.schedulers.two_step' in __import__('sys').modules, __import__('cosim.hosts').hosts._living"
        assert list(client.run(lambda: eval(code)).values()) == [(True, {})]

    sys.path.append(str(desk.folder))
    habits, running = __import__("habits"), threading.Event()
    every = Fraction(2)  # which cannot be written as code, but can be pickled

    class Local:
        def __init__(self, context):
            self.method = str(os.getpid())

        def decide(self, observation):
            return SetPoints({"Lift": habits.speed_in(observation.slot, every)})

    compared = pumpflex.compare(TOWN, {"duration": "2h"}, schedulers=[Local], cluster=remote.address)
    summary, power_kw = compared.runs["Local"].summary, compared.runs["Local"].data["power_kw"]
    assert summary["method"] == str(worker.pid) and power_kw[0] > power_kw[1] == 0
    assert sum("Local is not saved" in notice for notice in summary["notices"]) == 1
    Local.running = running
    with pytest.raises(InputError, match=r"Local cannot be sent to a worker.*workers=1"):
        pumpflex.compare(TOWN, schedulers=[Local], cluster=remote.address)

    with hosts_on(remote.address, None) as hosts:
        resident = hosts.start(list, [7])
        assert hosts.call_all([(resident, "pop", ())]) == [7]
        with pytest.raises(IndexError, match="pop from empty list"):
            hosts.call_all([(resident, "pop", ())])
        worker.kill()
        with pytest.raises(cosim.RunError, match="the cluster is lost"):
            hosts.call_all([(resident, "pop", ())])


def test_workers_with_another_pumpflex_or_none_are_refused_and_a_lost_scheduler_is_told(remote, tmp_path, monkeypatch):
    from distributed import Client

    worker = remote.add_worker()
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"has pumpflex .* this is pumpflex 9\.9"):
        patch.setattr(workers, "build", lambda: "9.9")
        list(run_tasks(abs, {1: -1}, cluster=remote.address))

    (tmp_path / "bare").mkdir()
    (tmp_path / "bare" / "cosim.py").write_text("raise ModuleNotFoundError('No module named cosim')")
    stranger = remote.add_worker(first_on_path=tmp_path / "bare")
    with Client(remote.address, set_as_default=False) as client:
        client.wait_for_workers(2)
        with pytest.raises(InputError, match="has no pumpflex"):
            list(run_tasks(abs, {1: -1}, cluster=remote.address))
        with pytest.raises(InputError, match="this is a Dask worker"):
            list(run_tasks(abs, {1: -1}, cluster=next(iter(client.nthreads()))))
        stranger.kill()
        wait_for(lambda: len(client.nthreads()) == 1)

    results = run_tasks(tasks.obey, {"first": "pid", "second": "wait"}, cluster=remote.address)
    assert next(results) == ("first", worker.pid)
    remote.processes[0].kill()
    with pytest.raises(cosim.RunError, match="the cluster is lost"):
        next(results)


@pytest.mark.parametrize("accepts", [False, True])
def test_an_address_that_does_not_answer_is_refused(accepts, silent_port, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    if accepts:
        silent_port.listen()
    with pytest.raises(InputError, match="no Dask scheduler answered"):
        list(run_tasks(abs, {1: -1}, cluster=f"tcp://127.0.0.1:{silent_port.getsockname()[1]}"))


def test_on_a_local_cluster_a_task_that_raises_or_kills_its_worker_harms_no_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dispatch, "MAX_DEATHS", 2)
    orders = ["pid", "pid", "die", "refuse", "exit", "pid"]
    first, second, died, refused, exited, last = (
        outcome for _, outcome in sorted(run_tasks(tasks.obey, dict(enumerate(orders)), workers=2))
    )
    assert len({first, second, os.getpid()}) == 3
    assert isinstance(last, int)
    assert "worker died 2 times" in died.message
    assert refused == TaskFailed("not like this", bad_input=True)
    assert exited.message.startswith("SystemExit")
    assert not exited.bad_input
    assert list(tmp_path.iterdir()) == []


def test_one_worker_or_one_task_runs_in_this_process():
    assert dict(run_tasks(tasks.obey, {1: "pid", 2: "pid"}, workers=1)) == {1: os.getpid(), 2: os.getpid()}
    assert dict(run_tasks(tasks.obey, {1: "pid"})) == {1: os.getpid()}


def test_large_inputs_are_kept_apart_from_the_call():
    large = os.urandom(100_000)
    call, apart = pickled(len, {"a": large, "b": [large, b"small"]})
    assert apart == [large]
    assert len(call) < 200


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_sigterm_shuts_the_local_cluster_down_and_it_listens_on_loopback_only(tmp_path):
    """Its script has no guard for `__main__`, and lies beside a file that hides a package."""
    (tmp_path / "grid.py").write_text("raise SystemExit('mine was run')")
    script = "from cosim.packages import put_own_first; put_own_first()\n"
    script += "from cosim.parallel.cluster import *; from tests.tasks import *\n"
    script += "from cosim.simulation.interrupts import stopping_once\n"
    script += "with stopping_once(): list(run_tasks(obey, {1: 'wait', 2: 'wait'}, workers=2))"
    (tmp_path / "script.py").write_text(script)
    client = start("script.py", cwd=tmp_path)
    try:
        wait_for(lambda: client.poll() is not None or len(list(tmp_path.glob("waiting-*"))) == 2)
        children = [psutil.Process(int(path.name.split("-")[1])) for path in tmp_path.glob("waiting-*")]
        hosts = {
            each.laddr.ip for process in [psutil.Process(client.pid), *children] for each in process.net_connections()
        }
        client.terminate()
        client.wait()
    finally:
        client.kill()
    assert hosts == {"127.0.0.1"}
    assert psutil.wait_procs(children, timeout=60)[1] == []
    assert list(tmp_path.glob("pumpflex-*")) == []


@pytest.mark.slow
def test_a_killed_client_loses_only_the_running_case(desk):
    (desk.signs / "wait-3").touch()
    line = "sweep mine.yaml --vary water.scheduler.every=2..4 --workers 1 --out out"
    client = start("-m", "cosim", *line.split(), cwd=desk.folder)
    try:
        wait_for(lambda: len(desk.runs()) == 2)
        assert "in use by another run" in desk.pumpflex(line).stderr
    finally:
        client.kill()
        client.wait()
    (desk.signs / "wait-3").unlink()
    assert desk.pumpflex(line).exit_code == 0
    assert [every for every, _ in desk.runs()] == [2, 3, 3, 4]
