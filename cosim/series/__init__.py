"""Reads a user's time series: prices, signals, curtailment and profiles."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cosim.series.source import SeriesFile

__all__ = ["Series", "SeriesFile", "read_series"]

if TYPE_CHECKING:
    from cosim.series.reader import read_series
    from cosim.series.step_series import Series
else:

    def __getattr__(name: str) -> Any:
        # Checking a scenario's keys needs only SeriesFile, and should not wait for pandas to load.
        if name in __all__:
            return getattr(import_module("cosim.series.reader"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
