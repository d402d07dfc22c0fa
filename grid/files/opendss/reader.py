"""Reads an OpenDSS feeder. OpenDSS runs in a process of its own, because a script can crash it or keep it busy."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from grid.errors import GridInputError
from grid.files.folder import Folder
from grid.files.json_file import read_json
from grid.files.mending import start_from_no_load
from grid.files.opendss.screening import Language, Script, screened
from grid.files.tables import net_of

_TIME_LIMIT_S = 600


def read_opendss(path: Path, decode: Callable[[bytes], str]) -> tuple[Any, list[str]]:
    """The balanced grid, and what the user should know about it."""
    script = screened_script(path, decode)[0]
    answer = _converted(json.dumps([script.lines, script.places]), tuple(script.data.items()))
    if "error" in answer:
        raise GridInputError(answer["error"])
    notices = list(answer["notices"])
    if script.left_out:
        notices.append(f"it is read as one snapshot, without its {', '.join(list(script.left_out)[:12])}")
    net = net_of(read_json(answer["net"]))
    start_from_no_load(net)
    return net, notices


def screened_script(path: Path, decode: Callable[[bytes], str]) -> tuple[Script, Folder]:
    if importlib.util.find_spec("opendssdirect") is None:
        raise GridInputError(
            'it is an OpenDSS feeder, which needs an extra; in a clone of pumpflex, run: pip install ".[opendss]"'
        )
    master = path.resolve()
    folder = Folder(master.parent)
    return screened(master, folder, _language(), decode), folder


@cache
def _language() -> Language:
    from dss import DSS, DSSException

    engine, properties = DSS.NewContext(), {}
    engine.Text.Command = "new circuit.names"
    for kind in engine.Classes:
        with suppress(DSSException):  # such as a control with nothing to control, which is made all the same
            engine.Text.Command = f"new {kind}.sample"
        engine.SetActiveClass(kind)
        engine.ActiveClass.Name = "sample"
        properties[kind.lower()] = [name.lower() for name in engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames]
    executive = engine.Executive
    return Language(
        commands=[executive.Command(k + 1).lower() for k in range(executive.NumCommands)],
        options=[executive.Option(k + 1).lower() for k in range(executive.NumOptions)],
        properties=properties,
    )


@lru_cache(maxsize=2)  # a study loads its grid for each run
def _converted(script: str, data: tuple[tuple[str, bytes], ...]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(prefix="pumpflex-opendss-", ignore_cleanup_errors=True) as scratch:
        for name, content in (*data, ("script.json", script.encode())):
            Path(scratch, name).write_bytes(content)
        command = [sys.executable, "-m", "grid.files.opendss.conversion"]
        paths = os.pathsep.join([str(Path(__file__).parents[3]), *filter(None, [os.environ.get("PYTHONPATH")])])
        try:
            done = subprocess.run(
                command, cwd=scratch, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, timeout=_TIME_LIMIT_S
            )
        except subprocess.TimeoutExpired as error:
            raise GridInputError(f"OpenDSS had not solved it after {_TIME_LIMIT_S // 60} minutes") from error
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise GridInputError(f"OpenDSS ended without a result ({said[:200] or f'exit status {done.returncode}'})")
        answer: dict[str, Any] = json.loads(Path(scratch, "answer.json").read_bytes())
        return answer
