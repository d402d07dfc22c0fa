"""pumpflex: a co-simulation of water and power for demand response.

Public: the names in `__all__`. Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError, RunError

if TYPE_CHECKING:
    from cosim.runs.result import Result, load
    from cosim.runs.runner import run

__all__ = ["InputError", "Result", "RunError", "load", "run"]

# Imported on first use, so that `pumpflex --help` need not wait for the numerical libraries.
_HOMES = {"Result": "cosim.runs.result", "load": "cosim.runs.result", "run": "cosim.runs.runner"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
