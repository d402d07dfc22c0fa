"""What it takes to run a result again: the resolved scenario, copies of its files, hashes and versions."""

import hashlib
import json
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import yaml

from cosim.scenario.overrides import with_files
from cosim.scenario.schema import Scenario
from water.inp.reader import network_path

_LIBRARIES = (
    "pumpflex", "wntr", "pandapower", "simbench", "lightsim2grid", "mosaik", "pyomo", "highspy", "pyscipopt",
    "numpy", "scipy", "pandas", "xarray",
)  # fmt: skip


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """Files of the run's folder, by their path in it."""
    files: dict[str, bytes] = {}

    def copied(source: str) -> str:
        path, content = Path(source), Path(source).read_bytes()
        name = f"inputs/{path.name}"
        while files.setdefault(name, content) != content:
            name = f"inputs/{len(files)}-{Path(name).name}"
        return name

    settings = scenario.model_dump(mode="json")
    if scenario.grid and not scenario.grid.network:
        del settings["grid"]["profiles"]  # unused, and never read
    settings = with_files(settings, copied)
    networks = [each.water.network for each in scenario.by_utility().values()]
    inputs = files | {name: network_path(name).read_bytes() for name in networks if name.startswith("wntr:")}
    provenance = {
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in inputs.items()},
        "versions": {"python": platform.python_version(), **{name: _version(name) for name in _LIBRARIES}},
    }
    return files | {
        "scenario.yaml": yaml.safe_dump(settings, sort_keys=False, allow_unicode=True).encode(),
        "provenance.json": json.dumps(provenance, indent=2, ensure_ascii=False).encode() + b"\n",
    }


@cache
def _version(name: str) -> str | None:
    try:
        return version(name)
    except PackageNotFoundError:
        return None
