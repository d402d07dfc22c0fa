"""The co-simulation itself. `import pumpflex` has these names and all the others.

Public: the names in `__all__`. Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError, RunError
from cosim.packages import require_unhidden

if TYPE_CHECKING:
    from cosim.runs.result import Result, load
    from cosim.studies.single import run

__all__ = ["InputError", "Result", "RunError", "load", "run"]

# Imported on first use, so that `pumpflex --help` need not wait for the numerical libraries.
_HOMES = {"Result": "cosim.runs.result", "load": "cosim.runs.result", "run": "cosim.studies.single"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    require_unhidden()
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]
