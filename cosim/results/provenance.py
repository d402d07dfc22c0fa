"""What it takes to run a result again: the resolved scenario, copies of its files, hashes and versions."""

import hashlib
import itertools
import json
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import yaml

from cosim.scenario.grid_parts import parts_of_grid
from cosim.scenario.overrides import with_files
from cosim.scenario.own_code import code_of, own_classes, with_saved_names
from cosim.scenario.schema import Scenario
from water.inp.reader import network_path

_LIBRARIES = (
    "pumpflex", "wntr", "pandapower", "simbench", "lightsim2grid", "mosaik", "pyomo", "highspy", "pyscipopt",
    "numpy", "scipy", "pandas", "xarray",
)  # fmt: skip


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """Files of the run's folder, by their path in it."""
    files: dict[str, bytes] = {}
    taken: dict[str, str] = {}  # by their names on a disk that ignores case

    def copied(source: str) -> str:
        if scenario.grid and source == scenario.grid.network and (parts := parts_of_grid(source)):
            files.update({f"inputs/grid/{name}": content for name, content in parts.items()})
            return f"inputs/grid/{next(iter(parts))}"
        path, content = Path(source), Path(source).read_bytes()
        name = f"inputs/{path.name}"
        for number in itertools.count(2):
            if taken.setdefault(name.casefold(), name) == name and files.setdefault(name, content) == content:
                break
            name = f"inputs/{number}-{path.name}"
        return name

    codes = [code_of(name) for name in own_classes(scenario)]
    settings = with_saved_names(with_files(dumped(scenario), copied), codes)
    networks = [each.water.network for each in scenario.by_utility().values()]
    inputs = files | {name: network_path(name).read_bytes() for name in networks if name.startswith("wntr:")}
    provenance = {
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in inputs.items()},
        "versions": {"python": platform.python_version(), **{name: _version(name) for name in _LIBRARIES}},
    }
    # The code has no hash: a run may resume once its scheduler is put right.
    return (
        {name: source for code in codes for name, source in code.files.items()}
        | files
        | {
            "scenario.yaml": yaml.safe_dump(settings, sort_keys=False, allow_unicode=True).encode(),
            "provenance.json": json.dumps(provenance, indent=2, ensure_ascii=False).encode() + b"\n",
        }
    )


def dumped(scenario: Scenario) -> dict[str, Any]:
    """The scenario as plain values."""
    settings = scenario.model_dump(mode="json")
    if scenario.grid and not scenario.grid.network:
        del settings["grid"]["profiles"]  # unused, and never read
    return settings


@cache
def _version(name: str) -> str | None:
    try:
        return version(name)
    except PackageNotFoundError:
        return None
