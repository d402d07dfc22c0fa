"""A co-simulation of water networks and power grids, for demand response.

    import pumpflex

    result = pumpflex.run("net3-surplus", {"duration": "24h"})
    result.summary["gain"], result.data["power_kw"], result.plot(), result.save("first")

A scenario is a bundled name, a YAML file, a run's folder, a bare network, or a mapping with the keys of a scenario
file. In place of a file it may hold a WNTR model, a pandapower net, or a pandas Series or DataFrame, and in place of
a scheduler's name a class.

    run, compare, sweep, flex, site, ladder, check          the commands, each of which returns a result
    load                                                    opens the folder of any of them
    Simulation, PumpEnv                                     a run that you step, and the same for Gymnasium
    WaterSimulator                                          a utility for any mosaik world
    Scheduler, Context, Observation, Forecast, SetPoints    for a scheduler of your own
    InputError, RunError                                    bad input, and a run that could not finish

Public: the names in `__all__`. Each is imported on first use. Everything else may change.
"""

import importlib
import importlib.util
import os
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.check.result import Check, check
    from cosim.errors import InputError, RunError
    from cosim.runs.base_result import BaseResult
    from cosim.runs.environment import PumpEnv
    from cosim.runs.result import Result
    from cosim.runs.stepping import Simulation
    from cosim.simulation.water_simulator import WaterSimulator
    from cosim.studies.compare.result import Comparison
    from cosim.studies.compare.study import compare
    from cosim.studies.flex.result import FlexResult
    from cosim.studies.flex.study import flex
    from cosim.studies.ladder.result import Ladder
    from cosim.studies.ladder.study import ladder
    from cosim.studies.saved import load
    from cosim.studies.single import run
    from cosim.studies.siting.result import Siting
    from cosim.studies.siting.study import site
    from cosim.studies.sweep.result import Sweep
    from cosim.studies.sweep.study import sweep
    from water import Context, Forecast, Observation, Scheduler, SetPoints

__all__ = [
    "BaseResult",
    "Check",
    "Comparison",
    "Context",
    "FlexResult",
    "Forecast",
    "InputError",
    "Ladder",
    "Observation",
    "PumpEnv",
    "Result",
    "RunError",
    "Scheduler",
    "SetPoints",
    "Simulation",
    "Siting",
    "Sweep",
    "WaterSimulator",
    "check",
    "compare",
    "flex",
    "ladder",
    "load",
    "run",
    "site",
    "sweep",
]

_HOMES = {
    "run": "cosim.studies.single",
    "compare": "cosim.studies.compare.study",
    "sweep": "cosim.studies.sweep.study",
    "flex": "cosim.studies.flex.study",
    "site": "cosim.studies.siting.study",
    "ladder": "cosim.studies.ladder.study",
    "check": "cosim.check.result",
    "load": "cosim.studies.saved",
    "BaseResult": "cosim.runs.base_result",
    "Result": "cosim.runs.result",
    "Comparison": "cosim.studies.compare.result",
    "Sweep": "cosim.studies.sweep.result",
    "FlexResult": "cosim.studies.flex.result",
    "Siting": "cosim.studies.siting.result",
    "Ladder": "cosim.studies.ladder.result",
    "Check": "cosim.check.result",
    "Simulation": "cosim.runs.stepping",
    "PumpEnv": "cosim.runs.environment",
    "WaterSimulator": "cosim.simulation.water_simulator",
    **dict.fromkeys(("Scheduler", "Context", "Observation", "Forecast", "SetPoints"), "water"),
    **dict.fromkeys(("InputError", "RunError"), "cosim.errors"),
}
_ROOT = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))  # noqa: PTH120  pathlib is slow to import


def _hiding_cosim() -> str | None:
    """`cosim.packages` looks after the other packages, and cannot look after its own."""
    spec = getattr(sys.modules.get("cosim"), "__spec__", None) or importlib.util.find_spec("cosim")
    place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
    return place if place and os.path.realpath(place) != os.path.realpath(f"{_ROOT}/cosim") else None


def _put_own_first() -> None:
    """For `python -m`, which puts the working folder before all others."""
    if _hiding_cosim():
        sys.path.insert(0, _ROOT)
    importlib.import_module("cosim.packages").put_own_first()


if not TYPE_CHECKING:  # so that a type checker still finds a mistyped name
    if importlib.util.find_spec("gymnasium") is None:
        __all__.remove("PumpEnv")  # or `help` and `import *` would fail

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("pumpflex")
        if name not in _HOMES:
            raise AttributeError(f"module 'pumpflex' has no attribute {name!r}")
        if place := _hiding_cosim():
            raise ImportError(f"{place} hides pumpflex's package `cosim`. Give yours another name, and start again")
        importlib.import_module("cosim.packages").require_unhidden()
        globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__all__)
