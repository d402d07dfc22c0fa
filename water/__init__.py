"""The water side: network, plant, limits and pump schedulers.

Public, for writing a scheduler of your own: the names in `__all__`. Everything else may change.
"""

from water.planning.protocol import Context, Forecast, Observation, Scheduler, SetPoints

__all__ = ["Context", "Forecast", "Observation", "Scheduler", "SetPoints"]
