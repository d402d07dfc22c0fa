"""The market side: tariffs, contracts and settlement.

Nothing here is public yet: reach it through a scenario.
"""

__all__: list[str] = []
