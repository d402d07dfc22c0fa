"""Reads a user's time series: prices, signals, curtailment and profiles."""

from cosim.series.reader import read_series
from cosim.series.source import SeriesFile
from cosim.series.steps import Series

__all__ = ["Series", "SeriesFile", "read_series"]
