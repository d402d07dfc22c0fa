"""The power side: grids, profiles, power flow, curtailment and the ISO's signal.

Nothing here is public yet: reach it through a scenario.
"""

__all__: list[str] = []
